"""Passes of the likeliest process over a pool's paths × instants, chunk by chunk on all cores."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from activerel.problem.arrays import Array
from activerel.sampling import Paths, Pool
from activerel.surrogate import Surrogate
from activerel.surrogate.threads import spread

R = TypeVar("R")


def over_chunks(pool: Pool, reduce: Callable[[Paths], R], first: int = 0) -> list[R]:
    """Return `reduce` of each chunk from the index `first` on. Only a chunk for each core is alive at a time."""
    return spread(lambda index: reduce(pool.chunk(index)), range(first, len(pool.sizes)))


def predict_paths(surrogate: Surrogate, paths: Paths) -> tuple[Array, Array]:
    """Return the deciding mode's mean and standard deviation, shape (paths, instants)."""
    shape = (len(paths), paths.instants)
    each = [mode.lead.predict(paths.columns(), shape) for mode in surrogate.modes.values()]
    if len(each) == 1:
        return each[0][0], each[0][1]
    return surrogate.deciding(np.array([e[0] for e in each]), np.array([e[1] for e in each]))


def mode_means(surrogate: Surrogate, paths: Paths) -> list[Array]:
    """Return each mode's mean, shape (paths, instants). Skipping the variance halves the work or better."""
    shape = (len(paths), paths.instants)
    return [mode.lead.predict(paths.columns(), shape, std=False)[0] for mode in surrogate.modes.values()]


@dataclass(frozen=True, eq=False)
class Tally:
    """Sums over `size` paths of weight × failure up to each instant, and of its square."""

    size: int
    sums: Array
    squares: Array

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(self.size + other.size, self.sums + other.sums, self.squares + other.squares)

    @classmethod
    def of(cls, size: int, weights: Array, failure: Array) -> "Tally":
        """Sum `failure`, shape (paths, instants), over the paths that are given; the others of `size` add nothing."""
        return cls(size, weights @ failure, weights**2 @ failure**2)

    @property
    def pf(self) -> Array:
        """The estimate of Pf up to each instant."""
        return self.sums / self.size

    @property
    def variance(self) -> Array:
        """The estimate's sampling variance."""
        return np.maximum(self.squares / self.size - self.pf**2, 0) / max(self.size - 1, 1)

    def cov(self, instant: int = -1) -> float:
        """Return the estimate's coefficient of variation, which is infinite where nothing fails."""
        return float(np.sqrt(self.variance[instant]) / self.pf[instant]) if self.pf[instant] > 0 else np.inf


def tally_failures(surrogate: Surrogate, pool: Pool, first: int = 0) -> Tally:
    """Count the paths on which the mean falls to zero or below."""

    def reduce(paths: Paths) -> Tally:
        fails = surrogate.combine(mode_means(surrogate, paths)) <= 0
        failing = fails.any(axis=1)
        when, weights = fails[failing].argmax(axis=1), paths.weights[failing]
        sums, squares = (np.cumsum(np.bincount(when, w, paths.instants)) for w in (weights, weights**2))
        return Tally(len(paths), sums, squares)

    head, *rest = over_chunks(pool, reduce, first)
    return sum(rest, head)
