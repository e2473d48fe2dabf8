"""Passes of the likeliest process over a pool's paths × instants, chunk by chunk on all cores."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from activerel.problem.arrays import Array, Indices, Mask
from activerel.sampling import Paths, Pool
from activerel.sampling.screen import Screen
from activerel.surrogate import Surrogate
from activerel.surrogate.threads import spread

R = TypeVar("R")


def over_chunks(pool: Pool, reduce: Callable[[Paths], R], first: int = 0) -> list[R]:
    """Return `reduce` of each chunk from the index `first` on. Only a chunk for each core is alive at a time."""
    return spread(lambda index: reduce(pool.chunk(index)), range(first, len(pool.sizes)))


def last_slots(paths: Paths, ends: Indices | None = None) -> Indices:
    """Return the last of the paths' own instants that counts by each of the grid indices `ends`, or by every one."""
    return np.searchsorted(paths.grid, np.arange(paths.grid[-1] + 1) if ends is None else ends, side="right") - 1


def predict_paths(surrogate: Surrogate, paths: Paths, instants: Indices | None = None) -> tuple[Array, Array]:
    """Return the deciding mode's mean and standard deviation at all instants of each path, or at its `instants`."""
    each = _predict_modes(surrogate, paths, instants, std=True)
    if len(each) == 1:
        return each[0][0], each[0][1]
    return surrogate.deciding(np.array([e[0] for e in each]), np.array([e[1] for e in each]))


def mode_means(surrogate: Surrogate, paths: Paths, instants: Indices | None = None) -> list[Array]:
    """Return each mode's mean likewise. Skipping the variance halves the work or better."""
    return [each[0] for each in _predict_modes(surrogate, paths, instants, std=False)]


def _predict_modes(surrogate: Surrogate, paths: Paths, instants: Indices | None, std: bool) -> list[Array]:
    columns, shape = paths.columns(instants), (len(paths), paths.instants if instants is None else instants.shape[1])
    return surrogate.margin.sweep(columns, shape, std)


@dataclass(frozen=True, eq=False)
class Sums:
    """Sums over `size` paths of weight × failure up to each instant, and of its square."""

    size: int
    sums: Array
    squares: Array

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(self.size + other.size, self.sums + other.sums, self.squares + other.squares)

    @classmethod
    def of(cls, size: int, weights: Array, failure: Array) -> "Sums":
        """Sum `failure`, shape (paths, instants), over the paths that are given; the others of `size` add nothing."""
        return cls(size, weights @ failure, weights**2 @ failure**2)

    @classmethod
    def of_first_failures(cls, weights: Array, fails: Mask) -> "Sums":
        """Count each path from the first instant at which it `fails`."""
        failing = fails.any(axis=1)
        when, w = fails[failing].argmax(axis=1), weights[failing]
        sums, squares = (np.cumsum(np.bincount(when, v, fails.shape[1]), dtype=float) for v in (w, w**2))
        return cls(len(weights), sums, squares)

    def at(self, instants: Indices) -> "Sums":
        """Return the sums at some of their instants."""
        return Sums(self.size, self.sums[instants], self.squares[instants])

    def after(self, instant: int) -> "Sums":
        """Return the sums of first failures without those up to one of their instants."""
        return Sums(self.size, *(np.maximum(each - each[instant], 0) for each in (self.sums, self.squares)))

    @property
    def pf(self) -> Array:
        """The estimate of Pf up to each instant."""
        return self.sums / self.size

    @property
    def variance(self) -> Array:
        """The estimate's sampling variance."""
        return np.maximum(self.squares / self.size - self.pf**2, 0) / max(self.size - 1, 1)

    @property
    def covariance(self) -> Array:
        """The sampling covariance between the instants, where a path counts as 0 or 1 and once failed stays so."""
        return (np.minimum.outer(self.squares, self.squares) / self.size - np.outer(self.pf, self.pf)) / self.size

    def cov(self, instant: int = -1) -> float:
        """Return the estimate's coefficient of variation, which is infinite where nothing fails."""
        return float(np.sqrt(self.variance[instant]) / self.pf[instant]) if self.pf[instant] > 0 else np.inf


def count_failures(surrogate: Surrogate, pool: Pool, ends: Indices, screen: Screen | None, first: int = 0) -> Sums:
    """Count the paths whose mean has fallen to zero by each of `ends`, at the screen's instants if there is one.

    Those that fail within an observed survival are left out.
    """
    survived = pool.sampler.survived
    wanted, ends = ends, ends if survived is None else np.union1d(ends, survived)

    def reduce(paths: Paths) -> Sums:
        fails = surrogate.combine(mode_means(surrogate, paths, screen.instants(paths) if screen else None)) <= 0
        return Sums.of_first_failures(paths.weights, fails).at(screen.ends if screen else last_slots(paths, ends))

    head, *rest = over_chunks(pool, reduce, first)
    sums = sum(rest, head)
    return sums if survived is None else sums.after(int(ends.searchsorted(survived))).at(ends.searchsorted(wanted))
