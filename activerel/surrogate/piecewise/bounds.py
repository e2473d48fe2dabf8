"""A Gaussian vector that is known to be positive, approximated one bound at a time (Mendell and Elston)."""

import numpy as np
from scipy import special

from activerel.problem.arrays import Array

_HELD = 2.3  # standard deviations: a bound that far below the mean tells nothing


def censor(mean: Array, covariance: Array, steps: int) -> tuple[Array, Array, Array]:
    """Condition a batch of vectors, shape (batch, size), on being positive, by at most `steps` bounds each.

    The bound most in doubt goes first, and the mean and variance are matched after each.

    Returns:
        The log probability of being positive, and for each entry the precision and the value of a noisy observation
        that has the same effect as its bound.
    """
    mean, rows = mean.copy(), np.arange(len(mean))
    variance = np.maximum(np.einsum("bii->bi", covariance), 1e-300)
    floor, factors = 1e-8 * variance, np.zeros((len(mean), steps, mean.shape[1]))
    log_probability, precision, pull = np.zeros(len(mean)), np.zeros(mean.shape), np.zeros(mean.shape)
    for step in range(steps if mean.size else 0):
        scores = mean / np.sqrt(variance)
        i = scores.argmin(axis=1)
        z, m, v = np.clip(scores[rows, i], -300, 30), mean[rows, i], variance[rows, i]
        if z.min() > _HELD:
            break
        hazard = np.sqrt(2 / np.pi) / special.erfcx(-z / np.sqrt(2)) * (z <= _HELD)
        shrink = np.clip(hazard * (hazard + z), 0, 1 - 1e-5)
        log_probability += special.log_ndtr(z) * ((precision[rows, i] == 0) & (z <= _HELD))
        precision[rows, i] += shrink / (1 - shrink) / v
        pull[rows, i] += (m * shrink + np.sqrt(v) * hazard) / (1 - shrink) / v
        column = covariance[rows, i] - np.einsum("bs,bsn->bn", factors[rows, :step, i], factors[:, :step])
        limit = np.sqrt(variance) * np.sqrt(v)[:, None]  # rounding can give a correlation above one, which would grow
        column = np.clip(column, -limit, limit)
        mean += column * (hazard / np.sqrt(v))[:, None]
        factors[:, step] = column * np.sqrt(shrink / v)[:, None]
        variance = np.maximum(variance - factors[:, step] ** 2, floor)
    return log_probability, precision, pull / np.where(precision > 0, precision, 1)
