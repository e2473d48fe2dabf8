"""What every random input can do, and the adapter for SciPy's distributions."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from activerel.errors import InputError
from activerel.problem.arrays import Array

LARGEST_U = 37.5  # beyond this the normal tail probability underflows


class Distribution(ABC):
    """A continuous random variable, known by its map to and from a standard normal one."""

    varying = False
    """Whether the parameters are functions of time."""

    @abstractmethod
    def from_normal(self, u: ArrayLike) -> Array:
        """Return the values whose cumulative probability is Φ(u), accurately in both tails."""

    @abstractmethod
    def to_normal(self, x: ArrayLike) -> Array:
        """Invert `from_normal`; values outside the support give ±inf."""

    @abstractmethod
    def logpdf(self, x: ArrayLike) -> Array:
        """Return the logarithm of the density."""

    @property
    @abstractmethod
    def mean(self) -> Any:
        """The mean."""

    @property
    @abstractmethod
    def std(self) -> Any:
        """The standard deviation."""

    def at(self, t: ArrayLike) -> "Distribution":
        """Return the distribution at the instants `t`, with parameters that broadcast like `t`."""
        return self

    def with_moments(self, mean: Any, std: Any) -> "Distribution":
        """Return a distribution of the same kind with another mean and standard deviation."""
        return _Rescaled(self, mean - self.mean * std / self.std, std / self.std)


class _Rescaled(Distribution):
    def __init__(self, base: Distribution, shift: Any, factor: Any) -> None:
        self.base, self.shift, self.factor = base, shift, factor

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


def two_sided_quantile(u: ArrayLike, lower: Any, upper: Any) -> Array:
    """Map normal scores through the quantile function of the nearer tail, whose probability keeps its digits."""
    u = np.asarray(u, dtype=float)
    tail = special.ndtr(-np.minimum(np.abs(u), LARGEST_U))
    return np.where(u < 0, lower(np.where(u < 0, tail, 0.5)), upper(np.where(u < 0, 0.5, tail)))


def two_sided_score(below: ArrayLike, above: ArrayLike) -> Array:
    """Return the normal score from the probabilities below and above a value, using the smaller."""
    return np.where(np.less(below, above), special.ndtri(below), -special.ndtri(above))


class SciPyDistribution(Distribution):
    """A frozen continuous SciPy distribution, or one of SciPy's newer random variables."""

    def __init__(self, source: Any) -> None:
        self.source = source
        if hasattr(source, "iccdf"):
            self._ppf, self._isf, self._sf = source.icdf, source.iccdf, source.ccdf
            self._std = source.standard_deviation
        else:
            self._ppf, self._isf, self._sf, self._std = source.ppf, source.isf, source.sf, source.std
        median = self._ppf(0.5)
        if np.ndim(median) or not np.isfinite(median):
            raise InputError(f"{self!r} is not one valid distribution. Check its parameters.")

    def from_normal(self, u: ArrayLike) -> Array:
        return two_sided_quantile(u, self._ppf, self._isf)

    def to_normal(self, x: ArrayLike) -> Array:
        return two_sided_score(self.source.cdf(x), self._sf(x))

    def logpdf(self, x: ArrayLike) -> Array:
        return np.asarray(self.source.logpdf(x))

    @property
    def mean(self) -> float:
        return float(self.source.mean())

    @property
    def std(self) -> float:
        return float(self._std())

    def __repr__(self) -> str:
        if not hasattr(self.source, "dist"):
            return str(self.source)
        given = [*map(str, self.source.args), *(f"{k}={v}" for k, v in self.source.kwds.items())]
        return f"scipy.stats.{self.source.dist.name}({', '.join(given)})"
