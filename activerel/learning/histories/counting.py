"""The curve of Pf from a recurrence: first failures on weighted paths, with the errors of the surrogate."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from activerel.learning.histories.errors import Errors
from activerel.problem.arrays import Array, Indices, rising
from activerel.sampling import PathSampler
from activerel.sampling.latent import Failures, Mixture, as_runs, blocks
from activerel.solution import Curve
from activerel.surrogate.histories.dynamics import Dynamics
from activerel.surrogate.histories.surrogate import Course

DRAWS = 1000
CHAINS = 400
_EARLIER = (0.5, 0.25, 0.1)  # of the period: paths are aimed at failure up to these times too
_DEPTH = 1e-4  # of the final Pf, below which they are not
_AIMING_PATHS, _FIRST_PATHS, _MOST_PATHS = 12_000, 12_000, 600_000
_MANY_PATHS, _CONTENT = 100_000, 1.2  # beyond so many paths, so much more error will do
_RESOLVED = 30  # failing paths
DEEP = 5.0
"""A margin is deep below 0 if ln Pf would rise by this much over the same distance. Few failures usually are."""


@dataclass(frozen=True, eq=False)
class Predicted:
    """The margins of a recurrence as a function of the standard normals behind a path."""

    dynamics: Dynamics
    sampler: PathSampler

    def points(self, latent: Array) -> Array:
        """Return the points of the runs."""
        return as_runs(self.dynamics.runs, self.sampler.from_normal(latent))

    def __call__(self, latent: Array) -> Array:
        return self.dynamics.margin(self.points(latent))

    def failures(self, last: int, rng: np.random.Generator, **floor: float) -> Failures:
        """Return samples of failure up to the grid index `last`."""
        return Failures.of(self, self.sampler.dimension, last, CHAINS, rng, **floor)

    def mixture(self, aims: Sequence[Failures], rng: np.random.Generator, earlier: bool = True) -> Mixture:
        """Return a mixture that is aimed at `aims`, and a little at the end and at `earlier` times."""
        parts, end = [(1.0, failures) for failures in aims], len(self.sampler.times) - 1
        for last in [end, *(int(share * end) for share in _EARLIER)] * earlier:
            if all(failures.last != last for failures in aims):
                if not (found := self.failures(last, rng, floor=_DEPTH * aims[-1].mass + 1e-13)).mass:
                    break
                parts.append((0.15, found))
        return Mixture.aimed_at(parts, self, self.sampler, _AIMING_PATHS, rng)


@dataclass(frozen=True, eq=False)
class Deep:
    """The sum of the weights of the deep failures, and the standard normals of one that is drawn by its weight."""

    weight: float = 0.0
    latent: Array | None = None

    def joined(self, latent: Array, weights: Array, rng: np.random.Generator) -> "Deep":
        """Add more of them."""
        if not (total := self.weight + weights.sum()):
            return self
        pick = rng.choice(len(weights) + 1, p=np.r_[weights, self.weight] / total)
        return Deep(total, latent[pick] if pick < len(weights) else self.latent)


@dataclass(frozen=True, eq=False)
class Counted:
    """The `curve` with its draws, the sampling error at each instant from that many `paths`, and each aim's `deep`."""

    curve: Curve
    course: Course
    covs: Array
    paths: int
    deep: list[Deep]


