"""A target as a smooth condition on the design: the quantile of the margin at the target Pf must not be below 0.

Moustapha, Sudret, Bourinet and Guillaume, Quantile-based optimization under uncertainties using adaptive Kriging
surrogate models. Here the sample is weighted, and each of its paths is reduced to its worst instant.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from activerel.learning.estimation.sums import mode_means, over_chunks
from activerel.problem import Problem
from activerel.problem.arrays import Array
from activerel.sampling import Centres, Paths, PathSampler, Pool
from activerel.sampling.centres import centres_for
from activerel.sampling.region import level_at
from activerel.sizing.space import DesignSpace
from activerel.surrogate import Surrogate

_BAND = 1.4  # the quantile is averaged over probabilities within this factor
_CHAINS, _PATHS = 300, 800


Optimism = Callable[[Array], Array]
"""By how many standard deviations the margin is raised at each point."""


def aim(surrogate: Surrogate, problem: Problem, pf: float, rng: np.random.Generator) -> Centres:
    """Return centres for the lowest margins that together have about the probability `pf`, whether they fail or not."""
    last = len(problem.times) - 1
    level = level_at(surrogate.mean, problem, pf * (0.5 if problem.processes else 2), _CHAINS, rng)
    region = PathSampler(problem).explore(lambda points: surrogate.mean(points) - level, last, _CHAINS, rng)
    return centres_for(region, last, rng)


@dataclass(frozen=True, eq=False)
class Sample:
    """Weighted `points` of the `problem` of one design, which follow any other design with their normals held.

    `scatter` is that of their margins.
    """

    space: DesignSpace
    surrogate: Surrogate
    problem: Problem
    points: Array
    weights: Array
    scatter: float

    @classmethod
    def of(cls, space: DesignSpace, surrogate: Surrogate, problem: Problem, centres: Centres, seed: int) -> "Sample":
        """Draw paths around the centres, and keep each at its worst instant."""

        def worst(paths: Paths) -> tuple[Array, Array]:
            instants = surrogate.combine(mode_means(surrogate, paths)).argmin(axis=1)
            return paths.points(np.arange(len(paths)), instants), paths.weights

        pool = Pool(PathSampler(problem), seed, centres).grown(_PATHS)
        points, weights = map(np.concatenate, zip(*over_chunks(pool, worst), strict=True))
        margins = np.nan_to_num(surrogate.mean(points)).clip(-1e100, 1e100)
        scatter = np.ptp(np.quantile(margins, [0.16, 0.84])) / 2 or margins.std() or np.abs(margins).max()
        return cls(space, surrogate, problem, points, weights / len(weights), float(scatter) + 1e-100)

    def thinned(self, step: int) -> "Sample":
        """Return every `step`th point."""
        return replace(self, points=self.points[::step], weights=step * self.weights[::step])

    @cached_property
    def _normals(self) -> tuple[Array, Array, Array]:
        u, t = self.problem.to_normal(self.points).clip(-12, 12), self.problem.instants(self.points)
        return u, t, self.points - self.problem.from_normal(u, t)

    def at(self, design: Array) -> Array:
        """Return the points of a design."""
        if not self.space.shapes_inputs:
            return self.space.set_in(self.points, design)
        u, t, rest = self._normals
        return self.space.set_in(self.space.problem(design).from_normal(u, t) + rest, design)

    def margins(self, designs: Array, optimism: Optimism | None = None) -> Array:
        """Return the margins, raised by `optimism`: shape (designs, points)."""
        points = np.vstack([self.at(design) for design in designs])
        if optimism:
            moments = self.surrogate.margin.moments(points)
            values = self.surrogate.combine(moments[:, 0] + optimism(points) * moments[:, 1])
        else:
            values = self.surrogate.mean(points)
        return np.nan_to_num(values).clip(-1e100, 1e100).reshape(len(designs), -1)

    def excess(self, margins: Array, pf: float) -> Array:
        """Return each design's quantile over the `scatter`. Near 0 that is about β less its target."""
        order = np.argsort(margins, axis=1)
        edges = np.cumsum(self.weights[order], axis=1)
        edges[:, -1] = np.inf
        parts = np.diff(np.clip(edges, pf / _BAND, pf * (2 - 1 / _BAND)), axis=1, prepend=pf / _BAND)
        quantiles = np.sum(parts * np.take_along_axis(margins, order, axis=1), axis=1) / parts.sum(axis=1)
        return np.arcsinh(quantiles / self.scatter)

    def probability(self, design: Array, near: float) -> float:
        """Return the Pf at which the design just meets the condition, within a factor of 100 from `near`."""
        levels, margins = np.log(near) + np.linspace(-4.6, 4.6, 93), self.margins(design[None])
        excess = [self.excess(margins, np.exp(level))[0] for level in levels]
        return float(np.exp(np.interp(0, excess, levels)))

    def lowest(self, design: Array, pf: float) -> tuple[Array, Array]:
        """Return the points that decide the quantile, and their weights."""
        order = np.argsort(self.margins(design[None])[0])
        rows = order[: max(int(np.searchsorted(np.cumsum(self.weights[order]), _BAND * pf)), 30)]
        return self.at(design)[rows], self.weights[rows]
