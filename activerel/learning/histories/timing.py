"""When the failures happen, where runs without a process have a peak that moves.

A point that fails by δ does so when its margin is still δ above its least. That time is known for every run and every
δ, and is learned over the variables that reach the solver.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from activerel.learning.estimators import Posterior
from activerel.learning.parts import Parts
from activerel.learning.state import State
from activerel.problem.arrays import Array, Indices, Mask
from activerel.resampling import systematic
from activerel.sampling import PathSampler
from activerel.surrogate import Averaged, Priors
from activerel.surrogate.composite.shared import SharedKriging
from activerel.surrogate.histories.surrogate import Static
from activerel.surrogate.kriging.coordinates import Coordinates
from activerel.surrogate.kriging.space import Space

DRAWS = 400
_SAMPLES = 800
_DEPTHS = (0.02, 0.3, 0.6, 0.85, 0.96, 1)  # quantiles of δ
_JITTER = 0.05  # steps, so that no two runs have the same time


def quick_state(static: Static, parts: Parts, seed: int, inflation: float = 1.0) -> State:
    """Return the state of a fit, with few paths and draws."""
    parts = replace(parts, trainer=Averaged(), estimator=Posterior(), cov=0.03)
    surrogate, targets = static.surrogate.inflated(inflation), np.zeros(1, dtype=int)
    return State(PathSampler(static.problem), parts, surrogate, seed, targets, parts.samples, effort=0.4, last=0)


def falling(static: Static, points: Array, outputs: Mapping[str, Array]) -> tuple[Mask, Array, Indices]:
    """Return the runs whose margin falls, their least margins so far, and the grid index at which each is least."""
    so_far = np.fmin.accumulate(static.runs.margin(outputs, points), axis=1)
    good = np.isfinite(so_far[:, -1]) & np.isfinite(so_far[:, 0]) & (static.reduction.kind != "life")
    falls = so_far[good, 0] - so_far[good, -1]
    good[good] = falls > 1e-3 * np.median(falls) if good.any() else []
    return good, so_far[good], np.argmax(so_far[good] <= so_far[good, -1:], axis=1)


@dataclass(frozen=True, eq=False)
class Timing:
    """`samples` of failure, the grid index at which each `first` fails, and draws of the `shares` failed by each."""

    samples: Array
    first: Array
    shares: Array

    @classmethod
    def of(
        cls, static: Static, points: Array, outputs: Mapping[str, Array], parts: Parts, seed: int
    ) -> "Timing | None":
        """Return None where every run is at its worst at the end, or too little is known."""
        (good, so_far, critical), rng = falling(static, points, outputs), np.random.default_rng([seed, len(points), 8])
        reaching = np.flatnonzero(np.isin(static.problem.columns, static.runs.parts.reaching))
        steps = np.arange(so_far.shape[1])
        if good.sum() < 4 or np.all(critical == steps[-1]) or not len(reaching):
            return None
        paths = quick_state(static, parts, seed).draws.paths
        if not (weights := paths.weights * paths.verdicts[:, 0]).sum() > 0:
            return None
        picked, counts = np.unique(systematic(weights, _SAMPLES, rng), return_counts=True)
        samples = paths.points[picked, 0]
        depths = -static.surrogate.mean(samples)
        levels = np.maximum(np.quantile(depths, _DEPTHS), 1e-300)

        # Each run is scaled as if it fell as far as those near failure.
        falls = so_far[:, 0] - so_far[:, -1]
        usual = np.median(falls[np.argsort(np.abs(so_far[:, -1]))[: len(falls) // 2]])
        left = (so_far - so_far[:, -1:]) * usual / falls[:, None]
        times = np.array([np.interp(levels, run[::-1], steps[::-1]) for run in left])
        times += 1 + _JITTER * rng.random(times.shape)
        known = {str(k): column for k, column in enumerate(times.T)}
        model = SharedKriging.fit(_space(static, reaching), Priors(), points[good][:, reaching], known)
        drawn = np.array(list(model.draws(samples[:, reaching], rng, DRAWS)(slice(None)).values())) - 1 - _JITTER

        place = np.interp(depths, levels, np.arange(len(levels)))
        when = np.einsum("kdn,kn->dn", drawn, np.maximum(1 - np.abs(place - np.arange(len(levels))[:, None]), 0))
        first = np.clip(np.ceil(np.nan_to_num(when)), 0, steps[-1]).astype(int)
        masses = np.array([np.bincount(row, rng.gamma(counts), len(steps)) for row in first])
        masses[:, 0] += rng.gamma(0.5, size=DRAWS)  # failures that are too rare for the samples
        return cls(samples, np.median(first, axis=0), np.cumsum(masses, axis=1) / masses.sum(axis=1, keepdims=True))


def _space(static: Static, columns: Indices) -> Space:
    whole = Space.of(static.problem)
    physical, logarithmic = (
        Coordinates(each.centre[columns], each.scale[columns], each.knee[columns])
        for each in (whole.physical, whole.logarithmic)
    )
    return Space(physical, logarithmic, None)
