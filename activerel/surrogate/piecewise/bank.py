"""How well some of the calls go together as one smooth piece, under many fixed hyperparameters at once.

A piece may have a single call, so σ² and the constant need proper priors here. The piece's slope has a scaled inverse
χ² prior with one degree of freedom, and its level is even over `_LEVELS` slopes. Values enter as differences from the
piece's first, which removes the constant.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import special

from activerel.problem.arrays import Array, Indices, Mask
from activerel.surrogate.kriging.gp import Hyperparameters
from activerel.surrogate.kriging.warp import divided
from activerel.surrogate.piecewise.bounds import censor

_LEVELS = 10.0
_LIKELIEST, _STEPS = 3, 10


class Bank:
    """The prior covariances of all calls. `slope` is the least change over one standard deviation to be expected."""

    def __init__(self, priors: Sequence[Hyperparameters], points: Array, values: Array) -> None:
        self.priors, self.points = priors, points
        self.slope = float(np.quantile(np.abs(values), 0.8)) / 3 or 1.0
        self.matrices = np.array([prior.covariance(points) for prior in priors])
        self.h, log_jacobians = np.array([prior.warped(values, points) for prior in priors]).transpose(1, 0, 2)
        # The warp of an earlier piece may not reach every value, and then cannot have given it.
        reached = np.array(
            [prior.bend * values * divided(points.T, prior.divisor, prior.reference) for prior in priors]
        )
        self.log_jacobians = np.where(reached > -1 - 1e-9, log_jacobians, -1e3)
        self.steepness = np.array([prior.steepness for prior in priors])

    @property
    def lone(self) -> float:
        """The log density of a value that is a piece of its own."""
        return float(np.log(np.sqrt(2 / np.pi) / (_LEVELS * self.slope)))


class Piece:
    """The calls `inside` as one piece. Arrays have a first axis over the bank's hyperparameters.

    Attributes:
        log_marginal: the log density of its values.
        square, freedom: σ² is `square` over a χ² with this many degrees of freedom.
    """

    def __init__(self, bank: Bank, inside: Mask) -> None:
        self.bank, self.inside, self.own, self.others = bank, inside, np.flatnonzero(inside), np.flatnonzero(~inside)
        first, rest = self.own[0], self.own[1:]
        rows = bank.matrices[:, rest] - bank.matrices[:, first, None]
        self._rows = rows - rows[:, :, first, None]
        lower = np.linalg.cholesky(self._rows[:, :, rest])
        self._whitening = np.linalg.inv(lower)
        self._white = (self._whitening @ (bank.h[:, rest] - bank.h[:, first, None])[:, :, None])[:, :, 0]
        self.square = np.sum(self._white**2, axis=1) + bank.slope**2 / bank.steepness
        self.freedom = len(self.own) + 1
        self.log_marginal = (
            special.gammaln(self.freedom / 2)
            - self.freedom / 2 * np.log(np.pi * self.square)
            + np.log(np.sqrt(2 * np.pi) * bank.slope / bank.steepness / _LEVELS)
            - np.log(np.einsum("bii->bi", lower)).sum(axis=1)
            + bank.log_jacobians[:, inside].sum(axis=1)
        )
        self.evidence = float(np.logaddexp.reduce(self.log_marginal) - np.log(len(self.square)))

    @cached_property
    def _forecast(self) -> tuple[Array, Array]:
        """How far the piece is expected above each other call, and the whitened covariances with those."""
        cross, h = self._whitening @ self._rows[:, :, self.others], self.bank.h
        return h[:, self.own[0], None] + np.einsum("bk,bkn->bn", self._white, cross) - h[:, self.others], cross

    @cached_property
    def fits(self) -> tuple[Array, Array]:
        """For every call, the log density of its value given the piece's other calls, and its score below them."""
        (above, cross), matrices, first = self._forecast, self.bank.matrices, self.own[0]
        diagonal = np.einsum("bii->bi", matrices)
        gap, variance = np.zeros(diagonal.shape), diagonal - 2 * matrices[:, first] + diagonal[:, first, None]
        gap[:, self.others] = above
        variance[:, self.others] -= np.sum(cross**2, axis=1)
        whitening = np.concatenate([-self._whitening.sum(axis=2, keepdims=True), self._whitening], axis=2)
        variance[:, self.own] = 1 / (np.sum(whitening**2, axis=1) + 1e-30)
        gap[:, self.own] = -np.einsum("bk,bkn->bn", self._white, whitening) * variance[:, self.own]
        variance = np.maximum(variance, 1e-13 * diagonal)

        added, freedom = gap**2 / variance, self.freedom - self.inside
        square = np.maximum(self.square[:, None] - added * self.inside, 1e-9 * self.square[:, None])
        density = self.bank.log_jacobians - (freedom + 1) / 2 * np.log1p(added / square)
        density += np.log(freedom / (2 * np.pi * square * variance)) / 2
        weights = (self.log_marginal - np.logaddexp.reduce(self.log_marginal))[:, None]
        turn = np.where(self.inside, -1, 1)  # leaving a call out takes the harmonic mean
        density = turn * np.logaddexp.reduce(weights + turn * density, axis=0)
        if len(self.own) == 1:
            density[first] = self.bank.lone
        best = np.argmax(self.log_marginal)
        return density, gap[best] * np.sqrt(freedom / (square[best] * variance[best]))

    def bounded(self, which: Indices, variances: Array, sign: int, steps: int) -> tuple[Indices, Array, Array, Array]:
        """Censor the piece to lie above all other calls, or below them if `sign` is −1, given σ² for each of `which`.

        Returns:
            The calls that come nearest to it; the log probability; and the precisions and values of soft calls there.
        """
        near, mean, covariance = self.clearance(which, variances, sign, steps)
        log_probability, precision, soft = censor(mean, covariance, steps)
        return near, log_probability, precision, self.bank.h[which][:, near] + sign * soft

    def clearance(self, which: Indices, variances: Array, sign: int, steps: int) -> tuple[Indices, Array, Array]:
        """Return the nearest other calls, and the mean and covariance of the piece's distance from their values."""
        (above, cross), first, matrices = (v[which] for v in self._forecast), self.own[0], self.bank.matrices
        near = self.others
        if len(near) > 2 * steps:
            diagonal = np.einsum("bii->bi", matrices)[which]
            spread = (diagonal - 2 * matrices[which, first] + diagonal[:, first, None])[:, near] - np.sum(
                cross**2, axis=1
            )
            scores = sign * above / np.sqrt(np.maximum(spread, 1e-300) * variances[:, None])
            kept = np.argsort(scores.min(axis=0))[: 2 * steps]
            near, above, cross = near[kept], above[:, kept], cross[:, :, kept]
        both = np.r_[first, near]
        rows = matrices[which[:, None, None], both[:, None], both]
        rows = rows[:, 1:] - rows[:, :1]
        covariance = rows[:, :, 1:] - rows[:, :, :1] - cross.transpose(0, 2, 1) @ cross
        return near, sign * above, covariance * variances[:, None, None]


