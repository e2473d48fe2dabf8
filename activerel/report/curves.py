"""Figures of the answer: its course over time, how it settled, and what a method adds."""

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from activerel.judgement import supported_times
from activerel.problem.arrays import Mask
from activerel.report.axes import (
    BLACK,
    BLUE,
    DEPTH,
    GREY,
    VERMILION,
    finish,
    fit_axis,
    fit_probabilities,
    floats,
    name_rows,
    partly_supported,
    shade_unsupported,
    whole_ticks,
)
from activerel.report.labels import label, with_description, with_unit
from activerel.report.text import known, probability
from activerel.solution import Solution

_MOST_BARS = 15


def time_label(result: Solution) -> str:
    """Return the label of a time axis."""
    return f"Time {with_unit(result.description, 't')}"


def _title(result: Solution, title: str) -> str:
    return title if result.converged else f"{title} (not converged)"


def _estimate_label(result: Solution) -> str:
    return f"{result.details['bound'].capitalize()} bound" if "bound" in result.details else "Estimate"


def _supported(result: Solution) -> Mask:
    """A method without a band makes no claim that could be marked."""
    return supported_times(result) | (not result.curve.band)


def failure_curve(result: Solution, ax: Axes) -> None:
    """Draw Pf(start, t) with its band."""
    curve, supported = result.curve, _supported(result)
    ax.plot(curve.times, curve.pf, ":", color=BLUE, linewidth=1)
    partly_supported(ax, curve.times, curve.pf, supported, color=BLUE, label=_estimate_label(result))
    if curve.band:
        ax.fill_between(curve.times, *curve.band, color=BLUE, alpha=0.2, linewidth=0, label="95% band")
    shade_unsupported(ax, curve.times, supported)
    fit_probabilities(ax, curve.pf, curve.pf if curve.high is None else curve.high)
    ax.set_xlim(curve.times[0], curve.times[-1])
    finish(ax, time_label(result), f"Pf({curve.times[0]:g}, t)", _title(result, "Probability of failure"))


def index_curve(result: Solution, ax: Axes) -> None:
    """Draw β(t) with its band where the calls support it, and the index of each instant alone if there is one."""
    curve, supported = result.curve, _supported(result)
    shown = [np.where(supported, floats(curve.beta), np.nan)]
    partly_supported(ax, curve.times, shown[0], supported, color=BLUE, label="Period up to t")
    if curve.band:
        edges = np.where(supported, -special.ndtri(np.array(curve.band)), np.nan)
        ax.fill_between(curve.times, *np.clip(edges, -40, 40), color=BLUE, alpha=0.2, linewidth=0, label="95% band")
        shown += list(floats(edges))
    shade_unsupported(ax, curve.times, supported)
    ceiling = -special.ndtri(max(DEPTH * result.pf, 1e-300))
    if len(result.details.get("instant_beta", ())) == len(curve.times):
        shown.append(floats(result.details["instant_beta"]))
        ax.plot(curve.times, shown[-1], "--", color=VERMILION, label="Instant t alone")
        ceiling = np.fmax(ceiling, np.fmin.reduce(shown[-1]) + 0.5)
    low, high = np.nanmin(shown), min(np.nanmax(shown), ceiling)
    margin = 0.06 * (high - low) + 0.01
    ax.set(xlim=curve.times[[0, -1]], ylim=(low - margin, high + margin))
    finish(ax, time_label(result), "β(t)", _title(result, "Reliability index"))


def estimate(result: Solution, ax: Axes) -> None:
    """Draw a lone Pf with its interval."""
    interval = [end for end in result.interval or () if known(end)]
    if len(interval) == 2:
        ax.plot(interval, [0, 0], "|-", color=BLUE, markersize=12, label="95% interval")
    ax.plot(result.pf, 0, "o", color=BLUE, label=_estimate_label(result), clip_on=False)
    ax.annotate(probability(result.pf), (result.pf, 0), (0, 12), textcoords="offset points", ha="center")
    fit_axis(ax, "x", [result.pf, *interval])
    name_rows(ax, [result.method])
    finish(ax, "Pf", "", _title(result, "Probability of failure"))


def convergence(result: Solution, ax: Axes) -> None:
    """Draw the estimate and its band against the calls made."""
    calls, pf, low, high = floats([(s.calls, s.pf, s.low, s.high) for s in result.history]).T
    ax.plot(calls, pf, "o-", color=BLUE, markersize=3 * (len(calls) < 80), label="Estimate")
    if np.isfinite(high).any():
        ax.fill_between(calls, low, high, color=BLUE, alpha=0.2, linewidth=0, label="Uncertainty")
    audit = np.array([step.phase == "audit" for step in result.history])
    if audit.any():
        ax.plot(calls[audit], pf[audit], "s", color=VERMILION, markersize=5, label="Audit call")
    values = np.r_[pf, low, high, result.pf]
    if result.pf > 0:
        ax.axhline(result.pf, color=BLACK, linewidth=0.8, linestyle=":", label="Final")
        values = np.clip(values, result.pf / 30, result.pf * 300)
    fit_axis(ax, "y", values)
    whole_ticks(ax)
    finish(ax, "Model calls", "Pf", "Convergence", columns=4)


def rate(result: Solution, ax: Axes) -> None:
    """Draw the outcrossing rate."""
    values = floats(result.details["rate"])
    ax.plot(result.curve.times, values, color=BLUE)
    top = np.nanmax(values)
    fit_axis(ax, "y", np.maximum(values, DEPTH * top))
    ax.set_xlim(*result.curve.times[[0, -1]])
    unit = label(result.description, "t", "unit")
    finish(ax, time_label(result), f"ν (1/{unit})" if unit else "ν (per unit of time)", "Outcrossing rate")


def importance(result: Solution, ax: Axes) -> None:
    """Draw each input's share of the variance at the design point."""
    ranked = sorted(result.details["importance"].items(), key=lambda item: -(item[1] or 0))
    if len(ranked) > _MOST_BARS:
        rest = ranked[_MOST_BARS - 1 :]
        ranked[_MOST_BARS - 1 :] = [(f"{len(rest)} others", sum(share or 0 for _, share in rest))]
    bars = ax.barh(range(len(ranked)), 100 * floats([share for _, share in ranked]), 0.6, color=BLUE)
    ax.bar_label(bars, fmt="%.1f", padding=3, fontsize="small")
    ax.margins(x=0.12)
    name_rows(ax, [with_description(result.description, name) for name, _ in ranked])
    finish(ax, "Share of the variance (%)", "", "Importance at the design point")


def density(result: Solution, ax: Axes) -> None:
    """Draw the fitted density of the margin at the load's peak."""
    z, pdf = floats(result.details["density"]["z"]), floats(result.details["density"]["pdf"])
    ax.plot(z, pdf, color=BLUE, label="Fitted density")
    ax.fill_between(z, pdf, where=z <= 0, color=VERMILION, linewidth=0, label="Failure")
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.set_ylim(bottom=0)
    boxed = result.details.get("transform") == "box-cox"
    finish(ax, "Box-Cox transform of resistance / load" if boxed else "Margin g", "Density", "Margin at the peak load")
