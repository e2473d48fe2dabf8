"""When to inspect next: the time at which the updated Pf, or the annual Pf, reaches a target."""

import math
from dataclasses import replace

import numpy as np

from activerel import checks
from activerel.learning.convergence.goal import target_probability
from activerel.learning.estimation.posterior import relative_half_width
from activerel.problem.arrays import Array
from activerel.questions.answer import Answer
from activerel.questions.between import crossing
from activerel.questions.increments import anchors, increments
from activerel.questions.life import service_life
from activerel.questions.periods import year_edges
from activerel.questions.posterior import was_learned
from activerel.questions.trust import finer, judged, need_curve, time_unit
from activerel.solution import Solution

_AROUND = 2  # years on either side of the crossing, at which paths are aimed afresh


def last_observation(result: Solution) -> float:
    """Return the time of the latest observation, or the start of the period if none has a time."""
    seen = result.description.get("observations", ())
    times = [t for each in seen for t in (*each.get("at", ()), *each.get("until", ()))]
    return max([float(result.curve.times[0]), *times])


def next_inspection(result: Solution, pf: float | None, beta: float | None, annual: bool, year: float) -> Answer:
    """Return the time at which the target is reached, but no earlier than the last observation."""
    level, now = target_probability(pf, beta), last_observation(result)
    need_curve(result, "next_inspection")
    found = _by_year(result, level, year, now) if checks.flag("annual", annual) else service_life(result, pf=level)
    status, outside = found.status.partition(" The target is exceeded from")[0], found.outside
    if found.value <= now:
        status, outside = f"{status} The target is exceeded already at t = {now:g}: act now.", "before"
    value, *interval = (float(np.maximum(t, now)) for t in (found.value, *(found.interval or ())))
    target = f"{'annual ' * annual}{f'Pf = {level:g}' if beta is None else f'beta = {beta:g}'}"
    return replace(
        found,
        question="next_inspection",
        title=f"Next inspection, at {target}",
        value=value,
        interval=tuple(interval) or None,
        status=status.replace("the life lies", "the time lies"),
        details={**found.details, "outside": outside, "annual": annual, "now": now},
    )


def _by_year(result: Solution, level: float, year: float, now: float) -> Answer:
    """The annual Pf at a time is that of the year which ends then, given survival until that year begins."""
    times, details = result.curve.times, {"unit": time_unit(result)}
    first = min(now, times[-1] - checks.positive("year", year))
    year_edges(times, year)
    edges = np.minimum(first + year * np.arange(int((times[-1] - first) / year + 1e-9) + 1), times[-1])
    found, doubt, refine = increments(result, edges, from_new=first == times[0]), None, {}
    figures = np.array([found.value, *(found.interval or ())])
    if was_learned(result) and figures[-1].max() < level / 2:
        doubt = 0.0
    elif was_learned(result):
        middle = _first(figures[0], level)
        part = slice(max(middle - _AROUND, 0), min(middle + _AROUND, len(edges) - 1))
        near = increments(result, edges[part.start : part.stop + 1], from_new=first == times[0] and not part.start)
        assert near.interval and near.doubt is not None and near.curve_doubt is not None and result.curve.band
        figures[:, part] = [near.value, *near.interval]
        at = min(_first(figures[0, part], level), len(near.value) - 1)
        # The curve's band also knows where no call supports the surrogate.
        (low, high), end = result.curve.band, edges[part.start + at + 1]
        band = relative_half_width(*(float(np.interp(end, times, each)) for each in (low, result.curve.pf, high)))
        doubt = 0.0 if figures[2].max() < level else max(float(near.doubt[at] / (near.value[at] + 1e-300)), band / 2)
        refine = {"times": anchors(edges[part.start + at : part.start + at + 2]).tolist()}
        refine |= finer(result, doubt, near.curve_doubt[at + 1])
    value, *ends = (_reached(edges, each, level) for each in figures)
    note = f"The target is not reached by t = {edges[-1]:g}. Analyse a longer period." * math.isinf(value)
    verdict = judged(result, doubt, refine, note)
    verdict["trusted"] &= not math.isnan(value)
    more = {"target": level, "outside": "after" if math.isinf(value) else None, "stop": float(edges[-1])}
    return Answer("", "", value, tuple(ends[::-1]), **verdict, details=details | more)


def _first(values: Array, level: float) -> int:
    return int(np.argmax(values >= level)) if np.any(values >= level) else len(values) - 1


def _reached(edges: Array, values: Array, level: float) -> float:
    return float(edges[0]) if values[0] >= level else crossing(edges[1:], values, level)
