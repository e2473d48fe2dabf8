"""Finds a jump in g, which no Gaussian process can be trusted across."""

import numpy as np
from scipy.spatial.distance import pdist

from activerel.surrogate import Surrogate
from activerel.surrogate.gp import GaussianProcess

_CLOSE, _FAR = 0.2, 0.6  # in standard deviations of the input that g changes fastest with
_STEEPER = 3.5


def largest_jump(surrogate: Surrogate) -> float:
    """Return the size of the jump that the calls show, or 0.

    Two close calls show one if they differ by far more than noise, and far more steeply than any two distant ones.
    A failure mode that is merely steep is as steep between distant calls.
    """
    found = 0.0
    for mode in surrogate.modes.values():
        lead = mode.lead
        if not isinstance(lead, GaussianProcess) or len(lead.h) < 8:
            continue
        values = lead.to_g(lead.h)
        distance, change = pdist(lead.centres * lead.prior.lengths.min()), pdist(values[:, None])
        far = distance > _FAR
        if far.any():
            steepest = np.max(change[far] / distance[far])
            jumps = (distance < _CLOSE) & (change > _STEEPER * steepest * distance) & (change > 0.15 * values.std())
            found = max(found, change[jumps].max(initial=0.0))
    return found
