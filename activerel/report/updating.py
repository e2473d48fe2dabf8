"""Observations in the report: Pf before and after them, what was seen, and the updated inputs."""

import math
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from activerel.judgement import supported
from activerel.report import labels, markup
from activerel.report.axes import BLACK, BLUE, GREY, VERMILION, finish, fit_axis, floats, name_rows, partly_supported
from activerel.report.curves import time_label
from activerel.report.markup import Html, facts, section, table, tag
from activerel.report.tables import Table
from activerel.report.text import fixed, known, number, probability
from activerel.solution import Solution

CAPTION = "Pf without and with the observations, each with its 95% band."
_DEPTH = 1e-3  # how far below the lesser Pf the axis reaches
_MOST_MARKED = 12


def before_and_after(result: Solution, ax: Axes) -> None:
    """Draw the two curves, or the two intervals of a problem without a period."""
    before, curve = result.before, result.curve
    label = "Before" + " (not to be trusted)" * (not before["trusted"])
    series = {
        label: (floats([before["curve"][key] for key in ("pf", "low", "high")]), VERMILION, "--"),
        "After": (floats([curve.pf, curve.low, curve.high]), BLUE, "-"),
    }
    values = np.concatenate([figures.ravel() for figures, _, _ in series.values()])
    values = np.maximum(values, _DEPTH * min(before["pf"] or 1, result.pf or 1))
    title = "Before and after the observations" + " (not converged)" * (not result.converged)
    if len(curve.times) == 1:
        for row, (figures, colour, _) in enumerate(series.values()):
            ax.plot(figures[1:, 0], [row, row], "|-", figures[0, 0], row, "o", color=colour)
        fit_axis(ax, "x", values)
        name_rows(ax, list(series), 30)
        finish(ax, "Pf", "", title)
        return
    for name, (figures, colour, dash) in series.items():
        pf = np.where(figures[0] > 0, figures[0], np.nan)
        ax.plot(curve.times, pf, ":", color=colour, linewidth=1)
        partly_supported(ax, curve.times, pf, supported(pf, figures[1:]), color=colour, linestyle=dash, label=name)
        ax.fill_between(curve.times, *figures[1:], color=colour, alpha=0.2, linewidth=0)
    if any(np.any((figures[0] > 0) & ~supported(figures[0], figures[1:])) for figures, _, _ in series.values()):
        ax.plot([], [], ":", color=BLACK, linewidth=1, label="Not supported")
    seen = result.description["observations"]
    times = sorted({t for each in seen for t in (*each.get("at", ()), *each.get("until", ()))})
    for i, t in enumerate(times if len(times) <= _MOST_MARKED else times[-1:]):
        ax.axvline(t, color=GREY, linewidth=0.8, linestyle="-.", label="Observed" * (not i))
    fit_axis(ax, "y", values, log=True)
    ax.set_xlim(curve.times[0], curve.times[-1])
    finish(ax, time_label(result), f"Pf({curve.times[0]:g}, t)", title, columns=2 if not before["trusted"] else 4)


def updating(result: Solution) -> Html | None:
    """Return the section on the observations."""
    if not (seen := result.description.get("observations")):
        return None
    listed = table(Table(["Observation", "Readings"], [[each["text"], f"{each['count']:,}"] for each in seen]))
    if "before" not in result.details:
        return section("Observations", listed)
    before, log_evidence = result.before, result.log_evidence
    rough = "; the calls were not chosen for it, so it is not to be trusted" * (not before["trusted"])
    evidence = (
        number(math.exp(log_evidence), 3)
        if known(log_evidence) and abs(log_evidence) < 600
        else f"exp({fixed(log_evidence)})"
    )
    density = any(each["kind"] == "measured" for each in seen)
    rows = [
        ("Pf before", f"{probability(before['pf'])} ({' to '.join(map(probability, before['interval']))}){rough}"),
        ("Pf after", probability(result.pf)),
        (f"Probability{' density' * density} of what was seen", evidence),
        ("Chance of observations as far out", f"about {number(result.p_value, 2)}"),
    ]
    inputs = [
        [
            labels.with_unit(result.description, name) + (f" at t = {after['at']:g}" if "at" in after else ""),
            *(number(own[key]) for key in ("mean", "std") for own in (after["before"], after)),
            f"{number(after['5%'])} to {number(after['95%'])}",
        ]
        for name, after in result.updated_inputs.items()
    ]
    header = ["Input", "Mean before", "Mean after", "Std before", "Std after", "5% to 95% after"]
    drawn = markup.figures([markup.figure(partial(before_and_after, result), CAPTION)])
    note = tag("p", "Every other figure of this report is given these observations.", class_="note")
    return section("Observations", listed, drawn, facts(rows), table(Table(header, inputs)), note)
