"""A change of variables that makes a thin, curved posterior straight.

Sharp measurements confine the standard normals `z` to a ridge. Each `z` is shifted across the ridge by an amount that
depends only on its place along it. Such a shear keeps volumes, so weights stay exact even where it misses the ridge.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from activerel.problem.arrays import Array

Residuals = Callable[[Array], Array]

_SHARP = 5.0  # the prior's standard deviation over the posterior's
_MOST_SHARP = 12
_ITERATIONS, _LONGEST_MOVE, _ON_THE_RIDGE = 10, 1.5, 0.05
_STEP = 1e-4


@dataclass(frozen=True, eq=False)
class Ridge:
    """`across` has the directions as columns, and `gauge` turns residuals into distances along them.

    `centre` is where the ridge lies in those directions at its likeliest point, and `widths` how thin it is.
    """

    residuals: Residuals
    across: Array
    gauge: Array
    centre: Array
    widths: Array

    @classmethod
    def of(cls, residuals: Residuals, size: int, rng: np.random.Generator) -> "Ridge | None":
        """Return the ridge of measurements with these `residuals`, or None if it is not both thin and curved."""

        def finite(z: Array) -> Array:
            return np.clip(np.nan_to_num(residuals(z), nan=1e12), -1e12, 1e12)

        def slopes(z: Array) -> Array:
            up, down = np.split(finite(z + _STEP * np.vstack([np.eye(size), -np.eye(size)])), 2)
            return (up - down).T / (2 * _STEP)

        best = optimize.least_squares(
            lambda z: np.r_[finite(z[None])[0], z],
            0.1 * rng.standard_normal(size),
            lambda z: np.vstack([slopes(z), np.eye(size)]),
            max_nfev=25,
            ftol=1e-3,
        ).x
        left, sharpness, right = np.linalg.svd(slopes(best), full_matrices=False)
        sharp = sharpness > _SHARP
        if not 0 < sharp.sum() <= min(size - 1, _MOST_SHARP):
            return None
        across, gauge = right[sharp].T, left[:, sharp] / sharpness[sharp]
        ridge = cls(residuals, across, gauge, best @ across, 1 / sharpness[sharp])
        bends = np.abs(ridge.shift(best + rng.standard_normal((100, size))) @ across) / ridge.widths
        return ridge if np.quantile(bends.max(axis=1), 0.85) > 1 else None

    def shift(self, z: Array) -> Array:
        """Return how far the ridge lies from its tangent plane at each place, by Broyden's method."""
        start = z + (self.centre - z @ self.across) @ self.across.T
        found, rows = np.zeros((len(z), len(self.centre))), np.arange(len(z))
        inverse, misses = np.tile(np.eye(len(self.centre)), (len(z), 1, 1)), self._misses(start)
        for _ in range(_ITERATIONS):
            moves = -np.einsum("nij,nj->ni", inverse, misses)
            moves /= np.maximum(np.linalg.norm(moves, axis=1, keepdims=True) / _LONGEST_MOVE, 1)
            found[rows] += moves
            going = np.any(np.abs(moves) > _ON_THE_RIDGE * self.widths, axis=1)
            if not going.any():
                break
            rows, moves, inverse, before = rows[going], moves[going], inverse[going], misses[going]
            misses = self._misses(start[rows] + found[rows] @ self.across.T)
            foreseen, lean = np.einsum("nij,nj->ni", inverse, misses - before), np.einsum("ni,nij->nj", moves, inverse)
            scale = np.sum(moves * foreseen, axis=1)
            scale = np.where(scale > 0.02 * np.sum(moves**2, axis=1), scale, np.inf)  # else it has run past a fold
            inverse += (moves - foreseen)[:, :, None] * (lean / scale[:, None])[:, None]
        return found @ self.across.T

    def _misses(self, z: Array) -> Array:
        return np.clip(np.nan_to_num(self.residuals(z), posinf=0, neginf=0) @ self.gauge, -1e3, 1e3)
