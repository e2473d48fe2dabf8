"""An observed process in two independent parts: standard normals that give it at the observed times, and the rest.

The generators here draw and tilt the rest alone, and `joined` puts the two together again.
"""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np
from scipy import special

from activerel.problem.arrays import Array, Indices
from activerel.problem.distribution import LARGEST_U
from activerel.problem.jumps import SAME_TIME, JumpProcess
from activerel.sampling.generators import GammaGenerator, GaussianGenerator, Generator, LatentGenerator
from activerel.sampling.timeline import States

_NEGLIGIBLE = 1e-9  # of the largest variance


class Anchors(ABC):
    """`size` standard normals `z` decide the process at the observed times."""

    size: int

    @abstractmethod
    def score(self, z: Array, rest: Array, t: Array) -> Array:
        """Return the normal score at the instants `t`, with `rest` for all else. Both broadcast to (paths, n)."""


class GridAnchors(Anchors, Generator):
    """Those of a process that is drawn on the time grid."""

    @property
    def terms(self) -> int:
        raise NotImplementedError

    def from_normal(self, latent: Array) -> Array:
        raise NotImplementedError

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        return self.draw_tilted(rng, np.zeros(size, dtype=int), np.zeros(size))

    @abstractmethod
    def joined(self, draw: Array, z: Array) -> Array:
        """Return the draw of the whole process."""


def anchors_for(generator: Generator, at: Array) -> GridAnchors:
    """Return the anchors of a process that is observed at the rising times `at`."""
    if isinstance(generator, GaussianGenerator):
        return _Gaussian(generator, at)
    assert isinstance(generator, GammaGenerator | LatentGenerator)
    return _Gamma(generator, at) if isinstance(generator, GammaGenerator) else _AllTerms(generator)


def _steps(times: Array, t: Array) -> tuple[Indices, Array]:
    """Return the grid index at which the step of each instant ends, and how far along that step it is."""
    steps = np.clip(np.searchsorted(times, t), 1, len(times) - 1)
    return steps, np.clip((t - times[steps - 1]) / (times[1] - times[0]), 0, 1)


class _Gaussian(GridAnchors):
    """A path is its kriging from the observed times, plus a residual that is zero there."""

    def __init__(self, base: GaussianGenerator, at: Array) -> None:
        self.base, self.times, self._at = base, base.times, at
        steps, along = _steps(self.times, at)
        rows = base.between(base.covariance(steps - 1), base.covariance(steps), steps[:, None], along[:, None])
        variances, axes = np.linalg.eigh(self._observed(rows))
        kept = variances > _NEGLIGIBLE * variances[-1]
        self._whitening = axes[:, kept] / np.sqrt(variances[kept])
        self._basis, self.size = rows.T @ self._whitening, int(kept.sum())

    def _observed(self, paths: Array) -> Array:
        steps, along = _steps(self.times, self._at)
        return self.base.between(paths[:, steps - 1], paths[:, steps], steps, along)

    def score(self, z: Array, rest: Array, t: Array) -> Array:
        steps, along = _steps(self.times, t)
        basis = self.base.between(self._basis[steps - 1], self._basis[steps], steps[..., None], along[..., None])
        known = z @ basis[0].T if len(basis) == 1 else np.einsum("pk,pnk->pn", z, basis)
        return known + rest * np.sqrt(np.maximum(1 - np.sum(basis**2, axis=-1), 0))

    def tilt(self, instants: Indices, scores: Array) -> tuple[Array, Array]:
        whole = 2 * self.base.tilt(instants, np.ones(len(instants)))[1]
        left = np.maximum(whole - np.sum(self._basis[instants] ** 2, axis=1), 0)
        slopes = scores * (left > 1e-4) / np.sqrt(np.maximum(left, 1e-4))
        return slopes, slopes**2 * left / 2

    def draw_tilted(self, rng: np.random.Generator, instants: Indices, slopes: Array) -> Array:
        paths = self.base.draw_tilted(rng, instants, slopes)
        return paths - self._observed(paths) @ self._whitening @ self._basis.T

    def joined(self, draw: Array, z: Array) -> Array:
        return draw + z @ self._basis.T


