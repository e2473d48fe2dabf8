"""A learning function of your own."""

from scipy.special import log_ndtr

from activerel.learning import Candidates
from activerel.problem.arrays import Array


def likely_mistake(candidates: Candidates) -> Array:
    """Prefer likely inputs whose sign the surrogate may have wrong. The highest score is called next."""
    return log_ndtr(-abs(candidates.mean) / candidates.std) + candidates.log_density
