"""Draws of whole paths: plain, from standard normals, or by importance sampling around centres."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from activerel.problem import Problem, Process
from activerel.problem.arrays import Array, Indices
from activerel.problem.expansion import Expansion
from activerel.sampling.generators import GammaGenerator, GaussianGenerator
from activerel.sampling.paths import Paths


@dataclass(frozen=True, eq=False)
class Centres:
    """Where importance sampling aims: standard normal values `u`, shape (centres, dimension), at grid `instants`.

    `shares` are the probabilities of the centres and sum to 1. A centre at the origin leaves its paths unshifted.
    """

    u: Array
    instants: Indices
    shares: Array


class PathSampler:
    """Draws the paths of a problem. `expansion` truncates each process that has no expansion of its own."""

    def __init__(self, problem: Problem, expansion: Expansion | None = None) -> None:
        self.problem, self.times = problem, problem.times
        self.generators = [
            GaussianGenerator(p, self.times, expansion) if isinstance(p, Process) else GammaGenerator(p, self.times)
            for p in problem.processes.values()
        ]

    @cached_property
    def dimension(self) -> int:
        """The number of standard normal variables behind one path."""
        return len(self.problem.variables) + sum(generator.terms for generator in self.generators)

    @property
    def truncation(self) -> dict[str, dict[str, float]]:
        """For each truncated process: its terms, the share of variance kept, and the largest loss at an instant."""
        return {
            name: {"terms": g.terms, "variance": g.series.variance, "error": float(g.series.error.max())}
            for name, g in zip(self.problem.processes, self.generators, strict=True)
            if isinstance(g, GaussianGenerator) and g.expansion
        }

    def from_normal(self, latent: Array) -> Paths:
        """Map standard normals, shape (paths, dimension), to paths: variables first, then each process's terms."""
        edges = np.cumsum([len(self.problem.variables), *(generator.terms for generator in self.generators)])
        u, *terms = np.split(latent, edges[:-1], axis=1)
        return self._paths(u, [g.from_normal(part) for g, part in zip(self.generators, terms, strict=True)])

    def draw(self, rng: np.random.Generator, size: int) -> Paths:
        """Return plain Monte Carlo paths."""
        u = rng.standard_normal((size, len(self.problem.variables)))
        return self._paths(u, [g.physical(g.draw(rng, size)) for g in self.generators])

    def draw_around(self, centres: Centres, rng: np.random.Generator, size: int) -> Paths:
        """Return paths from the mixture of the tilts towards `centres`, with exact weights.

        A variable is shifted to its centre's value, and a process by its correlation with the centre's instant.
        """
        edges = np.cumsum(centres.shares)
        own = np.searchsorted(edges[:-1], rng.permutation(np.arange(size) + rng.random(size)) / size)
        first = len(self.problem.variables)
        shifts = centres.u[:, :first]
        u = rng.standard_normal((size, first)) + shifts[own]
        offset = np.sum(shifts**2, axis=1) / 2 - np.log(centres.shares)
        values, terms = [], []
        for scores, generator in zip(centres.u.T[first:], self.generators, strict=True):
            slopes, offsets = generator.tilt(centres.instants, scores)
            statistic = generator.draw_tilted(rng, centres.instants[own], slopes[own])
            term = statistic.astype(np.float32).take(centres.instants, axis=1)
            terms.append(np.multiply(term, slopes.astype(np.float32), out=term))
            offset += offsets
            values.append(generator.physical(statistic))
        # Single precision is several times faster, and leaves the weights right to five digits.
        log_ratio = np.c_[u, np.ones(size)].astype(np.float32) @ np.c_[shifts, -offset].astype(np.float32).T
        for term in terms:
            log_ratio += term
        largest = log_ratio.max(axis=1)
        log_ratio -= largest[:, None]
        ratio = np.exp(np.maximum(log_ratio, -60, out=log_ratio), out=log_ratio).sum(axis=1)
        return self._paths(u, values, np.exp(-largest.astype(float)) / ratio)

    def _paths(self, u: Array, values: list[Array], weights: Array | None = None) -> Paths:
        y = values[0][None] if len(values) == 1 else np.reshape(values, (-1, len(u), len(self.times)))
        times = self.times if self.problem.time else None
        return Paths(self.problem.variables_from_normal(u), y, times, np.ones(len(u)) if weights is None else weights)
