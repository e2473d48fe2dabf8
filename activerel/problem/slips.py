"""Inputs that are valid, but more likely a slip than meant. Each would give a confident wrong Pf."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np
from scipy import stats

from activerel.problem.distribution import Distribution
from activerel.problem.families import Lognormal, Normal
from activerel.problem.family import Family
from activerel.problem.from_samples import FromSamples
from activerel.problem.intermittent import Intermittent
from activerel.problem.scipy_distribution import SciPyDistribution
from activerel.problem.truncated import Truncated

_WIDE_SIGMA, _LARGE_MU = 2, 30  # a cov of 7, and a median of 1e13
_SAME = 0.002  # standard deviations; about one real sample in 200 has such a value by chance
_ROUNDED = 0.12  # the same for a rounded average, which shows only by a standard deviation after it
_LITTLE_KEPT = 0.05
_FAR = 20  # interquartile ranges; the largest of 1,000 lognormal values with a cov of 1 lies near 12


def likely_slips(marginals: Mapping[str, Distribution]) -> Iterator[str]:
    """Yield a warning for each input that looks like one."""
    for name, marginal in marginals.items():
        if text := _slip(marginal):
            yield f"Check the input {name}: {text}"


def _slip(marginal: Distribution) -> str | None:
    if isinstance(marginal, Intermittent):
        return _slip(marginal.load)
    if isinstance(marginal, Truncated):
        return _slip(marginal.base) or _mostly_cut(marginal)
    if isinstance(marginal, Lognormal) and "mu" in marginal.given:
        return _of_the_logarithm(float(marginal.a), float(marginal.b))
    if isinstance(marginal, Family):
        return _percentage(float(marginal.given.get("cov", 0)), isinstance(marginal, Normal))
    if isinstance(marginal, FromSamples):
        return _outlier(marginal.values) or _average_at_the_end(marginal._unsorted)
    if isinstance(marginal, SciPyDistribution) and hasattr(marginal.source, "dist"):
        check = _OF_SCIPY.get(marginal.source.dist.name)
        return check(marginal, *marginal.source.args, **marginal.source.kwds) if check else None
    return None


def _mostly_cut(marginal: Truncated) -> str | None:
    if marginal.kept < _LITTLE_KEPT and "mean" in getattr(marginal.base, "given", ()):
        return (
            f"low and high keep only {float(marginal.kept):.2g} of its probability. They are values of the input, "
            "and mean and std are those before the cut."
        )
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


def _standardised_bounds(found: Distribution, a: float, b: float, loc: float = 0, scale: float = 1) -> str | None:
    # A file may give the moments in place of loc and scale. For bounds far from 0, loc then lies far outside them.
    for mean, std, likely in ((loc, scale, a >= 0), (found.mean, found.std, loc != 0 and a * b > 0)):
        if likely and a < mean < b:
            return (
                f"truncnorm counts a and b in standard deviations from loc, so it runs from {loc + a * scale:g} to "
                f"{loc + b * scale:g}. For {a:g} to {b:g}, use Normal(mean={mean:.6g}, std={std:.6g}, low={a:g}, "
                f"high={b:g}), or give a = {(a - mean) / std:g} and b = {(b - mean) / std:g}."
            )
    return None


def _shapes_as_bounds(found: Distribution, a: float, b: float, loc: float = 0, scale: float = 1) -> str | None:
    if a < found.mean < b and (loc, scale) != (0, 1) and found.std**2 < (found.mean - a) * (b - found.mean):
        return (
            f"a and b of SciPy's beta are its shapes, so it runs from {loc:.4g} to {loc + scale:.4g}. For {a:g} to "
            f"{b:g}, use Beta(mean={found.mean:.6g}, std={found.std:.6g}, low={a:g}, high={b:g}); if the shapes are "
            f"meant, use Beta(a={a:g}, b={b:g}, low={loc:.6g}, high={loc + scale:.6g})."
        )
    return None


def _sign_of_the_shape(found: Distribution, c: float, loc: float = 0, scale: float = 1) -> str | None:
    if not c:
        return None
    return (
        f"c of SciPy's genextreme is minus the usual shape xi, so c = {c:g} gives "
        f"{'an upper bound at' if c > 0 else 'a heavy upper tail and a lower bound at'} {loc + scale / c:.4g}. "
        f"GEV(loc={loc:.6g}, scale={scale:.6g}, xi={-c:g}) is the same input, with the usual sign."
    )


_OF_SCIPY: dict[str, Callable[..., str | None]] = {
    "truncnorm": _standardised_bounds,
    "beta": _shapes_as_bounds,
    "genextreme": _sign_of_the_shape,
}
