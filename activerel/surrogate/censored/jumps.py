"""Finds a jump in g, which no Gaussian process can be trusted across."""

import numpy as np
from scipy.spatial.distance import pdist

from activerel.surrogate.ensemble import Ensemble
from activerel.surrogate.kriging.gp import GaussianProcess

_CLOSE, _FAR = 0.07, 0.3  # in standard deviations of the inputs that matter
_STEEPER = 3.5


def largest_jump(ensemble: Ensemble, crossing: bool = False) -> float:
    """Return the size of the jump that the calls show, or 0. With `crossing`, only one across zero counts.

    Two close calls show one if they differ by far more than noise, and far more steeply than any two distant ones.
    A failure mode that is merely steep is as steep between distant calls.
    """
    model = ensemble.unsplit
    if not isinstance(model, GaussianProcess) or len(model.h) < 8 or ensemble.censored or ensemble.known:
        return 0.0
    values, moves = model.to_g(model.h, model.points.T), np.abs(model.gradients()).mean(axis=0)
    features = model.centres * model.prior.lengths * np.minimum(moves / (0.2 * moves.max() + 1e-300), 1)
    distance, change, warped = pdist(features), pdist(values[:, None]), pdist(model.h[:, None])
    if not (far := distance > _FAR).any():
        return 0.0
    jumps = (distance < _CLOSE) & (pdist(values[:, None] > 0, "hamming") >= crossing)
    for steps, scatter in ((change, values.std()), (warped, model.h.std())):
        jumps &= (steps > _STEEPER * np.max(steps[far] / distance[far]) * distance) & (steps > 0.15 * scatter)
    return float(change[jumps].max(initial=0.0))