def counted(
    predicted: Predicted,
    aims: Sequence[Failures],
    errors: Sequence[Errors],
    cov: float,
    inflation: float,
    rng: np.random.Generator,
) -> Counted:
    """Sample until the error at each of the `aims` is down to `cov`. Each aim has its `errors`."""
    times, last, targets = predicted.sampler.times, errors[-1], np.array([failures.last for failures in aims])
    grid, step = np.arange(len(times)), 0.3 / last.slope
    bias = np.interp(grid, targets, [each.bias for each in errors])
    mixture, sums, size, wanted = predicted.mixture(aims, rng), np.zeros((4, len(times) + 1)), 0, _FIRST_PATHS
    deep, picking = [Deep()] * len(aims), rng.spawn(1)[0]
    while size < wanted:
        for rows in blocks(more := wanted - size, len(times)):
            latent, weights = mixture.draw(rng, len(range(more)[rows]))
            lowest = np.minimum.accumulate(predicted(latent) + bias, axis=1)
            lowest += last.scatter * rng.standard_normal((len(latent), 1))
            for k, (target, each) in enumerate(zip(targets, errors, strict=True)):
                below = lowest[:, target] * each.slope < -DEEP
                deep[k] = deep[k].joined(latent[below], weights[below].astype(float), picking)
            first = [np.count_nonzero(lowest > level, axis=1) for level in (0, -step, step)]
            sums += [
                np.bincount(i, w, len(grid) + 1)
                for i, w in zip([first[0], *first], [weights**2, *[weights] * 3], strict=True)
            ]
        squares, pf, lower, higher = np.cumsum(sums[:, :-1], axis=1) / (size := wanted)
        covs = np.sqrt(np.maximum(np.divide(squares, pf**2, out=np.full(len(pf), 1e30), where=pf**2 > 0) - 1, 0) / size)
        if (needed := size * (covs[targets].max() / cov / (_CONTENT if size > _MANY_PATHS else 1)) ** 2) > 1.1 * size:
            wanted = int(min(needed, 4 * size, _MOST_PATHS))

    # In the scale of β, an error of the margins moves the curve by about the same amount in either direction.
    beta, resolved = _beta(pf), np.flatnonzero((covs < _RESOLVED**-0.5) & (lower > 0) & (higher < 0.999))
    rates = (_beta(lower) - _beta(higher))[resolved] / (2 * step)
    rates = np.interp(grid, resolved, rates) if len(resolved) else np.full(len(grid), last.slope / max(beta[-1], 1))
    doubts = np.interp(grid, targets, [each.doubt for each in errors])
    untested = np.minimum(np.abs(beta[:, None] - beta[targets]).min(axis=1), 2) * last.by_instant
    common = rng.standard_t(last.freedom, (DRAWS, 1)) * rates * np.hypot(doubts, untested)
    common += rng.standard_normal((DRAWS, 1)) * last.spreading / np.maximum(np.abs(beta), 1)
    drawn = _sampled(sums[1, :-1], sums[0, :-1], rng) / size
    draws, learned = (rising(special.ndtr(inflation * common - _beta(each)) * (each > 0)) for each in (drawn, pf))
    low, high = np.quantile(draws, [0.025, 0.975], axis=0)
    pf = np.minimum(pf, 1)
    curve = Curve(times, pf, np.minimum(low, pf) * (covs < 0.5), np.maximum(high, pf))
    return Counted(curve, Course(draws[None], learned[None]), covs, size, deep)


def _beta(pf: Array) -> Array:
    return -special.ndtri(np.clip(pf, 1e-300, 1 - 1e-16))


def _sampled(sums: Array, squares: Array, rng: np.random.Generator) -> Array:
    """Return draws of the running sums of weights. A gamma variable with the same two moments stands for each step.

    Before paths have failed, Pf may still be what one of the first of them weighs.
    """
    counts = np.divide(sums**2, squares, out=np.zeros(len(sums)), where=squares > 0)
    draws = np.cumsum(rng.gamma(counts, sums / np.maximum(counts, 1e-300), (DRAWS, len(sums))), axis=1)
    early = np.cumsum(counts) - counts < _RESOLVED
    weight = squares[early].sum() / max(sums[early].sum(), 1e-300)
    return np.maximum(draws, weight * rng.exponential(size=(DRAWS, 1)))


def first_failures(predicted: Predicted, failures: Failures) -> Indices:
    """Return the grid index at which each of the samples fails."""
    return np.argmax(predicted(failures.latent) <= 0, axis=1)
