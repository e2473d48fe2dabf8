"""The posterior of Pf: joint draws of the whole ensemble on the paths whose fate is in doubt."""

from dataclasses import dataclass

import numpy as np

from activerel.learning.sweep import Tally, over_chunks, predict_paths
from activerel.problem.arrays import Array, Indices, Mask
from activerel.sampling import Paths, Pool
from activerel.surrogate import Surrogate

_DECIDED = 2e-4
_RIVAL_INSTANT = 0.05  # an instant counts if its probability of failure is this share of the path's highest


@dataclass(frozen=True, eq=False)
class Belief:
    """Draws of Pf up to each of the grid indices `ends`, which cut the period into windows.

    Attributes:
        pf: shape (draws, ends). Only the ends that were asked for as targets are complete.
        points, margins: the doubtful points, and each mode's draws there, shape (modes, draws, points).
        doubt: how much of the doubt about Pf each of those points stands for.
        mean: the tally of each path's probability of failure.
        lead, difference: the tally of the lead's verdicts, and that of the first less the second.
    """

    ends: Indices
    pf: Array
    points: Array
    margins: Array
    doubt: Array
    mean: Tally
    lead: Tally
    difference: Tally

    def quantiles(self, instant: int) -> Array:
        """Return the 2.5%, 50% and 97.5% points of Pf up to a grid index among `ends`."""
        return np.quantile(self.pf[:, np.searchsorted(self.ends, instant)], [0.025, 0.5, 0.975])


def window_ends(instants: int, windows: int, targets: Indices) -> Indices:
    """Return the last grid index of each of about `windows` windows, with the targets among them."""
    return np.unique(np.r_[np.linspace(0, instants - 1, windows + 1)[1:].astype(int), targets])


def believe(
    surrogate: Surrogate,
    pool: Pool,
    ends: Indices,
    targets: Indices,
    rng: np.random.Generator,
    size: int,
    draws: int,
    extra: Array | None = None,
) -> Belief:
    """Draw Pf `draws` times, using about `size` doubtful points, and with them the points `extra`.

    Within a window, a path is reduced to its instant of least mean/std. Paths that the ensemble is sure of count as
    they are, and the others are thinned in proportion to their doubt, with weights that undo the thinning.
    """
    weights, points, verdicts = _critical_points(surrogate, pool, ends)
    each = surrogate.probability(points.reshape(-1, points.shape[-1])).reshape(verdicts.shape)
    so_far = np.maximum.accumulate(each, axis=1)
    lead = 1.0 * np.logical_or.accumulate(verdicts, axis=1)
    mean, counted, difference = (Tally.of(len(pool), weights, v) for v in (so_far, lead, so_far - lead))

    aims = np.searchsorted(ends, targets)
    doubt = np.minimum(so_far, 1 - so_far)
    doubt = np.sqrt(doubt) * (doubt > _DECIDED)
    aim_of_window = aims[np.minimum(np.searchsorted(aims, np.arange(len(ends))), len(aims) - 1)]
    relevant = (doubt[:, aim_of_window] > 0) & (each >= _RIVAL_INSTANT * so_far[:, aim_of_window])
    scale = np.maximum(mean.pf[aims], 1e-3 * mean.pf[-1]) + 1e-300
    importance = weights * (doubt[:, aims] @ (scale.min() / scale))
    chosen, chance = _thin(importance, relevant.sum(axis=1), size, rng)

    rows, windows = np.nonzero(relevant[chosen])
    doubtful = points[chosen[rows], windows]
    if extra is not None:
        doubtful = np.vstack([doubtful, extra(doubtful) if callable(extra) else extra])
    pf = np.tile(weights @ (so_far > 0.5) / len(pool), (draws, 1))
    margins = np.empty((len(surrogate.modes), draws, 0))
    if len(rows):
        margins = surrogate.draw(doubtful, rng, draws)
        fails = np.zeros((len(ends), len(chosen), draws), dtype=bool)
        fails[windows, rows] = (surrogate.combine(margins)[:, : len(rows)] <= 0).T
        share = weights[chosen] / chance / len(pool)
        for window in range(len(ends)):
            fails[window] |= fails[max(window - 1, 0)]
            if window in aims:
                open_share = share * (doubt[chosen, window] > 0)
                pf[:, window] += open_share @ fails[window] - open_share @ (so_far[chosen, window] > 0.5)
    stands_for = np.r_[(importance[chosen] / chance)[rows], np.zeros(len(doubtful) - len(rows))]
    return Belief(ends, np.maximum(pf, 0), doubtful, margins, stands_for, mean, counted, difference)


def _critical_points(surrogate: Surrogate, pool: Pool, ends: Indices) -> tuple[Array, Array, Mask]:
    """Return the paths' weights, and for each window their points of least mean/std and whether the mean fails."""
    starts = np.r_[0, ends[:-1] + 1]

    def reduce(paths: Paths) -> tuple[Array, Array, Mask]:
        z = np.divide(*predict_paths(surrogate, paths))
        instants = np.column_stack([a + z[:, a : b + 1].argmin(axis=1) for a, b in zip(starts, ends, strict=True)])
        rows = np.arange(len(paths))[:, None]
        return paths.weights, paths.points(rows, instants), z[rows, instants] <= 0

    weights, points, verdicts = (np.concatenate(part) for part in zip(*over_chunks(pool, reduce), strict=True))
    return weights, points, verdicts


def _thin(importance: Array, cost: Indices, budget: int, rng: np.random.Generator) -> tuple[Indices, Array]:
    """Choose items with chances in proportion to `importance`, capped at 1, at an expected total `cost` of `budget`."""
    items = np.flatnonzero(importance > 1e-12 * importance.max())
    importance, cost, chance = importance[items], cost[items], np.ones(len(items))
    if cost.sum() > budget:
        capped = np.zeros(len(items), dtype=bool)
        for _ in range(20):
            chance = np.minimum(importance * max(budget - cost @ capped, 1) / (cost @ (importance * ~capped)), 1)
            if np.all((chance == 1) <= capped):
                break
            capped |= chance == 1
    taken = np.diff(np.floor(np.cumsum(chance) + rng.random()), prepend=0) > 0
    return items[taken], chance[taken]
