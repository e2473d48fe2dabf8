"""The outcrossing methods PHI2, PHI2+, EPHI2 and EPHI2+: Pf(0, t) ≤ Pf(0) + ∫ν dt."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from activerel import checks
from activerel.errors import InputError
from activerel.problem import Problem, Process
from activerel.problem.arrays import Array
from activerel.solution import Curve, Solution
from activerel.solvers.design_points.space import STEPS
from activerel.solvers.design_points.tracking import Track, Tracker, between
from activerel.solvers.first_order.method import DesignPointMethod, failure
from activerel.solvers.outcome import no_answer, result_of
from activerel.solvers.outcrossing import rates


@dataclass(frozen=True, kw_only=True)
class Outcrossing(DesignPointMethod):
    """Finds the rate ν(t) at each instant from the planes at t and t + `step`, and integrates it.

    Attributes:
        step: the time step h of the rate; by default about a hundredth of the shortest correlation length.
    """

    crossing: ClassVar[Callable[[float, float, float], float]]
    step: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.set_option(self, "step", checks.positive)

    def check(self, problem: Problem) -> None:
        super().check(problem)
        if self.step and not problem.time:
            raise InputError("The option step has no use in a time-invariant problem. Remove it.")
        period = float(np.ptp(problem.times))
        if self.step and not 1e-9 * period <= self.step <= period / 2:
            raise InputError(f"step is {self.step:g}. It must lie between {1e-9 * period:g} and half the period.")

    def combine(self, trackers: list[Tracker], tracks: list[Track], rng: np.random.Generator) -> Solution:
        problem = trackers[0].space.problem
        times, distinct = problem.times, [i for i in range(len(tracks)) if not _repeats(tracks[i], tracks[:i])]
        pfs = special.ndtr([-tracks[i].beta for i in distinct])
        if not problem.time:
            pf = min(pfs.sum(), 1.0)
            status = f"Converged: with no period, Pf is FORM's{', summed over the modes' * (len(pfs) > 1)}."
            return result_of(Curve(times, np.array([pf])), True, f"{status} {self.assumption}")

        step = self.step or default_step(problem, trackers[0].settings.step)
        rate, unresolved = np.zeros(pfs.shape), False
        for row, i in enumerate(distinct):
            shifted = _shifted_track(trackers[i], tracks[i], step)
            if reason := failure(problem, shifted):
                return no_answer(times, reason)
            rate[row], motion = self._rate(problem, tracks[i], shifted, step)
            unresolved |= bool(self.step and not tracks[i].stationary and motion < 0.1 * trackers[i].settings.tolerance)
        spacing = times[1] - times[0]
        mean_rate = rate[:, :-1] if math.isclose(step, spacing) else (rate[:, :-1] + rate[:, 1:]) / 2
        # However β moves between two instants, there are at least as many crossings as the rise in the instant's Pf.
        crossings = np.maximum(mean_rate * spacing, np.diff(pfs)).sum(axis=0)
        curve = Curve(times, np.minimum(np.cumsum([pfs[:, 0].sum(), *crossings]), 1))
        status = f"Converged: Pf is an upper bound, Pf(0) plus the expected outcrossings. {self.assumption}"
        details = {"rate": rate.sum(axis=0), "step": step, "initial_pf": curve.pf[0], "bound": "upper"}
        warnings = [
            f"The process {name} is not differentiable, so it has no finite outcrossing rate: this bound holds for "
            f"the step {step:.4g} and grows as the step shrinks. Prefer 'epa' or 'auto'."
            for name in _rough(problem)
        ]
        if unresolved:
            warnings.append(
                f"Over the step {step:.4g} the design point moves less than its search can resolve, so the rate may "
                "be too high. Raise step, or leave it out."
            )
        return result_of(curve, True, status, warnings, **details)

    def _rate(self, problem: Problem, track: Track, shifted: Track, step: float) -> tuple[Array, float]:
        """Return the rate at each instant, and the most that a plane moves over one step."""
        kept = np.ones(track.alpha.shape)
        for column, process in enumerate(problem.processes.values(), len(problem.variables)):
            kept[:, column] = process.correlation(track.times, shifted.times)
        squares = (shifted.alpha - track.alpha) ** 2 + 2 * track.alpha * shifted.alpha * (1 - kept)
        turns = np.sqrt(np.clip(squares.sum(axis=1), 0, 4))
        later = track.beta + (shifted.beta - track.beta) * np.sign(shifted.times - track.times)
        found = [a.found and b.found for a, b in zip(track.planes, shifted.planes, strict=True)]
        planes = zip(track.beta.tolist(), later.tolist(), turns.tolist(), found, strict=True)
        rate = np.array([type(self).crossing(*pair) / step if both else 0.0 for *pair, both in planes])
        return rate, np.hypot(turns, later - track.beta)[found].max(initial=0)


def default_step(problem: Problem, difference_step: float) -> float:
    """Return the lag at which a correlation has fallen by 1e-4, at most a tenth of the grid's spacing.

    That is a hundredth of a squared-exponential length. The step is up to ten times longer for a model that needs a
    longer difference step. With a process that is not differentiable it is the spacing: the bound is then the grid's.
    """
    times = problem.times
    spacing, coarseness = times[1] - times[0], np.clip(difference_step / STEPS[0], 1, 100)
    if _rough(problem):
        return spacing
    lags = spacing * math.sqrt(coarseness) / 10 * 0.8 ** np.arange(80)
    starts = times[: -1 : len(times) // 50 + 1, None]
    loss = np.zeros(len(lags))
    for process in problem.processes.values():
        loss = np.maximum(loss, 1 - process.correlation(starts, starts + lags).min(axis=0))
    return float(lags[min(np.count_nonzero(loss > 1e-4 * coarseness), len(lags) - 1)])


def _rough(problem: Problem) -> list[str]:
    start, stop = problem.times[[0, -1]]
    return [
        name
        for name, process in problem.processes.items()
        if not (isinstance(process, Process) and process.correlation.differentiable(start, stop))
    ]


def _repeats(track: Track, others: list[Track]) -> bool:
    """Whether another mode has the same planes, so that its crossings are counted already."""
    return any(
        np.allclose(track.beta, other.beta, atol=1e-4) and np.allclose(track.alpha, other.alpha, atol=1e-4)
        for other in others
    )


def _shifted_track(tracker: Tracker, track: Track, step: float) -> Track:
    """Return the planes one step after each instant, or one step before it where the period ends too soon."""
    times, planes = track.times, list(track.planes)
    spacing = times[1] - times[0]
    shifted = np.clip(np.where(times + step < times[-1] + 1e-6 * step, times + step, times - step), *times[[0, -1]])
    if not track.stationary:
        place = (shifted - times[0]) / spacing
        on_grid = np.abs(place - place.round()) < 1e-6 * step / spacing
        planes = [track.planes[round(place[i])] if on_grid[i] else plane for i, plane in enumerate(planes)]
        todo = np.flatnonzero(~on_grid & [plane.found for plane in track.planes])
        cells = np.minimum(place[todo].astype(int), len(times) - 2)
        starts = [between(track.planes[c], track.planes[c + 1], place[i] - c) for i, c in zip(todo, cells, strict=True)]
        for i, plane in zip(todo, tracker.solve(shifted[todo], starts), strict=True):
            planes[i] = plane
    return Track(shifted, planes, track.mode)


@dataclass(frozen=True, kw_only=True)
class Phi2(Outcrossing):
    """PHI2 (Andrieu-Renaud, Sudret and Lemaire): the probability of being safe at t and failed at t + h, over h."""

    name: ClassVar[str] = "phi2"
    crossing = rates.phi2


@dataclass(frozen=True, kw_only=True)
class Phi2Plus(Outcrossing):
    """PHI2+ (Sudret): the limit of PHI2 as h → 0, from the derivatives of β and α."""

    name: ClassVar[str] = "phi2+"
    crossing = rates.phi2_plus


@dataclass(frozen=True, kw_only=True)
class EPhi2(Outcrossing):
    """EPHI2 (Li, Zhao, Zhang and Lu): PHI2 with an explicit approximation of the bivariate probability."""

    name: ClassVar[str] = "ephi2"
    crossing = rates.ephi2


@dataclass(frozen=True, kw_only=True)
class EPhi2Plus(Outcrossing):
    """EPHI2+ (Xu, Zhao, Zhang and Lu): the limit of EPHI2 as h → 0."""

    name: ClassVar[str] = "ephi2+"
    crossing = rates.ephi2_plus