def log_bounded(pieces: Sequence[Piece], sign: int) -> Array:
    """Return the log probability that each piece keeps clear of the other calls, by its likeliest few priors.

    All are censored in one batch, which costs little more than one. Bounds that are far away fill up the short rows.
    """
    count, size = min(_LIKELIEST, len(pieces[0].square)), min(max(len(p.others) for p in pieces), 2 * _STEPS)
    means, log_weights = np.full((len(pieces), 2 * count, size), 100.0), np.empty((len(pieces), 2 * count))
    covariances = np.tile(np.eye(size), (*means.shape[:2], 1, 1))
    for i, piece in enumerate(pieces):
        which = np.argsort(-piece.log_marginal)[:count]
        # The wider σ² stands in for the tails of Student's distribution.
        variances = piece.square[which] / piece.freedom * np.array([[1], [1 + 12 / piece.freedom]])
        near, mean, covariance = piece.clearance(np.concatenate([which, which]), variances.ravel(), sign, _STEPS)
        means[i, :, : len(near)], covariances[i, :, : len(near), : len(near)] = mean, covariance
        shares = piece.log_marginal[which] - np.logaddexp.reduce(piece.log_marginal[which])
        log_weights[i] = np.add.outer(np.log([0.8, 0.2]), shares).ravel()
    logs = censor(np.concatenate(means), np.concatenate(covariances), _STEPS)[0]
    return np.logaddexp.reduce(log_weights + logs.reshape(log_weights.shape), axis=1)
