"""Failure within part of the period: year by year, and from now on."""

from typing import Any

import numpy as np

from activerel import checks
from activerel.errors import InputError
from activerel.judgement import supported_years
from activerel.problem.arrays import Array
from activerel.questions.answer import Answer
from activerel.questions.increments import Increments, anchors, increments
from activerel.questions.trust import finer, judged, need_curve, time_unit
from activerel.solution import Solution

_MINOR = 0.25  # a year with less than this share of the highest is judged against that share
_BOUNDS = {
    "upper": "It counts every crossing, also by structures that have failed before, so it tends to be too high.",
    "lower": "That curve is a lower bound, whose rise can be far below the true one.",
}


def year_edges(times: Array, year: float) -> Array:
    """Return the times between the whole years of a grid."""
    span, step = times[-1] - times[0], np.diff(times).max()
    if not step * (1 - 1e-9) <= checks.positive("year", year) <= span * (1 + 1e-9):
        raise InputError(
            f"year is the length of a year in the problem's unit of time. It must lie between one step of the grid "
            f"({step:.4g}) and the whole period ({span:g}), not at {year:g}."
        )
    return np.minimum(times[0] + year * np.arange(int(span / year + 1e-9) + 1), times[-1])


def survival_edges(times: Array, now: float, until: float | None) -> Array:
    """Return the two times, checked against a grid."""
    edges = np.array([checks.number("now", now), times[-1] if until is None else checks.number("until", until)])
    if not times[0] <= edges[0] < edges[1] <= times[-1]:
        raise InputError(
            f"now ({edges[0]:g}) must come before until ({edges[1]:g}), and both must lie within the period, from "
            f"{times[0]:g} to {times[-1]:g}. To look further ahead, analyse a longer period."
        )
    return edges


def annual_pf(result: Solution, year: float = 1.0) -> Answer:
    """Return each whole year's probability of failure, given survival until it begins."""
    need_curve(result, "annual_pf")
    edges = year_edges(result.curve.times, year)
    found = increments(result, edges, from_new=True)
    details = {"edges": edges, "unit": time_unit(result), "supported": supported_years(result, edges)}
    verdict = _judged(result, found, edges[1:])
    return Answer("annual_pf", "Annual Pf", found.value, found.interval, **verdict, details=details)


def given_survival(result: Solution, now: float, until: float | None = None) -> Answer:
    """Return the probability of failure between `now` and `until`, given none up to `now`."""
    need_curve(result, "given_survival")
    edges = survival_edges(result.curve.times, now, until)
    found = increments(result, edges, from_new=False)
    interval = found.interval and (float(found.interval[0][0]), float(found.interval[1][0]))
    title, verdict = f"Pf to t = {edges[1]:g}, if intact at {edges[0]:g}", _judged(result, found, edges)
    return Answer("given_survival", title, float(found.value[0]), interval, **verdict, details={"edges": edges})


def _judged(result: Solution, found: Increments, edges: Array) -> dict[str, Any]:
    """`edges` are the last few of those of `found`: the ones at which Pf matters."""
    doubt, refine, bound = None, {}, result.details.get("bound", "")
    if found.doubt is not None and found.curve_doubt is not None:
        doubt = float(np.max(found.doubt / np.maximum(found.value, _MINOR * found.value.max() + 1e-300)))
        # Learning Pf to a few percent at a time when it is still negligible would cost calls and change nothing.
        highest = result.curve.band[1] if result.curve.band else result.curve.pf
        telling = np.interp(edges, result.curve.times, highest) >= _MINOR**2 * found.value.max()
        telling[-1] = True
        now = found.curve_doubt[-len(edges) :][telling].max()
        refine = {"times": anchors(edges[telling]).tolist()} | finer(result, doubt, now)
    verdict = judged(result, doubt, refine, _BOUNDS.get(bound, ""))
    return verdict | {"trusted": verdict["trusted"] and not np.isnan(found.value).any()}
