"""The audit: before convergence is claimed, calls that would expose a failure mode the surrogate has never seen."""

from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from activerel import checks
from activerel.problem.arrays import Array, Mask
from activerel.sampling.centres import systematic

if TYPE_CHECKING:
    from activerel.learning.state import State

EARLY = 2
"""The factor on the gain while learning goes on, whose calls may yet rule out the lesser rivals."""
REJUDGING = 3
"""The factor on the gain where earlier calls are only judged again, so that they do not fail by the luck of a draw."""
_STARTS = 200
_VARIANTS = 40
_BONUS = 0.6
_ROUNDS = 3
_LONGEST_PLAN = 8


@dataclass(frozen=True)
class Audit:
    """Calls for as long as each call of a plan would rule out at least the share `gain` of the rivals.

    An irregular model is searched down to half of that, and one without a time, which takes fewer calls to cover, to a
    third. The smaller Pf is, the less it takes to outweigh it, so beyond a reliability index of 5 it goes further.
    """

    gain: float = 0.035

    def __post_init__(self) -> None:
        checks.fraction("gain", self.gain)

    def probes(self, state: "State", factor: float) -> Array:
        """Return points worth `factor` times the gain, the best first; none once the audit is satisfied.

        A call that only fills a gap in time counts as worth the gain itself, so a factor above 1 leaves it out.
        """
        worth = self.gain * factor / (3 if not state.problem.takes_time else 1 if state.surrogate.smooth else 2)
        worth /= 1 + np.clip(state.rivals.reach - 5.5, 0, 2) ** 2 * 0.75
        plan = _Planner(state).plan(worth) if state.rivals.weights.sum() >= worth else state.surrogate.points[:0]
        return plan if len(plan) or factor > 1 else _in_the_longest_gap(state)

    def bonus(self, state: "State", points: Array) -> Array:
        """Return a factor on the learning scores of `points`, so that ordinary calls double as audits."""
        u, t = state.problem.to_normal(points), state.problem.instants(points)
        gains = state.rivals.ruled_out(u, t, state.predicted(points)) @ state.rivals.weights
        return 1 + _BONUS * np.minimum(gains / self.gain, 2)

    def report(self, state: "State") -> dict[str, Any]:
        """Say what the calls so far rule out."""
        rivals, problem = state.rivals, state.problem
        gaps = np.diff(_cut(problem.times, problem.instants(state.surrogate.points)))
        return {
            "rivals_ruled_out": float(1 - rivals.weights.sum() / (rivals.total or 1)),
            "beta_searched": rivals.reach,
            "longest_time_without_a_call": float(gaps.max(initial=0)) * problem.takes_time,
        }


def _cut(times: Array, called: Array) -> Array:
    """Return the ends of the period `times` and, in order between them, the instants of the calls."""
    return np.unique(np.clip(np.r_[times[[0, -1]], called], times[0], times[-1]))


def _in_the_longest_gap(state: "State") -> Array:
    """Return points near failure in a long stretch of time that has no call, where a spell of any kind could hide.

    Without a process the other calls gather at one instant, so gaps are held shorter, as for an irregular model.
    """
    problem, surrogate, times = state.problem, state.surrogate, state.problem.times[: state.targets[-1] + 1]
    called = problem.instants(np.vstack([surrogate.points, surrogate.failed.reshape(-1, len(problem.columns))]))
    likely = state.progress()[1] > 0.1  # only a severe spell would add much to that
    longest = np.ptp(times) / (3 if likely else 5 if problem.processes and surrogate.smooth else 8)
    for start, stop in sorted(pairwise(_cut(times, called)), key=lambda gap: gap[0] - gap[1]):
        inside = times[(start < times) & (times < stop)]
        if problem.takes_time and stop - start > longest and len(inside):
            t = inside[np.argmin(np.abs(inside - start - (stop - start) / np.ceil((stop - start) / longest)))]
            core = state.cores[state.aim]
            return problem.from_normal(core.u[systematic(core.shares, 5, state.rng("gap"))], t)
    return surrogate.points[:0]


