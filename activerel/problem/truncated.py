"""A distribution cut at bounds."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from activerel.errors import InputError
from activerel.problem.arrays import Array, at_time, check_parameter, shown
from activerel.problem.distribution import LARGEST_U, ByQuadrature, Distribution, two_sided_score

BOUNDS = ("low", "high")
_LEAST_KEPT = 1e-15


class Truncated(ByQuadrature):
    """The continuous distribution `base`, given that it lies between `low` and `high`. It keeps the share `kept`."""

    def __init__(self, base: Distribution, low: Any = None, high: Any = None) -> None:
        if base.discrete:
            raise InputError("low and high cut only a continuous distribution. List the values that can occur instead.")
        self.base = base
        self._label("", "", base)
        self.bounds = {
            key: value
            for key, value, open_end in (("low", low, -np.inf), ("high", high, np.inf))
            if value is not None and not (isinstance(value, float) and value == open_end)
        }
        for key, value in self.bounds.items():
            check_parameter(key, value)
        self.varying = base.varying or any(callable(value) for value in self.bounds.values())
        if self.varying:
            return
        self.low, self.high = self.bounds.get("low", -np.inf), self.bounds.get("high", np.inf)
        if not np.all(self.low < self.high):
            raise InputError(f"{self!r}: low must be below high.")
        self._first = base.to_normal(self.low) if "low" in self.bounds else -np.inf
        self._last = base.to_normal(self.high) if "high" in self.bounds else np.inf
        self.kept = _between(self._first, self._last)
        if not np.all(self.kept > _LEAST_KEPT):
            raise InputError(f"{self!r} has no probability between its bounds. Give them in the unit of the input.")

    def at(self, t: ArrayLike) -> Distribution:
        if not self.varying:
            return self
        return Truncated(self.base.at(t), **{key: at_time(key, value, t) for key, value in self.bounds.items()})

    @property
    def support(self) -> tuple[float, float]:
        return max(self.low, self.base.support[0]), min(self.high, self.base.support[1])

    def from_normal(self, u: ArrayLike) -> Array:
        u = np.clip(u, -LARGEST_U, LARGEST_U)
        below = special.ndtr(self._first) + self.kept * special.ndtr(u)
        above = special.ndtr(-self._last) + self.kept * special.ndtr(-u)
        score = np.clip(two_sided_score(below, above), -LARGEST_U, LARGEST_U)
        return np.clip(self.base.from_normal(score), self.low, self.high)

    def to_normal(self, x: ArrayLike) -> Array:
        score = np.clip(self.base.to_normal(x), self._first, self._last)
        return two_sided_score(_between(self._first, score) / self.kept, _between(score, self._last) / self.kept)

    def logpdf(self, x: ArrayLike) -> Array:
        inside = np.greater_equal(x, self.low) & np.less_equal(x, self.high)
        return np.where(inside, self.base.logpdf(x) - np.log(self.kept), -np.inf)

    def __repr__(self) -> str:
        bounds = "".join(f", {key}={shown(value)}" for key, value in self.bounds.items())
        return f"{repr(self.base).removesuffix(')')}{bounds})"


def _between(first: Any, last: Any) -> Array:
    """Return Φ(last) − Φ(first), from the nearer tail."""
    return np.where(first > 0, special.ndtr(-first) - special.ndtr(-last), special.ndtr(last) - special.ndtr(first))
