"""What the published methods read from the pool: each path's least mean/std, and the time rule's averages."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from activerel.learning.estimation.sums import Sums, last_slots, over_chunks, predict_paths
from activerel.learning.time_rules import TimeRule
from activerel.problem.arrays import Array
from activerel.sampling import Paths, Pool
from activerel.surrogate import Surrogate

SURE = 2.0  # the value of U at which a sign counts as known
_NEGLIGIBLE = 11.0  # even after a shift by b ≤ 2.5, Φ(−z) is then below 1e-17 and cannot change a sum over the pool
_ALWAYS_KEPT = 8


@dataclass(frozen=True, eq=False)
class PoolStatistics:
    """One pass over a pool. Paths that are safe beyond all doubt are counted but not kept.

    Attributes:
        weights, z: for each kept path, its weight and its least mean/std over time.
        points, mean, std: each kept path at the instant that is most in doubt.
        expected: the sums of max over time of Φ(−mean/std) (Dang, Valdebenito and Faes, equation 9).
        signs: the sums of the paths whose mean falls to zero.
        utility: the time rule's sum over the paths at each instant.
    """

    chunks: int
    weights: Array
    z: Array
    points: Array
    mean: Array
    std: Array
    expected: Sums
    signs: Sums
    utility: Array

    @classmethod
    def of(
        cls, surrogate: Surrogate, pool: Pool, rule: TimeRule | None, part: "PoolStatistics | None" = None
    ) -> "PoolStatistics":
        """Sweep the pool. `part` is a sweep of its first chunks by the same surrogate, which are then skipped."""
        values = surrogate.response.values
        lowest = min(values[np.isfinite(values)].tolist(), default=0.0)

        def reduce(paths: Paths) -> "PoolStatistics":
            mean, std = predict_paths(surrogate, paths)
            utility = paths.weights @ rule(mean, std, lowest) if rule else np.zeros(paths.instants)
            z = mean / std
            least = z.min(axis=1)
            kept = np.flatnonzero(least <= max(_NEGLIGIBLE, np.sort(least)[:_ALWAYS_KEPT][-1]))
            z, least, weights = z[kept], least[kept], paths.weights[kept]
            # A path that surely fails somewhere is decided, whatever is in doubt at its other instants.
            instants = np.where(least < -SURE, z.argmin(axis=1), np.abs(z).argmin(axis=1))
            both = _sums(len(paths), weights, np.minimum.accumulate(z, axis=1))
            expected, signs = (sums.at(last_slots(paths)) for sums in both)
            doubtful = (paths.points(kept, instants), mean[kept, instants], std[kept, instants])
            return cls(1, weights, least, *doubtful, expected, signs, utility)

        parts = ([part] if part else []) + over_chunks(pool, reduce, part.chunks if part else 0)
        joined = (np.concatenate([getattr(p, key) for p in parts]) for key in ("weights", "z", "points", "mean", "std"))
        totals = (
            sum((getattr(p, k) for p in parts[1:]), getattr(parts[0], k)) for k in ("expected", "signs", "utility")
        )
        return cls(len(pool.sizes), *joined, *totals)  # type: ignore[arg-type]

    def band(self, b: float) -> tuple[float, float, float]:
        """Return P⁻, P and P⁺ (Dang, Valdebenito and Faes, equations 12, 9 and 11)."""
        low, pf, high = (self.weights @ special.ndtr(shift - self.z) / self.expected.size for shift in (-b, 0, b))
        return float(low), float(pf), float(high)


def _sums(size: int, weights: Array, running: Array) -> tuple[Sums, Sums]:
    """Sum from the running minimum of z, which changes at few instants; Φ is taken only there."""
    changes = running < _NEGLIGIBLE
    changes[:, 1:] &= running[:, 1:] < running[:, :-1]
    rows, instants = np.nonzero(changes)
    z, w, opens = running[rows, instants], weights[rows], np.diff(rows, prepend=-1) > 0

    def summed(failure: np.ndarray) -> Sums:
        steps = (v - np.where(opens, 0, np.roll(v, 1)) for v in (w * failure, (w * failure) ** 2))
        sums, squares = (np.cumsum(np.bincount(instants, step, running.shape[1]), dtype=float) for step in steps)
        return Sums(size, sums, squares)

    return summed(special.ndtr(-z)), summed(1.0 * (z <= 0))
