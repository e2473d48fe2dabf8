"""Sampling near failure where the margin depends on a whole path, in the space of the standard normals behind it.

A load at one instant then says little about failure, so the tilts of `PathSampler` do not serve.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from activerel.problem.arrays import Array
from activerel.problem.runs import Runs
from activerel.resampling import systematic
from activerel.sampling.paths import Paths
from activerel.sampling.sampler import PathSampler, weights_of

Margins = Callable[[Array], Array]
"""Gives the margin at each instant, shape (paths, instants), for rows of standard normals."""

SMALLEST_MASS = 1e-13
_KEPT, _MOVES = 0.15, 3
_BLOCK_VALUES = 2**19
_STEP = 0.05
_FEWEST_BASES, _MOST_CENTRES, _MOST_PLANES = 6, 300, 200
_UNSHIFTED, _MEAN = 0.05, 0.25
_NEAR = 0.3  # the share of failing samples from which the slope is taken


def as_runs(runs: Runs, paths: Paths) -> Array:
    """Return the points of runs. A load that jumps is seen as it stands at each instant of the grid."""
    if paths.slots is None:
        return runs.joined(paths.x, paths.y)
    return runs.joined(paths.x, paths.y[:, :, np.searchsorted(paths.slots, np.arange(len(runs.grid)), "right") - 1])


def blocks(size: int, width: int) -> list[slice]:
    """Cut `size` paths of `width` instants into parts of bounded memory."""
    step = max(_BLOCK_VALUES // width, 1000 if width < 3000 else 200)
    return [slice(start, start + step) for start in range(0, size, step)]


@dataclass(frozen=True, eq=False)
class Failures:
    """Samples of failure up to the position `last`, with their `least` margins and roughly its probability `mass`.

    Where no failure was found, `mass` is 0 and the samples are those that came nearest.
    """

    latent: Array
    least: Array
    mass: float
    last: int

    @classmethod
    def of(
        cls,
        margins: Margins,
        dimension: int,
        last: int,
        size: int,
        rng: np.random.Generator,
        floor: float = SMALLEST_MASS,
    ) -> "Failures":
        """Descend by subset simulation (Au and Beck), and give up below the probability `floor`."""

        def least_of(latent: Array) -> Array:
            parts = [margins(latent[rows])[:, : last + 1] for rows in blocks(size, last + 1)]
            return np.nan_to_num(np.concatenate([np.fmin.reduce(part, axis=1) for part in parts]), nan=1e300)

        latent = rng.standard_normal((size, dimension))
        least, mass, step, threshold = least_of(latent), 1.0, 0.7, np.inf
        while threshold > 0 and mass > floor:
            threshold = max(np.partition(least, int(_KEPT * size))[int(_KEPT * size)], 0.0)
            inside = np.flatnonzero(least <= threshold)
            if threshold > 0 and (least < threshold).any():  # leave a plateau behind
                inside, threshold = np.flatnonzero(least < threshold), np.nextafter(threshold, 0)
            mass *= len(inside) / size if len(inside) < size or not threshold else 0.01
            seeds = np.resize(rng.permutation(inside), size)
            latent, least = latent[seeds], least[seeds]
            for _ in range(_MOVES):
                proposed = np.sqrt(1 - step**2) * latent + step * rng.standard_normal(latent.shape)
                values = least_of(proposed)
                moved = values <= threshold
                latent[moved], least[moved] = proposed[moved], values[moved]
                step = min(step * np.exp(moved.mean() - 0.35), 0.95)
        return cls(latent, least, mass * (threshold == 0), last)

    @property
    def slope(self) -> float:
        """About how much ln Pf rises when all margins fall by 1."""
        return float(-np.log1p(-_NEAR) / max(np.quantile(self.least.max() - self.least, _NEAR), 1e-12))

    @property
    def surface(self) -> Array:
        """The samples that lie nearest to the limit state."""
        return self.latent[np.argsort(np.abs(self.least))[: int(_NEAR * len(self.least))]]


@dataclass(frozen=True, eq=False)
class Mixture:
    """Normal densities around `centres`, each with one standard deviation of `scales`, and `shares` that sum to 1."""

    centres: Array
    scales: Array
    shares: Array

    @classmethod
    def aimed_at(
        cls,
        parts: Sequence[tuple[float, Failures]],
        margins: Margins,
        sampler: PathSampler,
        paths: int,
        rng: np.random.Generator,
    ) -> "Mixture":
        """Return the mixture for some failure regions, each with its weight, from gradients that cost about `paths`."""
        total, scales = sum(weight for weight, _ in parts), [1.0]
        centres, shares = [np.zeros((1, sampler.dimension))], [np.array([_UNSHIFTED])]
        for weight, failures in parts:
            count = int(np.clip(weight / total * paths / (sampler.dimension + 1), _FEWEST_BASES, _MOST_CENTRES // 2))
            bases = failures.latent[rng.choice(len(failures.latent), count, replace=False)]
            each = int(np.ceil(_MOST_CENTRES * max(weight / total, 0.3) / count))
            found = [_centres(base, failures, margins, sampler, each, rng) for base in bases]
            own, first = np.vstack(found), len(sampler.problem.variables)
            # Gradients can mislead, as for a discrete input. The variables are few, so their samples serve as well.
            sampled = failures.latent[rng.integers(len(failures.latent), size=len(own[::2])), :first]
            own[::2, :first] = (sampled + failures.latent[:, :first].mean(axis=0)) / 2
            # Where failure sums many causes that are far from Gaussian, no few gradients cover it, but its moments do.
            centres += [own, _mean(failures.latent)]
            scales += [1.0] * len(own) + [max(float(np.sqrt(failures.latent.var(axis=0).mean())), 1.0)]
            shares.append((1 - _UNSHIFTED) * weight / total * np.r_[(1 - _MEAN) * _shares(own, failures.latent), _MEAN])
        return cls(np.vstack(centres), np.array(scales), np.concatenate(shares))

    def draw(self, rng: np.random.Generator, size: int) -> tuple[Array, Array]:
        """Return standard normals and their exact weights."""
        own, precisions = rng.permutation(systematic(self.shares, size, rng)), self.scales**-2
        latent = self.centres[own] + self.scales[own, None] * rng.standard_normal((size, self.centres.shape[1]))
        offsets = (
            np.log(self.shares) - latent.shape[1] * np.log(self.scales) - precisions * np.sum(self.centres**2, 1) / 2
        )
        terms = np.column_stack([latent, np.sum(latent**2, axis=1) / 2, np.ones(size)]).astype(np.float32)
        ratios = terms @ np.vstack([self.centres.T * precisions, 1 - precisions, offsets]).astype(np.float32)
        return latent, weights_of(ratios)


def _mean(samples: Array) -> Array:
    """Return the mean, shrunk for its noise. Samples from Markov chains count as a quarter each."""
    mean = samples.mean(axis=0)
    return mean[None] * max(1 - 2 * samples.shape[1] / len(samples) / (mean @ mean), 0)


def _shares(centres: Array, samples: Array) -> Array:
    """Return shares that are partly even, and partly fitted to the samples by a few steps of EM."""
    densities = special.softmax(samples @ centres.T - np.sum(centres**2, axis=1) / 2, axis=1)
    shares = np.full(len(centres), 1 / len(centres))
    for _ in range(3):
        shares = shares * np.mean(densities / (densities @ shares)[:, None], axis=0)
    return 0.7 * shares + 0.3 / len(centres)


def gradients(margins: Margins, base: Array, instants: np.ndarray, sampler: PathSampler) -> tuple[Array, Array]:
    """Return the margins of one path at some positions, and their gradients, shape (positions, dimension).

    The times at which loads jump are left as they are, since a run sees them only in whole steps.
    """
    moved = np.ones(len(base), dtype=bool)
    if timeline := sampler.timeline:
        moved[len(base) - timeline.terms :][: sum(load.count * load.arrives for load in timeline.loads)] = False
    axes, values = np.r_[-1, np.flatnonzero(moved)], []
    for rows in blocks(len(axes), len(sampler.grid)):
        values.append(margins(base + _STEP * (axes[rows, None] == np.arange(len(base))))[:, instants])
    (g, *others), slopes = np.vstack(values), np.zeros((len(base), len(instants)))
    with np.errstate(invalid="ignore"):
        slopes[moved] = np.nan_to_num(np.subtract(others, g) / _STEP, posinf=0, neginf=0)
    return g, slopes.T


def _centres(
    base: Array, failures: Failures, margins: Margins, sampler: PathSampler, count: int, rng: np.random.Generator
) -> Array:
    """Return the nearest point of the plane at a failing path, and the same failure moved to other instants.

    The path itself would be a poor centre, as it carries noise in every direction that does not matter.
    """
    first, own = len(sampler.problem.variables), margins(base[None])[0, : failures.last + 1]
    critical = int(np.nan_to_num(own, nan=np.inf).argmin())
    instants = np.r_[critical, rng.permutation(len(own))[: _MOST_PLANES * (first < len(base))]]
    g, slopes = gradients(margins, base, instants, sampler)
    length = np.linalg.norm(slopes[0]) + 1e-300
    normal = -slopes[0] / length
    centre = normal * max(normal @ base + np.clip(np.nan_to_num(g[0]) / length, -1, 0) + 0.2, 0)
    lengths = np.linalg.norm(slopes[:, first:], axis=1)
    usable = (lengths > 0) & np.isfinite(g)
    if count < 2 or not usable.any():
        return centre[None]
    loads = slopes[usable, first:] / lengths[usable, None]
    beta = g[usable] / lengths[usable] - loads @ base[first:]
    picks = systematic(special.softmax(special.log_ndtr(-np.maximum(beta, beta[0]))), count - 1, rng)
    others = np.hstack([np.tile(centre[:first], (len(picks), 1)), -np.linalg.norm(centre[first:]) * loads[picks]])
    return np.vstack([centre, others])