class _Planner:
    """Chooses several probes together, in the corners of a box, so that between them they leave few rivals.

    A probe is a row of standard normal values and, last, a time.
    """

    def __init__(self, state: "State") -> None:
        self.state, self.rivals, self.rng = state, state.rivals, state.rng("probes")
        self.times = state.problem.times[: state.targets[-1] + 1]
        self.weights, self.radius = self.rivals.weights, 2.5 * self.rivals.reach
        if len(failed := state.surrogate.failed):
            # A model that gives no value far out is probed nearer in. What it hides there cannot be tested.
            u, nearest = state.problem.to_normal(failed), 1.1 * self.rivals.reach
            radii = np.linalg.norm(u, axis=1)
            far = np.sort(radii[radii > 1.05 * nearest])
            self.radius = max(0.75 * far[0], nearest) if len(far) > 1 else self.radius
            hits = self.rivals.ruled_out(u, state.problem.instants(failed), state.predicted(failed))
            self.weights = self.weights * ~hits[radii <= 1.05 * nearest].any(axis=0)

    def plan(self, worth: float) -> Array:
        """Return the points of a plan in which each alone rules out the weight `worth`, the most telling first."""
        weights, starts = self.weights, self._starts()
        reached = self._rules_out(starts)
        probes, hits = starts[:0], reached[:0]
        while len(probes) < _LONGEST_PLAN:
            left = weights * ~hits.any(axis=0)
            probe, hit = self._improved(starts[np.argmax(reached @ left)], left)
            if hit @ left < 0.6 * worth:
                break
            probes, hits = np.vstack([probes, probe]), np.vstack([hits, hit])
        for i in list(range(len(probes))) * _ROUNDS:
            probes[i], hits[i] = self._improved(probes[i], weights * (hits.sum(axis=0) == hits[i]))
        while len(probes) and (alone := (hits & (hits.sum(axis=0) == 1)) @ weights).min() < worth:
            probes, hits = np.delete(probes, np.argmin(alone), axis=0), np.delete(hits, np.argmin(alone), axis=0)
        return self._points(probes[np.argsort(-(hits @ weights))])

    def _points(self, probes: Array) -> Array:
        return self.state.problem.from_normal(self._within_reason(probes[:, :-1]), probes[:, -1])

    def _within_reason(self, u: Array) -> Array:
        """Shorten probes that are extreme in very many inputs at once."""
        length = np.maximum(np.linalg.norm(u, axis=1, keepdims=True), 1e-9)
        return u * np.minimum(1, self.radius / length)

    def _rules_out(self, probes: Array) -> Mask:
        """Return, shape (probes, rivals), what each would rule out if it came back as predicted."""
        points, u = self._points(probes), self._within_reason(probes[:, :-1])
        hits = self.rivals.ruled_out(u, probes[:, -1], self.state.predicted(points))
        return hits & self.state.allowed(points)[:, None]

    def _starts(self) -> Array:
        """Return probes that each lean towards a few rivals at once, out to the edge of the box."""
        rivals, rng = self.rivals, self.rng
        picks = rng.choice(len(rivals.weights), (_STARTS, 6), p=rivals.weights / rivals.weights.sum())
        t = rng.uniform(rivals.opens[picks[:, 0]], rivals.closes[picks[:, 0]])
        t = self.times[np.minimum(np.searchsorted(self.times, t), len(self.times) - 1)]
        pull = np.einsum("pk,pkd->pd", rng.random(picks.shape) ** 2, rivals.directions[picks])
        pull *= rng.choice([1, 3, 100], (_STARTS, 1)) / (np.abs(pull).max(axis=1, keepdims=True) + 1e-300)
        u, own = rivals.reach * np.clip(pull, -1, 1), picks[:, 0]
        pockets = rivals.curl[own] > 0  # only a call on its axis finds one
        u[pockets] = 1.25 * rivals.reach * rivals.directions[own[pockets]]
        return np.column_stack([u, t])

    def _improved(self, probe: Array, weights: Array) -> tuple[Array, Mask]:
        """Return the variant of a probe that rules out most of `weights`, and what it rules out."""
        rng, shape = self.rng, (_VARIANTS, len(probe) - 1)
        for _ in range(2):
            u = self.rivals.reach * rng.choice([-1, -1, 0, 1, 1], shape)
            changed = rng.random((_VARIANTS, len(probe))) < np.r_[np.full(shape[1], min(0.4, 2 / shape[1])), 0.4]
            variants = np.where(changed, np.column_stack([u, rng.choice(self.times, _VARIANTS)]), probe)
            variants[0] = probe
            hits = self._rules_out(variants)
            best = np.argmax(hits @ weights)
            probe = variants[best]
        return probe, hits[best]
