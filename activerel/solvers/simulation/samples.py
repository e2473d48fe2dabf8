"""Evaluating sampled paths in blocks, and what the sampling methods keep of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from activerel.evaluation import Evaluator
from activerel.problem.arrays import Array, Indices, Mask
from activerel.problem.from_samples import tail_warnings
from activerel.sampling import Paths, PathSampler

_BLOCK_POINTS = 2**18
_KEPT_PATHS, _KEPT_LOWEST = 20_000, 2_000


def block_size(sampler: PathSampler) -> int:
    """Return how many paths to evaluate at a time, so that memory stays bounded."""
    return max(1, _BLOCK_POINTS // (len(sampler.grid) * (1 + sampler.problem.dimension // 16)))


def margins(evaluator: Evaluator, paths: Paths) -> Array:
    """Return g of each path at each instant. A slot that repeats the one before costs no call."""
    if hasattr(evaluator, "along"):  # one run gives all instants
        return evaluator.along(paths)
    table = paths.table()
    if paths.slots is None:
        return evaluator(table).reshape(len(paths), -1)
    seen = table if evaluator.problem.takes_time else table[:, :-1]
    new = np.r_[True, np.any(seen[1:] != seen[:-1], axis=1)]
    return evaluator(table[new])[np.cumsum(new) - 1].reshape(len(paths), -1)


def first_failure(paths: Paths, values: Array) -> tuple[Indices, Mask]:
    """Return the grid index of each path's first failure, one past the end for none, and whether that is unknown."""
    fails = values <= 0
    failed = fails.any(axis=1)
    first = np.where(failed, paths.grid[fails.argmax(axis=1)], paths.grid[-1] + 1)
    return first, np.asarray(np.isnan(values).any(axis=1) & ~failed)


class Rows:
    """A record of arrays that have one row for each path."""

    def take(self, rows: np.ndarray | slice) -> Self:
        """Return some of the paths."""
        return type(self)(*(array[rows] for array in vars(self).values()))

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """Return the paths of all `parts`, in order."""
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))


@dataclass(eq=False)
class Summary(Rows):
    """Each path's least margin, its probability mass and two of its points: the lowest, and an arbitrary one."""

    points: Array
    least: Array
    masses: Array

    @classmethod
    def of(cls, paths: Paths, values: Array) -> Self:
        """Summarise paths with their margins. The least margin is infinite where none is known."""
        rows, known = np.arange(len(paths)), np.where(np.isnan(values), np.inf, values)
        instants = np.column_stack([known.argmin(axis=1), rows * 0.618 % 1 * paths.instants]).astype(int)
        return cls(paths.points(rows[:, None], instants), known.min(axis=1), paths.weights)

    def conclude(self, evaluator: Evaluator) -> list[str]:
        """Tell the evaluator which points Pf rests on, and return the warnings on the tails of the inputs."""
        failed, each = self.least <= 0, 2 if evaluator.problem.time else 1
        shares = self.masses / (self.masses[failed].sum() or self.masses.min())
        evaluator.rely(self.points[:, :each].reshape(-1, self.points.shape[2]), shares=np.repeat(shares, each))
        return tail_warnings(evaluator.problem, self.points[failed, 0], self.masses[failed])


class Reservoir:
    """A bounded stand-in for any number of independent weighted paths: the lowest of all, and the first of the rest."""

    def __init__(self) -> None:
        self.total = 0
        self._first: list[Summary] = []

    def add(self, paths: Paths, values: Array) -> None:
        """Take in a block of paths and their margins."""
        new = Summary.of(paths, values)
        if self.total < _KEPT_PATHS:
            self._first.append(new.take(slice(_KEPT_PATHS - self.total)))
        pool = Summary.join([self._lowest, new]) if self.total else new
        order = np.argpartition(pool.least, min(_KEPT_LOWEST, len(pool.least)) - 1)
        self._lowest: Summary = pool.take(order[:_KEPT_LOWEST])
        self.total += len(paths)

    def conclude(self, evaluator: Evaluator) -> list[str]:
        """Do `Summary.conclude` for all the paths that were added."""
        first = Summary.join(self._first)
        rest = first.take(first.least > self._lowest.least.max())
        rest.masses = rest.masses * self.total / len(first.least)
        return Summary.join([self._lowest, rest]).conclude(evaluator)
