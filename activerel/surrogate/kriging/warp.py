"""A change of the output's scale that keeps its sign: h = ln(1 + λg)/λ.

A margin such as `limit − response` is often a constant minus a power law, which the right λ makes linear in the
logarithms of the inputs. Failure is h ≤ 0 whatever λ is.
"""

import numpy as np

from activerel.problem.arrays import Array


def warp(g: Array, bend: float) -> Array:
    """Return h for λ = `bend`. A value that the warp cannot reach comes out far away."""
    return np.log1p(np.maximum(bend * g, -1 + 1e-12)) / bend if bend else g


def unwarp(h: Array, bend: float) -> Array:
    """Return g for λ = `bend`."""
    return np.expm1(np.minimum(bend * h, 200)) / bend if bend else h


def bend_for(log_ratio: float, g: Array) -> float:
    """Return the λ whose slope dh/dg falls by the factor exp(`log_ratio`) over the range of `g` and zero."""
    low, high = min(g.min(), 0.0), max(g.max(), 0.0)
    return float(np.expm1(log_ratio) / (high - np.exp(log_ratio) * low)) if high > low else 0.0
