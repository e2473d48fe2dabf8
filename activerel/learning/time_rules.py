"""Rules for the instant of the next call (Dang, Valdebenito and Faes, section 3.4).

A rule maps the mean and standard deviation over paths × instants, and the lowest value seen so far, to a utility.
The instant whose utility is highest on average over the paths is chosen.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from activerel import checks
from activerel.problem.arrays import Array, Mask

TimeRule = Callable[[Array, Array, float], Array]
B = 1.25  # the paper's credibility parameter


@dataclass(frozen=True)
class ILCB:
    """The integrated lower credible bound, equations 16 to 19."""

    b: float = B

    def __post_init__(self) -> None:
        checks.positive("b", self.b)

    def __call__(self, mean: Array, std: Array, lowest: float) -> Array:
        return self.b * std - mean


def _within_reach(z: Array) -> Mask:
    """Leave out terms below e⁻⁶⁰ of the largest: all together they cannot move the winning sum beyond rounding."""
    return z > -np.sqrt(min(z.max(), 0) ** 2 + 120)


def ipi(mean: Array, std: Array, lowest: float) -> Array:
    """The integrated probability of improvement, equations 20 to 22."""
    z = (lowest - mean) / std
    utility, near = np.zeros(z.shape), _within_reach(z)
    utility[near] = special.ndtr(z[near])
    return utility


def ramp(z: Array) -> Array:
    """Return E[max(z + U, 0)] for a standard normal U."""
    return z * special.ndtr(z) + np.exp(-z * z / 2) / np.sqrt(2 * np.pi)


def iei(mean: Array, std: Array, lowest: float) -> Array:
    """The integrated expected improvement, equations 23 to 25."""
    z = (lowest - mean) / std
    utility, near = np.zeros(z.shape), _within_reach(z)
    utility[near] = std[near] * ramp(z[near])
    return utility


TIME_RULES: dict[str, TimeRule] = {"ilcb": ILCB(), "ipi": ipi, "iei": iei}
