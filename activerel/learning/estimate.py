"""The reported figures: Pf over time, with an interval that joins the surrogate's error and the sampling error."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from activerel.learning.belief import Belief, Reduced, believe, window_ends
from activerel.learning.sweep import Tally, tally_failures
from activerel.problem.arrays import Array, Indices
from activerel.result import Curve
from activerel.sampling import Pool

if TYPE_CHECKING:
    from activerel.learning.state import State

Z95 = 1.96
FLOOR = 1e-12  # a probability below this is not resolved
_WINDOWS = 10
_MOST_POINTS = 4e8


@dataclass(frozen=True, eq=False)
class Estimate:
    """The curve, and draws of it at the grid indices `ends` that hold both kinds of error."""

    curve: Curve
    ends: Indices
    draws: Array
    cov: float
    paths: int

    def at(self, instant: int) -> tuple[float, float, float]:
        """Return (low, Pf, high) up to a grid index."""
        assert self.curve.band
        return float(self.curve.band[0][instant]), float(self.curve.pf[instant]), float(self.curve.band[1][instant])

    def half_width(self, instant: int) -> float:
        """Return the relative half-width of the interval of Pf up to a grid index."""
        return relative_half_width(*self.at(instant))


def relative_half_width(low: float, pf: float, high: float) -> float:
    """Return (high − low)/(2·pf); an interval that lies wholly below the floor counts as closed."""
    if high <= FLOOR:
        return 0.0
    return float((high - low) / (2 * pf)) if pf > 0 else np.inf


def careful_belief(state: "State") -> tuple[Pool, Belief]:
    """Return a larger pool than a learning step needs, and the belief on it about the whole curve."""
    instants = len(state.problem.times)
    finer = float(np.clip(0.008 / state.parts.cov, 1, 12))
    pool = state.weighted_pool(int(finer * (5_000 if instants > 1 else 25_000)))
    ends = window_ends(instants, _WINDOWS, np.r_[0, state.targets, state.marks].astype(int))
    paths = Reduced.of(state.surrogate, pool, ends, quick=False)
    return pool, believe(
        state.surrogate, paths, ends, state.rng("careful"), 600 if instants > 1 else 450, 1600, state.targets
    )


def posterior_estimate(state: "State", cov: float) -> Estimate:
    """Return the posterior median and its interval, sampled to about the coefficient of variation `cov`.

    The ensemble is too slow for that many paths. The lead process alone counts failures on them, at shortlisted
    instants. What that misses is small, so the careful belief's few paths measure it well, and it is added.
    """
    pool, belief = state.careful
    pool, paths = Pool(pool.sampler, pool.seed + 1, pool.centres), belief.paths
    aims = np.searchsorted(belief.ends, state.targets)
    missed = np.sqrt(paths.tally(paths.verdicts & ~paths.screened).variance[aims])
    screen = paths.screen if np.all(missed <= 0.45 * cov * paths.tally(paths.verdicts).pf[aims]) else None
    verdicts = paths.screened if screen else paths.verdicts
    control, most = paths.tally(verdicts), int(min(_MOST_POINTS / len(state.problem.times), 1e7))

    def needed(tally: Tally) -> float:
        return tally.size * max((tally.cov(i) / cov) ** 2 if tally.pf[i] > FLOOR else 0.0 for i in aims)

    size, tally = int(np.clip(needed(control), 4000, min(most // 2, 40 * control.size))), None
    for _ in range(4):
        first, pool = len(pool.sizes), pool.grown(size - len(pool))
        more = tally_failures(state.surrogate, pool, belief.ends, screen, first)
        tally = tally + more if tally else more
        size = int(min(needed(tally), 4 * tally.size, most))
        if size <= 1.15 * tally.size:
            break
    assert tally
    # Each way to an estimate is used at the ends where it is the more precise.
    firm = belief.so_far * (belief.so_far > 0.1)  # faint doubt about many paths moves the mean, but not the median
    moved, own = tally.covariance + paths.covariance(firm - verdicts), paths.covariance(firm)
    helps = (np.diag(moved) < np.diag(own)) & (tally.pf > 0)
    draws = np.maximum(belief.pf + helps * (tally.pf - control.pf), 0)
    covariance = moved * np.outer(helps, helps) + own * np.outer(~helps, ~helps)
    return _with_sampling_error(state, draws, covariance, paths.shape, tally.size)


def published_estimate(state: "State", tally: Tally) -> Estimate:
    """Return a published method's own estimate, the `tally`, inside the interval that its surrogate supports."""
    belief = state.careful[1]
    own, centre = tally.at(belief.ends), np.median(belief.pf, axis=0)
    # Where its own pool is too small to say anything, the interval is that of the weighted pool.
    usable = (centre > 0) & (own.variance < (0.2 * own.pf) ** 2)
    draws = belief.pf * np.where(usable, own.pf / np.where(usable, centre, 1), 1)
    covariance = own.covariance * np.outer(usable, usable)
    covariance += belief.paths.covariance(belief.so_far) * np.outer(~usable, ~usable)
    estimate = _with_sampling_error(state, draws, covariance, tally if usable[-1] else belief.paths.shape, tally.size)
    assert estimate.curve.band
    pf, (low, high) = np.clip(tally.pf, 0, 1), estimate.curve.band
    curve = Curve(state.problem.times, pf, np.minimum(low, pf), np.maximum(high, pf))
    return replace(estimate, curve=curve, cov=tally.cov())


