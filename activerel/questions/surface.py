"""Samples of the failure surface, where a path's least margin G is zero, for integrals over it.

An integral of f over the surface, weighted by the density, is E[f·δ(G/|∇G|)], with ∇ taken in standard normal space at
the path's critical instant. A narrow kernel stands in for δ.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from activerel.learning.estimation.sums import mode_means, over_chunks
from activerel.learning.state import State
from activerel.problem import Problem
from activerel.problem.arrays import Array, Indices
from activerel.questions.posterior import DRAWS, large_pool
from activerel.resampling import systematic
from activerel.sampling import Paths
from activerel.surrogate.ensemble import Ensemble

_STEP = 0.1  # of a central difference, in normal scores
_WIDTH = 0.3  # the kernel's half-width times β
_SMOOTHING_ERROR = _WIDTH**2 / 10  # the correction for the kernel, at most; it also counts as an error
_DRAWN_POINTS = 700
_FEWEST = 50


@dataclass(frozen=True, eq=False)
class Stencil:
    """Physical `points`, their normal `scores`, the `stretch` dx/dscore, and the `steps` of central differences.

    The score of a `Conditional` is that given its parents, and it moves with them. So slopes are total derivatives.
    """

    problem: Problem
    points: Array
    scores: Array
    stretch: Array
    steps: Array

    @classmethod
    def of(cls, problem: Problem, points: Array) -> "Stencil":
        """Fit the steps to the local scatter, but keep them from vanishing at the end of a bounded input."""
        scores, steps, stretch, least = (np.empty((len(points), problem.dimension)) for _ in range(4))
        values, t = dict(zip(problem.names, points.T, strict=False)), problem.instants(points)
        for i, (name, last) in enumerate(zip(problem.names, problem.marginals(problem.times[-1]), strict=True)):
            marginal = problem.joint.at_instant(name, values, t)
            scores[:, i] = z = np.clip(marginal.to_normal(points[:, i]), -9, 9)
            step = 1.0 if marginal.discrete else _STEP
            steps[:, i] = (marginal.from_normal(z + step) - marginal.from_normal(z - step)) / 2
            stretch[:, i] = steps[:, i] / step
            least[:, i] = 1e-3 * np.ptp(last.from_normal([-1.0, 1.0])) or 1e-300
        return cls(problem, points, scores, stretch, np.maximum(steps, least))

    def take(self, rows: Indices) -> "Stencil":
        """Return some of the rows."""
        return Stencil(self.problem, self.points[rows], self.scores[rows], self.stretch[rows], self.steps[rows])

    def around(self) -> Array:
        """Return each point and its neighbours up and then down each input: shape (points, 1 + 2·inputs, columns)."""
        problem, names = self.problem, self.problem.names
        moves = self.steps[:, :, None] * np.eye(len(names), self.points.shape[1])
        around = self.points[:, None] + np.concatenate([0 * moves[:, :1], moves, -moves], axis=1)
        values, t = dict(zip(names, self.points.T, strict=False)), problem.instants(self.points)
        for row, name in enumerate(2 * names, 1):
            for other, x in problem.joint.followers(values, name, around[:, row, names.index(name)], t).items():
                around[:, row, names.index(other)] = x
        return around

    def slopes(self, values: Array) -> Array:
        """Return ∂g/∂x from the values at `around`, which may have leading axes."""
        up, down = np.split(values[..., 1:], 2, axis=-1)
        return (up - down) / (2 * self.steps)

    def correlated(self, gradient: Array) -> Array:
        """Return the scores' correlation matrix times a gradient in the scores."""
        joint = self.problem.joint
        return gradient @ linalg.block_diag(joint.of_variables.matrix, joint.of_processes.matrix)

    def length(self, slopes: Array) -> Array:
        """Return |∇g| in standard normal space."""
        gradient = slopes * self.stretch
        return np.sqrt(np.sum(gradient * self.correlated(gradient), axis=-1)) + 1e-300

    def linearised(self, mode: Ensemble) -> tuple[Array, Array]:
        """Return the MAP model's g and ∂g/∂x."""
        around = self.around()
        values = mode.mean(around.reshape(-1, around.shape[-1])).reshape(around.shape[:2])
        return values[:, 0], self.slopes(values)


