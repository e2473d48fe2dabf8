"""What a solver's answer rests on, and how far the surrogate's errors there could move it."""

from dataclasses import dataclass

import numpy as np

from activerel.problem.arrays import Array, Indices
from activerel.resampling import systematic
from activerel.surrogate.surrogate import Surrogate

_MOST_POINTS = 450
_DRAWS = 512


@dataclass(frozen=True, eq=False)
class Reliance:
    """Points, with either the part of Pf that each adds when it fails, or rows of ∂ ln Pf / ∂g.

    `load_slopes` is ∂ ln Pf / ∂load at a fixed g, for a solver that uses the sides of a `Margin`.
    """

    points: Array
    shares: Array | None = None
    slopes: Array | None = None
    load_slopes: Array | None = None

    def thinned(self, surrogate: Surrogate) -> "Reliance":
        """Return few enough points for joint draws, picked by how much they may matter and weighted to make up."""
        if len(self.points) <= _MOST_POINTS:
            return self
        if self.shares is None:
            assert self.slopes is not None
            size = np.abs(np.atleast_2d(self.slopes)).sum(axis=0)
        else:
            p = surrogate.probability(self.points)
            size = self.shares * np.sqrt(p * (1 - p) + 1e-16)
        chance = size / size.sum()
        rows, counts = np.unique(systematic(chance, _MOST_POINTS), return_counts=True)
        factor = counts / (_MOST_POINTS * chance[rows])
        weights = (self.shares, self.slopes, self.load_slopes)
        return Reliance(self.points[rows], *(w if w is None else w[..., rows] * factor for w in weights))

    def error(self, surrogate: Surrogate, rng: np.random.Generator) -> "SolverError":
        """Draw models that agree with the calls, and see what each would do to the answer."""
        few = self.thinned(surrogate)
        likeliest = surrogate.margin.respond(few.points)
        mean = likeliest.values
        draws = surrogate.combine(surrogate.draw(few.points, rng, _DRAWS))
        if few.shares is not None:
            changes = ((draws <= 0) - (mean <= 0).astype(float)) @ few.shares
            return SolverError(few.points, draws, np.log(np.maximum(1 + changes, 1e-3))[:, None])
        assert few.slopes is not None
        effects = (draws - mean) @ np.atleast_2d(few.slopes).T
        if few.load_slopes is not None:
            loads = surrogate.margin.draw_loads(few.points, rng, _DRAWS)
            by_load = (loads - likeliest.sides["load"]) @ few.load_slopes
            draws, effects = np.hstack([draws, loads]), np.column_stack([effects, by_load])
        return SolverError(few.points, draws, effects)


@dataclass(frozen=True, eq=False)
class SolverError:
    """Joint `draws` of each output at `points`, and the `effects` of each draw on ln Pf, one column a source."""

    points: Array
    draws: Array
    effects: Array

    @property
    def size(self) -> float:
        """The error in ln Pf that the surrogate's own errors stay within, with 95% probability."""
        return float(np.quantile(np.linalg.norm(self.effects, axis=1), 0.95))

    def ranking(self) -> Indices:
        """Return the positions of the points, those first at which a call would explain most of the effects."""
        draws = self.draws - self.draws.mean(axis=0)
        explained = np.sum((draws.T @ self.effects) ** 2, axis=1) / (np.sum(draws**2, axis=0) + 1e-300)
        return np.argsort(-explained.reshape(-1, len(self.points)).sum(axis=0), kind="stable")
