"""The fourth-moment saddlepoint approximation (Li, Li, Jia and He, equations 23 to 31)."""

import math

import numpy as np
from scipy import special

from activerel.problem.distribution import LARGEST_U
from activerel.solvers.binormal import density, tail


def saddle_point(k1: float, k2: float, k3: float, k4: float) -> float:
    """Return the root of K′(s) = 0 that is joined to s = 0 with K″ > 0 all the way, or NaN if there is none."""
    if not k1:
        return 0.0

    def first_root(*coefficients: float) -> float:
        roots = np.roots(np.where(np.abs(coefficients) > 1e-12 * k2, coefficients, 0))
        return min((abs(r.real) for r in roots if r.real * k1 < 0 and abs(r.imag) < 1e-9 * abs(r)), default=math.inf)

    if abs(k1) < 1e-9 * k2:
        return -k1 / k2
    s = first_root(k4 / 6, k3 / 2, k2, k1)
    return math.copysign(s, -k1) if s < first_root(k4 / 2, k3, k2) else math.nan


def reliability_index(k1: float, k2: float, k3: float, k4: float) -> float:
    """Return −Φ⁻¹(F(0)) by Lugannani and Rice's formula for these cumulants, or NaN where it does not hold.

    The term 1/w − 1/v is rearranged so that it needs no special case at s = 0.
    """
    k1, k3, k4 = k1 / k2**0.5, k3 / k2**1.5, k4 / k2**2
    s = saddle_point(k1, 1.0, k3, k4)
    a, b = math.sqrt(1 + 2 * k3 * s / 3 + k4 * s * s / 4), math.sqrt(1 + k3 * s + k4 * s * s / 2)
    w, side = s * a, 1 if s <= 0 else -1
    if abs(w) > LARGEST_U - 1:
        return side * LARGEST_U
    smaller = tail(abs(w)) + side * density(w) * (k3 / 3 + k4 * s / 4) / (a * b * (a + b))
    return -side * float(special.ndtri(smaller)) if 0 < smaller < 1 else math.nan
