"""The problems of a comparison."""

from dataclasses import dataclass
from typing import Any

from activerel import benchmarks, checks
from activerel.errors import InputError
from activerel.evaluation.external import is_external
from activerel.evaluation.failures import Policy
from activerel.problem import Problem


@dataclass(frozen=True)
class Case:
    """A problem of a comparison, with its true Pf if that is known.

    Attributes:
        name: its name in the tables.
        problem: one that has a model.
        reference: the true Pf over the period.
        reference_cov: the sampling error of `reference`, by which coverage is judged more leniently.
        earlier: pairs (t, true Pf) for shorter periods.
        source: where the problem and the reference come from.
        keep_calls: store each call as it ends, so that an interrupted run loses none. By default only for a model that
            is a program or a server.
        on_failure, retries: as for `analyze`.

    >>> import activerel as ar
    >>> Case("plane", ar.Problem(lambda R: R, {"R": ar.Normal(mean=3, std=1)}), reference=1.35e-3).keep_calls
    False
    """

    name: str
    problem: Problem
    reference: float | None = None
    reference_cov: float = 0.0
    earlier: tuple[tuple[float, float], ...] = ()
    source: str = ""
    keep_calls: bool | None = None
    on_failure: str = "unknown"
    retries: int | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.problem, Problem) or self.problem.solver is None:
            raise InputError(f"A comparison needs a Problem that has a model, not {self.problem!r:.60}.")
        Policy.of(self.on_failure, self.retries)
        keep = is_external(self.problem.model) if self.keep_calls is None else self.keep_calls
        object.__setattr__(self, "keep_calls", checks.flag("keep_calls", keep))
        if self.reference is not None:
            checks.fraction("reference", self.reference)
        if self.reference_cov != 0:
            checks.fraction("reference_cov", self.reference_cov)
            if self.reference is None:
                raise InputError("reference_cov has no use without reference. Give both, or neither.")


def as_case(given: Any) -> Case:
    """Return the case for a benchmark, a benchmark's name or a problem."""
    given = benchmarks.get(given) if isinstance(given, str) else given
    if isinstance(given, benchmarks.Benchmark):
        source = f"{given.title}. {given.source}. Reference: {given.obtained}"
        return Case(given.name, given.problem, given.reference, given.reference_cov, given.earlier, source)
    return given if isinstance(given, Case) else Case(getattr(given, "name", "") or "problem", given)
