"""The posterior of Pf: joint draws of the whole ensemble on the paths whose fate is in doubt."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from activerel.learning.estimation.critical import CriticalInstants
from activerel.problem.arrays import Array, Indices, Mask
from activerel.resampling import systematic
from activerel.surrogate import Surrogate

FLOOR = 1e-12  # a probability below this is not resolved
_LEVELS = (0.005, 0.05)
_NEAR_CRITICAL = 0.05  # an instant counts if its probability of failure is this share of the path's highest


def relative_half_width(low: float, pf: float, high: float) -> float:
    """Return (high − low)/(2·pf); an interval that lies wholly below the floor counts as closed."""
    if high <= FLOOR:
        return 0.0
    return float((high - low) / (2 * pf)) if pf > 0 else np.inf


@dataclass(frozen=True, eq=False)
class PfDraws:
    """Draws of Pf up to each of the grid indices `ends`, which cut the period into windows.

    Attributes:
        pf: shape (draws, ends). Only the ends that were asked for as targets are complete.
        points, margins: the doubtful points, and each mode's draws there, shape (modes, draws, points).
        shown: the same draws of what a call would show there: of each mode, or of each output.
        doubt: how much of the doubt about Pf each of those points stands for.
        so_far: each path's probability of having failed by each of the ends.
        observed: how many of the last `points` are there because the model was observed at them.
        evidence: for each draw, the logarithm of its factor on the probability of the observations.
    """

    paths: CriticalInstants
    so_far: Array
    pf: Array
    points: Array
    margins: Array
    shown: Array
    doubt: Array
    observed: int = 0
    evidence: Array = field(default_factory=lambda: np.zeros(200))

    @property
    def degenerate(self) -> Mask:
        """For each end, whether most draws are one number although paths that matter are in doubt."""
        median, doubt = np.median(self.pf, axis=0), np.minimum(self.so_far, 1 - self.so_far)
        at_stake = self.paths.weights @ (doubt * (doubt > _LEVELS[-1])) / len(doubt)
        return (np.mean(self.pf == median, axis=0) > 0.5) & (at_stake > 0.01 * median)

    @property
    def ends(self) -> Indices:
        """The last grid index of each window."""
        return self.paths.ends

    def up_to(self, instant: int) -> Array:
        """Return the draws of Pf up to a grid index among `ends`."""
        return self.pf[:, np.searchsorted(self.ends, instant)]

    def half_width(self, instant: int) -> float:
        """Return the relative half-width of their 95% interval."""
        return relative_half_width(*self.quantiles(instant))

    def quantiles(self, instant: int) -> Array:
        """Return the 2.5%, 50% and 97.5% points of Pf up to a grid index among `ends`."""
        return np.quantile(self.up_to(instant), [0.025, 0.5, 0.975])


def draw_pf(
    surrogate: Surrogate,
    paths: CriticalInstants,
    targets: Indices,
    rng: np.random.Generator,
    size: int,
    draws: int,
    decided: float = 2e-4,
    foremost: Sequence[int] | Indices = (),
) -> PfDraws:
    """Draw Pf `draws` times, using about `size` doubtful points, most of them for the `foremost` targets.

    Within a window, a path is reduced to its instant of least mean/std. Paths that the ensemble is sure of count as
    they are, and the others are thinned in proportion to their doubt, with weights that undo the thinning.
    """
    if (whole := paths.whole) is None:
        return _draw_pf(surrogate, paths, targets, rng, size, draws, decided, foremost)
    past = whole.ends[whole.ends == whole.sampler.survived]
    foremost = np.union1d(foremost, past) if len(foremost) else foremost
    return replace(
        _draw_pf(surrogate, whole, np.union1d(targets, past), rng, size, draws, decided, foremost, paths.ends),
        paths=paths,
    )


def _draw_pf(
    surrogate: Surrogate,
    paths: CriticalInstants,
    targets: Indices,
    rng: np.random.Generator,
    size: int,
    draws: int,
    decided: float,
    foremost: Sequence[int] | Indices,
    wanted: Indices | None = None,
) -> PfDraws:
    """Given survival, the result is for the ends that are `wanted`."""
    weights, points, ends = paths.weights, paths.points, paths.ends
    each, asked = np.zeros(points.shape[:2]), paths.contending(targets)
    each[asked] = surrogate.probability(points[asked])
    so_far = np.maximum.accumulate(each, axis=1)

    aims = np.searchsorted(ends, targets)
    doubt = np.minimum(so_far, 1 - so_far)
    doubt = np.sqrt(doubt) * (doubt > decided)
    aim_of_window = paths.target_of(targets)
    relevant = (doubt[:, aim_of_window] > 0) & (each >= _NEAR_CRITICAL * so_far[:, aim_of_window])
    relevant[:, aims[-1] + 1 :] = False
    shares = np.where(np.isin(ends[aims], foremost), 2 / max(len(foremost), 1), 1 / len(aims))
    importance = weights * (_by_level(weights, doubt[:, aims]) @ shares)
    order = np.argsort(so_far[:, aims[-1]], kind="stable")  # so that every level of probability gets its exact part
    picks, chance = _thin(importance[order], relevant.sum(axis=1)[order], size, rng)
    chosen = order[picks]

    rows, windows = np.nonzero(relevant[chosen])
    doubtful = points[chosen[rows], windows]
    pf = np.tile(weights @ (so_far > 0.5) / len(weights), (draws, 1))
    kept, past = ends.searchsorted(ends if wanted is None else wanted), ends.searchsorted(paths.sampler.survived or 0)
    counted = so_far if wanted is None else np.maximum(so_far[:, kept] - so_far[:, [past]], 0)
    margins = shown = np.empty((1, draws, 0))
    if error := paths.sampler.likelihood:
        seen = error.draw(surrogate, doubtful, paths.z, weights[:, None] * counted, rng, size, draws)
        margins, shown = seen.margins, seen.shown
    elif len(rows):
        margins, shown = surrogate.margin.draw(doubtful, rng, draws)
    if len(rows):
        fails = np.zeros((len(ends), len(chosen), draws), dtype=bool)
        fails[windows, rows] = (surrogate.combine(margins[..., : len(rows)]) <= 0).T
        share = weights[chosen] / chance / len(weights)
        for window in range(len(ends)):
            fails[window] |= fails[max(window - 1, 0)]
            if window in aims:
                open_share = share * (doubt[chosen, window] > 0)
                pf[:, window] += open_share @ fails[window] - open_share @ (so_far[chosen, window] > 0.5)
    stands_for = (importance[chosen] / chance)[rows]
    if wanted is not None:  # the weights are divided by the MAP model's survival, and each draw has its own
        survival = np.maximum(1 - pf[:, [past]] + np.mean(weights * paths.verdicts[:, past]), 0.05)
        pf = np.minimum((pf[:, kept] - pf[:, [past]]) * (wanted > ends[past]) / survival, 1)
    found = PfDraws(paths, counted, np.maximum(pf, 0), doubtful, margins, shown, stands_for)
    if not error:
        return found
    return replace(
        found,
        pf=np.minimum(found.pf * seen.factors, 1),
        points=np.vstack([doubtful, seen.points]),
        doubt=np.r_[stands_for, np.full(len(seen.points), stands_for.max(initial=1e-300))],
        observed=len(seen.points),
        evidence=seen.evidence,
    )


def _by_level(weights: Array, doubt: Array) -> Array:
    """Scale the doubt so that each level of it gets a fair part of the points, however heavy the others' paths are.

    Paths in real doubt set the quantiles of Pf. Faint doubt about paths that are many decades heavier sets only its
    mean, and would otherwise take every point.
    """
    levels = np.digitize(doubt**2, _LEVELS)
    masses = np.array([weights @ (doubt * (levels == level)) for level in range(len(_LEVELS) + 1)])
    allowed = masses.copy()
    for level in reversed(range(len(_LEVELS))):
        above = allowed[level + 1 :].sum(axis=0)
        allowed[level] = np.where(above > 0, np.minimum(masses[level], 0.5 * above), masses[level])
    scale = allowed / (masses + 1e-300) / (allowed.sum(axis=0) + 1e-300)
    return doubt * np.take_along_axis(scale, levels, axis=0)


def _thin(importance: Array, cost: Indices, budget: int, rng: np.random.Generator) -> tuple[Indices, Array]:
    """Choose items with chances in proportion to `importance`, capped at 1, at an expected total `cost` of `budget`."""
    items = np.flatnonzero(importance > 1e-12 * importance.max())
    importance, cost, chance = importance[items], cost[items], np.ones(len(items))
    if cost.sum() > budget:
        capped = np.zeros(len(items), dtype=bool)
        for _ in range(20):
            chance = np.minimum(importance * max(budget - int(cost @ capped), 1) / (cost @ (importance * ~capped)), 1)
            if np.all((chance == 1) <= capped):
                break
            capped |= chance == 1
    taken = np.unique(systematic(chance, chance.sum(), 1 - rng.random())) if len(items) else items
    return items[taken], chance[taken]
