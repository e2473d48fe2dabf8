"""The time at which Pf reaches a target."""

import math

import numpy as np

from activerel.learning.convergence.goal import target_probability
from activerel.learning.curve import supported_curve
from activerel.learning.estimation.posterior import relative_half_width
from activerel.questions.answer import Answer
from activerel.questions.between import crossing
from activerel.questions.posterior import state_of, was_learned
from activerel.questions.trust import allowed, judged, need_curve, time_unit
from activerel.solution import Curve, Solution
from activerel.surrogate.threads import single_threaded_libraries

_FRESH_LOOKS = 3
_BOUNDS = {
    "upper": "Its Pf is an upper bound if its approximation holds, and the life is then at least this long.",
    "lower": "Its Pf is a lower bound, so the life may be far shorter.",
}


def service_life(result: Solution, *, pf: float | None = None, beta: float | None = None) -> Answer:
    """Return the time at which Pf(start, t) reaches the target, with the times at which its band does."""
    level = target_probability(pf, beta)
    need_curve(result, "service_life")
    curve = _sharp_near(result, level)
    times, bound = curve.times, result.details.get("bound", "")
    value = crossing(times, curve.pf, level)
    interval = curve.band and (crossing(times, curve.band[1], level), crossing(times, curve.band[0], level))
    outside, note = None, ""
    if math.isinf(value):
        outside = "after"
        note = f"The target is not reached within the period: the life lies beyond t = {times[-1]:g}. "
        if interval and math.isfinite(interval[0]):
            note += f"Within the 95% interval it may still end as early as t = {interval[0]:.4g}. "
        note += "Analyse a longer period to find it."
    elif curve.pf[0] >= level:
        outside = "before"
        note = f"The target is exceeded from the start of the period, where Pf is {curve.pf[0]:.3g}."

    refine = {"target_pf": level} if beta is None else {"target_beta": float(beta)}
    doubt = _doubt(curve, level) if result.surrogate is not None and curve.band else None
    verdict = judged(result, doubt, refine, note, _BOUNDS.get(bound, ""))
    verdict["trusted"] &= not math.isnan(value)
    unit = time_unit(result)
    details = {"target": level, "outside": outside, "stop": float(times[-1]), "unit": unit}
    title = f"Service life to Pf = {level:g}" if beta is None else f"Service life to beta = {beta:g}"
    return Answer("service_life", title, value, interval, **verdict, details=details)


def _instant(curve: Curve, level: float) -> int:
    return min(int(np.searchsorted(curve.pf, level)), len(curve.pf) - 1)


def _doubt(curve: Curve, level: float) -> float:
    """Return the band's relative half-width at the crossing, or 0 if all of it puts that outside the period."""
    assert curve.band
    (low, high), i = curve.band, _instant(curve, level)
    return 0.0 if high[-1] < level or low[0] >= level else relative_half_width(low[i], curve.pf[i], high[i])


def _either_doubt(curve: Curve, level: float) -> float:
    """Return the same, or that of the instant before the crossing if the band reaches the level even earlier."""
    assert curve.band
    i = max(_instant(curve, level) - 1, 0)
    earlier = curve.band[1][max(i - 1, 0)] >= level > curve.pf[i] > 0
    return max(
        _doubt(curve, level), relative_half_width(curve.band[0][i], curve.pf[i], curve.band[1][i]) if earlier else 0
    )


def _sharp_near(result: Solution, level: float) -> Curve:
    """Return the result's curve, or where its band is wide at the crossing, one from paths that are aimed there.

    The analysis aimed its paths at the end of the period, so an early band can be wide from sampling alone.
    """
    curve, tried = result.curve, set[int]()
    if not (was_learned(result) and result.converged):
        return curve
    with single_threaded_libraries():
        while _either_doubt(curve, level) > allowed(result) and len(tried) < _FRESH_LOOKS:
            if (instant := _instant(curve, level)) in tried:
                break
            tried.add(instant)
            state = state_of(result, "service_life", [max(instant - 1, 0), instant])
            curve = supported_curve(state, at_targets=True)
    return curve
