"""What every random input can do."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from activerel.problem.arrays import Array
from activerel.problem.labels import Labelled

LARGEST_U = 37.5  # beyond this the normal tail probability underflows


class Distribution(Labelled, ABC):
    """The base of all distributions: a random variable, known by its map to and from a standard normal one.

    The map never falls. Each method takes an array of any shape, and returns one of the same shape.

    >>> from activerel import Gumbel
    >>> wind = Gumbel(mean=10, std=2)
    >>> wind.to_normal(wind.from_normal([-1, 8])).round(9).tolist()
    [-1.0, 8.0]
    """

    varying = False
    """Whether the parameters are functions of time."""
    discrete = False
    """Whether some single value has a probability above zero, so that the map has a flat part."""

    @abstractmethod
    def from_normal(self, u: ArrayLike) -> Array:
        """Return the values with the normal scores `u`, whose cumulative probability is Φ(u), in both tails."""

    @abstractmethod
    def to_normal(self, x: ArrayLike) -> Array:
        """Return the normal scores of the values `x`: ±inf outside the support, and the middle of a flat part."""

    @abstractmethod
    def logpdf(self, x: ArrayLike) -> Array:
        """Return the logarithm of the density at `x`, or of the probability of a value that has one."""

    @property
    @abstractmethod
    def mean(self) -> Any:
        """The mean."""

    @property
    @abstractmethod
    def std(self) -> Any:
        """The standard deviation."""

    @property
    def support(self) -> tuple[float, float]:
        """The smallest and the largest possible value, which may be infinite."""
        return -np.inf, np.inf

    def at(self, t: ArrayLike) -> "Distribution":
        """Return the distribution at the instants `t`, with parameters that broadcast like `t`."""
        return self

    def with_moments(self, mean: Any, std: Any) -> "Distribution":
        """Return a distribution of the same kind with another `mean` and `std`."""
        return _Rescaled(self, mean - self.mean * std / self.std, std / self.std)


class _Rescaled(Distribution):
    def __init__(self, base: Distribution, shift: Any, factor: Any) -> None:
        self.base, self.shift, self.factor, self.discrete = base, shift, factor, base.discrete

    def from_normal(self, u: ArrayLike) -> Array:
        return self.shift + self.factor * self.base.from_normal(u)

    def to_normal(self, x: ArrayLike) -> Array:
        return self.base.to_normal((np.asarray(x) - self.shift) / self.factor)

    def logpdf(self, x: ArrayLike) -> Array:
        return self.base.logpdf((np.asarray(x) - self.shift) / self.factor) - np.log(self.factor)

    @property
    def mean(self) -> Any:
        return self.shift + self.factor * self.base.mean

    @property
    def std(self) -> Any:
        return self.factor * self.base.std

    def __repr__(self) -> str:
        return f"{self.shift} + {self.factor} * {self.base!r}"


class ByQuadrature(Distribution):
    """A distribution whose moments have no closed form."""

    def _nodes(self) -> tuple[Array, Array]:
        u = np.linspace(-8, 8, 321)
        return self.from_normal(u.reshape(-1, *[1] * np.ndim(self.from_normal(0.0)))), special.softmax(-(u**2) / 2)

    @property
    def mean(self) -> Any:
        x, weights = self._nodes()
        return np.tensordot(weights, x, 1)[()]

    @property
    def std(self) -> Any:
        x, weights = self._nodes()
        return np.sqrt(np.tensordot(weights, (x - self.mean) ** 2, 1))


def two_sided_quantile(u: ArrayLike, lower: Any, upper: Any) -> Array:
    """Map normal scores through the quantile function of the nearer tail, whose probability keeps its digits."""
    u = np.asarray(u, dtype=float)
    tail = special.ndtr(-np.minimum(np.abs(u), LARGEST_U))
    return np.where(u < 0, lower(np.where(u < 0, tail, 0.5)), upper(np.where(u < 0, 0.5, tail)))


def two_sided_score(below: ArrayLike, above: ArrayLike) -> Array:
    """Return the normal score from the probabilities below and above a value, using the smaller."""
    return np.where(np.less(below, above), special.ndtri(below), -special.ndtri(above))
