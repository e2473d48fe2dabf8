"""Inputs that are valid, but more likely a slip than meant. Each would give a confident wrong Pf."""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy import stats

from activerel.problem.distribution import Distribution, SciPyDistribution
from activerel.problem.families import Family, Lognormal, Normal
from activerel.problem.from_samples import FromSamples

_WIDE_SIGMA, _LARGE_MU = 2, 30  # a cov of 7, and a median of 1e13
_SAME = 0.002  # standard deviations; about one real sample in 200 has such a value by chance
_ROUNDED = 0.12  # the same for a rounded average, which shows only by a standard deviation after it
_FAR = 20  # interquartile ranges; the largest of 1,000 lognormal values with a cov of 1 lies near 12


def likely_slips(marginals: Mapping[str, Distribution]) -> Iterator[str]:
    """Yield a warning for each input that looks like one."""
    for name, marginal in marginals.items():
        if text := _slip(marginal):
            yield f"Check the input {name}: {text}"


def _slip(marginal: Distribution) -> str | None:
    if isinstance(marginal, Lognormal) and "mu" in marginal.given:
        return _of_the_logarithm(float(marginal.a), float(marginal.b))
    if isinstance(marginal, Family):
        return _percentage(float(marginal.given.get("cov", 0)), isinstance(marginal, Normal))  # type: ignore[arg-type]
    if isinstance(marginal, FromSamples):
        return _outlier(marginal.values) or _average_at_the_end(marginal._unsorted)
    if isinstance(marginal, SciPyDistribution) and repr(marginal).startswith("scipy.stats.truncnorm("):
        return _standardised_bounds(*marginal.source.args, **marginal.source.kwds)
    return None


def _percentage(cov: float, normal: bool) -> str | None:
    if cov > 1 or (cov == 1 and normal):
        return f"cov = {cov:g} means {cov:.0%}. For {cov:g}%, write {cov / 100:g}; if it is meant, give std."
    return None


def _of_the_logarithm(mu: float, sigma: float) -> str | None:
    if sigma > _WIDE_SIGMA or mu > _LARGE_MU:
        return (
            f"mu and sigma are those of its logarithm, so its median is {np.exp(mu):.3g}. "
            "For those of the input itself, give mean and std."
        )
    return None


def _outlier(values: np.ndarray) -> str | None:
    median, spread = np.median(values), stats.iqr(values)
    furthest = values[np.argmax(np.abs(values - median))]
    if 0 < _FAR * spread < abs(furthest - median):
        return (
            f"the value {furthest:g} lies far from the median, {median:g}. "
            "If it stands for a missing value, or has another unit, remove or correct it."
        )
    return None


def _average_at_the_end(values: np.ndarray) -> str | None:
    """Find a spreadsheet's average under its column, perhaps with two more statistics below it."""
    for count in range(max(len(values) - 3, 4), len(values)):
        mean, std = values[:count].mean(), values[:count].std(ddof=1)
        with_std = np.any(np.abs(values[count + 1 :] - std) < _ROUNDED * std)
        if abs(values[count] - mean) < (_ROUNDED if with_std else _SAME) * std:
            return (
                f"the value {values[count]:g} is the average of the {count} before it. "
                "If it is no measurement, remove it and any statistics after it; if it is one, put it first."
            )
    return None


def _standardised_bounds(a: float, b: float, loc: float = 0, scale: float = 1) -> str | None:
    if 0 <= a < loc < b:
        return (
            f"truncnorm counts a and b in standard deviations from loc, so it runs from {loc + a * scale:g} to "
            f"{loc + b * scale:g}. For {a:g} to {b:g}, give a = {(a - loc) / scale:g} and b = {(b - loc) / scale:g}."
        )
    return None
