"""The value of a pulse load, or of one that changes very often, that matters at an instant."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from activerel.problem.arrays import Array
from activerel.problem.distribution import LARGEST_U, ByQuadrature, Distribution
from activerel.problem.intermittent import Intermittent


class PointInTime(Distribution):
    """The extremes of `count` draws from `marginal`, and 0 with the probability `absent`.

    Its moments are those of `marginal`, so that a derivative of Pf refers to what the user stated.
    """

    def __init__(self, marginal: Distribution, count: float, absent: float) -> None:
        self.marginal, self.count, self.absent = marginal, count, absent
        there = _Extremes(marginal, count) if count > 1 else marginal
        self._whole = Intermittent(there, absent=absent) if absent else there
        self.discrete = self._whole.discrete

    def from_normal(self, u: ArrayLike) -> Array:
        return self._whole.from_normal(u)

    def to_normal(self, x: ArrayLike) -> Array:
        return self._whole.to_normal(x)

    def logpdf(self, x: ArrayLike) -> Array:
        return self._whole.logpdf(x)

    @property
    def mean(self) -> Any:
        return self.marginal.mean

    @property
    def std(self) -> Any:
        return self.marginal.std

    def with_moments(self, mean: Any, std: Any) -> Distribution:
        return PointInTime(self.marginal.with_moments(mean, std), self.count, self.absent)

    def __repr__(self) -> str:
        return repr(self._whole)


class _Extremes(ByQuadrature):
    """The highest of `count` draws of `base` for scores above −1, and the lowest of them for scores below −2."""

    def __init__(self, base: Distribution, count: float) -> None:
        self.base, self.discrete = base, base.discrete
        upper = np.r_[np.arange(-1, 8, 0.05), np.linspace(8, LARGEST_U - 2, 30)]
        highest = special.ndtri_exp(special.log_ndtr(upper) / count)
        self._u, self._z = np.r_[-upper[upper > 2][::-1], upper], np.r_[-highest[upper > 2][::-1], highest]

    def from_normal(self, u: ArrayLike) -> Array:
        return self.base.from_normal(np.interp(np.asarray(u, dtype=float), self._u, self._z))

    def to_normal(self, x: ArrayLike) -> Array:
        return np.interp(self.base.to_normal(x), self._z, self._u, left=-np.inf, right=np.inf)

    def logpdf(self, x: ArrayLike) -> Array:
        z = np.clip(self.base.to_normal(x), self._z[0], self._z[-1])
        slopes = np.diff(self._u) / np.diff(self._z)
        slope = slopes[np.clip(np.searchsorted(self._z, z) - 1, 0, len(slopes) - 1)]
        return self.base.logpdf(x) + (z**2 - np.interp(z, self._z, self._u) ** 2) / 2 + np.log(slope)

    def __repr__(self) -> str:
        return f"the extremes of {self.base!r}"
