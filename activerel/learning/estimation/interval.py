"""The reported figures: Pf over time, with an interval that joins the surrogate's error and the sampling error."""

from dataclasses import dataclass, replace

import numpy as np

from activerel.learning.estimation.posterior import FLOOR, PfDraws, relative_half_width
from activerel.learning.estimation.sums import Sums, count_failures
from activerel.problem.arrays import Array, Indices, rising
from activerel.sampling import Pool
from activerel.solution import Curve
from activerel.surrogate import Surrogate

Z95 = 1.96
_MOST_POINTS = 4e8


@dataclass(frozen=True, eq=False)
class Estimate:
    """The curve, and draws of it at the grid indices `ends` that hold both kinds of error.

    `cov` is the sampling error of the whole period, from that many `paths`, and `covs` that at each end.
    """

    curve: Curve
    ends: Indices
    draws: Array
    cov: float
    paths: int
    covs: Array

    def at(self, instant: int) -> tuple[float, float, float]:
        """Return (low, Pf, high) up to a grid index."""
        assert self.curve.band
        return float(self.curve.band[0][instant]), float(self.curve.pf[instant]), float(self.curve.band[1][instant])

    def half_width(self, instant: int) -> float:
        """Return the relative half-width of the interval of Pf up to a grid index."""
        return relative_half_width(*self.at(instant))


def posterior_estimate(
    surrogate: Surrogate, pool: Pool, posterior: PfDraws, targets: Indices, cov: float, rng: np.random.Generator
) -> Estimate:
    """Return the posterior median and its interval, sampled to about the coefficient of variation `cov`.

    The ensemble is too slow for that many paths. The MAP model alone counts failures on them, at shortlisted
    instants. What that misses is small, so the few paths of the draws measure it well, and it is added.
    """
    times = pool.sampler.times
    pool, paths = Pool(pool.sampler, pool.seed + 1, pool.centres), posterior.paths
    aims = np.searchsorted(posterior.ends, targets)
    missed = np.sqrt(paths.sums(paths.verdicts & ~paths.screened).variance[aims])
    screen = paths.screen if np.all(missed <= 0.45 * cov * paths.sums(paths.verdicts).pf[aims]) else None
    verdicts = paths.screened if screen else paths.verdicts
    control, most = paths.sums(verdicts), int(min(_MOST_POINTS / len(pool.sampler.grid), 1e7))

    def needed(sums: Sums) -> float:
        return sums.size * max((sums.cov(i) / cov) ** 2 if sums.pf[i] > FLOOR else 0.0 for i in aims)

    size, sums = int(np.clip(needed(control), 4000, min(most // 2, 40 * control.size))), None
    for _ in range(4):
        first, pool = len(pool.sizes), pool.grown(size - len(pool))
        more = count_failures(surrogate, pool, posterior.ends, screen, first)
        sums = sums + more if sums else more
        size = int(min(needed(sums), 4 * sums.size, most))
        if size <= 1.15 * sums.size:
            break
    assert sums
    # Each way to an estimate is used at the ends where it is the more precise.
    firm = posterior.so_far * (posterior.so_far > 0.1)  # faint doubt moves the mean, but not the median
    moved, own = sums.covariance + paths.covariance(firm - verdicts), paths.covariance(firm)
    helps = (np.diag(moved) < np.diag(own)) & (sums.pf > 0)
    draws = np.maximum(posterior.pf + helps * (sums.pf - control.pf), 0)
    covariance = moved * np.outer(helps, helps) + own * np.outer(~helps, ~helps)
    return _with_sampling_error(times, posterior, draws, covariance, paths.shape, sums.size, rng)


def published_estimate(times: Array, posterior: PfDraws, sums: Sums, rng: np.random.Generator) -> Estimate:
    """Return a published method's own estimate, the `sums`, inside the interval that its surrogate supports."""
    own, centre = sums.at(posterior.ends), np.median(posterior.pf, axis=0)
    # Where its own pool is too small to say anything, the interval is that of the weighted pool.
    usable = (centre > 0) & (own.variance < (0.2 * own.pf) ** 2)
    draws = posterior.pf * np.where(usable, own.pf / np.where(usable, centre, 1), 1)
    covariance = own.covariance * np.outer(usable, usable)
    covariance += posterior.paths.covariance(posterior.so_far) * np.outer(~usable, ~usable)
    shape = sums if usable[-1] else posterior.paths.shape
    estimate = _with_sampling_error(times, posterior, draws, covariance, shape, sums.size, rng)
    assert estimate.curve.band
    pf, (low, high) = np.clip(sums.pf, 0, 1), estimate.curve.band
    curve = Curve(times, pf, np.minimum(low, pf), np.maximum(high, pf))
    return replace(estimate, curve=curve, cov=sums.cov())


def _with_sampling_error(
    times: Array, posterior: PfDraws, draws: Array, covariance: Array, shape: Sums, paths: int, rng: np.random.Generator
) -> Estimate:
    centre, sampler = np.median(draws, axis=0), posterior.paths.sampler
    covariance = covariance + sampler.error**2 * np.outer(centre, centre)
    std = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    cov = np.minimum(std, np.maximum(centre, 1e-300)) / np.maximum(centre, 1e-300)
    values, vectors = np.linalg.eigh(covariance / std / std[:, None])
    scores = rng.standard_normal(draws.shape) @ (vectors * np.sqrt(np.maximum(values, 0))).T
    draws = np.minimum(draws * np.exp(scores * cov), 1)
    low, high = np.quantile(draws, [0.025, 0.975], axis=0)

    # Where hardly a path has failed yet, all that is known is that Pf lies below what a few paths would weigh.
    failing = posterior.paths.weights[posterior.so_far[:, -1] > 0.5]
    few = 3 * (failing @ failing) / failing.sum() / len(posterior.paths.weights) if failing.sum() else FLOOR
    cov = cov if sampler.survived is None else cov * (posterior.ends > sampler.survived)
    unresolved = (cov > 0.3) | ((centre == 0) & (cov > 0))
    low, high = np.where(unresolved, 0, low), np.where(unresolved, np.maximum(high, few), high)
    curve = _curve(times, posterior.ends, (low, centre, high), shape.pf)
    return Estimate(curve, posterior.ends, draws, float(cov[-1]), paths, np.where(unresolved, 1.0, cov))


def _curve(times: Array, ends: Indices, figures: tuple[Array, Array, Array], shape: Array) -> Curve:
    """Fill in the instants between the `ends`, where the low, central and high `figures` are known, by `shape`."""
    low, centre, high = (rising(np.minimum(v, 1)) for v in figures)
    low, high = np.minimum(low, centre), np.maximum(high, centre)
    grid = np.minimum(np.arange(len(times)), ends[-1])
    shape = shape[grid]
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
    return Curve(times, pf, np.maximum.accumulate(lower), rising(upper))
