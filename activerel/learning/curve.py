"""The reported curve: sampled afresh where Pf is decades below its final value, and wide where no call supports it."""

from dataclasses import replace

import numpy as np
from scipy import special

from activerel.learning.estimation.interval import Z95
from activerel.learning.estimation.posterior import FLOOR
from activerel.learning.estimation.support import failures_by, remoteness
from activerel.learning.state import State
from activerel.problem.arrays import Array, rising
from activerel.solution import Curve

_RAGGED = 0.08  # the sampling error at which the early curve gets paths of its own
_EARLY_HORIZONS = 4


def whole_curve(state: State) -> Curve:
    """Return the state's curve with its early part mended. At the targets it stays as it is."""
    curve, estimate = supported_curve(state), state.estimate
    ragged = estimate.ends[(estimate.covs > _RAGGED) & (estimate.ends < state.targets[0])]
    if not len(ragged) or curve.pf[-1] < FLOOR or hasattr(state.parts.estimator, "sums"):
        return curve
    join = int(estimate.ends[np.searchsorted(estimate.ends, ragged[-1]) + 1])
    horizons = np.unique(np.linspace(0, join, _EARLY_HORIZONS).round().astype(int))
    early = replace(state.changed(targets=horizons), parts=replace(state.parts, cov=0.03), last=join, effort=0.5)
    first = supported_curve(early, state)
    assert curve.band and first.band
    before = np.arange(len(curve.times)) < join
    pf, low, high = (
        np.where(before, a, b) for a, b in zip((first.pf, *first.band), (curve.pf, *curve.band), strict=True)
    )
    return Curve(curve.times, rising(pf), rising(low), rising(high))


def supported_curve(state: State, main: State | None = None, at_targets: bool = False) -> Curve:
    """Return the state's curve, with an error in β added to its band where it is less supported than `main` is.

    The loop has made calls until its targets were supported. `at_targets` is for those that it did not have.
    """
    curve, guards, draws = state.estimate.curve, state.parts.safeguards, state.careful[1]
    if len(curve.times) == 1 or not state.parts.guarded:
        return curve
    assert curve.band
    errors = np.array([unsupported(state, window, main)[1] for window in range(len(draws.ends))])
    errors *= at_targets | ~np.isin(draws.ends, (main or state).targets)
    shift = (
        Z95
        * guards.discrepancy[not state.surrogate.smooth]
        * np.interp(np.arange(len(curve.times)), draws.ends, errors)
    )
    centre, low, high = (special.ndtri(np.clip(values, 1e-3 * FLOOR, 1 - 1e-16)) for values in (curve.pf, *curve.band))
    low = np.where(shift > 0, special.ndtr(centre - np.hypot(centre - low, shift)), 1)
    high = np.where(shift > 0, special.ndtr(centre + np.hypot(high - centre, shift)), 0)
    low, high = np.minimum(low, curve.band[0]), np.maximum(high, curve.band[1])
    return Curve(curve.times, curve.pf, rising(low), rising(high))


def unsupported(state: State, window: int, main: State | None = None) -> tuple[Array, float]:
    """Return failures up to the end of a window, the remotest first, and by how much they are remoter than allowed.

    Allowed is what the whole period's own failures have, since the interval has been tested there.
    """
    (points, figures), usual = _remote(state, window), (main or state).once(_at_the_end)
    return points[np.argsort(-figures)], max(figures.mean() - usual, 0.0) if len(points) else 1 - usual


def _at_the_end(state: State) -> float:
    figures = _remote(state, len(state.careful[1].ends) - 1)[1]
    return max(figures.mean() if len(figures) else 0.0, state.parts.safeguards.supported)


def _remote(state: State, window: int) -> tuple[Array, Array]:
    points, length = failures_by(state.careful[1], window), state.parts.safeguards.reach[not state.surrogate.smooth]
    if not len(points):
        return points, np.empty(0)
    return points, remoteness(state.problem, state.surrogate.points, points, state.view.reaching, length)
