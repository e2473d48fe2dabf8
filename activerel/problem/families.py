"""The named distributions. Each takes `mean` with `std` or `cov`, or its native parameters by name."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, special, stats

from activerel import checks
from activerel.errors import InputError
from activerel.problem.arrays import Array, user_function
from activerel.problem.correlation import NOT_A_DISTRIBUTION, Exponential
from activerel.problem.distribution import (
    LARGEST_U,
    Distribution,
    SciPyDistribution,
    two_sided_quantile,
    two_sided_score,
)

Parameter = float | Array | Callable[..., Any]
LARGEST_COV = 5.0
_LARGEST_LOG = 300  # the square of such a value is still a float


class Family(Distribution):
    """A two-parameter family. In the marginal of a process, any parameter may be a function of time."""

    native: ClassVar[tuple[str, str]]
    positive: ClassVar[tuple[str, ...]] = ()

    def __init__(self, *unnamed: Any, **parameters: Parameter) -> None:
        self.given = parameters
        self._check_names(unnamed)
        for key, value in parameters.items():
            if not callable(value):
                checks.number(f"{type(self).__name__}: {key}", value)
        self.varying = any(callable(value) for value in parameters.values())
        if not self.varying:
            self._resolve(parameters)

    def _check_names(self, unnamed: tuple[Any, ...]) -> None:
        name, keys = type(self).__name__, set(self.given)
        usage = "Give mean with std or cov"
        usage += "." if "mean" in self.native else f", or {' and '.join(self.native)}."
        if unnamed:
            raise InputError(f"{name} takes its parameters by name, as in {name}(mean=10, std=2). {usage}")
        known = dict.fromkeys(("mean", "std", "cov", *self.native))
        for key in keys - set(known):
            raise InputError(f"{name} has no parameter {key!r}. {checks.suggestion(key, known)}")
        if {"std", "cov"} <= keys:
            raise InputError(f"{name} got both std and cov. Keep one of them.")
        if keys not in ({"mean", "std"}, {"mean", "cov"}, set(self.native)):
            raise InputError(f"{name} got {' and '.join(self.given) or 'no parameter'}. {usage}")

    def _resolve(self, values: dict[str, Any]) -> None:
        name = type(self).__name__
        for key, value in values.items():
            if not np.all(np.isfinite(value)):
                raise InputError(f"{name}: {key} must be finite at every instant.")
            if np.any(np.abs(value) > np.exp(_LARGEST_LOG)):
                raise InputError(f"{name}: {key} is too large to compute with. Check it, or use a larger unit.")
            if key in ("std", "cov", *self.positive) and np.any(np.less_equal(value, 0)):
                hint = " For a value with no scatter, give a plain number." if np.min(value) == 0 else ""
                raise InputError(f"{name}: {key} must be positive, not {np.min(value):g}.{hint}")
        if "cov" in values:
            cov = np.max(values["cov"])
            if cov >= LARGEST_COV:
                raise InputError(
                    f"{name}: cov = {cov:g} means {cov:.0%}. For {cov:g}%, write {cov / 100:g}; "
                    "if the scatter really is that large, give std."
                )
            if np.any(np.equal(values["mean"], 0)):
                raise InputError(f"{name}: cov has no meaning when the mean is 0. Give std.")
            values = {"mean": values["mean"], "std": np.abs(values["mean"]) * values["cov"]}
        if "mean" in values:
            self.a, self.b = self._from_moments(values["mean"], values["std"])
        else:
            self.a, self.b = (values[key] for key in self.native)

    @classmethod
    def _of_arrays(cls, values: dict[str, Any]) -> "Family":
        family = cls.__new__(cls)
        family.given = values
        family._resolve(values)
        return family

    def at(self, t: ArrayLike) -> Distribution:
        if not self.varying:
            return self
        values = {
            key: user_function(f"{type(self).__name__}: {key}, a function of t,", value, t)
            for key, value in self.given.items()
            if callable(value)
        }
        return self._of_arrays(self.given | values)

    def with_moments(self, mean: Any, std: Any) -> Distribution:
        return self._of_arrays({"mean": mean, "std": std})

    @property
    def parameters(self) -> dict[str, Any]:
        """The native parameters by name."""
        return dict(zip(self.native, (self.a, self.b), strict=True))

    def __getattr__(self, name: str) -> Any:
        if name in self.native and "a" in self.__dict__:
            return self.parameters[name]
        raise AttributeError(f"{type(self).__name__} has no {name!r}; one that varies with time needs .at(t) first")

    @staticmethod
    @abstractmethod
    def _from_moments(mean: Any, std: Any) -> tuple[Any, Any]:
        """Return the native parameters."""

    @abstractmethod
    def _moments(self) -> tuple[Any, Any]:
        """Return the mean and the standard deviation."""

    @property
    def mean(self) -> Any:
        return self._moments()[0]

    @property
    def std(self) -> Any:
        return self._moments()[1]

    def __repr__(self) -> str:
        shown = (f"{k}={'f(t)' if callable(v) or np.ndim(v) else format(v, '.10g')}" for k, v in self.given.items())
        return f"{type(self).__name__}({', '.join(shown)})"


def _hazard(u: ArrayLike) -> Array:
    """Return −ln Φ(−u), the standard exponential variable with normal score u."""
    return -special.log_ndtr(-np.maximum(u, -LARGEST_U))


def _score(hazard: ArrayLike) -> Array:
    return -special.ndtri_exp(-np.maximum(hazard, 0))


class Normal(Family):
    """The normal distribution: `Normal(mean=, std=)` or `Normal(mean=, cov=)`."""

    native = ("mean", "std")

    @staticmethod
    def _from_moments(mean: Any, std: Any) -> tuple[Any, Any]:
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
    """The lognormal distribution. Native: `mu` and `sigma`, the mean and standard deviation of ln X."""

    native, positive = ("mu", "sigma"), ("mean", "sigma")

    def _resolve(self, values: dict[str, Any]) -> None:
        super()._resolve(values)
        if "mu" in values and np.any(np.abs(self.a) + 10 * self.b > _LARGEST_LOG):
            raise InputError(
                "Lognormal: mu and sigma are those of the logarithm, and these give values too large to compute with. "
                "For those of the variable itself, give mean and std."
            )

    @staticmethod
    def _from_moments(mean: Any, std: Any) -> tuple[Any, Any]:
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
    """The Gumbel distribution of largest values. Native: `loc` and `scale`."""

    native, positive = ("loc", "scale"), ("scale",)

    @staticmethod
    def _from_moments(mean: Any, std: Any) -> tuple[Any, Any]:
        scale = std * np.sqrt(6) / np.pi
        return mean - np.euler_gamma * scale, scale

    def _moments(self) -> tuple[Any, Any]:
        return self.a + np.euler_gamma * self.b, self.b * np.pi / np.sqrt(6)

    def from_normal(self, u: ArrayLike) -> Array:
        return self.a - self.b * np.log(_hazard(np.negative(u)))

    def to_normal(self, x: ArrayLike) -> Array:
        with np.errstate(over="ignore"):
            return -_score(np.exp((self.a - np.asarray(x)) / self.b))

    def logpdf(self, x: ArrayLike) -> Array:
        return stats.gumbel_r.logpdf(x, self.a, self.b)


def _weibull_log_ratio(shape: Any) -> Any:
    """Return ln(1 + cov²)."""
    return special.gammaln(1 + 2 / shape) - 2 * special.gammaln(1 + 1 / shape)


class Weibull(Family):
    """The two-parameter Weibull distribution of smallest values. Native: `shape` and `scale`."""

    native, positive = ("shape", "scale"), ("mean", "shape", "scale")

    @staticmethod
    def _from_moments(mean: Any, std: Any) -> tuple[Any, Any]:
        targets, where = np.unique(np.log1p((std / mean) ** 2), return_inverse=True)
        roots = [optimize.brentq(lambda s, c=c: _weibull_log_ratio(np.exp(s)) - c, -6, 30) for c in targets]
        shape = np.exp(roots)[where].reshape(np.shape(std / mean))[()]
        return shape, mean / special.gamma(1 + 1 / shape)

    def _moments(self) -> tuple[Any, Any]:
        mean = self.b * special.gamma(1 + 1 / self.a)
        return mean, mean * np.sqrt(np.expm1(_weibull_log_ratio(self.a)))

    def from_normal(self, u: ArrayLike) -> Array:
        return self.b * _hazard(u) ** (1 / self.a)

    def to_normal(self, x: ArrayLike) -> Array:
        return _score((np.maximum(x, 0.0) / self.b) ** self.a)

    def logpdf(self, x: ArrayLike) -> Array:
        return stats.weibull_min.logpdf(x, self.a, scale=self.b)


class Gamma(Family):
    """The gamma distribution. Native: `shape` and `scale`."""

    native, positive = ("shape", "scale"), ("mean", "shape", "scale")

    @staticmethod
    def _from_moments(mean: Any, std: Any) -> tuple[Any, Any]:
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
    """The uniform distribution. Native: `low` and `high`."""

    native = ("low", "high")

    def _resolve(self, values: dict[str, Any]) -> None:
        super()._resolve(values)
        if np.any(self.a >= self.b):
            raise InputError("Uniform: low must be below high.")

    @staticmethod
    def _from_moments(mean: Any, std: Any) -> tuple[Any, Any]:
        return mean - std * np.sqrt(3), mean + std * np.sqrt(3)

    def _moments(self) -> tuple[Any, Any]:
        return (self.a + self.b) / 2, (self.b - self.a) / np.sqrt(12)

    def from_normal(self, u: ArrayLike) -> Array:
        inside = (self.b - self.a) * special.ndtr(-np.abs(u))
        return np.where(np.less(u, 0), self.a + inside, self.b - inside)

    def to_normal(self, x: ArrayLike) -> Array:
        x = np.clip(x, self.a, self.b)
        return two_sided_score((x - self.a) / (self.b - self.a), (self.b - x) / (self.b - self.a))

    def logpdf(self, x: ArrayLike) -> Array:
        return stats.uniform.logpdf(x, self.a, self.b - self.a)


class ShiftedExponential(Family):
    """The exponential distribution that starts at `loc`. Native: `loc` and `scale`."""

    native, positive = ("loc", "scale"), ("scale",)

    @staticmethod
    def _from_moments(mean: Any, std: Any) -> tuple[Any, Any]:
        return mean - std, std

    def _moments(self) -> tuple[Any, Any]:
        return self.a + self.b, self.b

    def from_normal(self, u: ArrayLike) -> Array:
        return self.a + self.b * _hazard(u)

    def to_normal(self, x: ArrayLike) -> Array:
        return _score((np.asarray(x) - self.a) / self.b)

    def logpdf(self, x: ArrayLike) -> Array:
        return stats.expon.logpdf(x, self.a, self.b)


# SciPy spends far longer on checking arguments than these closed forms do on the values.
_CLOSED_FORMS: dict[str, Callable[..., Family]] = {"norm": Normal, "gumbel_r": Gumbel, "expon": ShiftedExponential}


def as_distribution(value: Any) -> Distribution:
    """Return one of our distributions, or a continuous SciPy one, as a `Distribution`."""
    if isinstance(value, Distribution):
        return value
    if isinstance(value, type) and issubclass(value, Family):
        raise InputError(f"{value.__name__} needs its parameters, as in {value.__name__}(mean=10, std=2).")
    generator = getattr(value, "dist", None)
    if isinstance(value, stats.rv_continuous):
        if value.numargs or type(value).__module__.endswith("_continuous_distns"):
            raise InputError(f"scipy.stats.{value.name} needs its parameters, as in scipy.stats.{value.name}(...).")
        return SciPyDistribution(value())
    if isinstance(generator, stats.rv_discrete) or "Discrete" in "".join(c.__name__ for c in type(value).__mro__):
        raise InputError("A discrete distribution cannot serve. Give a continuous one, or analyse each case apart.")
    if not isinstance(generator, stats.rv_continuous) and not hasattr(value, "iccdf"):
        fix = "Give one such as Normal(mean=10, std=2), or FromSamples(values) for measurements."
        fix = NOT_A_DISTRIBUTION if isinstance(value, Exponential) else fix
        raise InputError(f"{value!r:.60} is not a distribution. {fix}")
    wrapped = SciPyDistribution(value)
    family = _CLOSED_FORMS.get(getattr(generator, "name", ""))
    return family(mean=wrapped.mean, std=wrapped.std) if family else wrapped
