"""The likeliest points at which quantities that follow from the inputs have given values."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from activerel.problem.arrays import Array

_SAMPLES, _INSTANTS, _BLOCK = 512, 5, 2**18
_PULLS, _ITERATIONS, _STEP, _LONGEST_MOVE, _FARTHEST = 30, 45, 1e-6, 2.0, 12.0
_TOLERANCE = 1e-10
_SLUGGISH = 1e-4  # of the period for one unit of length: the time moves only where nothing else can


class Space(Protocol):
    """What is needed here of a problem."""

    constants: dict[str, Any]
    times: Array

    @property
    def columns(self) -> tuple[str, ...]: ...

    @property
    def dimension(self) -> int: ...

    def marginals(self, t: ArrayLike = ...) -> Sequence[Any]: ...

    def from_normal(self, u: ArrayLike, t: ArrayLike = ...) -> Array: ...


class Preimage:
    """Minimises ‖u‖ under the constraints, by the iteration of Hasofer, Lind, Rackwitz and Fiessler.

    Args:
        given: the columns that are given outright.
        derive: gives the other quantities at points, shape (n, quantities).
        sources: the columns that `derive` uses.
    """

    def __init__(
        self, space: Space, given: Sequence[int], derive: Callable[[Array], Array], sources: Sequence[int]
    ) -> None:
        self.space, self.given, self.derive = space, list(given), derive
        size, times = space.dimension, space.times
        self.scored = [i for i in given if i < size]
        self.free_time = size in sources and size not in given
        probes = space.from_normal(np.vstack([np.zeros(size), 3 * np.eye(size), -3 * np.eye(size)]), times[-1])
        moves = (probes[1:] != probes[0])[:, :size].reshape(2, size, size).any(axis=0) | np.eye(size, dtype=bool)
        # A given column that moves alone needs no search.
        alone = [i for i in self.scored if moves[i].sum() == moves[:, i].sum() == 1]
        self.scored = [i for i in self.scored if i not in alone]
        self.axes = np.flatnonzero(moves[:, [i for i in {*given, *sources} - {*alone} if i < size]].any(axis=1))
        rng = np.random.default_rng(0)
        self.sample = np.column_stack([2 * rng.standard_normal((_SAMPLES, len(self.axes))), rng.random(_SAMPLES)])
        self.sample[:, -1] = np.sort(self.sample[:, -1]).round(2) / _SLUGGISH
        values = derive(self._points(self.sample, {}, spread_in_time=size in sources))
        self.sampled = np.where(np.isfinite(values), values, np.nan)
        self.knees = np.array([_knee(column[np.isfinite(column)]) for column in values.T])

    def __call__(self, given: Array, derived: Array) -> Array:
        """Return a point for each row of the `given` columns and the `derived` quantities, or NaN."""
        rows = max(_BLOCK // ((len(self.axes) + 2) * (_INSTANTS + 1) * len(self.space.columns)), 1)
        points = np.full((len(given), len(self.space.columns)), np.nan)
        valid = np.flatnonzero(np.isfinite(given).all(axis=1) & np.isfinite(derived).all(axis=1))
        with np.errstate(all="ignore"):
            for block in (valid[start : start + rows] for start in range(0, len(valid), rows)):
                points[block] = self._best(given[block], np.arcsinh(derived[block] / self.knees))
        return points

    def _best(self, given: Array, aims: Array) -> Array:
        count, instants = len(given), np.linspace(1, 0, _INSTANTS if self.free_time else 1)
        starts = [np.tile(np.r_[np.zeros(len(self.axes)), share / _SLUGGISH], (count, 1)) for share in instants]
        known = np.flatnonzero(~np.isnan(self.sampled).any(axis=1))
        if aims.size and len(known):  # the medians may lie on a plateau, or at a peak
            starts.append(self.sample[known[KDTree(np.arcsinh(self.sampled[known] / self.knees)).query(aims)[1]]])
        given, aims = (np.tile(part, (len(starts), 1)) for part in (given, aims))
        z = self._searched(np.vstack(starts), given, aims)
        points = self._points(z, dict(zip(self.given, given.T, strict=True)))
        met = np.all(np.abs(np.arcsinh(self.derive(points) / self.knees) - aims) <= _TOLERANCE, axis=1)
        distances = np.where(met, np.linalg.norm(z[:, :-1], axis=1).round(4), np.inf).reshape(len(starts), count)
        best = distances.argmin(axis=0) * count + np.arange(count)
        return np.where(met[best, None], points[best], np.nan)

    def _searched(self, z: Array, given: Array, aims: Array) -> Array:
        """Move rows of the free normals, with the time last, to the constraints and along them to the origin."""
        width = z.shape[1]
        nudges, rows = np.vstack([np.zeros(width), _STEP * np.eye(width)]), np.arange(len(z))
        nudges[-1] /= _SLUGGISH
        for iteration in range(_ITERATIONS if self.scored or aims.size else 0):
            signs = np.where(z[rows] > 0.5 / _SLUGGISH, -1.0, 1.0)  # the time stays within the period
            around = (z[rows, None] + nudges * signs[:, None]).reshape(-1, width)
            misses = self._misses(around, *(part[rows].repeat(width + 1, axis=0) for part in (given, aims)))
            misses = misses.reshape(len(rows), width + 1, -1)
            slopes = _or_zero((misses[:, 1:] - misses[:, :1]) / (nudges.sum(axis=0) * signs)[..., None])
            slopes[:, -1] *= self.free_time
            lengths = np.linalg.norm(slopes, axis=1) + 1e-300
            normals, gaps = (slopes / lengths[:, None]).swapaxes(1, 2), _or_zero(misses[:, 0] / lengths)
            inverse = np.linalg.pinv(normals, 1e-7)
            pull = -0.7 * (iteration < _PULLS) * z[rows] * np.any(slopes, axis=(1, 2)).reshape(-1, 1)
            pull[:, -1] = 0
            move = pull - np.einsum("nij,nj->ni", inverse, gaps + np.einsum("nji,ni->nj", normals, pull))
            move /= np.maximum(np.linalg.norm(move[:, :-1], axis=1, keepdims=True) / _LONGEST_MOVE, 1)
            z[rows, :-1] = np.clip(z[rows, :-1] + move[:, :-1], -_FARTHEST, _FARTHEST)
            z[rows, -1] = np.clip(z[rows, -1] + move[:, -1], 0, 1 / _SLUGGISH)
            unmet = np.abs(misses[:, 0, len(self.scored) :]).max(axis=1, initial=0) > _TOLERANCE / 100
            lengths = np.abs(move).max(axis=1)
            if not len(rows := rows[(lengths > 1e-5) | (unmet & (lengths > 0))]):
                break
        return z

    def _misses(self, z: Array, given: Array, aims: Array) -> Array:
        columns = dict(zip(self.given, given.T, strict=True))
        points = self._points(z, {i: column for i, column in columns.items() if i not in self.scored})
        marginals = self.space.marginals(points[:, -1] if len(self.space.times) > 1 else 0.0) if self.scored else ()
        scores = [marginals[i].to_normal(points[:, i]) - marginals[i].to_normal(columns[i]) for i in self.scored]
        points[:, self.given] = given
        return np.column_stack([*scores, np.arcsinh(self.derive(points) / self.knees) - aims])

    def _points(self, z: Array, fixed: Mapping[int, Array], spread_in_time: bool = False) -> Array:
        size, times = self.space.dimension, self.space.times
        u = np.zeros((len(z), size))
        u[:, self.axes] = z[:, :-1]
        t = np.interp(z[:, -1] * _SLUGGISH, [0, 1], times[[0, -1]]) if self.free_time or spread_in_time else times[-1]
        points = self.space.from_normal(u, fixed.get(size, t))
        for i, column in fixed.items():
            points[:, i] = column
        return points


def _or_zero(values: Array) -> Array:
    return np.where(np.isfinite(values), values, 0.0)


def _knee(values: Array) -> float:
    """Return the size above which a quantity is taken by its logarithm: small if it keeps its sign."""
    sizes = np.abs(values[values != 0])
    if not len(sizes):
        return 1.0
    return float(sizes.min() if values.min() > 0 or values.max() < 0 else np.median(sizes))
