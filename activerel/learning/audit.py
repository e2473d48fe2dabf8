"""The audit: before convergence is claimed, calls that would expose a failure mode the surrogate has never seen.

It imagines *rivals*: plane failure modes in random directions and time windows, each likely enough to matter and too
steep to show near the median. If the true margin were the lesser of the surrogate and a rival, no call could lie above
that rival, so each call rules some of them out. The audit calls where most of the survivors would fall.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from activerel import checks
from activerel.learning.estimate import FLOOR
from activerel.learning.pools import likely_mass
from activerel.problem.arrays import Array, Mask
from activerel.surrogate.averaged import K

if TYPE_CHECKING:
    from activerel.learning.state import State

_RIVALS = 1200
_PROBES = 500


@dataclass(frozen=True, eq=False)
class _Rivals:
    """Margins steepness·(1 − direction·u/beta) between the times `opens` and `closes`, in units of `unit`."""

    directions: Array
    betas: Array
    steepness: Array
    opens: Array
    closes: Array
    unit: float

    def ruled_out(self, u: Array, t: Array, values: Array) -> Mask:
        """Return, shape (points, rivals), whether a value there would lie clearly above the rival."""
        margins = self.steepness * (1 - u @ self.directions.T / self.betas)
        seen = values[:, None] / self.unit
        return (margins < seen - 0.1 - 0.4 * np.abs(seen)) & (self.opens <= t[:, None]) & (t[:, None] <= self.closes)


@dataclass(frozen=True)
class Audit:
    """Calls for as long as one call would rule out at least the share `gain` of the rivals."""

    gain: float = K("gain", 0.07)

    def __post_init__(self) -> None:
        checks.fraction("gain", self.gain)

    def probes(self, state: "State") -> Array:
        """Return points that are still worth a call, the best first; none when the audit is satisfied."""
        problem, rng = state.problem, state.rng("probes")
        rivals, alive = self._survivors(state)
        if alive.mean() < self.gain:
            return np.empty((0, len(problem.columns)))
        reach = min(rivals.betas.max() + K("over", 0.0), 7.5)

        # Each probe starts towards a few survivors at once, and is pushed out to the edge of the box.
        picks = rng.choice(np.flatnonzero(alive), (_PROBES, 6))
        t = rng.uniform(rivals.opens[picks[:, 0]], rivals.closes[picks[:, 0]])
        t = problem.times[np.abs(problem.times - t[:, None]).argmin(axis=1)]
        pull = np.einsum("pk,pkd->pd", rng.random(picks.shape) ** 2, rivals.directions[picks])
        u = (
            np.clip(pull / np.abs(pull).max(axis=1, keepdims=True) * rng.choice([1, 3, 100], (_PROBES, 1)), -1, 1)
            * reach
        )
        u = _within_reason(state, u, reach)

        def gains(u: Array, t: Array) -> Array:
            points = problem.from_normal(u, t)
            expected = state.predicted(points)
            return (rivals.ruled_out(u, t, expected) @ alive.astype(np.float32)) / len(alive) * state.allowed(points)

        gain = gains(u, t)
        for _ in range(4):
            best = np.resize(np.argsort(-gain)[:25], _PROBES // 2)
            flip = rng.random((len(best), problem.dimension)) < min(0.4, 2 / problem.dimension)
            new = _within_reason(state, np.where(flip, rng.choice([-reach, 0, reach], flip.shape), u[best]), reach)
            when = np.where(rng.random(len(best)) < 0.4, rng.choice(problem.times, len(best)), t[best])
            u, t, gain = np.vstack([u, new]), np.r_[t, when], np.r_[gain, gains(new, when)]
        best = np.argsort(-gain)[: min(np.count_nonzero(gain >= self.gain), 20)]
        return problem.from_normal(u[best], t[best])

    def report(self, state: "State") -> dict[str, Any]:
        """Say what the calls so far rule out."""
        rivals, alive = self._survivors(state)
        times = np.unique(np.r_[state.problem.times[[0, -1]], state.problem.instants(state.surrogate.points)])
        return {
            "rivals_ruled_out": float(1 - alive.mean()),
            "beta_searched": float(rivals.betas.max()),
            "longest_time_without_a_call": float(np.diff(times).max(initial=0)),
        }

    def _survivors(self, state: "State") -> tuple[_Rivals, Mask]:
        problem, surrogate = state.problem, state.surrogate
        rivals = _imagine(state)
        calls = (problem.to_normal(surrogate.points), problem.instants(surrogate.points), surrogate.response.values)
        # A rival whose design point fails on the surrogate too is no news.
        middle = (rivals.opens + rivals.closes) / 2
        news = state.predicted(problem.from_normal(rivals.directions * rivals.betas[:, None], middle)) > 0
        return rivals, news & ~rivals.ruled_out(*calls).any(axis=0)


def _within_reason(state: "State", u: Array, reach: float) -> Array:
    """Shorten probes that are extreme in very many inputs at once."""
    length = np.linalg.norm(u, axis=1, keepdims=True)
    return u * np.minimum(1, K("radius", 3.0) * reach / np.maximum(length, 1e-9))


def _imagine(state: "State") -> _Rivals:
    problem, region = state.problem, state.regions[-1]
    rng, size, d = np.random.default_rng([state.seed, 1]), _RIVALS, problem.dimension

    # Failure modes mostly hang on a few inputs.
    active = rng.choice([1, 1, 2, 2, 3, 5], size)
    directions = rng.standard_normal((size, d)) * (rng.random((size, d)).argsort(axis=1) < active[:, None])
    start, stop = problem.times[[0, -1]]
    opens, closes = np.full(size, start), np.full(size, stop)
    mass = max(likely_mass(state, region), FLOOR)
    share = 10 ** rng.uniform(K("lowshare", -0.8), 0.7, size)
    if problem.takes_time:
        # Others are the known mode, or its loads alone, made worse for a while.
        passing = rng.random(size) < K("passing", 0.35)
        known = region.u[np.searchsorted(np.cumsum(region.shares)[:-1], rng.random(size))]
        known = np.where(
            np.sum(region.shares @ region.u * known, axis=1, keepdims=True) > 4, region.shares @ region.u, known
        )
        known[:, : len(problem.variables)] *= rng.choice([0.3, 1.0], (size, 1))
        directions[passing] = known[passing]
        width, middle = (stop - start) * rng.uniform(0.05, 0.3, size), rng.uniform(start, stop, size)
        opens[passing], closes[passing] = np.clip([middle - width / 2, middle + width / 2], start, stop)[:, passing]
        share[passing] *= (stop - start) / width[passing]
    directions /= np.linalg.norm(directions, axis=1, keepdims=True) + 1e-300
    betas = -special.ndtri(np.minimum(share * mass, 0.15))
    typical = state.predicted(problem.from_normal(np.zeros((1, d)), (start + stop) / 2))[0]
    unit = max(typical, 0.5 * state.surrogate.response.values.std()) or 1.0
    return _Rivals(directions, betas, 10 ** rng.uniform(K("steep", 0.2), 1.0, size), opens, closes, unit)
