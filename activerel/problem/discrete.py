"""An input that takes one of some values."""

import numpy as np
from numpy.typing import ArrayLike

from activerel.errors import InputError
from activerel.problem.arrays import Array, shown
from activerel.problem.distribution import Distribution, two_sided_score


class Discrete(Distribution):
    """One of `values`, each with its probability.

    Args:
        values: the numbers that can occur.
        probabilities: one for each value, with a sum of 1. By default all are equal.
        unit, description: labels for the output.

    >>> Discrete([1, 2, 4], [0.5, 0.25, 0.25]).from_normal([-1, 0.3, 2]).tolist()
    [1.0, 2.0, 4.0]
    """

    discrete = True

    def __init__(
        self, values: ArrayLike, probabilities: ArrayLike | None = None, *, unit: str = "", description: str = ""
    ) -> None:
        self._label(unit, description)
        x = _numbers("values", values)
        p = np.full(len(x), 1 / len(x)) if probabilities is None else _numbers("probabilities", probabilities)
        if len(p) != len(x):
            raise InputError(f"Discrete: there are {len(x)} values and {len(p)} probabilities. Give one for each.")
        if p.min() < 0 or abs(p.sum() - 1) > 1e-6:
            raise InputError(f"Discrete: the probabilities must be 0 or more and sum to 1; their sum is {p.sum():.8g}.")
        self.values, where = np.unique(x[p > 0], return_inverse=True)
        self.probabilities = p = np.bincount(where, p[p > 0]) / p.sum()
        below, above = np.cumsum(p), np.cumsum(p[::-1])[::-1]
        self._steps = two_sided_score(below[:-1], above[1:])
        self._middles = two_sided_score(below - p / 2, above - p / 2)

    @property
    def support(self) -> tuple[float, float]:
        return self.values[0], self.values[-1]

    def from_normal(self, u: ArrayLike) -> Array:
        return self.values[np.searchsorted(self._steps, u)]

    def to_normal(self, x: ArrayLike) -> Array:
        return np.interp(np.asarray(x, dtype=float), self.values, self._middles, left=-np.inf, right=np.inf)

    def logpdf(self, x: ArrayLike) -> Array:
        index = np.minimum(np.searchsorted(self.values, x), len(self.values) - 1)
        return np.where(self.values[index] == x, np.log(self.probabilities[index]), -np.inf)

    @property
    def mean(self) -> float:
        return float(self.probabilities @ self.values)

    @property
    def std(self) -> float:
        return float(np.sqrt(self.probabilities @ (self.values - self.mean) ** 2))

    def __repr__(self) -> str:
        if len(self.values) > 12:
            return f"Discrete({len(self.values)} values, mean={self.mean:.10g}, std={self.std:.10g})"
        return f"Discrete({shown(self.values.tolist())}, {shown(self.probabilities.tolist())})"


def _numbers(what: str, given: ArrayLike) -> Array:
    try:
        numbers = np.array(given, dtype=float)
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if numbers.ndim != 1 or not len(numbers) or not np.isfinite(numbers).all():
        raise InputError(f"Discrete: {what} must be a list of finite numbers, not {given!r:.60}.")
    return numbers
