"""The distributions with two parameters. Each takes `mean` with `std` or `cov`, or its native parameters by name."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special, stats
from scipy.optimize import elementwise

from activerel.errors import InputError
from activerel.problem.arrays import Array
from activerel.problem.correlation import NOT_A_DISTRIBUTION, Exponential
from activerel.problem.distribution import LARGEST_U, Distribution, two_sided_quantile, two_sided_score
from activerel.problem.family import LARGEST_LOG, Family
from activerel.problem.scipy_distribution import from_scipy

_ONE_BY_ONE = 400  # more equations than this are solved together


def hazard_of(u: ArrayLike) -> Array:
    """Return −ln Φ(−u), the standard exponential variable with normal score u."""
    return -special.log_ndtr(-np.maximum(u, -LARGEST_U))


def score_of(hazard: ArrayLike) -> Array:
    """Invert `hazard_of`."""
    return -special.ndtri_exp(-np.maximum(hazard, 0))


class Normal(Family):
    """The normal distribution. All other families take these arguments too, always by name.

    Args:
        mean, std, cov: give `mean` with one of the other two. `cov` is a fraction: 0.1 for 10%.
        fractile: `(p, x)`, the characteristic value x with P(X ≤ x) = p. It goes with one of `mean`, `std` and `cov`.
        low, high: bounds that cut the distribution. The other parameters describe it before the cut.
        unit, description: labels for the output.

    In the marginal of a process, any parameter may be a function of time. The methods are those of `Distribution`.

    >>> Normal(mean=30, cov=0.1).from_normal([0, 2]).tolist()
    [30.0, 36.0]
    """

    native = ("mean", "std")

    def _from_moments(self, mean: Any, std: Any) -> tuple[Any, Any]:
        return mean, std

    def _moments(self) -> tuple[Any, Any]:
        return self.a, self.b

    def from_normal(self, u: ArrayLike) -> Array:
        return self.a + self.b * np.asarray(u, dtype=float)

    def to_normal(self, x: ArrayLike) -> Array:
        return (np.asarray(x, dtype=float) - self.a) / self.b

    def logpdf(self, x: ArrayLike) -> Array:
        return stats.norm.logpdf(x, self.a, self.b)


class Lognormal(Family):
    """The lognormal distribution. Native: `mu` and `sigma`, the mean and standard deviation of ln X.

    It also takes the arguments of `Normal`.

    >>> round(float(Lognormal(cov=0.07, fractile=(0.05, 355)).mean), 2)
    399.24
    """

    native, positive = ("mu", "sigma"), ("mean", "sigma")

    def _resolve(self, values: dict[str, Any]) -> None:
        super()._resolve(values)
        if "mu" in values and np.any(np.abs(self.a) + 10 * self.b > LARGEST_LOG):
            raise InputError(
                "Lognormal: mu and sigma are those of the logarithm, and these give values too large to compute with. "
                "For those of the variable itself, give mean and std."
            )

    def _from_moments(self, mean: Any, std: Any) -> tuple[Any, Any]:
        variance = np.log1p((std / mean) ** 2)
        return np.log(mean) - variance / 2, np.sqrt(variance)

    def _moments(self) -> tuple[Any, Any]:
        mean = np.exp(self.a + self.b**2 / 2)
        return mean, mean * np.sqrt(np.expm1(self.b**2))

    def from_normal(self, u: ArrayLike) -> Array:
        return np.exp(self.a + self.b * np.asarray(u, dtype=float))

    def to_normal(self, x: ArrayLike) -> Array:
        with np.errstate(divide="ignore"):
            return (np.log(np.maximum(x, 0.0)) - self.a) / self.b

    def logpdf(self, x: ArrayLike) -> Array:
        return stats.lognorm.logpdf(x, self.b, scale=np.exp(self.a))


class Gumbel(Family):
    """The Gumbel distribution of largest values. Native: `loc` and `scale`.

    It also takes the arguments of `Normal`.

    >>> round(float(Gumbel(loc=10, scale=2).mean), 3)
    11.154
    """

    native, positive = ("loc", "scale"), ("scale",)

    def _from_moments(self, mean: Any, std: Any) -> tuple[Any, Any]:
        scale = std * np.sqrt(6) / np.pi
        return mean - np.euler_gamma * scale, scale

    def _moments(self) -> tuple[Any, Any]:
        return self.a + np.euler_gamma * self.b, self.b * np.pi / np.sqrt(6)

    def from_normal(self, u: ArrayLike) -> Array:
        return self.a - self.b * np.log(hazard_of(np.negative(u)))

    def to_normal(self, x: ArrayLike) -> Array:
        with np.errstate(over="ignore"):
            return -score_of(np.exp((self.a - np.asarray(x)) / self.b))

    def logpdf(self, x: ArrayLike) -> Array:
        return stats.gumbel_r.logpdf(x, self.a, self.b)


def _weibull_log_ratio(shape: Any) -> Any:
    """Return ln(1 + cov²)."""
    return special.gammaln(1 + 2 / shape) - 2 * special.gammaln(1 + 1 / shape)


def _weibull_gap(log_shape: Any, target: Any) -> Any:
    return _weibull_log_ratio(np.exp(log_shape)) - target


class Weibull(Family):
    """The two-parameter Weibull distribution of smallest values. Native: `shape` and `scale`.

    It also takes the arguments of `Normal`.

    >>> round(float(Weibull(shape=1, scale=3).std), 6)
    3.0
    """

    native, positive = ("shape", "scale"), ("mean", "shape", "scale")

    def _from_moments(self, mean: Any, std: Any) -> tuple[Any, Any]:
        targets, where = np.unique(np.log1p((std / mean) ** 2), return_inverse=True)
        if len(targets) > _ONE_BY_ONE:
            roots = elementwise.find_root(_weibull_gap, (-6.0, 30.0), args=(targets,)).x
        else:
            roots = [optimize.brentq(_weibull_gap, -6, 30, args=(target,)) for target in targets]
        shape = np.exp(roots)[where].reshape(np.shape(std / mean))[()]
        return shape, mean / special.gamma(1 + 1 / shape)

    def _moments(self) -> tuple[Any, Any]:
        mean = self.b * special.gamma(1 + 1 / self.a)
        return mean, mean * np.sqrt(np.expm1(_weibull_log_ratio(self.a)))

    def from_normal(self, u: ArrayLike) -> Array:
        return self.b * hazard_of(u) ** (1 / self.a)

    def to_normal(self, x: ArrayLike) -> Array:
        return score_of((np.maximum(x, 0.0) / self.b) ** self.a)

    def logpdf(self, x: ArrayLike) -> Array:
        return stats.weibull_min.logpdf(x, self.a, scale=self.b)


class Gamma(Family):
    """The gamma distribution. Native: `shape` and `scale`.

    It also takes the arguments of `Normal`.

    >>> float(Gamma(shape=4, scale=0.75).mean)
    3.0
    """

    native, positive = ("shape", "scale"), ("mean", "shape", "scale")

    def _from_moments(self, mean: Any, std: Any) -> tuple[Any, Any]:
        return (mean / std) ** 2, std**2 / mean

    def _moments(self) -> tuple[Any, Any]:
        return self.a * self.b, np.sqrt(self.a) * self.b

    def from_normal(self, u: ArrayLike) -> Array:
        lower, upper = (lambda p: special.gammaincinv(self.a, p)), (lambda p: special.gammainccinv(self.a, p))
        return self.b * two_sided_quantile(u, lower, upper)

    def to_normal(self, x: ArrayLike) -> Array:
        x = np.maximum(x, 0.0) / self.b
        return two_sided_score(special.gammainc(self.a, x), special.gammaincc(self.a, x))

    def logpdf(self, x: ArrayLike) -> Array:
        return stats.gamma.logpdf(x, self.a, scale=self.b)


class Uniform(Family):
    """The uniform distribution. Native: `low` and `high`.

    It also takes the arguments of `Normal`.

    >>> float(Uniform(low=2, high=6).mean)
    4.0
    """

    native = ("low", "high")

    def _resolve(self, values: dict[str, Any]) -> None:
        super()._resolve(values)
        if np.any(self.a >= self.b):
            raise InputError("Uniform: low must be below high.")

    def _from_moments(self, mean: Any, std: Any) -> tuple[Any, Any]:
        return mean - std * np.sqrt(3), mean + std * np.sqrt(3)

    def _moments(self) -> tuple[Any, Any]:
        return (self.a + self.b) / 2, (self.b - self.a) / np.sqrt(12)

    @property
    def support(self) -> tuple[float, float]:
        return self.a, self.b

    def from_normal(self, u: ArrayLike) -> Array:
        inside = (self.b - self.a) * special.ndtr(-np.abs(u))
        return np.where(np.less(u, 0), self.a + inside, self.b - inside)

    def to_normal(self, x: ArrayLike) -> Array:
        x = np.clip(x, self.a, self.b)
        return two_sided_score((x - self.a) / (self.b - self.a), (self.b - x) / (self.b - self.a))

    def logpdf(self, x: ArrayLike) -> Array:
        return stats.uniform.logpdf(x, self.a, self.b - self.a)


class ShiftedExponential(Family):
    """The exponential distribution that starts at `loc`. Native: `loc` and `scale`.

    It also takes the arguments of `Normal`.

    >>> float(ShiftedExponential(loc=1, scale=2).mean)
    3.0
    """

    native, positive = ("loc", "scale"), ("scale",)

    def _from_moments(self, mean: Any, std: Any) -> tuple[Any, Any]:
        return mean - std, std

    def _moments(self) -> tuple[Any, Any]:
        return self.a + self.b, self.b

    @property
    def support(self) -> tuple[float, float]:
        return self.a, np.inf

    def from_normal(self, u: ArrayLike) -> Array:
        return self.a + self.b * hazard_of(u)

    def to_normal(self, x: ArrayLike) -> Array:
        return score_of((np.asarray(x) - self.a) / self.b)

    def logpdf(self, x: ArrayLike) -> Array:
        return stats.expon.logpdf(x, self.a, self.b)


# SciPy spends far longer on checking arguments than these closed forms do on the values.
_CLOSED_FORMS: dict[str, Callable[..., Family]] = {"norm": Normal, "gumbel_r": Gumbel, "expon": ShiftedExponential}


def as_distribution(value: Any, *, arrays: bool = False) -> Distribution:
    """Return one of ours or of SciPy's as a `Distribution`. Only with `arrays` may its parameters be arrays."""
    if isinstance(value, type) and issubclass(value, Family):
        raise InputError(f"{value.__name__} needs its parameters, as in {value.__name__}(mean=10, std=2).")
    found = value if isinstance(value, Distribution) else from_scipy(value)
    if found is None:
        fix = "Give one such as Normal(mean=10, std=2), or FromSamples(values) for measurements."
        fix = NOT_A_DISTRIBUTION if isinstance(value, Exponential) else fix
        raise InputError(f"{value!r:.60} is not a distribution. {fix}")
    if not arrays and not found.varying and np.ndim(found.from_normal(0.0)):
        raise InputError(f"{found!r:.80} is not one valid distribution. Give each parameter one number.")
    family = _CLOSED_FORMS.get(getattr(getattr(value, "dist", None), "name", ""))
    return family(mean=found.mean, std=found.std) if family else found
