"""The audit: before convergence is claimed, calls that would expose a failure mode the surrogate has never seen."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import special

from activerel import checks
from activerel.learning.audit.hypotheses import HiddenModes
from activerel.learning.audit.planner import Planner
from activerel.learning.estimation.posterior import FLOOR
from activerel.learning.state import State
from activerel.problem import Problem
from activerel.problem.arrays import Array
from activerel.resampling import systematic
from activerel.sampling.region import Region
from activerel.surrogate import Surrogate

EARLY = 2
"""The factor on the gain while learning goes on, whose calls may yet rule out the lesser hypotheses."""
REJUDGING = 3
"""The factor on the gain where earlier calls are only judged again, so that they do not fail by the luck of a draw."""


@dataclass(frozen=True)
class Audit:
    """Calls for as long as each call of a plan would rule out at least the share `gain` of the hypotheses.

    An irregular model is searched down to half of that. One that does not take the time needs fewer calls, and is
    searched down to a third. The smaller Pf is, the less it takes to outweigh it, so the audit goes further where the
    hypotheses reach beyond a reliability index of 5.5.

    Args:
        gain: the least share of the hypotheses that each call must rule out.
        preference: how much an ordinary call is preferred for each `gain` that it rules out too, up to two.
        gaps: the longest time without a call is this share of the period times exp(δ), where δ is the fall in β that
            doubles Pf. The second is for an irregular model, or one without a process, whose calls gather in time.
        prior: the hypotheses.

    >>> import activerel as ar
    >>> from activerel.learning import HiddenModes
    >>> thorough = Audit(gain=0.01, prior=HiddenModes(transient_odds=1))
    >>> ar.ActiveLearning(audit=thorough).parts.audit.gain
    0.01
    """

    gain: float = 0.035
    preference: float = 0.6
    gaps: tuple[float, float] = (0.16, 0.1)
    prior: HiddenModes = field(default_factory=HiddenModes)

    def __post_init__(self) -> None:
        checks.fraction("gain", self.gain)

    def probes(self, state: State, factor: float) -> Array:
        """Return points that are worth `factor` times the gain in this `state`, the best first; perhaps none.

        A call that only fills a gap in time counts as worth the gain itself, so a factor above 1 leaves it out.
        """
        worth = self.gain * factor / (3 if not state.view.timed else 1 if state.surrogate.smooth else 2)
        worth /= 1 + np.clip(state.hypotheses.reach - 5.5, 0, 2) ** 2 * 0.75
        surrogate, problem, last = state.surrogate, state.problem, state.targets[-1]
        if state.hypotheses.weights.sum() >= worth:
            planner = Planner(state.hypotheses, state.view, last, state.allowed, state.rng("probes"))
            if len(plan := planner.plan(worth)):
                return plan
        if factor > 1 or not state.view.timed:
            return surrogate.points[:0]
        # A gap is worth its length times the odds of a transient there that is severe enough to matter.
        share = self.gaps[not (problem.processes and surrogate.smooth)] * np.exp(_severity(state.progress()[1]))
        return _in_the_longest_gap(surrogate, problem, state.target_regions.predicted, last, share, state.rng("gap"))

    def bonus(self, state: State, points: Array) -> Array:
        """Return a factor on the score of each of the `points` in this `state`, so that ordinary calls audit too."""
        u, t = state.problem.to_normal(state.view.held(points)), state.problem.instants(points)
        gains = state.hypotheses.ruled_out(u, t, state.view.predicted(points)) @ state.hypotheses.weights
        return 1 + self.preference * np.minimum(gains / self.gain, 2)

    def report(self, state: State) -> dict[str, Any]:
        """Say what the calls of this `state` rule out."""
        hypotheses, problem = state.hypotheses, state.problem
        gaps = np.diff(_cut(problem.times, problem.instants(state.surrogate.points)))
        return {
            "rivals_ruled_out": float(1 - hypotheses.weights.sum() / (hypotheses.total or 1)),
            "beta_searched": hypotheses.reach,
            "longest_time_without_a_call": float(gaps.max(initial=0)) * state.view.timed,
        }


def _severity(pf: float) -> float:
    """Return the fall in β that doubles Pf, or else halves what is left."""
    pf = float(np.clip(pf, FLOOR, 0.999))
    return float(special.ndtri(min(2 * pf, (1 + pf) / 2)) - special.ndtri(pf))


def _cut(times: Array, called: Array) -> Array:
    """Return the ends of the period `times` and, in order between them, the instants of the calls."""
    return np.unique(np.clip(np.r_[times[[0, -1]], called], times[0], times[-1]))


def _in_the_longest_gap(
    surrogate: Surrogate, problem: Problem, region: Region, last: int, share: float, rng: np.random.Generator
) -> Array:
    """Return points near failure in a long stretch of time that has no call, where any transient could hide."""
    times = problem.times[: last + 1]
    called = problem.instants(np.vstack([surrogate.points, surrogate.failed.reshape(-1, len(problem.columns))]))
    longest = np.ptp(times) * share
    for start, stop in sorted(pairwise(_cut(times, called)), key=lambda gap: gap[0] - gap[1]):
        inside = times[(start < times) & (times < stop)]
        if stop - start > longest and len(inside):
            t = inside[np.argmin(np.abs(inside - start - (stop - start) / np.ceil((stop - start) / longest)))]
            return problem.from_normal(region.u[systematic(region.shares, 5, rng)], t)
    return surrogate.points[:0]
