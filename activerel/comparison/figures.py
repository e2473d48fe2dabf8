"""The figures of a comparison on one problem. `groups` holds each method's runs by its label."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes

from activerel.comparison.cases import Case
from activerel.comparison.run import Run
from activerel.comparison.summary import relative_error
from activerel.report.axes import (
    BLACK,
    BLUE,
    VERMILION,
    finish,
    fit_axis,
    floats,
    legend_label,
    name_rows,
    series_style,
    whole_ticks,
)
from activerel.report.text import known

Groups = Mapping[str, Sequence[Run]]
_LEAST_ERROR = 0.01  # per cent; a log axis cannot show an error of zero


def scatter(case: Case, groups: Groups, calls: Axes, pf: Axes, seconds: Axes) -> None:
    """Draw each run's calls, Pf and time, with one row a method."""
    placed = [
        (run, row + (0.5 * (i / (len(runs) - 1) - 0.5) if len(runs) > 1 else 0))
        for row, runs in enumerate(groups.values())
        for i, run in enumerate(runs)
    ]
    y, converged = np.array([place for _, place in placed]), np.array([run.converged for run, _ in placed])
    columns = floats([(run.calls, run.pf, run.seconds) for run, _ in placed]).T
    ends = floats([run.interval or (None, None) for run, _ in placed]).T
    anchors = np.r_[columns[1][columns[1] > 0], case.reference or []]
    fit_axis(calls, "x", columns[0])
    fit_axis(pf, "x", np.r_[anchors, np.clip(ends, anchors.min(initial=1) / 1.5, anchors.max(initial=0) * 1.5).ravel()])
    fit_axis(seconds, "x", columns[2])
    whole_ticks(calls)
    kinds = ((converged, "o", BLUE, "Converged"), (~converged, "x", VERMILION, "Not converged"))
    for ax, x in zip((calls, pf, seconds), columns, strict=True):
        shown = np.maximum(x, ax.get_xlim()[0])  # a Pf of zero stays in sight, at the edge
        for chosen, marker, colour, label in kinds:
            if np.isfinite(shown[chosen]).any():
                name = label if ax is calls else None
                ax.plot(shown[chosen], y[chosen], marker, color=colour, markersize=4, label=name, clip_on=False)
        name_rows(ax, list(groups), 44)
        ax.tick_params(labelleft=ax is calls)
    if np.isfinite(ends).any():
        left = np.maximum(ends[0], pf.get_xlim()[0])
        pf.hlines(y, left, ends[1], color=BLUE, alpha=0.45, linewidth=1, label="95% interval", zorder=1.5)
    if case.reference:
        pf.axvline(case.reference, color=BLACK, linewidth=1, linestyle="--", label="Reference")
    for ax, label in ((calls, "Model calls"), (pf, "Pf"), (seconds, "Time (s)")):
        finish(ax, label, "", x_ticks=4 if ax is pf else 3)


def error_against_calls(case: Case, groups: Groups, ax: Axes) -> None:
    """Draw the RMS error over the seeds after each number of calls; a run that has ended keeps its last estimate."""
    spans: list[np.ndarray] = []
    for index, (label, runs) in enumerate(groups.items()):
        traces = [np.array(run.history, dtype=float).T for run in runs if known(relative_error(case, run))]
        if not traces or not case.reference:
            continue
        calls = np.unique(np.concatenate([trace[0] for trace in traces]))
        calls = calls[calls >= max(trace[0, 0] for trace in traces)]
        estimates = np.array([trace[1, np.searchsorted(trace[0], calls, side="right") - 1] for trace in traces])
        error = np.maximum(100 * np.sqrt(np.mean((estimates / case.reference - 1) ** 2, axis=0)), _LEAST_ERROR)
        ax.plot(calls, error, markevery=[-1], label=legend_label(label), **series_style(index))
        spans.append(np.array([calls, error]))
    fit_axis(ax, "x", np.hstack(spans)[0])
    fit_axis(ax, "y", np.hstack(spans)[1], log=True)
    if ax.get_yscale() == "linear":
        ax.set_ylim(bottom=0)
    whole_ticks(ax)
    finish(ax, "Model calls", "RMS error of Pf (%)", "Error against calls", columns=legend_columns(groups))


def curves(case: Case, groups: Groups, ax: Axes) -> None:
    """Draw each method's mean Pf(start, t), with a band from its lowest to its highest seed."""
    times, tops, middles = case.problem.times, [case.reference or 0.0], []
    for index, (label, runs) in enumerate(groups.items()):
        drawn = [run.curve for run in runs if run.curve and known(run.pf)]
        if not drawn:
            continue
        t, pf, style = drawn[0].times, np.array([curve.pf for curve in drawn]), series_style(index)
        ax.fill_between(t, pf.min(axis=0), pf.max(axis=0), color=style["color"], alpha=0.15, linewidth=0)
        every = (0.03 * index, 0.2) if len(t) > 1 else None
        ax.plot(t, pf.mean(axis=0), markevery=every, markersize=4, linewidth=1.2, label=legend_label(label), **style)
        tops.append(np.nanmax(pf))
        middles.append(np.nanmedian(pf))
    if case.reference:
        t, pf = np.array([*case.earlier, (times[-1], case.reference)]).T
        ax.plot(t, pf, "*", color=BLACK, markersize=8, label="Reference", clip_on=False)
    if max(middles) < max(tops) / 20:
        fit_axis(ax, "y", [1e-4 * max(tops), max(tops)], log=True)
    else:
        ax.set_ylim(0, 1.05 * max(tops) or 1)
    ax.set_xlim(times[0], times[-1])
    unit = case.problem.time and case.problem.time.unit
    x = f"Time t ({unit})" if unit else "Time t"
    finish(ax, x, f"Pf({times[0]:g}, t)", "Probability of failure", columns=legend_columns(groups))


def legend_columns(groups: Groups) -> int:
    """Return how many labels fit side by side under a figure."""
    longest = max(map(len, groups))
    return 3 if longest <= 13 else 2 if longest <= 25 else 1
