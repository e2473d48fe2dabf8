"""How far the calls are from the failures that make up Pf at each time.

A surrogate can be sure of itself far from its calls, on the strength of a smoothness that nothing there has tested. So
the distance is measured without it, as the standard deviation of a unit Gaussian process that is zero at every call.
"""

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from activerel.learning.estimation.posterior import PfDraws
from activerel.problem import Problem
from activerel.problem.arrays import Array, Mask
from activerel.resampling import systematic

_SAMPLES = 60
_LENGTH = 2.5  # standard deviations along the direction to failure


def failures_by(draws: PfDraws, window: int) -> Array:
    """Return points at which paths fail up to the end of a window, in proportion to their probability."""
    paths, so_far = draws.paths, draws.so_far[:, : window + 1]
    shares = paths.weights * so_far[:, -1] * (so_far[:, -1] >= min(0.3, so_far[:, -1].max()))
    if not shares.sum() > 0:
        return paths.points[:0, 0]
    rows = systematic(shares, _SAMPLES)
    return paths.points[rows, np.argmax(so_far[rows] >= so_far[rows, -1:], axis=1)]


def remoteness(problem: Problem, calls: Array, failures: Array, reaching: Mask, time_length: float) -> Array:
    """Return for each of the `failures` a figure from 0, at a call, to 1, far from all.

    Each input that is `reaching` the solver counts by its part in these failures. `time_length` is a share of the
    period.
    """
    u = problem.to_normal(failures)
    parts = np.sqrt(np.maximum(np.mean(u * u, axis=0) - 1, 0.05))
    scales = np.r_[parts / np.linalg.norm(parts) / _LENGTH, 1 / (time_length * np.ptp(problem.times) or 1)]
    scales[: len(reaching)] *= reaching
    x, y = (np.column_stack([problem.to_normal(p), problem.instants(p)]) * scales for p in (calls, failures))
    lower = np.linalg.cholesky(np.exp(-cdist(x, x, "sqeuclidean") / 2) + 0.01 * np.eye(len(x)))
    known = linalg.solve_triangular(lower, np.exp(-cdist(x, y, "sqeuclidean") / 2), lower=True)
    return np.sqrt(np.maximum(1 - np.sum(known**2, axis=0), 0))
