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
from activerel.learning import PRESETS, ActiveLearning
from activerel.learning.driver import drive
from activerel.problem import Problem
from activerel.result import Progress, Result, plain
from activerel.solvers import SOLVERS
from activerel.surrogate import Surrogate, SurrogateEvaluator


class Method(Protocol):
    """A frozen dataclass whose fields are its options."""

    @property
    def name(self) -> str: ...

    def solve(self, evaluator: Evaluator, rng: np.random.Generator, progress: Progress) -> Result: ...


METHODS: dict[str, Method] = {**PRESETS, **SOLVERS}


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
    on: Surrogate | str | None = None,
    start: Result | Surrogate | None = None,
    progress: Progress | None = None,
    **options: Any,
) -> Result:
    """Estimate the probability of failure of `problem`.

    Args:
        method: a name from `METHODS`, or a method object.
        rng: a seed or generator. The same seed gives the same points and the same result.
        on: a fitted surrogate, to answer with no model call; or "surrogate", to train one for this solver.
        start: an earlier result of the same model, whose calls a learning method goes on from.
        progress: called with each new estimate.
        options: the method's own, such as `tolerance` or `max_calls`.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"analyze takes a Problem, not {problem!r}.")
    seed, started = as_seed(rng), time.perf_counter()
    generator, progress = np.random.default_rng(seed), progress or (lambda step: None)
    chosen = _trained_for(method, options) if on == "surrogate" else configure(method, **options)
    earlier = _earlier(on, start, chosen)
    evaluator = SurrogateEvaluator(on, problem) if isinstance(on, Surrogate) else ModelEvaluator(problem)
    if earlier and isinstance(chosen, ActiveLearning):
        learner = (dataclasses.replace(chosen, max_calls=0) if on else chosen).learner(problem, generator)
        learner.recall(*earlier.calls_for(problem))
        result = drive(learner, evaluator, progress)
    else:
        result = chosen.solve(evaluator, generator, progress)
        if isinstance(evaluator, SurrogateEvaluator):
            result = evaluator.review(result)
    result = completed(result, problem, chosen, seed, evaluator.calls, time.perf_counter() - started)
    if not result.converged:
        warnings.warn(result.status, ActiveRelWarning, stacklevel=2)
    return result


def _trained_for(method: str | Method, options: dict[str, Any]) -> Method:
    budget = {"max_calls": options["max_calls"]} if "max_calls" in options else {}
    solver = configure(method, **{key: value for key, value in options.items() if key not in budget})
    if isinstance(solver, ActiveLearning):
        raise InputError(f"on='surrogate' has no use with {solver.name!r}, which trains a surrogate anyway. Remove it.")
    from activerel.learning.for_solver import TrainedFor

    return TrainedFor(solver, **budget)


def _earlier(on: Surrogate | str | None, start: Result | Surrogate | None, method: Method) -> Surrogate | None:
    """Return the surrogate whose calls are to be used again."""
    if not (on is None or on == "surrogate" or isinstance(on, Surrogate)):
        raise InputError(f"on must be result.surrogate or the word 'surrogate', not {on!r:.60}.")
    if start is None:
        return on if isinstance(on, Surrogate) else None
    if on is not None or not isinstance(method, ActiveLearning):
        raise InputError("start has a use only with a learning method and without on. Remove one of them.")
    surrogate = start.surrogate if isinstance(start, Result) else start
    if not isinstance(surrogate, Surrogate):
        raise InputError("start must be the result of a learning method, or its surrogate.")
    return surrogate


def completed(result: Result, problem: Problem, method: Method, seed: int, calls: int, seconds: float) -> Result:
    """Return a method's result with what every result says: the problem, the options, the seed and the versions."""
    return dataclasses.replace(
        result,
        calls=calls,
        warnings=(*([] if result.converged else [result.status]), *result.warnings, *problem.warnings),
        method=method.name,
        options=plain(options_of(method)),
        seed=seed,
        versions=versions(),
        seconds=seconds,
        description=problem.describe(),
        problem=problem,
    )


def as_seed(rng: int | np.random.Generator | None) -> int:
    """Return the seed to record: the one given, or one drawn from the generator or from fresh entropy."""
    if rng is None or isinstance(rng, np.random.Generator | np.random.SeedSequence):
        return int(np.random.default_rng(rng).integers(2**32))
    return checks.count("The seed", rng, least=0)


def versions() -> dict[str, str]:
    """Return the versions of Python and of the packages that shape a result."""
    packages = ("activerel", "numpy", "scipy", "torch")
    return {"python": platform.python_version()} | {name: metadata.version(name) for name in packages}
