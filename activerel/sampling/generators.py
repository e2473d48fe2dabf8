"""Draws of one process on the time grid, plain or pushed towards a value at one instant.

The push is an exponential tilt, so its density ratio depends only on one statistic of the path at that instant:
ln(q/p) = slope · statistic − offset.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy import fft

from activerel.problem import GammaProcess, Process, RandomProcess
from activerel.problem.arrays import Array, Indices
from activerel.problem.expansion import Expansion, Series, low_rank_series

_MOST_SERIES_TERMS = 400  # beyond this, a Fourier transform is the cheaper way to a path


class Generator(ABC):
    """Draws one process. A *draw* has one row a path, and holds what `values` and `statistic` need."""

    @property
    @abstractmethod
    def terms(self) -> int:
        """The number of standard normal variables that `from_normal` takes."""

    @abstractmethod
    def from_normal(self, latent: Array) -> Array:
        """Map standard normals, shape (paths, terms), to a draw."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, size: int) -> Array:
        """Return a plain draw."""

    @abstractmethod
    def tilt(self, instants: Indices, scores: Array) -> tuple[Array, Array]:
        """Return the slopes and offsets that move the normal score at `instants` to about `scores`."""

    @abstractmethod
    def draw_tilted(self, rng: np.random.Generator, instants: Indices, slopes: Array) -> Array:
        """Return a draw with one path for each tilt."""

    def values(self, draw: Array) -> Array:
        """Return the paths, shape (paths, instants): normal scores for a Gaussian process, and else physical values."""
        return draw

    def statistic(self, draw: Array) -> Array:
        """Return the tilt's statistic, shape (paths, instants)."""
        return draw

    def between(self, before: Array, after: Array, steps: Indices, along: Array) -> Array:
        """Return the values at the share `along` of the way through the steps that end at the grid indices `steps`."""
        return before + along * (after - before)


def generator_for(process: RandomProcess, times: Array, expansion: Expansion | None) -> Generator:
    """Return the fastest generator that can draw the process."""
    if isinstance(process, Process):
        return GaussianGenerator(process, times, expansion)
    return GammaGenerator(process, times) if isinstance(process, GammaProcess) else LatentGenerator(process, times)


