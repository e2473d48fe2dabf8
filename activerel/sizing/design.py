"""`design`, and what it returns."""

import dataclasses
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from activerel.analysis import analyze, configure
from activerel.errors import ActiveRelError, ActiveRelWarning, InputError, Interrupted
from activerel.learning import ActiveLearning, Posterior
from activerel.learning.convergence.endings import NO_FAILURE
from activerel.learning.stopping import Interval
from activerel.method import Method, options_of
from activerel.problem import Problem
from activerel.questions.posterior import state_of
from activerel.record import python_call
from activerel.result import Result
from activerel.sizing.learner import Designer
from activerel.sizing.outcome import best_guess
from activerel.sizing.profile import profile
from activerel.sizing.space import DesignSpace
from activerel.sizing.targets import Target, read_targets
from activerel.solution import plain
from activerel.statement import Statement

_CALLING = ("rng", "store", "workers", "executor", "on_failure", "retries", "progress")


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """The chosen design, and the analysis that verified it.

    Attributes:
        values: the design variables by name.
        cost: the cost there.
        converged: whether it is verified to meet the targets, with no cheaper design left plausible.
        feasible: False if no design within the bounds is enough; `values` is then the safest. None if that is open.
        status: the same in words.
        targets: for each target its `mode`, the `target` β, and the `beta` that is reached with its `interval`.
        result: Pf over time for this design. It answers follow-up questions, and has all the above as `design`.

    >>> import activerel as ar
    >>> tie = ar.Problem(lambda area, load: 0.2 * area - load, {"area": 500, "load": ar.Normal(mean=70, std=10)})
    >>> best = ar.design(tie, {"area": {400, 560}}, target_beta=3, method="lean", tolerance=0.3, rng=0)
    >>> best.cost, best.feasible, round(best.targets[0]["beta"])
    (560.0, True, 4)
    """

    values: dict[str, Any]
    cost: float
    converged: bool
    feasible: bool | None
    status: str
    targets: list[dict[str, Any]]
    result: Result
    _asked: tuple[DesignSpace, tuple[Target, ...]]

    @property
    def calls(self) -> int:
        """The model calls of the search and the verification together."""
        return self.result.calls

    @cached_property
    def with_profile(self) -> Result:
        """`result` with β against each variable in its details. That takes seconds, but no call."""
        result, found = self.result, self.result.design
        if result.surrogate is None:
            return result
        curves = profile(*self._asked, found, state_of(dataclasses.replace(result, converged=True), "The plot"))
        return dataclasses.replace(result, details={**result.details, "design": found | {"profile": plain(curves)}})

    def plot(self, ax: Any = None) -> Any:
        """Draw β with its band against each design variable, and return the Matplotlib axes. `ax` has one for each."""
        from activerel.report.design import plot  # loads Matplotlib

        return plot(self.with_profile, ax)

    def report(self, path: str | Path, *, author: str | None = None) -> Path:
        """Write one self-contained HTML report to `path`, with any `author`, and return the path."""
        return self.with_profile.report(path, author=author)

    def save(self, path: str | Path) -> None:
        """Write it to `path` as a result in JSON. `Result.load(path).design` has the design."""
        self.with_profile.save(path)

    def __repr__(self) -> str:
        return repr(self.result)

    def _repr_html_(self) -> str:
        return self.result._repr_html_()


@dataclass(frozen=True, kw_only=True)
class _Designing(ActiveLearning):
    """`asked` tells its calls in a store from those of other analyses."""

    asked: str = ""
    space: Any = None
    targets: tuple[Target, ...] = ()

    def learner(self, problem: Problem, rng: np.random.Generator) -> Designer:
        usual = super().learner(problem, rng)
        return Designer(self.space, self.targets, self.parts, usual.seed, usual.budget, self.expansion)


def _prepared(
    problem: Problem, variables: Any, pf: Any, beta: Any, cost: Any, constraints: Any, method: Any, options: Any
) -> tuple[DesignSpace, tuple[Target, ...], ActiveLearning]:
    """Check all that can be checked before a call."""
    for key in options.keys() & {"on", "start", "times", "initial"}:
        raise InputError(
            f"{key} has no use in a design. Remove it."
            + " Earlier calls serve through a store." * (key in ("on", "start"))
        )
    chosen = configure(method, **options)
    if not isinstance(chosen, ActiveLearning) or not (
        isinstance(chosen.parts.stopping, Interval) and isinstance(chosen.parts.estimator, Posterior)
    ):
        raise InputError(f"A design needs the method 'auto' or 'lean' with its own stopping rule, not {chosen.name!r}.")
    space = DesignSpace(problem, variables, cost, constraints)
    return space, read_targets(problem, pf, beta), chosen


