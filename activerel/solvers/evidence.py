"""What the sampling methods keep of their paths."""

from collections.abc import Callable

import numpy as np

from activerel.evaluation import Evaluator
from activerel.problem import Problem
from activerel.problem.arrays import Array, Indices, Mask
from activerel.problem.from_samples import tail_warnings
from activerel.sampling import Paths

_BLOCK_POINTS = 2**18
_KEPT_PATHS, _KEPT_LOWEST = 20_000, 2_000


def block_size(problem: Problem) -> int:
    """Return how many paths to evaluate at a time, so that memory stays bounded."""
    return max(1, _BLOCK_POINTS // (len(problem.times) * (1 + problem.dimension // 16)))


def margins(evaluator: Evaluator, paths: Paths) -> Array:
    """Return g of each path at each instant."""
    return evaluator(paths.table()).reshape(len(paths), -1)


def first_failure(values: Array) -> tuple[Indices, Mask]:
    """Return each path's first failing position, one past the end for none, and whether its fate is unknown."""
    fails = values <= 0
    failed = fails.any(axis=1)
    return np.where(failed, fails.argmax(axis=1), values.shape[1]), np.asarray(np.isnan(values).any(axis=1) & ~failed)


def lowest(values: Array) -> Array:
    """Return each path's least known margin, and infinity if none is known."""
    return np.fmin.reduce(values, axis=1, initial=np.inf)


def telling_points(paths: Paths, values: Array) -> Array:
    """Return two points of each path, shape (paths, 2, columns): its lowest, and one at an arbitrary instant."""
    rows = np.arange(len(paths))
    instants = [np.where(np.isnan(values), np.inf, values).argmin(axis=1), (rows * 0.618 % 1 * paths.instants)]
    return paths.points(rows[:, None], np.column_stack(instants).astype(int))


def conclude(evaluator: Evaluator, points: Array, least: Array, masses: Array) -> list[str]:
    """Tell the evaluator what Pf rests on, given `telling_points` with their probability masses; return warnings."""
    failed = least <= 0
    shares = masses / (masses[failed].sum() or masses.min())
    each = 2 if evaluator.problem.time else 1
    evaluator.rely(points[:, :each].reshape(-1, points.shape[2]), shares=np.repeat(shares, each))
    return tail_warnings(evaluator.problem, points[failed, 0], masses[failed])


class Evidence:
    """A bounded stand-in for any number of independent weighted paths: the lowest of all, and the first of the rest."""

    def __init__(self) -> None:
        self.total = 0
        self._first: list[tuple[Array, ...]] = []
        self._lowest: tuple[Array, ...] = ()

    def add(self, paths: Paths, values: Array) -> None:
        """Take in a block of paths and their margins."""
        new = (telling_points(paths, values), lowest(values), paths.weights)
        if self.total < _KEPT_PATHS:
            self._first.append(_taken(new, lambda part: part[: _KEPT_PATHS - self.total]))
        self.total += len(paths)
        pool = _joined([self._lowest, new]) if self._lowest else new
        order = np.argpartition(pool[1], min(_KEPT_LOWEST, len(pool[1])) - 1)[:_KEPT_LOWEST]
        self._lowest = _taken(pool, lambda part: part[order])

    def conclude(self, evaluator: Evaluator) -> list[str]:
        """Do what the function `conclude` does."""
        first = _joined(self._first)
        points, least, weights = _taken(first, lambda part: part[first[1] > self._lowest[1].max()])
        return conclude(evaluator, *_joined([self._lowest, (points, least, weights * self.total / len(first[1]))]))


def _joined(groups: list[tuple[Array, ...]]) -> tuple[Array, ...]:
    return tuple(np.concatenate(parts) for parts in zip(*groups, strict=True))


def _taken(group: tuple[Array, ...], pick: Callable[[Array], Array]) -> tuple[Array, ...]:
    return tuple(pick(part) for part in group)