def _with_sampling_error(state: "State", draws: Array, covariance: Array, shape: Tally, paths: int) -> Estimate:
    belief = state.careful[1]
    centre, std = np.median(draws, axis=0), np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    cov = np.minimum(std / np.maximum(centre, 1e-300), 1.0)
    values, vectors = np.linalg.eigh(covariance / std / std[:, None])
    scores = state.rng("sampling").standard_normal(draws.shape) @ (vectors * np.sqrt(np.maximum(values, 0))).T
    draws = np.minimum(draws * np.exp(scores * cov), 1)
    low, high = np.quantile(draws, [0.025, 0.975], axis=0)

    # Where hardly a path has failed yet, all that is known is that Pf lies below what a few paths would weigh.
    failing = belief.paths.weights[belief.so_far[:, -1] > 0.5]
    few = 3 * (failing @ failing) / failing.sum() / len(belief.paths.weights) if failing.sum() else FLOOR
    unresolved = (cov > 0.3) | (centre == 0)
    low, high = np.where(unresolved, 0, low), np.where(unresolved, np.maximum(high, few), high)
    curve = _curve(state.problem.times, belief.ends, (low, centre, high), shape.pf)
    return Estimate(curve, belief.ends, draws, float(cov[-1]), paths)


def _curve(times: Array, ends: Indices, figures: tuple[Array, Array, Array], shape: Array) -> Curve:
    """Fill in the instants between the `ends`, where the low, central and high `figures` are known, by `shape`."""
    low, centre, high = (np.minimum.accumulate(np.minimum(v, 1)[::-1])[::-1] for v in figures)
    low, high = np.minimum(low, centre), np.maximum(high, centre)
    grid = np.arange(len(times))
    after = np.searchsorted(ends, grid)
    before = np.where(ends[after] == grid, after, after - 1)
    rise = shape[ends[after]] - shape[ends[before]]
    even = (grid - ends[before]) / np.maximum(ends[after] - ends[before], 1)
    along = np.where(rise > 0, (shape - shape[ends[before]]) / np.where(rise > 0, rise, 1), even)
    pf, lower, upper = (v[before] + along * (v[after] - v[before]) for v in (centre, low, high))
    # The shape has an error of its own. Where Pf leaps, only the figures at the window's two ends can be vouched for.
    leaps = centre[after] > 4 * centre[before]
    slack = np.where(leaps, 1.0, 0.3 * np.sqrt(np.clip(along * (1 - along), 0, 1)) * (centre[after] - centre[before]))
    lower = np.maximum(pf - np.hypot(pf - lower, slack), low[before])
    upper = np.minimum(pf + np.hypot(upper - pf, slack), high[after])
    return Curve(times, pf, np.maximum.accumulate(lower), np.minimum.accumulate(upper[::-1])[::-1])
