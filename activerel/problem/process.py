"""What every random process can do, translated Gaussian loads, and gamma deterioration."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from activerel import checks, limits
from activerel.errors import InputError
from activerel.problem.arrays import Array, user_function
from activerel.problem.conditional import Conditional
from activerel.problem.correlation import Correlation
from activerel.problem.distribution import Distribution
from activerel.problem.expansion import Expansion, Series, full_series
from activerel.problem.families import Gamma, as_distribution
from activerel.problem.labels import Labelled


class RandomProcess(Labelled, ABC):
    """An input that changes with time. Subclass it for a kind of your own, with `at`, `terms` and `from_normal`.

    Such a process is known at the instants of the time grid. `auto` and the sampling methods take it.

    >>> import activerel as ar
    >>> class Drift(ar.RandomProcess):
    ...     def at(self, t):
    ...         return ar.Normal(mean=0, std=1 + np.asarray(t))
    ...     def from_normal(self, latent, times):
    ...         return latent * (1 + times)
    ...     def terms(self, times):
    ...         return 1
    >>> ar.Problem(None, {"d": Drift()}, ar.Time(0, 3)).from_normal([2], t=3).tolist()
    [[8.0, 3.0]]
    """

    @property
    def stationary(self) -> bool:
        """Whether its law is the same at all times."""
        return False

    @abstractmethod
    def at(self, t: ArrayLike) -> Distribution:
        """Return the distribution at the instants `t`, with parameters that broadcast like `t`."""

    def terms(self, times: Array) -> int:
        """Return the number of standard normal variables behind one path on the grid `times`."""
        return len(times)

    def from_normal(self, latent: Array, times: Array) -> Array:
        """Map the standard normals `latent`, shape (paths, terms), to paths at `times`, shape (paths, instants)."""
        raise NotImplementedError

    def check(self, times: Array) -> None:
        """Refuse what is invalid on the grid, with an `InputError`."""
        name, count = type(self).__name__, checks.count("terms", self.terms(times), most=limits.DENSE_NODES)
        if not isinstance(self.at(times), Distribution):
            raise InputError(f"{name}.at must return one of activerel's distributions, such as Normal.")
        try:
            shape = np.shape(self.from_normal(np.zeros((2, count)), times))
        except NotImplementedError:
            shape = ()
        if shape != (2, len(times)):
            raise InputError(f"{name} needs from_normal(latent, times), with a row a path and a column an instant.")

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


class MappedProcess(RandomProcess):
    """A process of standard normal scores, each of which is mapped to `marginal`. That may be a `Conditional`."""

    def __init__(self, marginal: Any, unit: str, description: str) -> None:
        self.marginal: Any = marginal if isinstance(marginal, Conditional) else as_distribution(marginal)
        self._label(unit, description, marginal)

    def parameter_time(self, t: Any) -> Any:
        """Return the time whose parameters hold at the instants `t`."""
        return t

    def point_in_time(self, marginal: Distribution) -> Distribution:
        """Return the distribution of the value that matters at an instant, given the marginal there."""
        return marginal

    def at(self, t: ArrayLike) -> Distribution:
        return self.point_in_time(self.marginal.at(self.parameter_time(t)))

    def check(self, times: Array) -> None:
        if not isinstance(self.marginal, Conditional):
            self.at(times)

    @abstractmethod
    def in_step_with(self, other: RandomProcess, times: Array) -> bool:
        """Whether the scores of the two follow the same law in time, so that they can be correlated."""


class Process(MappedProcess):
    """A standard Gaussian process, mapped at each instant to the distribution `marginal`.

    Args:
        marginal: the distribution at an instant. Its parameters may be functions of time.
        correlation: that of the underlying Gaussian process, as a function of the lag or of two instants.
        expansion: `KL(...)` or `EOLE(...)` to truncate the process. By default nothing is truncated.
        unit, description: labels for the output.

    >>> import activerel as ar
    >>> load = Process(ar.Normal(mean=lambda t: 5 + t, std=1), ar.SquaredExponential(2))
    >>> float(load.at(3).mean)
    8.0
    """

    def __init__(
        self,
        marginal: Any,
        correlation: Callable[..., Any],
        *,
        expansion: Expansion | None = None,
        unit: str = "",
        description: str = "",
    ) -> None:
        if expansion is not None and not isinstance(expansion, Expansion):
            raise InputError(f"expansion must be KL(...) or EOLE(...), not {expansion!r}.")
        super().__init__(marginal, unit, description)
        self.correlation = correlation if isinstance(correlation, Correlation) else Correlation(correlation)
        self.expansion = expansion

    @property
    def stationary(self) -> bool:
        return self.correlation.of_lag and not self.marginal.varying

    def in_step_with(self, other: RandomProcess, times: Array) -> bool:
        if not isinstance(other, Process) or other.expansion != self.expansion:
            return False
        some = times[:: len(times) // 5 + 1, None]
        return np.allclose(self.correlation(some, times), other.correlation(some, times), atol=1e-9, rtol=0)

    def series(self, times: ArrayLike, default: Expansion | None = None) -> Series:
        """Expand the underlying Gaussian process on the grid `times`.

        It uses its own expansion, else `default`, else all terms. The result has a `basis` of shape (instants, terms),
        the number of `terms`, the share of the `variance` that is kept, and the `error` at each instant.
        """
        expansion, grid = self.expansion or default, np.asarray(times, dtype=float)
        return expansion.series(self.correlation, grid) if expansion else full_series(self.correlation, grid)

    def check(self, times: Array) -> None:
        super().check(times)
        self.correlation.check(times)

    def __repr__(self) -> str:
        truncated = f", expansion={self.expansion!r}" if self.expansion else ""
        return f"Process({self.marginal!r}, correlation={self.correlation!r}{truncated})"


class GammaProcess(RandomProcess):
    """Deterioration that only grows, by independent gamma increments: Y(t) ~ Gamma(shape·t^power, scale).

    Args:
        shape, scale: the parameters at t = 1. `shape` may also be a non-decreasing function of time, which then
            stands for shape·t^power.
        mean, std, cov: in place of those, the mean at t = 1 with one of the other two.
        power: that of the time.
        unit, description: labels for the output.

    >>> float(GammaProcess(shape=2, scale=0.25).at(10).mean)
    5.0
    """

    def __init__(
        self,
        *,
        shape: float | Callable[..., Any] | None = None,
        scale: float | None = None,
        mean: float | None = None,
        std: float | None = None,
        cov: float | None = None,
        power: float = 1.0,
        unit: str = "",
        description: str = "",
    ) -> None:
        self._label(unit, description)
        if callable(shape) and power != 1:
            raise InputError("GammaProcess: power has no use when shape is a function of time. Remove it.")
        given = {"shape": 1.0 if callable(shape) else shape, "scale": scale, "mean": mean, "std": std, "cov": cov}
        first = Gamma(**{key: checks.number(f"GammaProcess: {key}", v) for key, v in given.items() if v is not None})
        self.shape = shape if callable(shape) else float(first.a)
        self.scale = float(first.b)
        self.power = checks.positive("GammaProcess: power", power)
        self.correlation = Correlation(self._correlation)

    def shape_at(self, t: ArrayLike) -> Array:
        """Return the shape parameter at the instants `t`."""
        if callable(self.shape):
            return user_function("GammaProcess: shape, a function of t,", self.shape, t)
        return self.shape * np.maximum(t, 0.0) ** self.power

    def at(self, t: ArrayLike) -> Distribution:
        """Return the distribution at the instants `t`."""
        return self.increment(self.shape_at(t))

    def increment(self, shape: ArrayLike) -> Distribution:
        """Return the distribution of the growth while the shape grows by `shape`; for 0, all its mass is at zero."""
        return Gamma._of_arrays({"shape": np.maximum(shape, 1e-300), "scale": self.scale})

    def _correlation(self, first: Array, second: Array) -> Array:
        a, b = np.maximum(self.shape_at(first), 1e-300), np.maximum(self.shape_at(second), 1e-300)
        return np.sqrt(np.minimum(a, b) / np.maximum(a, b))

    def check(self, times: Array) -> None:
        """Refuse a shape function that falls."""
        shapes = self.shape_at(times)
        if not (np.all(np.diff(shapes, prepend=0) >= 0) and 0 < shapes[-1] < np.inf):
            raise InputError("GammaProcess: shape must start at 0 or above, never fall, and end above 0.")

    def __repr__(self) -> str:
        shape = "f(t)" if callable(self.shape) else f"{self.shape:.10g}"
        return f"GammaProcess(shape={shape}, scale={self.scale:.10g}, power={self.power:g})"
