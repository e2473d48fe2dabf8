"""A member of the ensemble that has kinks: the least, or the greatest, of several Gaussian processes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from activerel.problem.arrays import Array, Indices
from activerel.surrogate.ensemble import predict_at, quantiles
from activerel.surrogate.kriging.coordinates import Columns
from activerel.surrogate.kriging.gp import GaussianProcess

_CLEAR = 3.5  # standard deviations


@dataclass(frozen=True, eq=False)
class Extreme:
    """g = sign·min(sign·piece)."""

    sign: int
    pieces: tuple[Any, ...]

    @property
    def noise(self) -> float:
        """That of the first piece."""
        return self.pieces[0].noise

    def predict(self, columns: Sequence[Array], shape: tuple[int, int], std: bool = True) -> Array:
        """Return the deciding piece's mean and its deviation, raised where another piece may change the sign."""
        columns = columns if isinstance(columns, Columns) else Columns(columns)
        each = np.array([_in_g(piece, piece.predict(columns, shape, std), columns) for piece in self.pieces])
        if not std:
            return each.min(axis=0) if self.sign > 0 else each.max(axis=0)
        out = np.take_along_axis(each, np.argmin(self.sign * each[:, :1], axis=0)[None], axis=0)[0]
        least = self.sign * np.min(self.sign * each[:, 0] / each[:, 1], axis=0)
        out[1] = np.maximum(out[1], out[0] / np.where(least == 0, np.inf, least))
        return out

    def quantiles(self, columns: Sequence[Array], shape: tuple[int, int], scores: Array) -> Array:
        """Return g where every piece is `scores` standard deviations above its mean."""
        return self.sign * np.min([self.sign * quantiles(p, columns, shape, scores) for p in self.pieces], axis=0)

    def draw(self, points: Array, rng: np.random.Generator, count: int) -> Array:
        """Return joint draws of g, shape (count, points)."""
        return self.sign * np.min([self.sign * piece.draw(points, rng, count) for piece in self.pieces], axis=0)

    def to_g(self, h: Array, columns: Any = None) -> Array:
        """Return `h`: each piece undoes its own warp."""
        return h

    def believer(self, points: Array) -> Self:
        """Return the member as if every piece had been seen at its mean at `points`."""
        return replace(self, pieces=tuple(piece.believer(points) for piece in self.pieces))

    def inflated(self, factor: float) -> Self:
        """Return the member with its standard deviation multiplied by `factor`."""
        return replace(self, pieces=tuple(piece.inflated(factor) for piece in self.pieces))


@dataclass(frozen=True, eq=False)
class Piecewise(Extreme):
    """Call i has the value `h[i]`, and is among the first calls of the piece `labels[i]`, in order."""

    labels: Indices
    h: Array

    @property
    def noise(self) -> float:
        """That of the piece with most calls."""
        return self.pieces[np.argmax(np.bincount(self.labels))].noise

    def draw(self, points: Array, rng: np.random.Generator, count: int) -> Array:
        """Return joint draws of g, shape (count, points)."""
        calls, least = np.empty((len(self.h), points.shape[1])), np.full((count, len(points)), np.inf)
        scores, columns = self.sign * np.array([-_CLEAR, _CLEAR]), Columns.of(points)
        ranges = self.sign * np.array([quantiles(p, columns, (len(points), 1), scores)[..., 0] for p in self.pieces])
        for label, piece in enumerate(self.pieces):
            calls[self.labels == label] = piece.points[: np.count_nonzero(self.labels == label)]
        for label, piece in enumerate(self.pieces):
            # Soft calls leave a vague piece a tail beyond its bounds. Draws that would flip a call's sign are dropped.
            bounds = calls[(self.labels != label) & (self.sign * self.h > 0)]
            bounds = bounds[self.sign * np.divide(*predict_at(piece, bounds)) < _CLEAR] if len(bounds) else bounds
            if len(near := np.flatnonzero(ranges[label, 0] <= ranges[:, 1].min(axis=0))):  # it may be the least there
                drawn = self.sign * piece.draw(np.vstack([points[near], bounds]), rng, count, student=False)
                kept = np.flatnonzero(np.all(drawn[:, len(near) :] > 0, axis=1))
                drawn = drawn[np.resize(kept, count) if len(kept) else slice(None), : len(near)]
                least[:, near] = np.minimum(least[:, near], drawn)
        return self.sign * least

    def leave_one_out(self) -> tuple[Array, Array]:
        """Return each call as its own piece predicts it from the rest, or, if it is alone, as the other pieces do."""
        out = np.empty((2, len(self.h)))
        for label, piece in enumerate(self.pieces):
            own = self.labels == label
            if own.sum() > 1:
                out[:, own] = _in_g(piece, np.array(piece.leave_one_out()), piece.points.T)[:, : own.sum()]
            else:
                others = replace(self, pieces=self.pieces[:label] + self.pieces[label + 1 :])
                out[:, own] = predict_at(others, piece.points[:1])
        return out[0], out[1]


def _in_g(piece: Any, moments: Array, columns: Any) -> Array:
    """Undo the warp of a mean, and scale a deviation with it so that their ratio stays."""
    if not (isinstance(piece, GaussianProcess) and piece.prior.bend):
        return moments
    h = np.where(moments[0] == 0, 1e-100, moments[0])
    return moments * (piece.to_g(h, columns) / h)
