"""Pearson correlations between variables, turned into those of their normal scores (Nataf)."""

import numpy as np
from scipy import optimize

from activerel.errors import InputError
from activerel.problem.distribution import Distribution

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(64)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()


def pearson(first: Distribution, second: Distribution, rho: float) -> float:
    """Return the Pearson correlation of two variables whose normal scores have correlation `rho`."""
    x, y = first.from_normal(_NODES), second.from_normal(_NODES)
    x = x - _WEIGHTS @ x
    given_x = second.from_normal(rho * _NODES[:, None] + np.sqrt(1 - rho**2) * _NODES) @ _WEIGHTS
    return float(_WEIGHTS @ (x * given_x) / np.sqrt((_WEIGHTS @ x**2) * (_WEIGHTS @ (y - _WEIGHTS @ y) ** 2)))


def normal_correlation(first: Distribution, second: Distribution, target: float) -> float:
    """Return the correlation of the normal scores that gives the Pearson correlation `target`."""
    if first.discrete or second.discrete:
        raise InputError("a Pearson correlation needs continuous distributions. Give a rank_correlation.")
    if not np.isfinite(first.std * second.std):
        raise InputError("a Pearson correlation needs distributions with a finite variance.")
    low, high = pearson(first, second, -1.0), pearson(first, second, 1.0)
    if not low + 1e-9 < target < high - 1e-9:
        raise InputError(
            f"{target:g} is impossible for these two distributions. Give a value between {low:.4g} and {high:.4g}, "
            "bounds excluded, or a rank_correlation, which may be 1 or -1."
        )
    return optimize.brentq(lambda rho: pearson(first, second, rho) - target, -1, 1, xtol=1e-13)
