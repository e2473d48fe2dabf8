"""A member of the ensemble that has kinks: the least, or the greatest, of several Gaussian processes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from activerel.problem.arrays import Array, Indices
from activerel.surrogate.ensemble import predict_at
from activerel.surrogate.kriging.gp import GaussianProcess


@dataclass(frozen=True, eq=False)
class Piecewise:
    """g = sign·min(sign·piece). Call i has the value `h[i]`, and is among the first of piece `labels[i]`, in order."""

    sign: int
    pieces: tuple[GaussianProcess, ...]
    labels: Indices
    h: Array

    @property
    def noise(self) -> float:
        """That of the piece with most calls."""
        return self.pieces[np.argmax(np.bincount(self.labels))].noise

    def predict(self, columns: Sequence[Array], shape: tuple[int, int], std: bool = True) -> Array:
        """Return the deciding piece's mean and its deviation, raised where another piece may change the sign."""
        each = np.array([_in_g(piece, piece.predict(columns, shape, std)) for piece in self.pieces])
        out = np.take_along_axis(each, np.argmin(self.sign * each[:, :1], axis=0)[None], axis=0)[0]
        if std:
            least = self.sign * np.min(self.sign * each[:, 0] / each[:, 1], axis=0)
            out[1] = np.maximum(out[1], out[0] / np.where(least == 0, np.inf, least))
        return out

    def draw(self, points: Array, rng: np.random.Generator, count: int) -> Array:
        """Return joint draws of g, shape (count, points)."""
        calls, draws = np.empty((len(self.h), points.shape[1])), []
        for label, piece in enumerate(self.pieces):
            calls[self.labels == label] = piece.points[: np.count_nonzero(self.labels == label)]
        for label, piece in enumerate(self.pieces):
            # Soft calls leave a vague piece a tail beyond its bounds. Draws that would flip a call's sign are dropped.
            bounds = calls[(self.labels != label) & (self.sign * self.h > 0)]
            drawn = self.sign * piece.draw(np.vstack([points, bounds]), rng, count, student=False)
            kept = np.flatnonzero(np.all(drawn[:, len(points) :] > 0, axis=1))
            draws.append(drawn[np.resize(kept, count) if len(kept) else slice(None), : len(points)])
        return self.sign * np.min(draws, axis=0)

    def to_g(self, h: Array) -> Array:
        """Return `h`: each piece undoes its own warp."""
        return h

    def believer(self, points: Array) -> "Piecewise":
        """Return the member as if every piece had been seen at its mean at `points`."""
        return replace(self, pieces=tuple(piece.believer(points) for piece in self.pieces))

    def inflated(self, factor: float) -> "Piecewise":
        """Return the member with its standard deviation multiplied by `factor`."""
        return replace(self, pieces=tuple(piece.inflated(factor) for piece in self.pieces))

    def leave_one_out(self) -> tuple[Array, Array]:
        """Return each call as its own piece predicts it from the rest, or, if it is alone, as the other pieces do."""
        out = np.empty((2, len(self.h)))
        for label, piece in enumerate(self.pieces):
            own = self.labels == label
            if own.sum() > 1:
                out[:, own] = _in_g(piece, np.array(piece.leave_one_out()))[:, : own.sum()]
            else:
                others = replace(self, pieces=self.pieces[:label] + self.pieces[label + 1 :])
                out[:, own] = predict_at(others, piece.points[:1])
        return out[0], out[1]


def _in_g(piece: GaussianProcess, moments: Array) -> Array:
    """Undo the warp of a mean, and scale a deviation with it so that their ratio stays."""
    if not piece.prior.bend:
        return moments
    h = np.where(moments[0] == 0, 1e-100, moments[0])
    return moments * (piece.to_g(h) / h)
