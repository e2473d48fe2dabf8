"""A change of the output's scale that keeps its sign: h = ((1 + λg)^p − 1)/(pλ), which is ln(1 + λg)/λ for p = 0.

This is the transformation of Box and Cox, applied to the distance of g from a limit −1/λ. A margin such as
`limit − response` is often a constant minus a power law, which p = 0 makes linear in the logarithms of the inputs. A
negative p removes a pole or a resonance peak. Failure is h ≤ 0 whatever λ and p are.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from activerel.problem.arrays import Array

_LEAST = 1e-13  # of 1 + λg: below this, rounding has taken all its digits


def warp(g: Array, bend: float, power: float = 0.0) -> Array:
    """Return h for λ = `bend`. A value that the warp cannot reach comes out far away."""
    if not bend:
        return g
    logarithm = np.log1p(np.maximum(bend * g, _LEAST - 1))
    return np.expm1(power * logarithm) / (power * bend) if power else logarithm / bend


def unwarp(h: Array, bend: float, power: float = 0.0) -> Array:
    """Return g for λ = `bend`. Beyond a pole it is very large."""
    if not bend:
        return h
    logarithm = np.log1p(np.maximum(power * bend * h, _LEAST - 1)) / power if power else bend * h
    return np.expm1(np.minimum(logarithm, 60)) / bend


def log_slope(g: Array, bend: float, power: float = 0.0) -> Array:
    """Return ln dh/dg."""
    return (power - 1) * np.log1p(np.maximum(bend * g, _LEAST - 1))


def bend_for(log_ratio: float, g: Array) -> float:
    """Return the λ for which 1 + λg rises by the factor exp(`log_ratio`) over the range of `g` and zero."""
    low, high = min(g.min(), 0.0), max(g.max(), 0.0)
    return float(np.expm1(log_ratio) / (high - np.exp(log_ratio) * low)) if high > low else 0.0


def divided(columns: Any, divisor: int, reference: float) -> Any:
    """Return the factor `reference`/|x| on g, with x the column `divisor`; or 1 if that is −1.

    It turns `resistance − load` into a ratio where one of the two is an input.
    """
    return reference / (np.abs(columns[divisor]) + 1e-9 * reference) if divisor >= 0 else 1.0


@dataclass(frozen=True)
class WarpFamily:
    """Warps with one free parameter: the power if `bend` is given, and otherwise the log ratio of `bend_for`.

    With `spacings`, the two extreme values count by their distance to the next. The density at a limit that moves up
    to the most extreme value would otherwise grow without bound (Cheng and Amin).
    """

    bend: float | None = None
    power: float = 0.0
    divisor: int = -1
    reference: float = 1.0
    spacings: bool = False
