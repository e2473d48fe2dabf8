"""The posterior of Pf: joint draws of the whole ensemble on the paths whose fate is in doubt."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from activerel.learning.sweep import Tally, over_chunks, predict_paths
from activerel.problem.arrays import Array, Indices, Mask
from activerel.sampling import Paths, Pool
from activerel.sampling.screen import Screen
from activerel.surrogate import Surrogate

_DECIDED = 2e-4
_LEVELS = (0.005, 0.05)
_RIVAL_INSTANT = 0.05  # an instant counts if its probability of failure is this share of the path's highest


@dataclass(frozen=True, eq=False)
class Belief:
    """Draws of Pf up to each of the grid indices `ends`, which cut the period into windows.

    Attributes:
        pf: shape (draws, ends). Only the ends that were asked for as targets are complete.
        points, margins: the doubtful points, and each mode's draws there, shape (modes, draws, points).
        doubt: how much of the doubt about Pf each of those points stands for.
        so_far: each path's probability of having failed by each of the ends.
    """

    paths: "Reduced"
    so_far: Array
    pf: Array
    points: Array
    margins: Array
    doubt: Array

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

    def quantiles(self, instant: int) -> Array:
        """Return the 2.5%, 50% and 97.5% points of Pf up to a grid index among `ends`."""
        return np.quantile(self.pf[:, np.searchsorted(self.ends, instant)], [0.025, 0.5, 0.975])


def window_ends(instants: int, windows: int, targets: Indices) -> Indices:
    """Return the last grid index of each of about `windows` windows, with the targets among them."""
    return np.unique(np.r_[np.linspace(0, instants - 1, windows + 1)[1:].astype(int), targets])


def believe(
    surrogate: Surrogate,
    paths: "Reduced",
    targets: Indices,
    rng: np.random.Generator,
    size: int,
    draws: int,
    foremost: Sequence[int] | Indices = (),
) -> Belief:
    """Draw Pf `draws` times, using about `size` doubtful points, most of them for the `foremost` targets.

    Within a window, a path is reduced to its instant of least mean/std. Paths that the ensemble is sure of count as
    they are, and the others are thinned in proportion to their doubt, with weights that undo the thinning.
    """
    weights, points, ends = paths.weights, paths.points, paths.ends
    each = surrogate.probability(points.reshape(-1, points.shape[-1])).reshape(points.shape[:2])
    so_far = np.maximum.accumulate(each, axis=1)

    aims = np.searchsorted(ends, targets)
    doubt = np.minimum(so_far, 1 - so_far)
    doubt = np.sqrt(doubt) * (doubt > _DECIDED)
    aim_of_window = aims[np.minimum(np.searchsorted(aims, np.arange(len(ends))), len(aims) - 1)]
    relevant = (doubt[:, aim_of_window] > 0) & (each >= _RIVAL_INSTANT * so_far[:, aim_of_window])
    relevant[:, aims[-1] + 1 :] = False
    shares = np.where(np.isin(ends[aims], foremost), 2 / max(len(foremost), 1), 1 / len(aims))
    importance = weights * (_by_level(weights, doubt[:, aims]) @ shares)
    chosen, chance = _thin(importance, relevant.sum(axis=1), size, rng)

    rows, windows = np.nonzero(relevant[chosen])
    doubtful = points[chosen[rows], windows]
    pf = np.tile(weights @ (so_far > 0.5) / len(weights), (draws, 1))
    margins = np.empty((len(surrogate.modes), draws, 0))
    if len(rows):
        margins = surrogate.draw(doubtful, rng, draws)
        fails = np.zeros((len(ends), len(chosen), draws), dtype=bool)
        fails[windows, rows] = (surrogate.combine(margins) <= 0).T
        share = weights[chosen] / chance / len(weights)
        for window in range(len(ends)):
            fails[window] |= fails[max(window - 1, 0)]
            if window in aims:
                open_share = share * (doubt[chosen, window] > 0)
                pf[:, window] += open_share @ fails[window] - open_share @ (so_far[chosen, window] > 0.5)
    stands_for = (importance[chosen] / chance)[rows]
    return Belief(paths, so_far, np.maximum(pf, 0), doubtful, margins, stands_for)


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


@dataclass(frozen=True, eq=False)
class Reduced:
    """A pool's paths, each reduced to its instant of least mean/std in each of the windows that close at `ends`.

    Attributes:
        points: shape (paths, windows, columns).
        verdicts: whether the lead's mean has failed by the end of each window.
        screened: the same, judged at the instants of `screen` alone.
        shape: the tally of the lead's verdicts at every instant that was swept.
    """

    ends: Indices
    screen: Screen | None
    weights: Array
    points: Array
    verdicts: Mask
    screened: Mask
    shape: Tally

    @classmethod
    def of(cls, surrogate: Surrogate, pool: Pool, ends: Indices, quick: bool) -> "Reduced":
        """Sweep the pool: at the screen's instants if `quick`, and otherwise at all."""
        screen = Screen.of(pool, ends)
        closes = screen.ends if screen and quick else ends

        def reduce(paths: Paths) -> tuple[Array, Array, Mask, Mask, Tally]:
            rows, listed = np.arange(len(paths))[:, None], screen.instants(paths) if screen else None
            z = np.divide(*predict_paths(surrogate, paths, listed if quick else None))
            least = np.column_stack([a + z[:, a:b].argmin(axis=1) for a, b in pairwise([0, *(closes + 1)])])
            verdicts = screened = np.logical_or.accumulate(z[rows, least] <= 0, axis=1)
            if screen and listed is not None and quick:
                least = listed[rows, least]
            elif screen:
                screened = np.logical_or.accumulate(z[rows, listed] <= 0, axis=1)[:, screen.ends]
            shape = Tally.of_first_failures(paths.weights, z <= 0)
            return paths.weights, paths.points(rows, least), verdicts, screened, shape

        *arrays, (head, *rest) = zip(*over_chunks(pool, reduce), strict=True)
        weights, points, verdicts, screened = map(np.concatenate, arrays)
        return cls(ends, screen, weights, points, verdicts, screened, sum(rest, head))

    def covariance(self, failure: np.ndarray) -> Array:
        """Return the sampling covariance, between the windows, of the mean of a figure for each path and window."""
        return np.atleast_2d(np.cov(self.weights * failure.T)) / len(self.weights)

    def tally(self, failure: np.ndarray) -> Tally:
        """Sum a figure for each path and window."""
        return Tally.of(len(self.weights), self.weights, 1.0 * failure)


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
    taken = np.diff(np.floor(np.cumsum(chance) + rng.random()), prepend=0) > 0
    return items[taken], chance[taken]
