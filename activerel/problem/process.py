"""Random processes: translated Gaussian loads, and gamma deterioration."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from activerel import checks
from activerel.errors import InputError
from activerel.problem.arrays import Array, user_function
from activerel.problem.correlation import Correlation
from activerel.problem.distribution import Distribution
from activerel.problem.expansion import Expansion, Series, full_series
from activerel.problem.families import Gamma, as_distribution


class Process:
    """A standard Gaussian process, mapped at each instant to the distribution `marginal`.

    Args:
        marginal: the distribution at an instant. Its parameters may be functions of time.
        correlation: that of the underlying Gaussian process, as a function of the lag or of two instants.
        expansion: `KL(...)` or `EOLE(...)` to truncate the process. By default nothing is truncated.
    """

    def __init__(self, marginal: Any, correlation: Callable[..., Any], *, expansion: Expansion | None = None) -> None:
        if expansion is not None and not isinstance(expansion, Expansion):
            raise InputError(f"expansion must be KL(...) or EOLE(...), not {expansion!r}.")
        self.marginal = as_distribution(marginal)
        self.correlation = correlation if isinstance(correlation, Correlation) else Correlation(correlation)
        self.expansion = expansion

    @property
    def stationary(self) -> bool:
        """Whether neither the marginal nor the correlation changes with time."""
        return self.correlation.of_lag and not self.marginal.varying

    def at(self, t: ArrayLike) -> Distribution:
        """Return the distribution at the instants `t`."""
        return self.marginal.at(t)

    def series(self, times: ArrayLike, default: Expansion | None = None) -> Series:
        """Expand the underlying Gaussian process: by its own expansion, else by `default`, else in full."""
        expansion, grid = self.expansion or default, np.asarray(times, dtype=float)
        return expansion.series(self.correlation, grid) if expansion else full_series(self.correlation, grid)

    def check(self, times: Array) -> None:
        """Refuse parameters that are invalid somewhere on the grid."""
        self.at(times)
        self.correlation.check(times)

    def __repr__(self) -> str:
        truncated = f", expansion={self.expansion!r}" if self.expansion else ""
        return f"Process({self.marginal!r}, correlation={self.correlation!r}{truncated})"


class GammaProcess:
    """Deterioration that only grows, by independent gamma increments: Y(t) ~ Gamma(shape·t^power, scale).

    Give `shape` and `scale`, or the `mean` and `std` (or `cov`) that the process has at t = 1. `shape` may also be
    a non-decreasing function of time, which then stands for shape·t^power.
    """

    stationary = False

    def __init__(
        self,
        *,
        shape: float | Callable[..., Any] | None = None,
        scale: float | None = None,
        mean: float | None = None,
        std: float | None = None,
        cov: float | None = None,
        power: float = 1.0,
    ) -> None:
        if callable(shape) and power != 1:
            raise InputError("GammaProcess: power has no use when shape is a function of time. Remove it.")
        given = {"shape": 1.0 if callable(shape) else shape, "scale": scale, "mean": mean, "std": std, "cov": cov}
        unit = Gamma(**{key: checks.number(f"GammaProcess: {key}", v) for key, v in given.items() if v is not None})
        self.shape = shape if callable(shape) else float(unit.a)
        self.scale = float(unit.b)
        self.power = checks.positive("GammaProcess: power", power)
        self.correlation = Correlation(self._correlation)

    def shape_at(self, t: ArrayLike) -> Array:
        """Return the shape parameter of Y(t)."""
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


AnyProcess = Process | GammaProcess
