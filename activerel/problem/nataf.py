"""Pearson correlations between variables, turned into those of their normal scores (Nataf)."""

from collections.abc import Mapping

import numpy as np
from scipy import optimize

from activerel import checks
from activerel.errors import InputError
from activerel.problem.arrays import Array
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
    if not np.isfinite(first.std * second.std):
        raise InputError("a Pearson correlation needs distributions with a finite variance.")
    low, high = pearson(first, second, -1.0), pearson(first, second, 1.0)
    if not low + 1e-9 < target < high - 1e-9:
        raise InputError(
            f"{target:g} is impossible for these two distributions. Give a value between {low:.4g} and {high:.4g}, "
            "bounds excluded."
        )
    return optimize.brentq(lambda rho: pearson(first, second, rho) - target, -1, 1, xtol=1e-13)


def normal_correlation_matrix(variables: Mapping[str, Distribution], pairs: Mapping[tuple[str, str], float]) -> Array:
    """Return the positive definite correlation matrix of the variables' normal scores."""
    names = list(variables)
    matrix = np.eye(len(names))
    seen: dict[frozenset[str], float] = {}
    for pair, value in pairs.items():
        if not isinstance(pair, tuple) or len(pair) != 2 or pair[0] == pair[1]:
            raise InputError(f"correlation: the key {pair!r} must be two different names, as in ('a', 'b').")
        for name in pair:
            if name not in variables:
                raise InputError(
                    f"correlation: {name!r} is not a random variable (constants and processes cannot be correlated). "
                    + checks.suggestion(name, names)
                )
        place = f"correlation of {pair[0]} and {pair[1]}"
        if seen.setdefault(frozenset(pair), checks.number(place, value)) != value:
            raise InputError(f"The {place} is given twice with different values. Keep one.")
        try:
            rho = normal_correlation(variables[pair[0]], variables[pair[1]], value)
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        i, j = names.index(pair[0]), names.index(pair[1])
        matrix[i, j] = matrix[j, i] = rho
    if pairs and np.linalg.eigvalsh(matrix)[0] <= 1e-12:
        raise InputError(
            "correlation: the values contradict each other (their matrix is not positive definite). "
            "Weaken some, or give the pairs that they imply: a pair left out counts as uncorrelated."
        )
    return matrix
