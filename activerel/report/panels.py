"""The table of figures that the report and `Solution.plot` share."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from activerel import checks
from activerel.errors import InputError
from activerel.judgement import supported_times
from activerel.report import calls, curves, updating
from activerel.report.axes import new_axes
from activerel.report.text import known
from activerel.solution import Solution


@dataclass(frozen=True)
class Panel:
    """A figure: how to draw it, whether a result has what it needs, and how to read it."""

    draw: Callable[[Solution, Axes], None]
    applies: Callable[[Solution], object]
    caption: str


def has_curve(result: Solution) -> bool:
    """Whether the result has an estimate at more than one instant."""
    return len(result.curve.times) > 1 and known(result.pf)


def _has_calls(result: Solution) -> bool:
    return result.values is not None and len(result.values) > 1


def _has(detail: str) -> Callable[[Solution], bool]:
    return lambda result: known(result.pf) and len(result.details.get(detail, ())) > 0


PANELS = {
    "pf": Panel(curves.failure_curve, has_curve, "The probability of at least one failure up to the time t."),
    "beta": Panel(
        curves.index_curve,
        lambda result: has_curve(result) and known(result.beta) and supported_times(result).any(),
        "The same as a reliability index, β = −Φ⁻¹(Pf). Higher is safer.",
    ),
    "estimate": Panel(
        curves.estimate,
        lambda result: known(result.pf) and not has_curve(result),
        "The estimate, with its interval if the method has one.",
    ),
    "updating": Panel(updating.before_and_after, _has("before"), updating.CAPTION),
    "convergence": Panel(
        curves.convergence,
        lambda result: sum(known(step.pf) for step in result.history) > 1,
        "The running estimate as the calls came in.",
    ),
    "margins": Panel(
        calls.margins, _has_calls, "Calls near g = 0 locate the limit state. Outputs are learned from the others too."
    ),
    "histories": Panel(
        calls.histories, _has("histories"), "A run fails where its margin, with its own inputs, reaches 0."
    ),
    "responses": Panel(
        calls.responses,
        lambda result: "limits" in result.details.get("histories", ()),
        "Each run has a limit of its own, where the margin reads random inputs.",
    ),
    "instants": Panel(
        calls.instants,
        lambda result: _has_calls(result) and result.description.get("time") and "t" in (result.points or ()),
        "A stretch of time with no call is known only through the surrogate.",
    ),
    "inputs": Panel(
        calls.inputs,
        lambda result: _has_calls(result) and result.points,
        "Within a row, the calls run from top to bottom.",
    ),
    "leave-one-out": Panel(
        calls.leave_one_out,
        lambda result: _has_calls(result) and _has("leave_one_out")(result),
        "Points off the line are calls that the others do not explain. Those near zero matter most.",
    ),
    "forecasts": Panel(
        calls.forecasts,
        _has("forecast_scores"),
        "Many points outside the band mean that the surrogate is surer than it should be.",
    ),
    "rate": Panel(curves.rate, _has("rate"), "The expected number of passages into failure per unit of time."),
    "importance": Panel(curves.importance, _has("importance"), "Shares for the linearised limit state."),
    "density": Panel(curves.density, _has("density"), "Pf is the area below zero."),
}


def available(result: Solution) -> list[str]:
    """Return the names of the figures that this result has."""
    return [name for name, panel in PANELS.items() if panel.applies(result)]


def plot(result: Solution, kind: str | None = None, *, ax: Axes | None = None) -> Axes | np.ndarray:
    """Draw the figure `kind` of `result` on `ax`, or all of them, and return the axes; see `Result.plot`.

    >>> from matplotlib.figure import Figure
    >>> import activerel as ar
    >>> tie = ar.Problem(lambda R, S: R - S, {"R": ar.Normal(mean=25, std=4), "S": ar.Normal(mean=10, std=3)})
    >>> plot(ar.analyze(tie, "form"), "importance", ax=Figure().subplots()).get_xlabel()
    'Share of the variance (%)'
    """
    if isinstance(kind, Axes) and ax is None:
        kind, ax = None, kind
    if not isinstance(ax, Axes | None):
        raise InputError(f"ax must be one Matplotlib Axes, not {type(ax).__name__}. Call plot once for each figure.")
    names = available(result)
    if not names:
        raise InputError(f"This result has nothing to plot. {result.status}")
    if kind is not None:
        kind = checks.one_of("figure", kind, PANELS)
        if kind not in names:
            raise InputError(f"This result has no figure {kind!r}. Choose from: {', '.join(names)}.")
    chosen = [kind or names[0]] if kind or ax else names
    axes = [ax] if ax else new_axes(len(chosen))
    for name, place in zip(chosen, axes, strict=True):
        PANELS[name].draw(result, place)
    return axes[0] if kind or ax else np.array(axes)
