"""Draws of whole paths: plain, from standard normals, or by importance sampling around centres."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from activerel.problem import Problem
from activerel.problem.arrays import Array, Indices
from activerel.problem.expansion import Expansion
from activerel.problem.jumps import JumpProcess
from activerel.problem.process import MappedProcess
from activerel.sampling.centres import Centres, centres_for, mixture
from activerel.sampling.generators import GaussianGenerator, generator_for
from activerel.sampling.paths import Paths
from activerel.sampling.region import Region, explore
from activerel.sampling.tabulated import Tabulated
from activerel.sampling.timeline import States, Timeline
from activerel.sampling.timeline_tilt import Aims, TimelineTilt


class PathSampler:
    """Draws the paths of a problem. `expansion` truncates each process that has no expansion of its own.

    Attributes:
        generators: one for each of the processes that are `gridded`: drawn on the time grid.
        timeline: what draws the block, renewal and pulse loads, if there are any.
        grid: the `Paths.grid` of all its paths.
        centred: the problem, in whose standard normals the regions lie.
        survived: the grid index up to which paths that fail are left out, if survival has been observed.
        likelihood: what draws the surrogate's error in the likelihood, if outputs have been observed.
        error: the coefficient of variation of a factor that all the weights share.
    """

    survived: int | None = None
    likelihood: Any = None
    error = 0.0

    def __init__(self, problem: Problem, expansion: Expansion | None = None) -> None:
        self.problem, self.centred, self.times = problem, problem, problem.times
        self.expansion = expansion
        self.gridded = {name: p for name, p in problem.processes.items() if not isinstance(p, JumpProcess)}
        self.generators = [generator_for(p, self.times, expansion) for p in self.gridded.values()]
        self.timeline = Timeline(problem) if problem.joint.jumps else None
        self.grid = self.timeline.grid if self.timeline else np.arange(len(self.times))
        self._maps: dict[str, Callable[[Array], Array]] = {}  # from scores to values, if all paths share it
        for name, p in problem.processes.items():
            if isinstance(p, MappedProcess) and name not in problem.joint.dependents:
                if not self.timeline:
                    self._maps[name] = p.at(self.times).from_normal
                elif not p.marginal.varying:
                    self._maps[name] = Tabulated(p.marginal)
        self._last_tilt: tuple[Centres, TimelineTilt] | None = None

    @cached_property
    def dimension(self) -> int:
        """The number of standard normal variables behind one path."""
        jumps = self.timeline.terms if self.timeline else 0
        return len(self.problem.variables) + sum(generator.terms for generator in self.generators) + jumps

    @property
    def truncation(self) -> dict[str, dict[str, float]]:
        """What is kept of each truncated process."""
        return {
            name: g.series.describe()
            for name, g in zip(self.gridded, self.generators, strict=True)
            if isinstance(g, GaussianGenerator) and g.expansion
        }

    def from_normal(self, latent: Array) -> Paths:
        """Map standard normals, shape (paths, dimension), to paths: variables, each process's terms, then the jumps."""
        edges = np.cumsum([len(self.problem.variables), *(generator.terms for generator in self.generators)])
        u, *terms, jumps = np.split(latent, edges, axis=1)
        draws = [g.from_normal(part) for g, part in zip(self.generators, terms, strict=True)]
        return self._paths(u, draws, self._states(jumps))

    def draw(self, rng: np.random.Generator, size: int) -> Paths:
        """Return plain Monte Carlo paths."""
        u = rng.standard_normal((size, len(self.problem.variables)))
        draws = [g.draw(rng, size) for g in self.generators]
        return self._paths(
            u, draws, self._states(rng.standard_normal((size, self.timeline.terms if self.timeline else 0)))
        )

    def draw_around(self, centres: Centres, rng: np.random.Generator, size: int) -> Paths:
        """Return paths from the mixture of the tilts towards `centres`, with exact weights.

        A variable is shifted to its centre's value, and a process by its correlation with the centre's instant.
        """
        u, draws, states, _, log_ratio = self.tilted(centres, rng, size)
        return self._paths(u, draws, states, weights_of(log_ratio))

    def explore(self, level: Callable[[Array], Array], last: int, size: int, rng: np.random.Generator) -> Region:
        """Sample where `level` of a point is at most zero, over the instants up to `last`."""
        return explore(level, self.problem, last, size, rng)

    def aim(self, regions: Sequence[tuple[Region, int]], rng: np.random.Generator) -> Centres:
        """Return centres that cover all the regions alike, each up to its last instant."""
        return mixture([centres_for(region, last, rng) for region, last in regions])

    def tilted(
        self, centres: Centres, rng: np.random.Generator, size: int
    ) -> tuple[Array, list[Array], States | None, Indices, Array]:
        """Return the variables' normals, the draws, the states, each path's tilt, and ln(share·q/p) for every tilt."""
        tilt = self._tilt(centres)
        aims: Centres | Aims = tilt.aims if tilt else centres
        edges = np.cumsum(aims.shares)
        own = np.searchsorted(edges[:-1], rng.permutation(np.arange(size) + rng.random(size)) / size)
        first = len(self.problem.variables)
        shifts = aims.u[:, :first]
        u = rng.standard_normal((size, first)) + shifts[own]
        offset = np.sum(shifts**2, axis=1) / 2 - np.log(aims.shares)
        draws, terms, states = [], [], None
        for name, generator in zip(self.gridded, self.generators, strict=True):
            slopes, offsets = generator.tilt(aims.instants, aims.u[:, self.problem.names.index(name)])
            draws.append(generator.draw_tilted(rng, aims.instants[own], slopes[own]))
            term = generator.statistic(draws[-1]).astype(np.float32).take(aims.instants, axis=1)
            terms.append(np.multiply(term, slopes.astype(np.float32), out=term))
            offset += offsets
        if tilt:
            states, of_jumps = tilt.draw(rng, own)
            terms.append(of_jumps.astype(np.float32))
        # Single precision is several times faster, and leaves the weights right to five digits.
        log_ratio = np.c_[u, np.ones(size)].astype(np.float32) @ np.c_[shifts, -offset].astype(np.float32).T
        for term in terms:
            log_ratio += term
        return u, draws, states, own, log_ratio

    def tilts(self, centres: Centres) -> int:
        """Return how many tilts the mixture for `centres` has. Each takes memory for every path that is drawn."""
        tilt = self._tilt(centres)
        return len(tilt.aims.u if tilt else centres.u)

    def _tilt(self, centres: Centres) -> TimelineTilt | None:
        last = self._last_tilt
        if self.timeline and not (last and last[0] is centres):
            tilt = TimelineTilt(self.problem, self.timeline, centres.u, centres.instants, centres.shares)
            self._last_tilt = last = centres, tilt
        return last[1] if last else None

    def _states(self, latent: Array) -> States | None:
        if not self.timeline:
            return None
        arrivals, normals = self.timeline.split(latent)
        return self.timeline.states(self.timeline.segments(arrivals), normals)

    def _paths(self, u: Array, draws: list[Array], states: States | None, weights: Array | None = None) -> Paths:
        x, weights = self.problem.variables_from_normal(u), np.ones(len(u)) if weights is None else weights
        drawn = {name: g.values(d) for name, g, d in zip(self.gridded, self.generators, draws, strict=True)}
        if states is None:
            values = self._physical(x.T[:, :, None], drawn, None)
            y = values[0][None] if len(values) == 1 else np.reshape(values, (-1, len(u), len(self.times)))
            return Paths(x, y, self.times if self.problem.time else None, weights)
        steps, t = np.maximum(states.step, 1), self.times[0] + states.time
        along = (t - self.times[steps - 1]) / (self.times[1] - self.times[0])
        for generator, (name, path) in zip(self.generators, drawn.items(), strict=True):
            drawn[name] = generator.between(path[states.row, steps - 1], path[states.row, steps], steps, along)
        values = self._physical(x.T[:, states.row], drawn | states.scores, states)
        return Paths(x, np.take(values, states.index, axis=1), t[states.index], weights, self.grid)

    def _physical(self, variables: Array, drawn: dict[str, Array], states: States | None) -> list[Array]:
        """Turn the scores among `drawn` into values, on the grid or at the `states`."""
        joint, processes = self.problem.joint, self.problem.processes
        if joint.of_processes:
            together = np.stack([drawn[name] for name in processes], axis=-1)
            scores = joint.of_processes.scores(together.reshape(-1, len(processes))).reshape(together.shape)
            drawn = dict(zip(processes, np.moveaxis(scores, -1, 0), strict=True))
        values: dict[str, Any] = dict(zip(joint.variables, variables, strict=True)) | drawn
        t = self.times if states is None else self.times[0] + states.time
        for name in (name for name in joint.order if isinstance(processes.get(name), MappedProcess)):
            z, on = drawn[name], states.on.get(name, True) if states else True
            if name in self._maps:
                values[name] = np.where(on, self._maps[name](z), 0) if states else self._maps[name](z)
            else:
                values[name] = np.where(on, joint.level(name, values, t).from_normal(z), 0)
        return [values[name] for name in processes]


def weights_of(log_ratio: np.ndarray) -> Array:
    """Return 1 over the sum of exp(`log_ratio`) along each row, which it overwrites."""
    largest = log_ratio.max(axis=1)
    log_ratio -= largest[:, None]
    ratio = np.exp(np.maximum(log_ratio, -60, out=log_ratio), out=log_ratio).sum(axis=1)
    return np.exp(-largest.astype(float)) / ratio
