"""The base of the methods that linearise the limit state at its design points."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from scipy import special

from activerel.errors import InputError
from activerel.evaluation import Evaluator
from activerel.problem import Problem
from activerel.problem.arrays import Array
from activerel.problem.from_samples import tail_warnings
from activerel.solution import Progress, Solution, Step
from activerel.solvers.design_points.search import Plane
from activerel.solvers.design_points.space import STEPS, Space
from activerel.solvers.design_points.tracking import SearchOptions, Track, Tracker
from activerel.solvers.first_order.curvature import curvature_factor
from activerel.solvers.first_order.sensitivity import sensitivity
from activerel.solvers.outcome import no_failure
from activerel.solvers.scope import check_scope

_WARNING_FACTOR = 2.0


@dataclass(frozen=True, kw_only=True)
class DesignPointMethod(SearchOptions, ABC):
    """Finds the design point of each mode at each instant, and leaves it to `combine` to make Pf of the planes."""

    name: ClassVar[str]
    uses: ClassVar[str] = "values"
    curved: ClassVar[bool] = False
    one_point: ClassVar[bool] = False
    """Whether the method promises no more than the nearest design point, so that others earn only a warning."""

    @property
    def assumption(self) -> str:
        """What the number rests on, for the status."""
        shape = "a paraboloid" if self.curved else "a plane"
        return f"It takes the limit state for {shape} in standard normal space, and the error of that is unknown."

    def check(self, problem: Problem) -> None:
        """Refuse a problem that the method cannot take."""
        check_scope(self.name, problem)
        if problem.system == "parallel":
            raise InputError(
                f"{self.name!r} cannot take a parallel system, whose design point lies on a corner. "
                "Use 'auto', 'subset' or 'importance'."
            )

    def instants(self, problem: Problem) -> Array:
        """Return the instants to linearise at."""
        return problem.times

    @abstractmethod
    def combine(self, trackers: list[Tracker], tracks: list[Track], rng: np.random.Generator) -> Solution:
        """Return Pf from one track for each mode."""

    def solve(self, evaluator: Evaluator, rng: np.random.Generator, progress: Progress) -> Solution:
        """Estimate Pf. After a failed search the result has no number."""
        problem = evaluator.problem
        self.check(problem)
        space, times = Space(evaluator, progress), self.instants(problem)
        trackers = self.trackers(space, times[-1])
        tracks = [tracker.track(times) for tracker in trackers]
        reasons = [reason for track in tracks if (reason := failure(problem, track))]
        if not reasons and not any(plane.found for track in tracks for plane in track.planes):
            side = "failure" if all(track.beta.min() > 0 for track in tracks) else "safe state"
            reasons = [f"the search found no {side} within 37 standard deviations. Check the model and its sign."]
        if reasons:
            return no_failure(problem, times, reasons[0], space.warnings)

        result = self.combine(trackers, tracks, rng)
        if result.pf > 0:
            points, slopes = sensitivity(problem, tracks, result.pf, self.curved)
            evaluator.rely(points, slopes=slopes)
        progress(Step(evaluator.calls, result.pf, phase="done"))
        worst = min(tracks, key=lambda track: track.beta.min())
        point = problem.from_normal(worst.planes[worst.worst].u, times[worst.worst])
        other_regions = [text for track in tracks for text in _region_warnings(problem, track)]
        details = _details(problem, worst) | {"difference_step": trackers[0].settings.step}
        if worst.mode is not None:
            details["mode_beta"] = {track.mode: float(track.beta.min()) for track in tracks}
        if other_regions and result.converged and not self.one_point:
            status = "Not converged: the model fails in several regions, and the method follows only one."
            result = replace(result, converged=False, status=status)
        curvature = [] if self.curved else _curvature_warnings(space, tracks)
        return replace(
            result,
            warnings=(*result.warnings, *other_regions, *curvature, *space.warnings, *tail_warnings(problem, point)),
            details=details | dict(result.details) if np.isfinite(result.pf) else result.details,
        )


def failure(problem: Problem, track: Track) -> str:
    """Return why a search of the track failed, or nothing if none did."""
    for t, plane in zip(track.times, track.planes, strict=True):
        if plane.failure:
            place = f" of mode {track.mode!r}" * (track.mode is not None) + f" at t = {t:g}" * bool(problem.time)
            unseen = " It saw no failure, and there may be none." if plane.lowest > 0 else ""
            return (
                f"the search for the design point{place} failed: {plane.failure}.{unseen} If the output is rounded or "
                f"noisy, set difference_step, up to {STEPS[-1]:g}; if it has kinks or steps, use 'auto' or 'subset'."
            )
    return ""


def importance_factors(problem: Problem, alpha: Array) -> dict[str, float]:
    """Return each input's share of the variance of the plane; for correlated ones, by Der Kiureghian's vector γ."""
    first, joint = len(problem.variables), problem.joint
    gamma = np.r_[joint.of_variables.by_scores(alpha[:first]), joint.of_processes.by_scores(alpha[first:])]
    return dict(zip(problem.names, (gamma**2 / (gamma @ gamma or 1)).tolist(), strict=True))


def _details(problem: Problem, track: Track) -> dict[str, Any]:
    points = problem.from_normal([plane.u for plane in track.planes], track.times)
    points[[not plane.found for plane in track.planes], : problem.dimension] = np.nan
    details: dict[str, Any] = {
        "design_point": dict(zip(problem.columns, points[track.worst].tolist(), strict=True)),
        "importance": importance_factors(problem, track.alpha[track.worst]),
        "alpha": dict(zip(problem.names, track.alpha[track.worst].tolist(), strict=True)),
    }
    if len(track.times) > 1:
        details["design_points"] = dict(zip(problem.columns, points.T, strict=True))
        details["instant_beta"] = np.where(np.isnan(points[:, 0]), np.copysign(np.inf, track.beta), track.beta)
    return details


def _curvature_warnings(space: Space, tracks: list[Track]) -> list[str]:
    shares = special.softmax(special.log_ndtr([-track.beta.min() for track in tracks]))
    factor = shares @ [curvature_factor(space, track) for track in tracks]
    if 1 / _WARNING_FACTOR < factor < _WARNING_FACTOR:
        return []
    way, size = "low" if factor > 1 else "high", "two" if 0.1 < factor < 10 else "ten"
    return [
        f"The limit state is far from flat, so Pf is likely too {way}, perhaps by a factor of {size} or more. "
        "Use 'auto', 'importance' or 'subset'."
    ]


def _region_warnings(problem: Problem, track: Track) -> list[str]:
    def place(plane: Plane) -> str:
        point = problem.from_normal(plane.u, track.times[track.worst])[0]
        where = ", ".join(f"{name} = {value:.4g}" for name, value in zip(problem.columns, point, strict=True))
        return f"{where} (beta {plane.beta:.3f})" if plane.found else where

    if not track.other_regions:
        return []
    return [
        f"The model also fails far from this design point, at {' and at '.join(map(place, track.other_regions))}. "
        "Pf leaves that out and is too low. Use 'auto', 'importance' or 'subset'."
    ]
