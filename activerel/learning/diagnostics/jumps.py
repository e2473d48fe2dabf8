"""Finds a jump in g, which no Gaussian process can be trusted across."""

import numpy as np
from scipy.spatial.distance import cdist, pdist

from activerel.problem.arrays import Array
from activerel.surrogate import Surrogate
from activerel.surrogate.kriging.gp import GaussianProcess

_CLOSE, _FAR = 0.07, 0.3  # in standard deviations of the inputs that matter
_STEEPER = 3.5


def largest_jump(surrogate: Surrogate) -> float:
    """Return the size of the jump that the calls show, or 0.

    Two close calls show one if they differ by far more than noise, and far more steeply than any two distant ones.
    A failure mode that is merely steep is as steep between distant calls.
    """
    found = 0.0
    for mode in surrogate.modes.values():
        model = mode.unsplit
        if not isinstance(model, GaussianProcess) or len(model.h) < 8:
            continue
        values, moves = model.to_g(model.h), _moves(model)
        features = model.centres * model.prior.lengths * np.minimum(moves / (0.2 * moves.max() + 1e-300), 1)
        distance, change = pdist(features), pdist(values[:, None])
        far = distance > _FAR
        if far.any():
            steepest = np.max(change[far] / distance[far])
            jumps = (distance < _CLOSE) & (change > _STEEPER * steepest * distance) & (change > 0.15 * values.std())
            found = max(found, change[jumps].max(initial=0.0))
    return found


def _moves(process: GaussianProcess) -> Array:
    """Return how much the mean typically moves over one standard deviation of each input, to discount idle ones."""
    n, d = process.centres.shape

    def mean(x: Array) -> Array:
        return (
            process.prior.kernel(cdist(x, process.centres, "sqeuclidean")) @ process.weights[:n]
            + x @ process.weights[n:-1]
        )

    steps = np.eye(d) / process.prior.lengths / 2
    return np.array([np.mean(np.abs(mean(process.centres + s) - mean(process.centres - s))) for s in steps])
