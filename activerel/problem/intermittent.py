"""A load that may be absent."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from activerel.errors import InputError
from activerel.problem.arrays import Array, at_time, check_parameter, shown
from activerel.problem.distribution import LARGEST_U, Distribution, two_sided_score
from activerel.problem.families import as_distribution


class Intermittent(Distribution):
    """A load that is 0 with the probability `absent`, and otherwise follows the distribution `load`.

    Args:
        load: the distribution when the load is there.
        absent: a probability from 0 up to, but not including, 1.
        unit, description: labels for the output.

    >>> from activerel import Gumbel
    >>> snow = Intermittent(Gumbel(mean=2, std=0.5), absent=0.75)
    >>> float(snow.from_normal(0)), round(float(snow.mean), 6)
    (0.0, 0.5)
    """

    discrete = True

    def __init__(self, load: Any, *, absent: Any, unit: str = "", description: str = "") -> None:
        self.load, self.absent = as_distribution(load, arrays=True), absent
        self._label(unit, description, self.load)
        check_parameter("absent", absent)
        if not callable(absent) and not np.all((absent >= 0) & (absent < 1)):
            raise InputError(f"absent is a probability, from 0 to below 1, not {shown(absent)}. For 30%, write 0.3.")
        self.varying = self.load.varying or callable(absent)

    def at(self, t: ArrayLike) -> Distribution:
        return Intermittent(self.load.at(t), absent=at_time("absent", self.absent, t)) if self.varying else self

    @property
    def support(self) -> tuple[float, float]:
        return min(self.load.support[0], 0), max(self.load.support[1], 0)

    def from_normal(self, u: ArrayLike) -> Array:
        u, present = np.clip(u, -LARGEST_U, LARGEST_U), 1 - self.absent
        below, above = special.ndtr(u), special.ndtr(-u)

        def load(below: Array, above: Array) -> Array:
            score = two_sided_score(np.clip(below / present, 0, 1), np.clip(above / present, 0, 1))
            return np.where(np.isinf(score), score, self.load.from_normal(np.clip(score, -LARGEST_U, LARGEST_U)))

        # The load's negative values come before the flat part at 0, and its positive values after it.
        negative, positive = load(below, above - self.absent), load(below - self.absent, above)
        return np.where(negative < 0, negative, np.maximum(positive, 0))

    def to_normal(self, x: ArrayLike) -> Array:
        score, passed = self.load.to_normal(x), (1 + np.sign(x)) / 2
        below = (1 - self.absent) * special.ndtr(score) + self.absent * passed
        return two_sided_score(below, (1 - self.absent) * special.ndtr(-score) + self.absent * (1 - passed))

    def logpdf(self, x: ArrayLike) -> Array:
        there = np.log1p(-self.absent) + self.load.logpdf(x)
        with np.errstate(divide="ignore"):
            at_zero = np.logaddexp(np.log(self.absent), there if self.load.discrete else -np.inf)
        return np.where(np.equal(x, 0), at_zero, there)

    @property
    def mean(self) -> Any:
        return (1 - self.absent) * self.load.mean

    @property
    def std(self) -> Any:
        return np.sqrt((1 - self.absent) * (self.load.std**2 + self.absent * self.load.mean**2))

    def with_moments(self, mean: Any, std: Any) -> Distribution:
        there = mean / (1 - self.absent)
        variance = std**2 / (1 - self.absent) - self.absent * there**2
        load = self.load.with_moments(there, np.sqrt(np.maximum(variance, 1e-300)))
        return Intermittent(load, absent=self.absent)

    def __repr__(self) -> str:
        return f"Intermittent({self.load!r}, absent={shown(self.absent)})"