class GaussianGenerator(Generator):
    """Paths of a translated Gaussian process. The statistic is the underlying standard Gaussian value."""

    def __init__(self, process: Process, times: Array, expansion: Expansion | None) -> None:
        self.process, self.times = process, times
        self.expansion = process.expansion or expansion
        self._spectrum = None
        self._basis = None if self.expansion else low_rank_series(process.correlation, times, _MOST_SERIES_TERMS)
        if not self.expansion and not self._basis and process.correlation.of_lag:
            self._spectrum = _circulant_spectrum(process, times)

    @cached_property
    def series(self) -> Series:
        """The expansion, in order of falling variance."""
        return self.process.series(self.times, self.expansion)

    @property
    def terms(self) -> int:
        return self.series.terms

    def from_normal(self, latent: Array) -> Array:
        return latent @ self.series.basis.T

    def between(self, before: Array, after: Array, steps: Indices, along: Array) -> Array:
        rho = self.process.correlation(self.times[:-1], self.times[1:])[steps - 1]
        variance = np.maximum(1 - 2 * along * (1 - along) * (1 - rho), 1e-12)
        return super().between(before, after, steps, along) / np.sqrt(variance)

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        if self._spectrum is None:
            basis = (self._basis or self.series).basis
            return rng.standard_normal((size, basis.shape[1])) @ basis.T
        noise = rng.standard_normal(((size + 1) // 2, 2 * len(self._spectrum))).view(complex)
        pairs = fft.fft(noise * self._spectrum, axis=1, overwrite_x=True)[:, : len(self.times)]
        return np.concatenate([pairs.real, pairs.imag])[:size]

    def tilt(self, instants: Indices, scores: Array) -> tuple[Array, Array]:
        variance = 1 - self.series.error[instants] if self.expansion else 1.0
        return scores, scores**2 * variance / 2

    def draw_tilted(self, rng: np.random.Generator, instants: Indices, slopes: Array) -> Array:
        statistic = self.draw(rng, len(instants))
        statistic += slopes[:, None] * self.covariance(instants)
        return statistic

    def covariance(self, instants: Indices) -> Array:
        """Return that of each of `instants` with the whole grid."""
        if self.expansion:
            return self.series.basis[instants] @ self.series.basis.T
        if self.process.correlation.of_lag:
            return self._by_lag[len(self.times) - 1 - instants]
        return self.process.correlation(self.times[instants, None], self.times)

    @cached_property
    def _by_lag(self) -> Array:
        one_side = self.process.correlation(self.times, self.times[0])
        return np.lib.stride_tricks.sliding_window_view(np.r_[one_side[:0:-1], one_side], len(self.times))


def _circulant_spectrum(process: Process, times: Array) -> Array | None:
    """Return the root spectrum of the circulant embedding (Dietrich and Newsam), or None if there is none."""
    length = 2 * fft.next_fast_len(len(times) - 1)
    steps = np.arange(length)
    lags = np.minimum(steps, length - steps) * (times[1] - times[0])
    spectrum = fft.fft(process.correlation(lags, 0.0)).real
    return np.sqrt(np.maximum(spectrum, 0) / length) if spectrum.min() > -1e-9 * spectrum.max() else None


class GammaGenerator(Generator):
    """Paths of a gamma process. The statistic is the value itself, and a tilt stretches the earlier increments."""

    def __init__(self, process: GammaProcess, times: Array) -> None:
        self.process, self.times = process, times
        self.shapes = process.shape_at(times)
        self.steps = np.diff(self.shapes, prepend=0)

    @property
    def terms(self) -> int:
        return len(self.times)

    def from_normal(self, latent: Array) -> Array:
        """Map one standard normal for each increment to physical paths."""
        return np.cumsum(self.process.increment(self.steps).from_normal(latent), axis=1)

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        return np.cumsum(rng.gamma(self.steps, self.process.scale, (size, len(self.times))), axis=1)

    def tilt(self, instants: Indices, scores: Array) -> tuple[Array, Array]:
        """Return the slopes and offsets that move the median at `instants` to the quantile of `scores`."""
        marginal = self.process.at(self.times[instants])
        rise = marginal.from_normal(scores) - marginal.from_normal(np.zeros(len(scores)))
        stretch = np.clip(1 + rise / (np.maximum(self.shapes[instants], 1) * self.process.scale), 0.6, None)
        return (1 - 1 / stretch) / self.process.scale, self.shapes[instants] * np.log(stretch)

    def draw_tilted(self, rng: np.random.Generator, instants: Indices, slopes: Array) -> Array:
        tilted = np.arange(len(self.times)) <= instants[:, None]
        return np.cumsum(rng.gamma(self.steps, 1 / (1 / self.process.scale - slopes[:, None] * tilted)), axis=1)


class LatentGenerator(Generator):
    """Paths of any process, from its standard normals. A tilt shifts those in the direction that raises the value."""

    def __init__(self, process: RandomProcess, times: Array) -> None:
        self.process, self.times = process, times

    @property
    def terms(self) -> int:
        return int(self.process.terms(self.times))

    @cached_property
    def _directions(self) -> Array:
        steps = 2 * np.eye(self.terms)
        rise = self.values(steps) - self.values(-steps)
        lengths = np.linalg.norm(rise, axis=0)
        return rise / np.where(lengths > 0, lengths, 1)

    def from_normal(self, latent: Array) -> Array:
        return latent

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        return rng.standard_normal((size, self.terms))

    def tilt(self, instants: Indices, scores: Array) -> tuple[Array, Array]:
        return scores, scores**2 * np.sum(self._directions[:, instants] ** 2, axis=0) / 2

    def draw_tilted(self, rng: np.random.Generator, instants: Indices, slopes: Array) -> Array:
        return self.draw(rng, len(instants)) + slopes[:, None] * self._directions.T[instants]

    def values(self, draw: Array) -> Array:
        return np.asarray(self.process.from_normal(draw.copy(), self.times), dtype=float)

    def statistic(self, draw: Array) -> Array:
        return draw @ self._directions
