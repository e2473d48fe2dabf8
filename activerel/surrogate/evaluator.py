"""A surrogate as an evaluator, so that any solver runs on it."""

import math
from dataclasses import replace

import numpy as np

from activerel.evaluation import Evaluator, Response
from activerel.problem import Problem
from activerel.problem.arrays import Array
from activerel.solution import Curve, Solution
from activerel.surrogate.reliance import Reliance
from activerel.surrogate.surrogate import Surrogate
from activerel.surrogate.threads import single_threaded_libraries, spread

_CHUNK = 2**15
_KEPT_POINTS = 4_000
_UNSURE, _UNUSABLE = 0.05, 0.5


class SurrogateEvaluator(Evaluator):
    """Answers with the likeliest process's mean, and never calls the true model.

    `reliance` is what the solver has said its answer rests on, and `asked` an even sample of the points that it
    asked for. Both have the surrogate's order of columns.
    """

    def __init__(self, surrogate: Surrogate, problem: Problem) -> None:
        self.surrogate, self.problem = surrogate.for_problem(problem), problem
        self.order = self.surrogate.order_in(problem)
        self.reliance: Reliance | None = None
        self.asked = np.empty((0, len(self.order)))
        self._rng, self._chance = np.random.default_rng(0), 1.0

    def respond(self, points: Array) -> Response:
        rows = points[:, self.order]
        self._remember(rows)
        starts = range(0, len(rows) or 1, _CHUNK)
        return Response.join(spread(lambda start: self.surrogate.margin.respond(rows[start : start + _CHUNK]), starts))

    def _remember(self, rows: Array) -> None:
        self.asked = np.vstack([self.asked, rows[self._rng.random(len(rows)) < self._chance]])
        while len(self.asked) > _KEPT_POINTS:
            self.asked, self._chance = self.asked[self._rng.random(len(self.asked)) < 0.5], self._chance / 2

    def rely(self, points: Array, **weights: Array) -> None:
        """Note what the solver's answer rests on; `weights` are those of `Reliance`."""
        self.reliance = Reliance(points[:, self.order], **weights)

    def basis(self) -> Reliance:
        """Return what the answer rests on: by the solver's word, or else the sign at each point that it asked for."""
        if self.reliance:
            return self.reliance
        failures = int(np.count_nonzero(self.surrogate.mean(self.asked) <= 0))
        return Reliance(self.asked, shares=np.full(len(self.asked), 1 / max(failures, 1)))

    def review(self, result: Solution, error: float | None = None) -> Solution:
        """Return the solver's result with the surrogate's own 95% `error` in ln Pf, and a warning if it is large."""
        result = replace(result, surrogate=self.surrogate)
        if len(self.surrogate.failed):
            warning = (
                f"The model gave no value at {len(self.surrogate.failed)} of the calls that the surrogate was trained "
                "on. Near them its answers are guesses."
            )
            result = replace(result, warnings=(*result.warnings, warning))
        if math.isnan(result.pf) or not len(self.asked):
            return replace(result, status=f"{result.status} This was on a surrogate, which may differ from the model.")
        if error is None:
            with single_threaded_libraries():
                error = self.basis().error(self.surrogate, np.random.default_rng(0)).size
        return with_error(result, error)


def with_error(result: Solution, error: float) -> Solution:
    """Return a solver's result with the surrogate's 95% `error` in ln Pf, and a warning if that is large."""
    result = _widened(result, error)
    if error <= _UNSURE:
        return result
    size = f"{error:.0%}" if error < 0.7 else "a factor of two or more"
    doubt = (
        f"solver relied on points where the surrogate is unsure, which may change Pf by {size}. "
        "on='surrogate' trains one for this solver, within max_calls."
    )
    if error > _UNUSABLE and result.converged:
        return replace(result, converged=False, status=f"Not converged: the {doubt}")
    return replace(result, warnings=(*result.warnings, f"The {doubt}"))


def _widened(result: Solution, error: float) -> Solution:
    """Add the surrogate's error to the details, and in quadrature to the interval and the band."""

    def wider(pf: Array, low: Array, high: Array) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            below, above = (np.exp(np.hypot(np.log(np.divide(bound, pf)), error)) for bound in (low, high))
            return np.where(pf > 0, pf / below, low), np.where(pf > 0, np.minimum(pf * above, 1), high)

    curve, interval = result.curve, result.interval
    if curve.band:
        curve = Curve(curve.times, curve.pf, *wider(curve.pf, *curve.band))
    if interval:
        low, high = wider(*np.array([result.pf, *interval]))
        interval = (float(low), float(high))
    return replace(result, curve=curve, interval=interval, details={**result.details, "surrogate_error": error})