class _Gamma(GridAnchors):
    """The anchors are the increments between the observed times.

    Up to the last of those, a draw holds the share of its span's increment that has passed, and then the growth since.
    """

    def __init__(self, base: GammaGenerator, at: Array) -> None:
        self.process, self.times, self._at, self.size = base.process, base.times, at, len(at)
        self._shapes = np.r_[0, self.process.shape_at(at)]
        self._fine = np.union1d(self.times, at)
        self._spans = np.searchsorted(at, self.times)
        self._free = np.maximum(base.shapes - self._shapes[-1], 0) * (self._spans == self.size)

    def _levels(self, z: Array) -> tuple[Array, Array]:
        """Return the value at the start of each span and its increment, which is 1 for the open span at the end."""
        rises = self.process.increment(np.diff(self._shapes)).from_normal(z)
        return np.c_[np.zeros(len(z)), np.cumsum(rises, axis=1)], np.c_[rises, np.ones(len(z))]

    def score(self, z: Array, rest: Array, t: Array) -> Array:
        spans, shapes = np.searchsorted(self._at, t), self.process.shape_at(t)
        before, after = shapes - self._shapes[spans], self._shapes[np.minimum(spans + 1, self.size)] - shapes
        spans, before, after, rest, _ = np.broadcast_arrays(spans, before, after, rest, z[:, :1])
        part, late = 1.0 * (before > 0), spans == self.size
        within = ~late & (before > 0) & (after > 0)
        part[within] = special.betaincinv(before[within], after[within], special.ndtr(rest[within]))
        part[late] = self.process.increment(before[late]).from_normal(rest[late])
        start, rise = (np.take_along_axis(each, spans, axis=1) for each in self._levels(z))
        return np.clip(self.process.at(t).to_normal(start + rise * np.nan_to_num(part)), -LARGEST_U, LARGEST_U)

    def statistic(self, draw: Array) -> Array:
        return draw * (self._free > 0)

    def tilt(self, instants: Indices, scores: Array) -> tuple[Array, Array]:
        shapes, scale = self._free[instants], self.process.scale
        rise = np.subtract(*self.process.increment(shapes).from_normal([scores, 0 * scores]))
        stretch = np.clip(1 + rise / (np.maximum(shapes, 1) * scale), 0.6, None)
        return (1 - 1 / stretch) / scale * (shapes > 0), shapes * np.log(stretch)

    def draw_tilted(self, rng: np.random.Generator, instants: Indices, slopes: Array) -> Array:
        shapes, spans = self.process.shape_at(self._fine), np.searchsorted(self._at, self._fine)
        tilted = (spans == self.size) & (self._fine <= self.times[instants, None])
        steps = rng.gamma(np.diff(shapes, prepend=0), 1 / (1 / self.process.scale - slopes[:, None] * tilted))
        for span in np.unique(spans):
            sums = np.cumsum(steps[:, spans == span] + 1e-300, axis=1)
            steps[:, spans == span] = sums if span == self.size else sums / sums[:, -1:]
        return steps[:, np.searchsorted(self._fine, self.times)]

    def joined(self, draw: Array, z: Array) -> Array:
        start, rise = self._levels(z)
        return start[:, self._spans] + rise[:, self._spans] * draw


class _AllTerms(GridAnchors):
    """Of a process of the user's own, nothing is known but its terms. So all are anchors."""

    def __init__(self, base: LatentGenerator) -> None:
        self.base, self.size = base, base.terms

    def score(self, z: Array, rest: Array, t: Array) -> Array:
        (steps, along), paths = _steps(self.base.times, t), self.base.values(z)
        before, after = (np.take_along_axis(paths, steps - back, axis=1) for back in (1, 0))
        values = self.base.between(before, after, steps, along)
        return np.clip(self.base.process.at(t).to_normal(values), -LARGEST_U, LARGEST_U)

    def tilt(self, instants: Indices, scores: Array) -> tuple[Array, Array]:
        return 0 * scores, 0 * scores

    def draw_tilted(self, rng: np.random.Generator, instants: Indices, slopes: Array) -> Array:
        return np.zeros((len(instants), len(self.base.times)))

    def joined(self, draw: Array, z: Array) -> Array:
        return z


class JumpAnchors(Anchors):
    """The scores of the observed blocks of a load, or of the one observed value of a renewed load."""

    def __init__(self, name: str, load: JumpProcess, times: Array, at: Array) -> None:
        self.name, self.load, self.times = name, load, times
        self._starts, first = np.unique(load.parameter_time(at), return_index=True)
        self._at, self.size = at[first], len(first)

    def score(self, z: Array, rest: Array, t: Array) -> Array:
        """A middling `rest` stands for no renewal since or until the observation. That only guides the search."""
        starts = self.load.parameter_time(t)
        nearest = np.minimum(np.searchsorted(self._starts, starts), self.size - 1)
        gaps = np.abs(starts - self._starts[nearest])
        same = 1.0 * (gaps == 0) if self.load.clock.interval else np.exp(-self.load.clock.rate * gaps)
        return np.where(
            2 * special.ndtr(np.abs(rest)) - 1 < same + (same == 1), np.take_along_axis(z, nearest, axis=1), rest
        )

    def joined(self, states: States, z: Array) -> States:
        """Return the states with the anchors in place of the scores that hold at the observed times."""
        drawn, first = states.scores[self.name], np.flatnonzero(np.diff(states.row, prepend=-1))
        scores = drawn.copy()
        for i, t in enumerate(self._at - self.times[0] - SAME_TIME * np.ptp(self.times)):
            holding = np.minimum.reduceat(np.where(states.time >= t, np.arange(len(drawn)), len(drawn) - 1), first)
            same = drawn == drawn[holding][states.row]
            scores[same] = z[states.row[same], i]
        return replace(states, scores=states.scores | {self.name: scores})
