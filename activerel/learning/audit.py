"""The audit: before convergence is claimed, calls that would expose a failure mode the surrogate has never seen.

It imagines *rivals*: plane failure modes in random directions and time windows, each likely enough to matter and too
steep to show near the median. If the true margin were the lesser of the surrogate and a rival, no call could lie above
that rival, so each call rules some of them out. The audit calls where most of the survivors would fall.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from activerel import checks
from activerel.learning.estimate import FLOOR
from activerel.learning.findings import leave_one_out
from activerel.problem.arrays import Array, Mask
from activerel.sampling.centres import systematic

if TYPE_CHECKING:
    from activerel.learning.state import State

_RIVALS = 1200
_PROBES = 300
_FAR = 1.15  # times the largest reliability index of a rival


@dataclass(frozen=True, eq=False)
class _Rivals:
    """Margins steepness·(1 − direction·u/beta) between the times `opens` and `closes`, in units of `unit`.

    `weights` say how much each still counts: nothing once it is ruled out, or if the surrogate already has it.
    """

    directions: Array
    betas: Array
    steepness: Array
    opens: Array
    closes: Array
    unit: float
    weights: Array

    def ruled_out(self, u: Array, t: Array, values: Array) -> Mask:
        """Return, shape (points, rivals), whether a value there would lie clearly above the rival."""
        margins = self.steepness * (1 - u @ self.directions.T / self.betas)
        seen = values[:, None] / self.unit
        return (margins < seen - 0.1 - 0.4 * np.abs(seen)) & (self.opens <= t[:, None]) & (t[:, None] <= self.closes)

    def gains(self, u: Array, t: Array, values: Array) -> Array:
        """Return the weight that a call at each point would rule out, if it came back with its value."""
        return self.ruled_out(u, t, values) @ self.weights


@dataclass(frozen=True)
class Audit:
    """Calls for as long as one call would rule out at least the share `gain` of the rivals.

    A model that has proved not to be smooth is searched down to a third of that.
    """

    gain: float = 0.07

    def __post_init__(self) -> None:
        checks.fraction("gain", self.gain)

    def probes(self, state: "State", lenient: bool = False) -> Array:
        """Return points that are still worth a call, the best first; none when the audit is satisfied.

        It is `lenient` when no call can be made, so that calls which once passed do not fail by the luck of a draw.
        """
        problem, rng, rivals = state.problem, state.rng("probes"), _survivors(state)
        worth = self.gain * (1 + lenient) / (1 if state.surrogate.smooth else 3)
        if rivals.weights.sum() < worth:
            return np.empty((0, len(problem.columns)))
        reach, times = _reach(rivals), problem.times[: state.targets[-1] + 1]

        def gains(u: Array, t: Array) -> Array:
            points = problem.from_normal(u, t)
            gain = rivals.gains(u, t, state.predicted(points)) * state.allowed(points)
            if state.surrogate.smooth:
                return gain
            return gain / np.maximum(np.linalg.norm(u, axis=1) / (_FAR * reach), 1) ** 2  # far calls teach it little

        # Each probe starts towards a few survivors at once, out to the edge of a box; the best are then varied.
        picks = rng.choice(len(rivals.weights), (_PROBES, 6), p=rivals.weights / rivals.weights.sum())
        t = rng.uniform(rivals.opens[picks[:, 0]], rivals.closes[picks[:, 0]])
        t = times[np.minimum(np.searchsorted(times, t), len(times) - 1)]
        pull = np.einsum("pk,pkd->pd", rng.random(picks.shape) ** 2, rivals.directions[picks])
        pull *= rng.choice([1, 3, 100], (_PROBES, 1)) / (np.abs(pull).max(axis=1, keepdims=True) + 1e-300)
        u = _within_reason(reach * np.clip(pull, -1, 1), reach)
        if not state.surrogate.smooth:  # at a design point itself, a failure teaches the surrogate where it matters
            own = picks[::2, 0]
            u[::2] = rivals.directions[own] * np.minimum(rivals.betas[own, None] + 0.35, reach + 0.2)
        gain = gains(u, t)
        for _ in range(4):
            best = np.resize(np.argsort(-gain)[:20], _PROBES // 2)
            flip = rng.random((len(best), problem.dimension)) < min(0.4, 2 / problem.dimension)
            new = _within_reason(np.where(flip, rng.choice([-reach, 0, reach], flip.shape), u[best]), reach)
            when = np.where(rng.random(len(best)) < 0.4, rng.choice(times, len(best)), t[best])
            u, t, gain = np.vstack([u, new]), np.r_[t, when], np.r_[gain, gains(new, when)]
        best = np.argsort(-gain)[: min(np.count_nonzero(gain >= worth), 20)]
        return problem.from_normal(u[best], t[best])

    def bonus(self, state: "State", points: Array) -> Array:
        """Return a factor on the learning scores of `points`, so that ordinary calls double as audits."""
        gains = _survivors(state).gains(
            state.problem.to_normal(points), state.problem.instants(points), state.predicted(points)
        )
        return 1 + 0.3 * np.minimum(gains / self.gain, 2)

    def report(self, state: "State") -> dict[str, Any]:
        """Say what the calls so far rule out."""
        rivals, timed = _survivors(state), state.problem.takes_time
        times = np.unique(np.r_[state.problem.times[[0, -1]], state.problem.instants(state.surrogate.points)])
        return {
            "rivals_ruled_out": float(max(1 - rivals.weights.sum() / (1 + timed), 0)),
            "beta_searched": _reach(rivals),
            "longest_time_without_a_call": float(np.diff(times).max(initial=0)) * timed,
        }


def _reach(rivals: _Rivals) -> float:
    return float(min(rivals.betas.max(), 7.5))


def _within_reason(u: Array, reach: float) -> Array:
    """Shorten probes that are extreme in very many inputs at once."""
    return u * np.minimum(1, 2.5 * reach / np.maximum(np.linalg.norm(u, axis=1, keepdims=True), 1e-9))


def _survivors(state: "State") -> _Rivals:
    problem, surrogate, rivals = state.problem, state.surrogate, _imagine(state)
    calls = (problem.to_normal(surrogate.points), problem.instants(surrogate.points), surrogate.response.values)
    weights = rivals.weights * ~rivals.ruled_out(*calls).any(axis=0)
    if not surrogate.smooth:
        # A rough surrogate can put a low value far out down to that corner alone. The rivals that would explain it
        # are then prime suspects, until calls nearer the median have tried them.
        u, t, values = calls
        low = (values <= 0) | (leave_one_out(surrogate)["scores"] < -1.5)
        far = low & (np.linalg.norm(u, axis=1) > _FAR * _reach(rivals))
        explains = rivals.ruled_out(u[far], t[far], 2.5 * np.maximum(values[far], 0) + 0.2 * rivals.unit) * weights
        weights = weights + np.sum(explains / (explains.sum(axis=1, keepdims=True) + 0.02), axis=0)
    return replace(rivals, weights=weights)


def _imagine(state: "State") -> _Rivals:
    problem, region = state.problem, state.regions[0]
    rng, size, d = np.random.default_rng([state.seed, 1]), _RIVALS, problem.dimension

    # Failure modes mostly hang on a few inputs. Each rival has from a sixth to five times the known probability.
    active = rng.choice([1, 1, 2, 2, 3, 5], size)
    directions = rng.standard_normal((size, d)) * (rng.random((size, d)).argsort(axis=1) < active[:, None])
    mass = max(region.mass * state.likely(region).sum(), FLOOR) * 10 ** rng.uniform(-0.8, 0.7, size)
    start, stop = problem.times[[0, state.targets[-1]]]
    opens, closes = np.full(size, start), np.full(size, stop)
    passing = np.arange(size) < size // 2 * (problem.takes_time and stop > start)
    if passing.any():
        # Others are a known mode, or mostly its loads, made worse for a while.
        mean, known = region.shares @ region.u, region.u[systematic(region.shares, size, rng)][rng.permutation(size)]
        known[known @ mean > 0.5 * mean @ mean + (mean @ mean < 0.5) * 9] = mean
        known[:, : len(problem.variables)] *= rng.choice([0.3, 1.0], (size, 1))
        width, middle = (stop - start) * rng.uniform(0.04, 0.2, size), rng.uniform(start, stop, size)
        directions[passing] = known[passing]
        opens[passing], closes[passing] = np.clip([middle - width / 2, middle + width / 2], start, stop)[:, passing]
        mass[passing] *= (stop - start) / width[passing]
    directions /= np.linalg.norm(directions, axis=1, keepdims=True) + 1e-300
    betas = -special.ndtri(np.minimum(mass, 0.15))

    typical = state.predicted(problem.from_normal(np.zeros((1, d)), (start + stop) / 2))[0]
    unit = max(typical, 0.5 * state.surrogate.response.values.std()) or 1.0
    # A rival whose design point fails on the surrogate too is no news, and a spell counts less the more it must add.
    spare = state.predicted(problem.from_normal(directions * betas[:, None], (opens + closes) / 2)) / unit
    weights = (spare > 0) * np.where(passing, np.exp(-np.maximum(spare, 0)), 1) / np.count_nonzero(~passing)
    return _Rivals(directions, betas, 10 ** rng.uniform(0.2, 1.0, size), opens, closes, unit, weights)