def _stated(cost: Any, constraints: Any) -> list[list[str]]:
    statement = Statement()
    for label, parts in (("Cost function", cost), ("Must be 0 or above", constraints)):
        for part in [parts] if callable(parts) else parts or ():
            statement.add(label, part)
    return statement.rows


def design(
    problem: Problem,
    variables: Mapping[str, Collection[float]],
    *,
    target_beta: float | Mapping[str, float] | None = None,
    target_pf: float | Mapping[str, float] | None = None,
    cost: Callable[..., float] | None = None,
    constraints: Callable[..., float] | Sequence[Callable[..., float]] = (),
    method: str | Method = "auto",
    **options: Any,
) -> Design:
    """Find the design of least cost that meets a target reliability over the period.

    Args:
        problem: one without observations, whose model gives no histories.
        variables: for each design variable, which is a constant of the problem, a pair of bounds; or the available
            sizes, as a set or as a list of three or more.
        target_beta, target_pf: one of the two; for the system, or as a dict for each mode.
        cost: a cheap function of design variables and other constants by name. By default it is the one variable.
        constraints: cheap side conditions likewise, each of which must be 0 or above.
        method: "auto", or "lean" for no audit.
        options: those of `analyze`: `rng`, `store`, `workers`, `progress`, `max_calls`, `tolerance` and so on.

    Returns:
        A `Design`. Ctrl-C raises a `KeyboardInterrupt` whose `result` is the analysis of the best design so far.

    >>> import activerel as ar
    >>> tie = ar.Problem(lambda area, load: 0.2 * area - load, {"area": 500, "load": ar.Normal(mean=70, std=10)})
    >>> best = design(tie, {"area": [400, 480, 560, 640]}, target_beta=3, method="lean", rng=0)
    >>> best.values, best.converged, round(best.result.beta, 1)
    ({'area': 560}, True, 4.2)
    """
    calling = {key: options.pop(key) for key in _CALLING if key in options}
    space, targets, chosen = _prepared(problem, variables, target_pf, target_beta, cost, constraints, method, options)
    asked = repr((space.variables, targets, space.costs[:8].tolist(), len(space.candidates)))
    designing = _Designing(name=chosen.name, **options_of(chosen), asked=asked, space=space, targets=targets)

    def own(result: Result) -> Result:
        """Return the result as one of the chosen design, by the method as the user named it."""
        values = list(result.details.get("design", {}).get("values", {}).values())
        last = space.problem(np.array(values, dtype=float)) if result.surrogate else problem
        notes = [text for text in result.warnings if text not in space.base.warnings]
        changes: dict[str, Any] = {"warnings": tuple(dict.fromkeys([*notes, *last.warnings, *problem.warnings]))}
        changes |= {"options": plain(options_of(chosen)), "configured": chosen}
        given = {"target_beta": target_beta, "target_pf": target_pf, "cost": cost, "constraints": constraints or None}
        given |= {key: calling.get(key) for key in ("workers", "on_failure", "retries")}
        repeat = python_call("design", variables, **given, method=method, rng=result.seed, **options)
        changes["record"] = {**result.record, "repeat": repeat, "design": _stated(cost, constraints)}
        return dataclasses.replace(result, problem=last, description=last.describe(), **changes)

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Not converged", ActiveRelWarning)
            result = own(analyze(space.base, designing, **calling))
    except (ActiveRelError, Interrupted) as error:
        if error.result and "design" in error.result.details:
            error.result.design.update(converged=False, feasible=None, status=error.result.status)
            error.result = own(error.result)
            if isinstance(error, Interrupted):  # only a store resumes a design
                error.__notes__ = [repr(error.result), error.__notes__[-1].removeprefix("Resume with start=result. ")]
        raise
    found = result.design
    if not result.converged and result.status != NO_FAILURE.status:  # the run may have been broken off from outside
        found.update(converged=False, feasible=None, status=best_guess(result))
    if not found["converged"]:
        warnings.warn(found["status"], ActiveRelWarning, stacklevel=2)
    keys = ("values", "cost", "converged", "feasible", "status", "targets")
    return Design(*(found[key] for key in keys), result, (space, targets))  # type: ignore[call-arg]
