"""The reported figures: Pf over time, with an interval that joins the surrogate's error and the sampling error."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from activerel.learning.belief import Belief, believe, window_ends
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

    def half_width(self, instant: int) -> float:
        """Return the relative half-width of the interval of Pf up to a grid index."""
        assert self.curve.band
        return relative_half_width(*(v[instant] for v in (self.curve.band[0], self.curve.pf, self.curve.band[1])))


def relative_half_width(low: float, pf: float, high: float) -> float:
    """Return (high − low)/(2·pf); an interval that lies wholly below the floor counts as closed."""
    if high <= FLOOR:
        return 0.0
    return float((high - low) / (2 * pf)) if pf > 0 else np.inf


def careful_belief(state: "State") -> tuple[Pool, Belief]:
    """Return a larger pool than a learning step needs, and the belief on it about the whole curve."""
    instants = len(state.problem.times)
    pool = state.weighted_pool(8_000 if instants > 1 else 40_000)
    ends = window_ends(instants, _WINDOWS, np.r_[0, state.targets])
    return pool, believe(state.surrogate, pool, ends, ends, state.rng("careful"), 700 if instants > 1 else 500, 2000)


def posterior_estimate(state: "State", cov: float) -> Estimate:
    """Return the posterior median and its interval, sampled to about the coefficient of variation `cov`.

    The ensemble is too slow for that many paths. The lead process alone counts failures on them, and the difference
    between the ensemble and the lead, which is small and so needs few paths, comes from the careful belief.
    """
    pool, belief = state.careful
    pool = Pool(pool.sampler, pool.seed + 1, pool.centres)
    aims = np.searchsorted(belief.ends, state.targets)
    most = int(min(_MOST_POINTS / len(state.problem.times), 1e7))

    def shortfall(tally: Tally, instants: Indices) -> float:
        return max((tally.cov(i) / cov) ** 2 if tally.pf[i] > FLOOR else 0.0 for i in instants)

    size, tally = int(np.clip(belief.lead.size * shortfall(belief.lead, aims), 4000, most // 2)), None
    for _ in range(4):
        first, pool = len(pool.sizes), pool.grown(size - len(pool))
        more = tally_failures(state.surrogate, pool, first)
        tally = tally + more if tally else more
        size = int(min(1.05 * tally.size * shortfall(tally, state.targets), 4 * tally.size, most))
        if size <= 1.1 * tally.size:
            break
    assert tally
    return joined(belief, tally, state, belief.lead.pf, belief.difference.variance)


def joined(belief: Belief, tally: Tally, state: "State", control: Array, control_variance: Array) -> Estimate:
    """Move the belief's draws by what a large `tally` says of the quantity that the belief's pool puts at `control`."""
    ends = belief.ends
    moved_variance = tally.variance[ends] + control_variance
    helps = (moved_variance < belief.mean.variance) & (tally.pf[ends] > 0)
    sampling = np.sqrt(np.where(helps, moved_variance, belief.mean.variance))
    draws = np.maximum(belief.pf + helps * (tally.pf[ends] - control), 0)
    centre = np.median(draws, axis=0)
    cov = np.minimum(sampling / np.maximum(draws.mean(axis=0), 1e-300), 1.0)
    scores = special.ndtri((state.rng("sampling").permutation(len(draws)) + 0.5) / len(draws))
    draws = np.minimum(draws * np.exp(scores[:, None] * cov), 1)
    return Estimate(_curve(state.problem.times, ends, centre, draws, tally), ends, draws, float(cov[-1]), tally.size)


def _curve(times: Array, ends: Indices, centre: Array, draws: Array, shape: Tally) -> Curve:
    """Fill in the instants between the `ends`, where the draws are, by the shape of the tally."""
    low, high = np.quantile(draws, [0.025, 0.975], axis=0)
    centre, low = (np.minimum.accumulate(np.minimum(v, 1)[::-1])[::-1] for v in (centre, low))
    low, high = np.minimum(low, centre), np.maximum(np.maximum(high, centre), FLOOR)

    # Where few paths have failed yet, all that is known is that Pf is no higher than it is later.
    resolved = shape.variance[ends] < (0.3 * shape.pf[ends]) ** 2
    if resolved.any():
        first = int(np.argmax(resolved))
        low[:first], high[:first] = (
            0,
            np.maximum(high[:first], min(high[first], 3 * shape.squares[-1] / shape.sums[-1] / shape.size)),
        )
    high = np.minimum.accumulate(high[::-1])[::-1]

    grid = np.arange(len(times))
    after = np.searchsorted(ends, grid)
    before = np.where(ends[after] == grid, after, after - 1)
    rise = shape.pf[ends[after]] - shape.pf[ends[before]]
    even = (grid - ends[before]) / np.maximum(ends[after] - ends[before], 1)
    along = np.where(rise > 0, (shape.pf - shape.pf[ends[before]]) / np.where(rise > 0, rise, 1), even)
    pf, lower, upper = (v[before] + along * (v[after] - v[before]) for v in (centre, low, high))
    # Across a window in which Pf leaps, the relative error at its ends says little about the inside.
    leaps = centre[after] > 4 * centre[before]
    return Curve(times, pf, np.where(leaps, low[before], lower), np.where(leaps, high[after], upper))


def published_estimate(state: "State", tally: Tally) -> Estimate:
    """Return a published method's own estimate, the `tally`, inside the interval that its surrogate supports."""
    belief, times = state.careful[1], state.problem.times
    estimate = joined(belief, tally, state, np.median(belief.pf, axis=0), np.zeros(len(belief.ends)))
    if tally.cov() < 0.2:
        ends, centre = estimate.ends, np.median(belief.pf, axis=0)
        own = tally.pf[ends]
        usable = (centre > 0) & (tally.variance[ends] < (0.2 * own) ** 2)
        scores = state.rng("sampling").standard_normal((len(belief.pf), 1))
        scaled = belief.pf * own / np.where(usable, centre, 1) + scores * np.sqrt(tally.variance[ends])
        draws = np.where(usable, np.clip(scaled, 0, 1), estimate.draws)
        estimate = Estimate(_curve(times, ends, np.median(draws, axis=0), draws, tally), ends, draws, 0, 0)
    assert estimate.curve.band
    pf, (low, high) = np.clip(tally.pf, 0, 1), estimate.curve.band
    curve = Curve(times, pf, np.minimum(low, pf), np.maximum(high, pf))
    return Estimate(curve, estimate.ends, estimate.draws, tally.cov(), tally.size)
