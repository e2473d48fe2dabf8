"""The first-order reliability method."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from activerel import checks
from activerel.errors import InputError
from activerel.problem import Problem
from activerel.problem.arrays import Array
from activerel.solution import Curve, Solution
from activerel.solvers.binormal import either_exceeds, tail
from activerel.solvers.design_points.tracking import Track, Tracker
from activerel.solvers.first_order.method import DesignPointMethod
from activerel.solvers.first_order.union import multinormal
from activerel.solvers.outcome import result_of


@dataclass(frozen=True, kw_only=True)
class Form(DesignPointMethod):
    """FORM: Pf = Φ(−β) of the plane at the design point; for a series system, the union of its modes' planes.

    Attributes:
        t: the instant. Without it, a problem with a period gets its worst instant, a lower bound on Pf.
    """

    name: ClassVar[str] = "form"
    one_point: ClassVar[bool] = True
    t: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.set_option(self, "t", checks.number)

    def check(self, problem: Problem) -> None:
        super().check(problem)
        if self.t is not None and not problem.time:
            raise InputError("The option t has no use in a time-invariant problem. Remove it.")
        if self.t is not None and not problem.times[0] <= self.t <= problem.times[-1]:
            raise InputError(f"t = {self.t:g} lies outside the period, {problem.times[0]:g} to {problem.times[-1]:g}.")

    def instants(self, problem: Problem) -> Array:
        return problem.times if self.t is None else np.array([self.t])

    def combine(self, trackers: list[Tracker], tracks: list[Track], rng: np.random.Generator) -> Solution:
        return self._worst_instant(tracks, np.array([track.beta for track in tracks]), rng)

    def _worst_instant(self, tracks: list[Track], beta: Array, rng: np.random.Generator) -> Solution:
        times, alpha = tracks[0].times, np.array([track.alpha for track in tracks])
        solved = 1 if all(track.stationary for track in tracks) else len(times)
        instant = [_union(beta[:, i], alpha[:, i], rng, max(400_000 // solved, 20_000)) for i in range(solved)]
        curve = Curve(times, np.maximum.accumulate(np.broadcast_to(instant, len(times))))
        if len(times) == 1:
            at = "" if self.t is None else f", and Pf is that of the instant t = {self.t:g} alone"
            return result_of(curve, True, f"Converged: the design point was found{at}. {self.assumption}")
        warning = (
            f"{self.name!r} sees one instant at a time, so this Pf is only a lower bound for the period, and with a "
            "random process it is far too low. Use 'epa' or 'auto' for the period, or give t for one instant."
        )
        status = f"Converged: Pf is that of the worst instant, a lower bound for the period. {self.assumption}"
        return result_of(curve, True, status, [warning], bound="lower")


def _union(beta: Array, alpha: Array, rng: np.random.Generator, samples: int) -> float:
    if len(beta) == 1 or tail(beta.min()) < 1e-300:
        return float(special.ndtr(-beta.min()))
    if len(beta) == 2:
        return either_exceeds(beta[0], beta[1], alpha[0] @ alpha[1])
    return multinormal(beta, alpha, rng, samples)[0][-1]
