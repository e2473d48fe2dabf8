"""A Gaussian vector whose entries are known to lie in intervals, by expectation propagation.

Cunningham, Hennig and Lacoste-Julien, Gaussian probabilities and expectation propagation. Each interval is replaced by
a soft value with a precision, so that the result is an ordinary Gaussian process again.
"""

from itertools import product

import numpy as np
from scipy import special

from activerel.problem.arrays import Array

_HELD = 4.5  # standard deviations: a bound that far from the mean tells nothing
_DIVERGED = 1e12  # standard deviations: a soft value that far from the mean comes from rounding


def truncated_moments(low: Array, high: Array) -> tuple[Array, Array, Array]:
    """Return the log probability, the mean and the variance of a standard normal between `low` and `high`."""
    side = np.where(low > -high, -1.0, 1.0)  # mirrored into the lower tail, where differences keep their digits
    a, b = np.minimum(side * low, side * high), np.maximum(side * low, side * high)
    b = np.clip(b, -1e3, 40)
    a = np.clip(a, -2e3, b - 1e-4)
    upper = special.log_ndtr(b)
    log_mass = upper + np.log(-np.expm1(special.log_ndtr(a) - upper))
    at_a, at_b = (np.exp(-x * x / 2 - log_mass) / np.sqrt(2 * np.pi) for x in (a, b))
    mean = at_a - at_b
    return log_mass, side * mean, np.clip(1 + a * at_a - b * at_b - mean**2, 1e-6, 1)


@np.errstate(all="ignore")
def within(mean: Array, covariance: Array, low: Array, high: Array, sweeps: int = 3) -> tuple[Array, Array, Array]:
    """Condition a batch of vectors, shape (batch, size), on lying between `low` and `high`.

    Returns:
        The log probability of that, and for each entry the precision and the value of the soft observation.
    """
    centre, mean, covariance = mean, np.zeros(mean.shape), covariance.copy()
    low, high = low - centre, high - centre
    (precision, pull, constants), total = (np.zeros(mean.shape) for _ in range(3)), np.zeros(len(mean))
    floor = 1e-13 * np.einsum("bii->bi", covariance) + 1e-300
    farthest = _DIVERGED * np.sqrt(np.einsum("bii->bi", covariance).max(axis=1, initial=0))
    first = np.zeros(len(mean))
    for sweep, i in product(range(sweeps), range(centre.shape[1])):
        m, v = mean[:, i], np.maximum(covariance[:, i, i], floor[:, i])
        cavity_v = v / np.maximum(1 - precision[:, i] * v, 1e-9)
        cavity_m, std = cavity_v * (m / v - pull[:, i]), np.sqrt(cavity_v)
        a, b = (low[:, i] - cavity_m) / std, (high[:, i] - cavity_m) / std
        if a.max() < -_HELD and b.min() > _HELD and not precision[:, i].any():
            continue
        log_mass, shift, shrink = truncated_moments(a, b)
        first += log_mass * (sweep == 0)
        new_precision = (1 / shrink - 1) / cavity_v
        new_pull = new_precision * cavity_m + shift / (shrink * std)
        constants[:, i] = log_mass - _log_mean(cavity_m, cavity_v, new_precision, new_pull)
        more, harder = new_precision - precision[:, i], new_pull - pull[:, i]
        total += _log_mean(m, v, more, harder)
        column, scale = covariance[:, i].copy(), 1 / np.maximum(1 + more * v, 1e-12)
        mean = mean + column * ((harder - more * m) * scale)[:, None]
        covariance -= (column * (more * scale)[:, None])[:, :, None] * column[:, None]
        precision[:, i], pull[:, i] = new_precision, new_pull
    used = precision * floor > 1e-22
    # Bounds that the prior all but rules out can spoil the later sweeps by rounding. The first sweep alone is safe.
    log_probability = np.minimum(np.nan_to_num(total + constants.sum(axis=1), nan=-1e9), np.minimum(0.8 * first + 1, 0))
    shifts = np.where(used, pull / precision, 0)
    sound = np.isfinite((precision + pull).sum(axis=1)) & (np.abs(shifts).max(axis=1, initial=0) <= farthest)
    used &= sound[:, None]
    soft = centre + np.where(used, shifts, 0)
    return np.where(sound, np.nan_to_num(log_probability, nan=-1e9), -1e9), np.where(used, precision, 0), soft


def _log_mean(m: Array, v: Array, precision: Array, pull: Array) -> Array:
    """Return ln E[exp(pull·x − precision·x²/2)] for x normal with mean m and variance v."""
    scale = np.maximum(1 + precision * v, 1e-12)
    return ((pull**2 * v + 2 * pull * m - precision * m * m) / scale - np.log(scale)) / 2
