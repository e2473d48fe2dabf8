"""The curve of Pf for runs without a process, before the instants up to which it has been learned.

Two models speak. One fits the runs afresh up to a few earlier instants; it cannot know of a peak that comes earlier
than in any run. The other learns when each run comes nearest to failure; it is used where that time varies.
"""

from collections.abc import Mapping

import numpy as np
from scipy import interpolate, special

from activerel.learning.estimation.interval import Z95
from activerel.learning.histories.timing import DRAWS, Timing, falling, quick_state
from activerel.learning.parts import Parts
from activerel.problem.arrays import Array, rising
from activerel.solution import Curve
from activerel.surrogate import Averaged, Surrogate
from activerel.surrogate.censored.reading import with_collapse
from activerel.surrogate.histories.reduction import Reduction
from activerel.surrogate.histories.surrogate import Course, Static

Figures = tuple[float, float, float]
"""The lower end of the interval, Pf, and the upper end."""

_SHARES = (0.75, 0.5, 0.25, 0.125, 0)  # of the time in which margins still fall
_NEGLIGIBLE, _SMALLEST = 1e-5, 1e-15
_RESOLVED, _WIDEST = 0.02, 2.5
_DISCREPANCY = 0.08  # the error of β for each unit by which it differs from one that has been learned
_ALIKE = 0.85  # the correlation of the errors at neighbouring horizons


def course_of(
    static: Static,
    points: Array,
    outputs: Mapping[str, Array],
    collapse: bool,
    known: Mapping[int, Figures],
    parts: Parts,
    seed: int,
) -> tuple[Curve, Course]:
    """Return the curve from the figures that are `known` at some grid indices, the last among them."""
    runs, rng = static.runs, np.random.default_rng([seed, len(points), 7])
    grid, end = np.arange(len(runs.grid)), len(runs.grid) - 1
    critical = falling(static, points, outputs)[2]
    settled = int(critical.max()) if len(critical) else end

    figures, previous = dict(known), static
    for last in dict.fromkeys(round(share * settled) for share in _SHARES):
        later = figures[min(index for index in figures if index >= last)]
        if last in figures or last == settled:
            continue
        if later[2] <= _NEGLIGIBLE * known[end][1]:
            figures[last] = (0, 0, later[2])
        elif fitted := _fitted(previous, points, outputs, collapse, last, rng):
            previous = fitted
            figures[last] = quick_state(fitted, parts, seed, parts.safeguards.unearned).estimate.at(0)
        else:
            figures[last] = (0, later[1], later[2])
    figures.setdefault(settled, figures[min(index for index in figures if index >= settled)])
    pf, *draws = _between(
        figures, grid, list(known), [index for index in figures if index not in known and index == settled], rng
    )
    models = [np.array(draws)]
    if known[end][1] > 0 and (timing := Timing.of(static, points, outputs, parts, seed)):
        pf, models = _joined(models[0], timing.shares * models[0][:, -1:], np.median(timing.shares, axis=0) > _RESOLVED)
    low, high = np.quantile(models, 0.025, axis=1).min(axis=0), np.quantile(models, 0.975, axis=1).max(axis=0)
    for index, (lower, centre, upper) in known.items():
        low[index], pf[index], high[index] = lower, centre, upper
        for values, bound in ((low, lower), (pf, centre), (high, upper)):
            values[index:] = np.maximum(values[index:], bound)
    low, pf, high = (rising(np.where(v > 2 * _SMALLEST, v, 0)) for v in (low, pf, high))
    return Curve(runs.grid, pf, np.minimum(low, pf), np.maximum(high, pf)), Course(np.array(models), np.array(models))


def _joined(refitted: Array, timed: Array, resolved: np.ndarray) -> tuple[Array, list[Array]]:
    """Return the central curve of the two models, and their draws.

    Each counts by its precision. Where they contradict each other, the higher has seen a way to fail that the other
    has missed. Where the first is only vague, it may widen the band of the second, but not without bound.
    """
    (a, b) = (
        special.ndtri(np.clip(np.quantile(d, [0.025, 0.5, 0.975], axis=0), _SMALLEST, 1 - 1e-16))
        for d in (refitted, timed)
    )
    share = special.expit(2 * np.log((a[2] - a[0] + 1e-9) / (b[2] - b[0] + 1e-9)))
    centre = np.where((a[2] < b[0]) | (b[2] < a[0]), np.maximum(a[1], b[1]), a[1] + share * (b[1] - a[1]))
    bounds = special.ndtr(b[1] + _WIDEST * (b[::2] - b[1]))
    vague = resolved & (a[0] <= b[1]) & (b[1] <= a[2])
    return special.ndtr(centre), [rising(np.where(vague, np.clip(refitted, *bounds), refitted)), timed]


def _fitted(
    later: Static, points: Array, outputs: Mapping[str, Array], collapse: bool, last: int, rng: np.random.Generator
) -> Static | None:
    runs = later.runs
    reduction = Reduction.of(runs, points, outputs, last)
    problem, shown = reduction.problem(runs), reduction.response(runs, points, outputs)
    shown = with_collapse(shown, collapse)
    if np.sum(~np.isnan(shown.values)) < 2:
        return None
    return Static(runs, reduction, problem, Surrogate.train(Averaged(), problem, points, shown, rng))


def _between(
    figures: Mapping[int, Figures], grid: np.ndarray, learned: list[int], copies: list[int], rng: np.random.Generator
) -> Array:
    """Return the central curve and then draws. The difference of two interpolations counts as their error.

    The figures at `copies` are those of the next index, and so are their errors.
    """
    indices = np.array(sorted(figures))
    low, centre, high = special.ndtri(np.clip([figures[index] for index in indices], _SMALLEST, 1 - 1e-16)).T
    scores = rng.standard_normal((DRAWS + 1, len(indices)))
    for k in reversed(range(len(indices) - 1)):
        alike = 1 if indices[k] in copies else _ALIKE
        scores[:, k] = alike * scores[:, k + 1] + np.sqrt(1 - alike**2) * scores[:, k]
    scores[0] = 0
    drawn = rising(centre + scores / Z95 * np.where(scores > 0, high - centre, centre - low))
    smooth = interpolate.PchipInterpolator(indices, drawn, axis=1)(np.maximum(grid, indices[0]))
    other = np.interp(np.log(grid + 0.5), np.log(indices + 0.5), drawn[0])
    remote = np.abs(smooth[0, :, None] - centre[np.isin(indices, learned)]).min(axis=1)
    smooth[1:] += rng.standard_normal((DRAWS, 1)) * _DISCREPANCY * remote
    smooth[1:] += rng.standard_normal((DRAWS, 1)) * np.abs(other - smooth[0])
    return special.ndtr(rising(smooth))
