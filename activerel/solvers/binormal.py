"""The bivariate normal probability, with full relative accuracy in far tails and at correlation near ±1."""

import math

import numpy as np
from scipy import special, stats

from activerel.problem.arrays import Array

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_DEPTH = 38.0  # the integrand is followed until it has fallen by e to this power


def density(x: float) -> float:
    """Return the standard normal density φ(x)."""
    return math.exp(-x * x / 2) / math.sqrt(2 * math.pi)


def tail(x: float) -> float:
    """Return Φ(−x)."""
    return math.erfc(x / math.sqrt(2)) / 2


def hazard(beta: Array | float) -> Array:
    """Return −d ln Φ(−β) / dβ."""
    return np.exp(stats.norm.logpdf(beta) - special.log_ndtr(-beta))


def both_exceed(h: float, k: float, rho: float) -> float:
    """Return P(U > h and V > k) for standard normal U and V with correlation `rho`, which is Φ₂(−h, −k; rho).

    This is Plackett's integral of the density over the correlation, from −1 upwards, so nothing is subtracted.
    With the correlation written as tanh z, the integrand is smooth and log-concave.
    """
    if rho >= 1:
        return tail(max(h, k))
    opposed = max(tail(max(h, k)) - tail(-min(h, k)), 0.0)
    if rho <= -1:
        return opposed
    a, b, end = (h + k) ** 2 / 8, (h - k) ** 2 / 8, math.atanh(rho)
    peak = min(end, math.log((a + 1) / (b + 1)) / 4)
    level = a * math.exp(-2 * peak) + b * math.exp(2 * peak) + _DEPTH
    root = (level + math.sqrt(level**2 - 4 * a * b)) / 2
    low = max(min(peak, 0) - _DEPTH, (math.log(a) - math.log(root)) / 2 if a else -math.inf)
    high = min(end, (math.log(root) - math.log(b)) / 2 if b else math.inf)
    panels = 12 + int(2 * (high - low))
    width = (high - low) / panels
    z = low + width * (np.arange(panels)[:, None] + (_NODES + 1) / 2)
    integrand = np.exp(-(h * h + k * k) / 4 - a * np.exp(-2 * z) - b * np.exp(2 * z)) / np.cosh(z)
    return opposed + float(np.sum(integrand @ _WEIGHTS)) * width / (4 * math.pi)


def either_exceeds(h: float, k: float, rho: float) -> float:
    """Return P(U > h or V > k). For positive h and k, Owen's T function is as accurate and several times faster."""
    if min(h, k) <= 0 or abs(rho) >= 1:
        return min(tail(h) + tail(k) - both_exceed(h, k, rho), 1.0)
    s = math.sqrt(1 - rho * rho)
    wedges = special.owens_t(h, (k - rho * h) / (h * s)) + special.owens_t(k, (h - rho * k) / (k * s))
    return (tail(h) + tail(k)) / 2 + float(wedges)
