"""Weighted points in standard normal space (Zhang, Xu and Beer, appendix A)."""

import numpy as np
from scipy import special
from scipy.stats import qmc

from activerel.problem.arrays import Array

_BLOCK_VALUES = 2**19


def weighted_points(size: int, dimension: int, auxiliary: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return scrambled Sobol points and the probabilities of their Voronoi cells, from `auxiliary` random draws.

    With no draws the weights are equal. Equation A.5 then moves the points so that each margin is normal again.
    """
    uniform = qmc.Sobol(dimension, rng=rng).random_base2(int(np.ceil(np.log2(size))))[:size]
    points = special.ndtri(np.clip(uniform, 1e-12, 1 - 1e-12)).astype(np.float32)
    counts, block = np.zeros(size), max(1, _BLOCK_VALUES // size)
    lifted = np.vstack([points.T, -np.sum(points**2, axis=1) / 2])
    for done in range(0, auxiliary, block):
        draws = rng.standard_normal((min(block, auxiliary - done), dimension + 1), dtype=np.float32)
        draws[:, -1] = 1
        counts += np.bincount((draws @ lifted).argmax(axis=1), minlength=size)
    weights = np.maximum(counts, 0.5)  # an empty cell would send its point to infinity
    weights /= weights.sum()
    order = np.argsort(points, axis=0)
    rearranged = np.empty(points.shape)
    np.put_along_axis(rearranged, order, special.ndtri(np.cumsum(weights[order], axis=0) - weights[order] / 2), axis=0)
    return rearranged, weights
