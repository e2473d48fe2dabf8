"""SciPy's distributions as ours, with tails that stay right where SciPy's own functions give out."""

import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from activerel import limits
from activerel.errors import InputError
from activerel.problem.arrays import Array
from activerel.problem.discrete import Discrete
from activerel.problem.distribution import LARGEST_U, Distribution, two_sided_quantile, two_sided_score

_SURE = 5.0  # up to this score, 1 − p has enough digits for any quantile function
_PROBES = (6.0, 8.5, 12.0, 20.0, LARGEST_U)


def from_scipy(value: Any) -> Distribution | None:
    """Return a frozen SciPy distribution, or one of SciPy's newer random variables, as ours; None for all else."""
    if isinstance(value, stats.rv_continuous | stats.rv_discrete):
        if value.numargs or type(value).__module__.endswith("_distns"):
            raise InputError(f"scipy.stats.{value.name} needs its parameters, as in scipy.stats.{value.name}(...).")
        value = value()
    generator = getattr(value, "dist", None)
    if isinstance(generator, stats.rv_discrete) or any(
        c.__name__ == "DiscreteDistribution" for c in type(value).__mro__
    ):
        return SciPyDistribution(value, discrete=True) if np.ndim(value.median()) else _SciPyDiscrete(value)
    return SciPyDistribution(value) if isinstance(generator, stats.rv_continuous) or hasattr(value, "iccdf") else None


def _text(source: Any) -> str:
    if not hasattr(source, "dist"):
        return str(source)
    given = [*map(str, source.args), *(f"{k}={v}" for k, v in source.kwds.items())]
    return f"scipy.stats.{source.dist.name}({', '.join(given)})"


def _median(source: Any) -> Any:
    median = source.icdf(0.5) if hasattr(source, "icdf") else source.ppf(0.5)
    if not np.all(np.isfinite(median)):
        raise InputError(f"{_text(source):.80} is not one valid distribution. Check its parameters.")
    return median


class _SciPyDiscrete(Discrete):
    """The table of all values whose probability a float can hold, which keeps the digits of both tails."""

    def __init__(self, source: Any) -> None:
        self.source, median = source, float(_median(source))
        if hasattr(getattr(source, "dist", None), "xk"):
            listed = source.dist
            super().__init__(listed.xk + (source.support()[0] - listed.xk[0]), listed.pk)
            return
        for reach in 4 ** np.arange(3, 20):
            values = median + np.arange(-reach, reach + 1)
            p = source.pmf(values)
            if max(p[0], p[-1]) < 1e-300 or 4 * reach > limits.DISCRETE_VALUES:
                break
        if max(p[0], p[-1]) * reach > 1e-14:
            raise InputError(f"{self!r} spreads over too many values. Give a continuous distribution in its place.")
        super().__init__(values, p)

    @property
    def support(self) -> tuple[float, float]:
        return self.source.support()

    def __repr__(self) -> str:
        return super().__repr__() if hasattr(getattr(self.source, "dist", None), "xk") else _text(self.source)


class SciPyDistribution(Distribution):
    """A SciPy distribution through its own functions. It may be `discrete` where its parameters are arrays."""

    def __init__(self, source: Any, discrete: bool = False) -> None:
        self.source, self.discrete, self._single = source, discrete, not np.ndim(_median(source))
        if hasattr(source, "iccdf"):
            self._ppf, self._isf, self._sf = source.icdf, source.iccdf, source.ccdf
            self._std = source.standard_deviation
        else:
            self._ppf, self._isf, self._sf, self._std = source.ppf, source.isf, source.sf, source.std

    def _quantile(self, side: int, p: Any) -> Any:
        """Return SciPy's value with the probability `p` beyond it, or NaN if SciPy cannot find it."""
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            try:
                return self._isf(p) if side > 0 else self._ppf(p)
            except (TypeError, ValueError, RuntimeError, OverflowError):
                return np.full(np.shape(p), np.nan)

    @cached_property
    def _tails(self) -> dict[int, tuple[Array, Array]]:
        """For each side where SciPy gives out: rising scores and their values, both with that side's sign removed."""
        tails = {}
        for side, end in zip((-1, 1), self.source.support(), strict=True):
            sure, before = _SURE, side * self._quantile(side, special.ndtr(-_SURE))
            for score in _PROBES:
                value = side * self._quantile(side, special.ndtr(-score))
                if not np.isfinite(value) or not (value > before or (value == before and np.isfinite(end))):
                    tails[side] = self._tail(side, sure, side * end)
                    break
                sure, before = score, value
        return tails

    def _tail(self, side: int, score: float, end: float) -> tuple[Array, Array]:
        """Tabulate the tail beyond `score` by integrating the density, in steps that widen or that near the bound."""
        inner, start = (side * self._quantile(side, special.ndtr(-s)) for s in (score - 0.2, score))
        if not np.isfinite(start - inner):
            raise InputError(f"SciPy cannot compute the tails of {self!r}. Use another family, or a frozen one.")
        v = np.expm1(np.linspace(0, 6, 8001))
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            x = end - (end - start) * np.exp(-v) if np.isfinite(end) else start + (start - inner) * np.expm1(v)
            logs = self.source.logpdf(side * (x[1:] + x[:-1]) / 2) + np.log(np.diff(x))
        logs = logs[np.logical_and.accumulate(np.isfinite(logs))]
        if len(logs) < 2:
            return np.array([score]), np.array([start])
        beyond = np.logaddexp.accumulate(logs[::-1])[::-1]
        return -special.ndtri_exp(beyond - beyond[0] + special.log_ndtr(-score)), x[: len(logs)]

    def _side(self, side: int) -> Callable[[Array], Array]:
        def quantile(p: Array) -> Array:
            sure = special.ndtr(-_SURE)
            if np.any(p < sure) and self._single and side in self._tails:
                scores, values = self._tails[side]
                sure = special.ndtr(-scores[0])
                far = side * np.interp(-special.ndtri(p), scores, values)
                return np.where(p < sure, far, self._quantile(side, np.maximum(p, sure)))
            x = self._quantile(side, p)
            if not np.all(np.isfinite(x)):
                x = np.where(np.isfinite(x), x, self._quantile(side, np.maximum(p, 1e-15)))
            if not np.all(np.isfinite(x) | np.isnan(p)):
                raise InputError(f"SciPy cannot compute the quantiles of {self!r:.80}. Use another family.")
            return x

        return quantile

    @property
    def support(self) -> tuple[float, float]:
        return self.source.support()

    def from_normal(self, u: ArrayLike) -> Array:
        return two_sided_quantile(u, self._side(-1), self._side(1))

    def to_normal(self, x: ArrayLike) -> Array:
        half = self.source.pmf(x) / 2 if self.discrete else 0
        u = two_sided_score(self.source.cdf(x) - half, self._sf(x) + half)
        if self._single and not np.all(np.abs(u) <= _SURE):
            for side, (scores, values) in self._tails.items():
                outward = side * np.asarray(x, dtype=float)
                u = np.where(outward > values[0], side * np.interp(outward, values, scores, right=np.inf), u)
        return u

    def logpdf(self, x: ArrayLike) -> Array:
        return np.asarray(self.source.logpmf(x) if self.discrete else self.source.logpdf(x))

    @property
    def mean(self) -> Any:
        return float(self.source.mean()) if self._single else self.source.mean()

    @property
    def std(self) -> Any:
        return float(self._std()) if self._single else self._std()

    def __repr__(self) -> str:
        return _text(self.source)
