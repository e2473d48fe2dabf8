"""What a comparison runs: every method on every problem, with the same seeds."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from activerel import checks, limits
from activerel.comparison.cases import Case, as_case
from activerel.comparison.variants import Variant, as_variants
from activerel.errors import InputError

DEFAULT_SEEDS = 5


@dataclass(frozen=True)
class Plan:
    """The checked contents of a comparison."""

    cases: Sequence[Case]
    variants: Sequence[Variant]
    seeds: Sequence[int]
    title: str = ""
    warnings: Sequence[str] = ()

    @classmethod
    def of(cls, problems: Any, methods: Any, seeds: Any, title: str = "", warnings: Sequence[str] = ()) -> "Plan":
        """Return the plan for what a user gave."""
        cases = [as_case(item) for item in (problems if isinstance(problems, list | tuple) else [problems])]
        plan = cls(cases, as_variants(methods), as_seeds(seeds), title, warnings)
        _distinct("problems", [case.name for case in plan.cases], "Give each its own name.")
        _distinct("methods", [variant.label for variant in plan.variants], "Give each its own label.")
        checks.count("The number of runs", plan.size, most=limits.COMPARISON_RUNS)
        return plan

    @property
    def size(self) -> int:
        """The number of runs."""
        return len(self.cases) * len(self.variants) * len(self.seeds)


def as_seeds(seeds: Any) -> list[int]:
    """Return the seeds that are listed, or 0, 1, ... for a number of seeds."""
    if isinstance(seeds, str) or not isinstance(seeds, Iterable):
        return list(range(checks.count("seeds", seeds, most=limits.COMPARISON_RUNS)))
    listed = [checks.count("A seed", seed, least=0) for seed in seeds]
    _distinct("seeds", listed, "Keep one.")
    return listed


def _distinct(what: str, names: Sequence[object], fix: str) -> None:
    if not names:
        raise InputError(f"There are no {what} to compare. Give at least one.")
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise InputError(f"Among the {what}, {name!r} stands {count} times. {fix}")
