"""A design variable that has its value, but stays a column of the points."""

import numpy as np
from numpy.typing import ArrayLike

from activerel.problem.arrays import Array, Mask
from activerel.problem.distribution import Distribution

_NEAR = 0.02


class Pinned(Distribution):
    """The constant `value`, for a surrogate that has learned from calls with other values from `low` to `high`."""

    def __init__(self, value: float, low: float, high: float) -> None:
        self.value, self.low, self.high = value, low, high
        self._reach = _NEAR * min(high - low, value if low > 0 else np.inf)

    def from_normal(self, u: ArrayLike) -> Array:
        return np.full(np.shape(u), float(self.value))

    def to_normal(self, x: ArrayLike) -> Array:
        """Return a distance from the value, which is about 1 at the edge of `near` and grows slowly beyond."""
        return np.clip(2 * np.arcsinh((np.asarray(x, dtype=float) - self.value) / self._reach / 2), -8.5, 8.5)

    def logpdf(self, x: ArrayLike) -> Array:
        return np.zeros(np.shape(x))

    def near(self, x: Array) -> Mask:
        """Return which values differ so little that a call there speaks for this design."""
        return np.abs(x - self.value) <= self._reach

    @property
    def mean(self) -> float:
        return self.value

    @property
    def std(self) -> float:
        """It has none to vary, so NaN."""
        return np.nan

    def __repr__(self) -> str:
        return f"{self.value:.10g}"
