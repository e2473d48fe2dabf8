"""Figures of follow-up answers."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from activerel.errors import InputError
from activerel.report.axes import (
    BLACK,
    BLUE,
    GREY,
    VERMILION,
    draw_each,
    finish,
    fit_probabilities,
    floats,
    name_rows,
    shade_unsupported,
)
from activerel.solution import AnswerData

_MOST_BARS = 12


def ranked(answer: AnswerData) -> list[str]:
    """Return the names in order of falling share."""
    return sorted(answer.value, key=lambda name: -answer.value[name])


def _title(answer: AnswerData, title: str) -> str:
    return title if answer.trusted else f"{title} (not to be trusted)"


def _bars(ax: Axes, rows: Any, values: Any, intervals: Any, height: float, **style: Any) -> None:
    values, (low, high) = floats(values), floats(intervals).T
    errors = {"ecolor": BLACK, "elinewidth": 0.9, "capsize": 2}
    ax.barh(rows, values, height, xerr=np.abs([values - low, high - values]), error_kw=errors, **style)


def _scaled(by_name: Mapping[str, Any], factors: Mapping[str, float]) -> list[Any]:
    return [np.multiply(by_name[name], factor) for name, factor in factors.items()]


def shares(answer: AnswerData, ax: Axes) -> None:
    """Draw the inputs' importance or the modes' shares."""
    percent = dict.fromkeys(ranked(answer)[:_MOST_BARS], 100.0)
    _bars(ax, range(len(percent)), _scaled(answer.value, percent), _scaled(answer.interval, percent), 0.6, color=BLUE)
    name_rows(ax, list(percent))
    ax.set_xlim(left=0)
    title = "Importance for failure" if answer.question == "sensitivity" else "Failure modes"
    finish(ax, "Share (%)", "", _title(answer, title))


def derivatives(answer: AnswerData, ax: Axes) -> None:
    """Draw the derivatives of Pf times each input's standard deviation, which frees them of units."""
    stds = {name: answer.std[name] for name in ranked(answer)[:_MOST_BARS]}
    styles: dict[str, dict[str, Any]] = {
        "d_mean": {"label": "By the mean", "color": BLUE},
        "d_std": {"label": "By the standard deviation", "color": VERMILION, "hatch": "///", "edgecolor": "white"},
    }
    for offset, (key, style) in zip((-0.19, 0.19), styles.items(), strict=True):
        values, intervals = (_scaled(answer.details[k], stds) for k in (key, f"{key}_interval"))
        _bars(ax, np.arange(len(stds)) + offset, values, intervals, 0.36, **style)
    ax.axvline(0, color=GREY, linewidth=0.8)
    name_rows(ax, list(stds))
    finish(ax, "Derivative of Pf × the input's std", "", _title(answer, "What moves Pf"), x_ticks=4)


def annual(answer: AnswerData, ax: Axes) -> None:
    """Draw each year's Pf with its interval."""
    edges = answer.edges
    ax.stairs(answer.value, edges, baseline=None, color=BLUE, linewidth=1.6, label="Estimate")
    if answer.interval:
        low, high = answer.interval
        ax.stairs(high, edges, baseline=low, fill=True, color=BLUE, alpha=0.2, linewidth=0, label="95% interval")
    shade_unsupported(ax, edges, np.array(answer.details.get("supported", [True])))
    fit_probabilities(ax, answer.value, answer.interval[1] if answer.interval else answer.value)
    ax.set_xlim(edges[0], edges[-1])
    time = f"Time t ({answer.unit})" if answer.unit else "Time t"
    finish(ax, time, "Pf of the year", _title(answer, "Annual Pf"))


def distribution(answer: AnswerData, ax: Axes) -> None:
    """Draw an output's distribution function with its band."""
    ax.plot(answer.values, answer.probabilities, color=BLUE, linewidth=1.6, label="Estimate")
    low, high = answer.values_interval
    ax.fill_betweenx(answer.probabilities, low, high, color=BLUE, alpha=0.2, linewidth=0, label="95% interval")
    finish(ax, answer.output, "Probability of a lower value", _title(answer, f"Distribution of {answer.output}"))


def sensitivity_factors(answer: AnswerData, ax: Axes) -> None:
    """Draw α for the inputs that matter most."""
    names = sorted(answer.alpha, key=lambda name: -abs(answer.alpha[name] or 0))[:_MOST_BARS]
    values, intervals = ([own[name] for name in names] for own in (answer.alpha, answer.alpha_interval))
    _bars(ax, range(len(names)), values, intervals, 0.6, color=BLUE)
    ax.axvline(0, color=GREY, linewidth=0.8)
    name_rows(ax, names)
    finish(ax, "α", "", _title(answer, "Sensitivity factors"))


FIGURES = {
    "partial_factors": {sensitivity_factors: "A resistance has α above 0, and a load below."},
    "distribution": {distribution: "The band is narrowest where the calls were made: near failure."},
    "sensitivity": {
        shares: "Each input's share of the scatter across the failure surface, with its 95% interval.",
        derivatives: "A bar to the right means that Pf rises with the mean or the standard deviation.",
    },
    "annual_pf": {annual: "The probability of failure within each year, given survival until it begins."},
    "mode_shares": {shares: "Each mode's share, with its 95% interval."},
}


def has_value(answer: AnswerData) -> bool:
    """Whether the answer holds any number."""
    values = list(answer.value.values()) if isinstance(answer.value, Mapping) else answer.value
    return bool(np.isfinite(floats(values)).any())


def plot(answer: AnswerData, ax: Axes | Sequence[Axes] | None = None) -> Axes | np.ndarray:
    """Draw an answer's figures, or as many as there are axes in `ax`, and return the axes."""
    if answer.question not in FIGURES or not has_value(answer):
        raise InputError(f"This answer has nothing to plot: {answer.text}. result.plot('pf') draws the curve.")
    return draw_each([partial(draw, answer) for draw in FIGURES[answer.question]], ax)
