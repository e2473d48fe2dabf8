"""Figures of the model calls, and of how well the surrogate predicts them."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from activerel.problem.arrays import Array
from activerel.report.axes import BLACK, BLUE, GREY, VERMILION, finish, floats, name_rows, whole_ticks
from activerel.report.curves import time_label
from activerel.report.labels import with_unit
from activerel.solution import Solution

_MOST_ROWS = 16
_MARGIN = "Margin g (model's units)"


def _scatter(ax: Axes, x: Array, y: Array, margins: Array, size: float = 5) -> None:
    kinds: tuple[tuple[Any, ...], ...] = (
        (margins > 0, "o", BLUE, "Safe (g > 0)"),
        (margins <= 0, "x", VERMILION, "Failure (g ≤ 0)"),
    )
    for chosen, marker, colour, label in kinds:
        if chosen.any():
            ax.plot(x[chosen], y[chosen], marker, color=colour, markersize=size, fillstyle="none", label=label)


def margins(result: Solution, ax: Axes) -> None:
    """Draw the margin of each call, in the order of the calls."""
    values = floats(result.values)
    ax.axhline(0, color=GREY, linewidth=0.8)
    _scatter(ax, np.arange(1.0, len(values) + 1), values, values)
    whole_ticks(ax)
    finish(ax, "Call number", _MARGIN, "Margin of each call")


def histories(result: Solution, ax: Axes) -> None:
    """Draw the margin of each run over time."""
    margins = floats(result.details["histories"]["margins"])
    ax.axhline(0, color=BLACK, linewidth=1, linestyle="--", label="Limit")
    _runs(result, ax, margins)
    if (top := np.fmax.reduce(margins, axis=None)) > 0:  # a run that has failed may run off
        ax.set_ylim(bottom=max(ax.get_ylim()[0], -top), top=1.05 * top)
    finish(ax, time_label(result), _MARGIN, "Margin of each run")


def responses(result: Solution, ax: Axes) -> None:
    """Draw the lone output of each run, and the values at which the median inputs fail."""
    shown = result.details["histories"]
    ((name, values),) = shown["outputs"].items()
    _runs(result, ax, floats(values))
    limits = [limit for side in ("lower", "upper") if np.isfinite(limit := floats(shown["limits"][side])).any()]
    for i, limit in enumerate(limits):
        ax.plot(shown["limits"]["times"], limit, "--", color=BLACK, label="_" * i + "Limit at the medians")
    finish(ax, time_label(result), name, "Output of each run")


def _runs(result: Solution, ax: Axes, values: Array) -> None:
    times, margins = (floats(result.details["histories"][key]) for key in ("times", "margins"))
    failed = np.any(margins <= 0, axis=1)
    for chosen, colour, label in ((~failed, BLUE, "Safe run"), (failed, VERMILION, "Run that fails")):
        if chosen.any():
            ax.plot(times[chosen].T, values[chosen].T, color=colour, linewidth=0.7, alpha=0.7)[0].set_label(label)
    ax.set_xlim(*result.curve.times[[0, -1]] if len(result.curve.times) > 1 else (times.min(), times.max()))


def instants(result: Solution, ax: Axes) -> None:
    """Draw the instant of each call, in the order of the calls."""
    assert result.points
    values = floats(result.values)
    _scatter(ax, np.arange(1.0, len(values) + 1), floats(result.points["t"]), values)
    ax.update_datalim([(1, t) for t in result.curve.times[[0, -1]]])
    ax.autoscale_view()
    whole_ticks(ax)
    finish(ax, "Call number", time_label(result), "Instant of each call")


def inputs(result: Solution, ax: Axes) -> None:
    """Draw each input's values as normal scores, or within their range when the distributions are not at hand."""
    assert result.points
    problem, values = result.problem, floats(result.values)
    points = {name: floats(column) for name, column in result.points.items()}
    if problem:
        marginals = zip(problem.names, problem.marginals(points.get("t", problem.times[0])), strict=True)
        rows = {name: floats(marginal.to_normal(points[name])) for name, marginal in marginals if name in points}
        label = "Standard normal score (0 is the median)"
        ax.axvline(0, color=GREY, linewidth=0.8)
    else:
        varied = {k: x for k, x in points.items() if np.ptp(x) and not (k == "t" and result.description.get("time"))}
        rows = {name: 100 * (x - x.min()) / np.ptp(x) for name, x in varied.items()}
        label = "Place between the lowest and highest value (%)"
    near = (sizes := np.nan_to_num(np.abs(values), nan=np.inf)) <= np.median(sizes)
    ranked = sorted(rows, key=lambda name: -abs(np.nan_to_num(rows[name][near].mean() - (0 if problem else 50))))
    names = [name for name in rows if name in ranked[:_MOST_ROWS]]
    y = np.arange(len(names))[:, None] + np.linspace(-0.25, 0.25, len(values))
    _scatter(ax, np.ravel([rows[name] for name in names]), y.ravel(), np.tile(values, len(names)), 4)
    name_rows(ax, [with_unit(result.description, name) for name in names])
    some = f" ({len(names)} of {len(rows)})" * (len(names) < len(rows))
    finish(ax, label, "", f"Inputs of each call{some}")


def leave_one_out(result: Solution, ax: Axes) -> None:
    """Draw each call's value, as predicted from the other calls, against the true one."""
    values = floats(result.values)
    ax.axline(
        (first := np.nan_to_num(np.fmin.reduce(values)), first), slope=1, color=GREY, linewidth=0.8, label="Exact"
    )
    _scatter(ax, values, floats(result.details["leave_one_out"]["predicted"]), values)
    finish(ax, _MARGIN, "Predicted from the other calls", "Leave-one-out predictions")


def forecasts(result: Solution, ax: Axes) -> None:
    """Draw how far each new call fell from its forecast."""
    scores = floats(result.details["forecast_scores"])
    ax.axhspan(-1.96, 1.96, color=BLUE, alpha=0.12, linewidth=0, label="Where 95% should fall")
    ax.plot(np.arange(1, len(scores) + 1), scores, "o", color=BLUE, markersize=4, label="Call")
    reach = 1.1 * np.fmax.reduce(np.r_[np.abs(scores), 3])
    ax.set_ylim(-reach, reach)
    whole_ticks(ax)
    finish(ax, "Calls after the initial design", "Error (standard deviations)", "Forecasts of new calls")
