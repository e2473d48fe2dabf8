"""`analyze`, and the table of method names."""

import dataclasses
import platform
import time
import warnings
from importlib import metadata
from typing import Any, Protocol

import numpy as np

from activerel import checks
from activerel.errors import ActiveRelWarning, InputError
from activerel.evaluation import Evaluator, ModelEvaluator
from activerel.problem import Problem
from activerel.result import Progress, Result, plain
from activerel.solvers import SOLVERS


class Method(Protocol):
    """A frozen dataclass whose fields are its options."""

    @property
    def name(self) -> str: ...

    def solve(self, evaluator: Evaluator, rng: np.random.Generator, progress: Progress) -> Result: ...


METHODS: dict[str, Method] = {**SOLVERS}


def configure(method: str | Method, **options: Any) -> Method:
    """Return the method of that name, or the given one, with these options set. Any other option is refused."""
    chosen: Any = checks.choose("method", method, METHODS) if isinstance(method, str) else method
    if isinstance(chosen, type) or not hasattr(chosen, "solve"):
        raise InputError(f"method must be a name such as 'auto', or a method object, not {method!r}.")
    known = list(options_of(chosen))
    for key in options:
        if key not in known:
            raise InputError(f"The method {chosen.name!r} has no option {key!r}. {checks.suggestion(key, known)}")
    return dataclasses.replace(chosen, **options) if options else chosen


def options_of(method: Any) -> dict[str, Any]:
    """Return a method's options and their values."""
    fields = dataclasses.fields(method) if dataclasses.is_dataclass(method) else ()
    return {f.name: getattr(method, f.name) for f in fields if f.init and f.name != "name"}


def analyze(
    problem: Problem,
    method: str | Method = "auto",
    *,
    rng: int | np.random.Generator | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Result:
    """Estimate the probability of failure of `problem`.

    Args:
        method: a name from `METHODS`, or a method object.
        rng: a seed or generator. The same seed gives the same points and the same result.
        progress: called with each new estimate.
        options: the method's own, such as `tolerance` or `max_calls`.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"analyze takes a Problem, not {problem!r}.")
    chosen, seed, started = configure(method, **options), as_seed(rng), time.perf_counter()
    evaluator = ModelEvaluator(problem)
    result = chosen.solve(evaluator, np.random.default_rng(seed), progress or (lambda step: None))
    result = dataclasses.replace(
        result,
        calls=evaluator.calls,
        warnings=(*([] if result.converged else [result.status]), *result.warnings, *problem.warnings),
        method=chosen.name,
        options=plain(options_of(chosen)),
        seed=seed,
        versions=versions(),
        seconds=time.perf_counter() - started,
        description=problem.describe(),
        problem=problem,
    )
    if not result.converged:
        warnings.warn(result.status, ActiveRelWarning, stacklevel=2)
    return result


def as_seed(rng: int | np.random.Generator | None) -> int:
    """Return the seed to record: the one given, or one drawn from the generator or from fresh entropy."""
    if rng is None or isinstance(rng, np.random.Generator | np.random.SeedSequence):
        return int(np.random.default_rng(rng).integers(2**32))
    return checks.count("The seed", rng, least=0)


def versions() -> dict[str, str]:
    """Return the versions of Python and of the packages that shape a result."""
    packages = ("activerel", "numpy", "scipy", "torch")
    return {"python": platform.python_version()} | {name: metadata.version(name) for name in packages}
