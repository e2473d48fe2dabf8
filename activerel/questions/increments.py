"""The probability of a first failure within each of several spans, given survival up to the span's start."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import interpolate

from activerel.judgement import supported_years
from activerel.learning.convergence.goal import grid_indices
from activerel.learning.estimation.critical import CriticalInstants
from activerel.learning.estimation.posterior import draw_pf
from activerel.learning.estimation.sums import Sums, count_failures
from activerel.learning.state import State
from activerel.problem.arrays import Array
from activerel.questions.between import curve_at
from activerel.questions.posterior import DRAWS, bounds, half_width, large_pool, state_of, was_learned
from activerel.solution import Solution
from activerel.solvers.simulation.monte_carlo import binomial_interval
from activerel.surrogate.histories.surrogate import Course
from activerel.surrogate.threads import single_threaded_libraries

_ANCHORS = 4
_FEW = 10  # failing paths, below which their scatter says little about the error


@dataclass(frozen=True, eq=False)
class Increments:
    """One figure for each span.

    Where the surrogate's part of the error is known, `doubt` is the half-width that it gives each figure, and
    `curve_doubt` the relative half-width that it gives Pf at each edge.
    """

    value: Array
    interval: tuple[Array, Array] | None
    doubt: Array | None = None
    curve_doubt: Array | None = None


def conditional(earlier: Array, later: Array) -> Array:
    """Return (Pf(later) − Pf(earlier))/(1 − Pf(earlier)), which is 1 where nothing survives."""
    return np.where(earlier >= 1, 1.0, np.clip((later - earlier) / np.maximum(1 - earlier, 1e-300), 0, 1))


def increments(result: Solution, edges: Array, from_new: bool) -> Increments:
    """Return the figures between the times `edges`. With `from_new`, failure at the first edge counts as well."""
    if was_learned(result):
        with single_threaded_libraries():
            return _as_wide_as_the_band(_from_posterior(result, edges, from_new), result, edges)
    curve = result.curve

    def spans(earlier: Array, later: Array) -> tuple[Array, Array]:
        before = curve_at(edges[:-1], curve.times, earlier)
        before[0] *= not from_new
        return before, curve_at(edges[1:], curve.times, later)

    before, after = spans(curve.pf, curve.pf)
    value = conditional(before, after)
    if course := getattr(result.surrogate, "course", None):
        return _from_draws(course, curve.times, edges, from_new, value)
    if not curve.band:
        return Increments(value, None)
    if result.method == "mcs" and result.surrogate is None:
        return Increments(value, binomial_interval(*result.options["samples"] * np.array([after - before, 1 - before])))
    # A band does not say how its errors at two times go together, so the worst case is taken.
    low, high = curve.band
    return Increments(value, (np.minimum(conditional(*spans(high, low)), value), conditional(*spans(low, high))))


def _as_wide_as_the_band(found: Increments, result: Solution, edges: Array) -> Increments:
    """Where the calls do not support the curve, give a span the band's relative error. The posterior misses it."""
    curve, loose = result.curve, ~np.array(supported_years(result, edges))
    if not (loose.any() and curve.band and found.interval) or found.doubt is None:
        return found
    pf, low, high = (curve_at(edges[1:], curve.times, values) for values in (curve.pf, *curve.band))
    share = np.divide(found.value, pf, out=np.ones(len(pf)), where=pf > found.value)
    low = np.minimum(found.interval[0], np.where(loose, share * low, 1))
    high = np.maximum(found.interval[1], loose * share * high)
    return replace(found, interval=(low, high), doubt=np.maximum(found.doubt, loose * (high - low) / 2))


def _from_draws(course: Course, times: Array, edges: Array, from_new: bool, value: Array) -> Increments:
    """Take the hull of what the draws of each model give."""

    def hull(figures: Array) -> tuple[Array, Array]:
        return np.quantile(figures, 0.025, axis=1).min(axis=0), np.quantile(figures, 0.975, axis=1).max(axis=0)

    def spans(pf: Array) -> tuple[Array, Array]:
        earlier = pf[..., :-1] * (np.arange(len(edges) - 1) >= from_new)
        low, high = hull(conditional(earlier, pf[..., 1:]))
        return np.minimum(low, value), np.maximum(high, value)

    draws, learned = (
        np.apply_along_axis(partial(curve_at, edges, times), 2, d) for d in (course.draws, course.learned)
    )
    (low, high), (least, most) = spans(learned), hull(learned)
    return Increments(value, spans(draws), (high - low) / 2, (most - least) / (most + least + 1e-300))