@dataclass(frozen=True, eq=False)
class Surface:
    """Points with `weights` that sum to the density of G/|∇G| at zero.

    Attributes:
        modes: the index of the mode that decides at each point.
        normals: that mode's ∂g/∂x over |∇g|.
    """

    stencil: Stencil
    weights: Array
    modes: Indices
    normals: Array

    @classmethod
    def of(cls, state: State, pf: float) -> "Surface | None":
        """Sample the MAP model's surface for the whole period, or return None if too few paths come near it."""
        surrogate, problem = state.surrogate, state.problem
        modes, pool = list(surrogate.modes.values()), large_pool(state, min(1.0, (10 / problem.dimension) ** 2 + 0.1))
        beta = min(abs(special.ndtri(pf)), 8)
        width = _WIDTH / max(beta, 1.5)
        width /= np.sqrt(len(modes)) if surrogate.system == "parallel" else 1  # the density falls faster in a corner
        # Modes may differ in their units, so they are compared as distances.
        typical = Stencil.of(problem, state.failure_regions[-1].plausible.points(problem))
        scales = [np.median(typical.length(typical.linearised(mode)[1])) for mode in modes]

        def near(paths: Paths) -> tuple[Array, Array, Indices, Array]:
            worst = np.zeros(len(paths), dtype=int)
            if paths.instants > 1:
                means = [mean / scale for mean, scale in zip(mode_means(surrogate, paths), scales, strict=True)]
                worst = surrogate.combine(means).argmin(axis=1)
            rows = np.arange(len(paths))
            stencil = Stencil.of(problem, paths.points(rows, worst))
            values, slopes = map(np.array, zip(*map(stencil.linearised, modes), strict=True))
            lengths = stencil.length(slopes)
            z = np.clip(values, -1e6 * lengths, 1e6 * lengths) / lengths / width
            deciding = z.argmax(axis=0) if surrogate.system == "parallel" else z.argmin(axis=0)
            rows = rows[np.abs(z[deciding, rows]) < 1]
            at = deciding[rows], rows
            kernel = 0.75 * (1 - z[at] ** 2) / width  # Epanechnikov's
            return stencil.points[rows], paths.weights[rows] * kernel, at[0], slopes[at] / lengths[at][:, None]

        points, weights, deciding, normals = map(np.concatenate, zip(*over_chunks(pool, near), strict=True))
        if len(points) < _FEWEST or not weights.sum() > 0:
            return None
        smoothing = 1 + width**2 * (beta**2 - 1) / 10  # what the kernel adds to a normal density
        return cls(Stencil.of(problem, points), weights / len(pool) / smoothing, deciding, normals)

    def sampled(self, values: Array, rng: np.random.Generator) -> Array:
        """Return draws of the error of `weights @ values` that comes from sampling and from the kernel."""
        terms = self.weights[:, None] * values
        scatter = rng.multivariate_normal(np.zeros(terms.shape[1]), _unit(terms).T @ _unit(terms), DRAWS, method="eigh")
        smoothing = _SMOOTHING_ERROR / 2 * rng.standard_normal((DRAWS, 1)) * terms.sum(axis=0)
        return scatter * np.linalg.norm(terms, axis=0) + smoothing

    def redrawn(self, state: State, rng: np.random.Generator) -> "Redrawn":
        """Return how a few points, picked by their weights, change over posterior draws of the surrogate."""
        count = int(np.clip(_DRAWN_POINTS // (1 + 2 * state.problem.dimension), 8, 80))
        order = np.argsort(self.modes, kind="stable")
        rows = order[systematic(self.weights[order], count, rng)]
        outwards, normals = np.empty((DRAWS, count)), np.empty((DRAWS, count, state.problem.dimension))
        for index, mode in enumerate(state.surrogate.modes.values()):
            if (own := self.modes[rows] == index).any():
                stencil = self.stencil.take(rows[own])
                around = stencil.around()
                values = mode.draw(around.reshape(-1, around.shape[-1]), rng, DRAWS).reshape(DRAWS, *around.shape[:2])
                slopes = stencil.slopes(values)
                lengths = stencil.length(slopes)
                shift = values[..., 0] - mode.mean(stencil.points)
                outwards[:, own] = np.clip(shift, -3 * lengths, 3 * lengths) / lengths  # a draw may be flat
                normals[:, own] = slopes / lengths[..., None]
        stencil = self.stencil.take(rows)
        gradient = self.normals[rows] * stencil.stretch
        distance = -np.sum(gradient * stencil.scores, axis=1)
        factors = np.exp(-outwards * distance - outwards**2 / 2)
        moves = -outwards[..., None] * stencil.correlated(gradient) * stencil.stretch
        return Redrawn(rows, factors, normals, moves)


@dataclass(frozen=True, eq=False)
class Redrawn:
    """For each draw and each of the surface's `rows`: the factor on its weight, its normal, and its physical move."""

    rows: Indices
    factors: Array
    normals: Array
    moves: Array

    def integral(self, surface: Surface, values: Array, drawn: Array) -> Array:
        """Return draws of `surface.weights @ values`, where `drawn` holds the draws of `values[rows]`."""
        change = np.mean(self.factors[..., None] * drawn - values[self.rows], axis=1)
        return surface.weights @ values + surface.weights.sum() * change


def _unit(columns: Array) -> Array:
    return columns / (np.linalg.norm(columns, axis=0) + 1e-300)
