"""An input known only by a few measurements."""

import hashlib
from typing import Protocol

import numpy as np
from numpy.polynomial import Legendre
from numpy.typing import ArrayLike
from scipy import special

from activerel import checks
from activerel.errors import InputError
from activerel.problem.arrays import Array
from activerel.problem.distribution import Distribution
from activerel.problem.quantile import HIGHEST_ORDER, QuantileFit

_LEAST_VALUES = 4
_EXCESS_SHARE = 0.2


class FromSamples(Distribution):
    """The maximum-entropy quantile function with the probability-weighted moments of `values` (Li, Li, Jia and He).

    Its range, `support`, ends near the smallest and the largest value: it describes the body of a distribution,
    and a result warns when failure lies in a tail.

    Args:
        values: at least four measurements.
        order: the highest moment. By default the highest that gives a rising function, up to 4 and up to a third
            of the number of values.
        unit, description: labels for the output.

    >>> round(float(FromSamples([28, 31, 30, 33, 29, 29]).mean))
    30
    """

    def __init__(self, values: ArrayLike, *, order: int | None = None, unit: str = "", description: str = "") -> None:
        self._label(unit, description)
        self._unsorted = _measurements(values)
        self.values = np.sort(self._unsorted)
        size = len(self.values)
        if order is None:
            orders = list(range(min(4, size // 3), 0, -1))
        else:
            orders = [checks.count("FromSamples: order", order, most=min(HIGHEST_ORDER, size - 1))]
        for self.order in orders:
            fit = QuantileFit.of(self.values[None], self.order)
            self._log = Legendre(fit.multipliers[0], domain=(0, 1))
            if np.all(self._log.deriv()(np.linspace(0, 1, 2001)) > 0):
                break
        else:
            raise InputError(
                f"FromSamples: no rising quantile function of order {self.order} fits these {size} values. "
                "Give a lower order, or leave it out."
            )
        self._shift = float(fit.shift[0])
        self._cumulants = fit.cumulants()[:, 0].tolist()

    def quantile(self, p: ArrayLike) -> Array:
        """Return the values with the cumulative probabilities `p`, in their shape."""
        return np.exp(self._log(np.asarray(p, dtype=float))) - self._shift

    def cdf(self, x: ArrayLike) -> Array:
        """Return the cumulative probability of the values `x`, in their shape."""
        x = np.asarray(x, dtype=float)
        low, high = self.support
        grid = np.linspace(0, 1, 1025)
        p = np.interp(x, self.quantile(grid), grid)
        target, slope = np.log(np.clip(x, low, high) + self._shift), self._log.deriv()
        for _ in range(4):
            p = np.clip(p - (self._log(p) - target) / slope(p), 0, 1)
        return np.where(x <= low, 0.0, np.where(x >= high, 1.0, p))

    def from_normal(self, u: ArrayLike) -> Array:
        return self.quantile(special.ndtr(u))

    def to_normal(self, x: ArrayLike) -> Array:
        return special.ndtri(self.cdf(x))

    def logpdf(self, x: ArrayLike) -> Array:
        p, (low, high) = self.cdf(x), self.support
        inside = np.greater_equal(x, low) & np.less_equal(x, high)
        return np.where(inside, -self._log(p) - np.log(self._log.deriv()(p)), -np.inf)

    @property
    def support(self) -> tuple[float, float]:
        return float(self.quantile(0.0)), float(self.quantile(1.0))

    @property
    def mean(self) -> float:
        return self._cumulants[0]

    @property
    def std(self) -> float:
        return self._cumulants[1] ** 0.5

    @property
    def skewness(self) -> float:
        """The skewness of the fitted distribution."""
        return self._cumulants[2] / self.std**3

    @property
    def excess_kurtosis(self) -> float:
        """The kurtosis of the fitted distribution, less the normal one's 3."""
        return self._cumulants[3] / self.std**4

    def __repr__(self) -> str:
        digest = hashlib.sha256(self.values.astype("<f8").tobytes()).hexdigest()[:8]
        return f"FromSamples({len(self.values)} values #{digest}, mean={self.mean:.6g}, order={self.order})"


def _measurements(values: ArrayLike) -> Array:
    try:
        data = np.squeeze(np.array(values, dtype=float))
    except (TypeError, ValueError):
        raise InputError(f"FromSamples takes a list of numbers, not {values!r:.80}.") from None
    if data.ndim != 1 or len(data) < _LEAST_VALUES:
        raise InputError(f"FromSamples needs one list of at least {_LEAST_VALUES} values; it got shape {data.shape}.")
    for position in np.flatnonzero(~np.isfinite(data)):
        raise InputError(f"FromSamples: value number {position + 1} is {data[position]}. Correct or remove it.")
    if np.ptp(data) <= 1e-12 * np.abs(data).max():
        raise InputError("FromSamples: all values are equal. For a value with no scatter, give a plain number.")
    return data


class _Inputs(Protocol):
    """What `tail_warnings` reads of a problem."""

    names: tuple[str, ...]
    times: Array

    def marginals(self, t: ArrayLike) -> list[Distribution]: ...


def tail_warnings(problem: _Inputs, failures: Array, weights: Array | None = None) -> list[str]:
    """Say which `FromSamples` inputs fail in a tail that their values cannot know.

    `failures` are design points, or failing points with `weights`; none means that no failure was found. Of n values,
    nothing is known about the outer 1/(n + 1) of probability on each side. The warning comes when that part holds
    clearly more than its due of the failures, which are taken to scatter about their mean like the input itself.
    """
    found = []
    for column, (name, marginal) in enumerate(zip(problem.names, problem.marginals(problem.times[-1]), strict=True)):
        if not isinstance(marginal, FromSamples):
            continue
        size, (low, high) = len(marginal.values), marginal.support
        reason = "No failure was found, but"
        if len(failures):
            score = np.average(np.clip(marginal.to_normal(failures[:, column]), -8, 8), weights=weights)
            if special.ndtr(abs(score) + special.ndtri(1 / (size + 1))) < 1 / (size + 1) + _EXCESS_SHARE:
                continue
            reason = f"Pf hangs on the {'upper' if score > 0 else 'lower'} tail of {name}, and"
        found.append(
            f"{reason} {size} samples cannot know the tail of {name}: its fit allows only {low:.4g} to {high:.4g}, "
            "so Pf may be far too low. Gather more data, or give a distribution with a tail that you can defend."
        )
    return found