def anchors(edges: Array) -> Array:
    """Return a few of `edges`, evenly spread and with the first and the last."""
    return np.unique(edges[np.linspace(0, len(edges) - 1, _ANCHORS).round().astype(int)])


def _from_posterior(result: Solution, edges: Array, from_new: bool) -> Increments:
    """Count first failures of the MAP model on many paths, and multiply the curve by draws of its relative error.

    That error changes slowly with time, so it is drawn at a few instants. Differences between draws at many would
    mostly show the noise of the few paths on which the whole ensemble can be afforded.
    """
    times = result.curve.times
    state = state_of(result, "This question", grid_indices("times", anchors(edges[int(from_new) :]).tolist(), times))
    rng, grid = state.rng("increments"), np.arange(len(times))
    counted_paths = count_failures(state.surrogate, large_pool(state), grid, None)
    sums, squares = (
        curve_at(edges, times, total) / counted_paths.size for total in (counted_paths.sums, counted_paths.squares)
    )
    ratios, unseen = _ratios(state, edges, rng)

    def figures(pf: Array) -> Array:
        pf = pf.copy()
        pf[..., 0] *= not from_new
        return conditional(pf[..., :-1], pf[..., 1:])

    # Each step of the curve is a sum of weights: a gamma variable with the same two moments stands for it.
    steps, step_squares = (np.maximum(np.diff(total, prepend=0), 1e-300) for total in (sums, squares))
    count = np.where(steps > 1e-300, steps**2 / step_squares * counted_paths.size, 0)
    sampled = np.cumsum(rng.gamma(count, steps / np.maximum(count, 1e-300), (DRAWS, len(edges))), axis=1)
    value = np.median(figures(sums * ratios), axis=0)
    low, high = bounds(figures(sampled * ratios), value)
    sparse = count[1:] + from_new * count[0] * (np.arange(len(value)) == 0) < _FEW
    if state.sampler.survived is not None:
        sparse &= edges[1:] > times[state.sampler.survived]
    high = np.minimum(high + sparse * (3 * _path_weight(counted_paths, times, edges[1:]) + unseen[1:]), 1)
    doubt = half_width(figures(sums * ratios)) + sparse * unseen[1:]
    return Increments(value, (low * ~sparse, high), doubt, half_width(ratios))


def _ratios(state: State, edges: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return draws of Pf over the MAP model's Pf at each edge, and how high Pf may be where that sees no failure."""
    ends, times = state.horizons, state.problem.times[state.targets]
    paths = CriticalInstants.of(state.surrogate, state.weighted_pool(12_000 // len(ends)), ends, quick=False)
    draws = draw_pf(state.surrogate, paths, state.targets, rng, 800, DRAWS).pf[:, : len(times)]
    predicted = paths.sums(paths.verdicts).pf[: len(times)]
    seen = paths.verdicts.sum(axis=0)[: len(times)] >= _FEW
    unseen = np.interp(edges, times, np.quantile(draws, 0.975, axis=0) * ~seen)
    ratios = draws[:, seen] / predicted[seen] if seen.any() else np.ones((DRAWS, 1))
    if seen.sum() < 2:
        return np.tile(ratios, len(edges)), unseen
    smooth = interpolate.PchipInterpolator(times[seen], ratios, axis=1)
    return smooth(np.clip(edges, *times[seen][[0, -1]])), unseen


def _path_weight(counted_paths: Sums, times: Array, edges: Array) -> Array:
    """Return what one failing path adds to Pf, by each of `edges` or else by the time when the first one fails."""
    known = counted_paths.sums > 0
    if not known.any():
        return np.zeros(len(edges))
    return np.interp(edges, times[known], counted_paths.squares[known] / counted_paths.sums[known]) / counted_paths.size
