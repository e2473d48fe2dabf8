"""The probability of a union of half-spaces α·u ≥ β in standard normal space."""

import math

import numpy as np
from scipy import special

from activerel.problem.arrays import Array
from activerel.problem.distribution import LARGEST_U
from activerel.solvers.binormal import either_exceeds, tail

_BLOCK_VALUES = 2**20
_DECIMALS = 9  # so that rounding errors do not choose between equally correlated pairs


def equivalent_plane(beta_i: float, beta_j: float, alpha_i: Array, alpha_j: Array) -> tuple[float, Array]:
    """Return β and α of the plane that stands for the union of two (Tu and Wang, equations 17 to 22)."""
    rho = float(alpha_i @ alpha_j)
    if rho > 1 - 1e-14:
        return min(beta_i, beta_j), alpha_i
    s, least = math.sqrt(max(1 - rho * rho, 1e-30)), min(beta_i**2, beta_j**2)
    alpha = math.exp((least - beta_i**2) / 2) * tail((rho * beta_i - beta_j) / s) * alpha_i
    alpha += math.exp((least - beta_j**2) / 2) * tail((rho * beta_j - beta_i) / s) * alpha_j
    length = math.sqrt(alpha @ alpha)
    beta = max(-special.ndtri(either_exceeds(beta_i, beta_j, rho)), -LARGEST_U)
    return beta, alpha / length if length > 1e-12 else alpha_i


def compounded(beta: Array, alpha: Array) -> float:
    """Return the probability by equivalent planes, always joining the most correlated pair."""
    keep = beta < LARGEST_U
    indices, alpha = beta[keep].tolist(), alpha[keep]
    if not indices:
        return 0.0
    correlation = np.round(alpha @ alpha.T, _DECIMALS)
    np.fill_diagonal(correlation, -2)
    partner, best = correlation.argmax(axis=1), correlation.max(axis=1)
    gone, i = np.zeros(len(indices), dtype=bool), 0
    for _ in range(len(indices) - 1):
        i = int(best.argmax())
        j = int(partner[i])
        indices[i], alpha[i] = equivalent_plane(indices[i], indices[j], alpha[i], alpha[j])
        gone[j], best[j], partner[j] = True, -3, -1
        row = np.where(gone, -2, np.round(alpha @ alpha[i], _DECIMALS))
        row[i] = correlation[:, j] = -2
        correlation[i] = correlation[:, i] = row
        stale = ((partner == i) | (partner == j) | (row > best)) & ~gone
        partner[stale], best[stale] = correlation[stale].argmax(axis=1), correlation[stale].max(axis=1)
    return tail(indices[i])


def multinormal(beta: Array, alpha: Array, rng: np.random.Generator, samples: int) -> tuple[Array, float]:
    """Return the probability of the union of the first 1, 2, ... planes, and the last one's coefficient of variation.

    Each sample is drawn beyond one plane and weighted by all the planes that it lies beyond (the estimator ALOE of
    Owen, Maximov and Chertkov), so the relative error does not grow as the probability falls.
    """
    pfs = special.ndtr(-np.minimum(beta, LARGEST_U))
    early = pfs / np.cumsum(pfs) * (beta < LARGEST_U)  # these extra samples serve the short unions
    shares = 0.75 * pfs / pfs.sum() + 0.25 * early / early.sum()
    edges, block = np.cumsum(shares)[:-1], max(1, _BLOCK_VALUES // max(alpha.shape))
    density = shares / np.maximum(pfs, 1e-300)
    total, squares = np.zeros(len(beta)), 0.0
    for done in range(0, samples, block):
        size = min(block, samples - done)
        own = np.searchsorted(edges, (np.arange(size) + rng.random(size)) / size)
        u = rng.standard_normal((size, alpha.shape[1]))
        depth = -special.ndtri(pfs[own] * (1 - rng.random(size)) * (1 - 1e-12))
        u += alpha[own] * (depth - np.sum(u * alpha[own], axis=1))[:, None]
        beyond = u @ alpha.T >= beta
        beyond[np.arange(size), own] = True
        weights = 1 / (beyond @ density) / pfs.max()
        total += np.bincount(beyond.argmax(axis=1), weights, len(beta))
        squares += weights @ weights
    cov = math.sqrt(max(squares / total.sum() ** 2 - 1 / samples, 0))
    least = np.maximum.accumulate(np.where(beta < LARGEST_U, pfs, 0))
    return np.clip(np.cumsum(total) * pfs.max() / samples, least, 1), cov
