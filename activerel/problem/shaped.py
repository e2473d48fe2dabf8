"""The distributions with more than two parameters."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from activerel.errors import InputError
from activerel.problem.arrays import Array
from activerel.problem.distribution import Distribution, two_sided_quantile, two_sided_score
from activerel.problem.families import hazard_of, score_of
from activerel.problem.family import Family


class Beta(Family):
    """The beta distribution between `low` and `high`, by default 0 and 1. Native: the shapes `a` and `b`.

    It also takes the arguments of `Normal`.

    >>> round(Beta(mean=0.6, std=0.15, low=0.2, high=2.0).a, 4)
    5.3086
    """

    native, positive = ("a", "b"), ("a", "b")
    further: ClassVar = {"low": 0.0, "high": 1.0}

    def _resolve(self, values: dict[str, Any]) -> None:
        if np.any(values.get("low", 0) >= values.get("high", 1)):
            raise InputError("Beta: low must be below high. They are 0 and 1 unless they are given.")
        super()._resolve(values)

    def _from_moments(self, mean: Any, std: Any) -> tuple[Any, Any]:
        below, above = mean - self.low, self.high - mean
        if np.any(below <= 0) or np.any(above <= 0):
            raise InputError("Beta: mean must lie between low and high. They are 0 and 1 unless they are given.")
        if np.any(std**2 >= below * above):
            limit = np.sqrt(np.min(below * above))
            raise InputError(f"Beta: with this mean and these bounds, std must be below {limit:.4g}.")
        total = (below * above / std**2 - 1) / (self.high - self.low)
        return total * below, total * above

    def _moments(self) -> tuple[Any, Any]:
        share, width = self.a / (self.a + self.b), self.high - self.low
        return self.low + width * share, width * np.sqrt(share * (1 - share) / (self.a + self.b + 1))

    @property
    def support(self) -> tuple[float, float]:
        return self.low, self.high

    def from_normal(self, u: ArrayLike) -> Array:
        def inside(a: Any, b: Any, p: Array) -> Array:
            return (self.high - self.low) * np.nan_to_num(special.betaincinv(a, b, p))  # NaN: too near the bound

        lower, upper = (
            (lambda p: self.low + inside(self.a, self.b, p)),
            (lambda p: self.high - inside(self.b, self.a, p)),
        )
        return np.clip(two_sided_quantile(u, lower, upper), self.low, self.high)

    def to_normal(self, x: ArrayLike) -> Array:
        x, width = np.clip(x, self.low, self.high), self.high - self.low
        below = special.betainc(self.a, self.b, (x - self.low) / width)
        return two_sided_score(below, special.betainc(self.b, self.a, (self.high - x) / width))

    def logpdf(self, x: ArrayLike) -> Array:
        return stats.beta.logpdf(x, self.a, self.b, self.low, self.high - self.low)


class Triangular(Family):
    """The triangular distribution from `low` to `high`, with its peak at `mode`.

    It also takes `unit` and `description`, but no moments.

    >>> Triangular(low=1, mode=2, high=6).mean
    3.0
    """

    native = ("low", "high")
    further: ClassVar = {"mode": None}

    def _usage(self) -> str:
        return "Give low, mode and high."

    def _resolve(self, values: dict[str, Any]) -> None:
        if "low" not in values:
            raise InputError(f"Triangular takes no moments and no fractile. {self._usage()}")
        super()._resolve(values)
        if not np.all((self.a < self.b) & (self.a <= self.mode) & (self.mode <= self.b)):
            raise InputError("Triangular: low must be below high, and mode between them.")

    def _from_moments(self, mean: Any, std: Any) -> tuple[Any, Any]:
        factor = std / self.std
        return mean + factor * (self.a - self.mean), mean + factor * (self.b - self.mean)

    def with_moments(self, mean: Any, std: Any) -> Distribution:
        low, high = self._from_moments(mean, std)
        return self._of_arrays({"low": low, "high": high, "mode": np.clip(3 * mean - low - high, low, high)})

    def _moments(self) -> tuple[Any, Any]:
        rise, fall = self.mode - self.a, self.b - self.mode
        return (self.a + self.mode + self.b) / 3, np.sqrt((rise**2 + rise * fall + fall**2) / 18)

    @property
    def support(self) -> tuple[float, float]:
        return self.a, self.b

    def from_normal(self, u: ArrayLike) -> Array:
        rise, fall, width = self.mode - self.a, self.b - self.mode, self.b - self.a
        below, above = special.ndtr(u), special.ndtr(np.negative(u))
        rising = np.where(np.less(u, 0), below * width < rise, above * width > fall)
        return np.where(rising, self.a + np.sqrt(below * width * rise), self.b - np.sqrt(above * width * fall))

    def to_normal(self, x: ArrayLike) -> Array:
        x, width = np.clip(x, self.a, self.b), self.b - self.a
        rise, fall = (np.maximum(side, 1e-300) for side in (self.mode - self.a, self.b - self.mode))
        left, right = np.minimum(x - self.a, rise), np.minimum(self.b - x, fall)
        below = left * (left / rise) + (fall - right) * (1 + right / fall)
        above = right * (right / fall) + (rise - left) * (1 + left / rise)
        return two_sided_score(below / width, above / width)

    def logpdf(self, x: ArrayLike) -> Array:
        return stats.triang.logpdf(x, (self.mode - self.a) / (self.b - self.a), self.a, self.b - self.a)


def _standard_gev_moments(xi: Any) -> tuple[Any, Any]:
    """Return the mean and standard deviation for loc 0 and scale 1. Near xi = 0 a series keeps the digits."""
    small = np.abs(xi) < 1e-4
    safe = np.where(small | (xi >= 1), 0.25, xi)
    first, second = special.gammaln(1 - safe), special.gammaln(1 - 2 * np.minimum(safe, 0.5 - 1e-16))
    mean = np.where(small, np.euler_gamma + 0.98905600 * xi, np.expm1(first) / safe)
    ratio = np.expm1(np.maximum(second - 2 * first, 0))
    std = np.where(small, np.pi / np.sqrt(6) + 1.67754919 * xi, np.exp(first) * np.sqrt(ratio) / np.abs(safe))
    return np.where(xi < 1, mean, np.inf)[()], np.where(xi < 0.5, std, np.inf)[()]


class GEV(Family):
    """The generalised extreme value distribution, F(x) = exp(−(1 + xi·(x − loc)/scale)^(−1/xi)).

    `xi` above 0 gives a heavy upper tail (Fréchet), and below 0 an upper bound. SciPy's `c` is −xi.
    Native: `loc` and `scale`. It also takes the arguments of `Normal`.

    >>> round(float(GEV(loc=20, scale=3, xi=-0.2).from_normal(30)), 6)
    35.0
    """

    native, positive = ("loc", "scale"), ("scale",)
    further: ClassVar = {"xi": None}

    def _from_moments(self, mean: Any, std: Any) -> tuple[Any, Any]:
        if np.any(self.xi >= 0.5):
            raise InputError("GEV: with xi of 0.5 or more there is no standard deviation. Give loc and scale.")
        shift, spread = _standard_gev_moments(self.xi)
        return mean - shift * std / spread, std / spread

    def _moments(self) -> tuple[Any, Any]:
        shift, spread = _standard_gev_moments(self.xi)
        return self.a + self.b * shift, self.b * spread

    @property
    def support(self) -> tuple[float, float]:
        return (
            self.a - self.b / self.xi if self.xi > 0 else -np.inf,
            self.a - self.b / self.xi if self.xi < 0 else np.inf,
        )

    def from_normal(self, u: ArrayLike) -> Array:
        gumbel = -np.log(hazard_of(np.negative(u)))
        return self.a + self.b * gumbel * special.exprel(np.minimum(self.xi * gumbel, 600))

    def to_normal(self, x: ArrayLike) -> Array:
        z, xi = (np.asarray(x) - self.a) / self.b, np.where(np.abs(self.xi) < 1e-100, 1e-100, self.xi)
        with np.errstate(divide="ignore", over="ignore"):
            return -score_of(np.exp(-np.log1p(np.maximum(xi * z, -1)) / xi))

    def logpdf(self, x: ArrayLike) -> Array:
        return stats.genextreme.logpdf(x, -self.xi, self.a, self.b)
