"""The look that all figures share. Series differ in marker or dash as well as in colour."""

import itertools
import textwrap
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.text import Text
from numpy.typing import ArrayLike

from activerel.errors import InputError
from activerel.problem.arrays import Array, Mask
from activerel.report.text import one_line, scientific

# Okabe and Ito's palette for colour-blind readers, less its yellow, which is faint on white.
BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"
GREY, BLACK = "#767676", "#000000"
DEPTH = 1e-4  # how far below its greatest value a log axis reaches
_COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY)
_MARKERS = "os^DvPX"
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))


def series_style(index: int) -> dict[str, Any]:
    """Return the colour, marker and dash of the series at `index`."""
    return {"color": _COLOURS[index % 6], "marker": _MARKERS[index % 7], "linestyle": _DASHES[index % 5]}


def floats(values: Any) -> Array:
    """Return an array with NaN for whatever is missing or infinite."""
    array = np.array(values, dtype=float)
    return np.where(np.isfinite(array), array, np.nan)


class _Readable(ticker.Formatter):
    """Decimals where every tick is short that way, and else powers of ten; never an offset in the corner."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x:.6g}"

    def format_ticks(self, values: Sequence[float]) -> list[str]:
        low, high = sorted(self.axis.get_view_interval())  # type: ignore[union-attr]
        logarithmic = self.axis.get_scale() == "log"  # type: ignore[union-attr]
        ticks = [0.0 if not logarithmic and abs(v) < 1e-9 * (high - low) else v for v in values]
        sizes = [abs(v) for v in ticks if v and low <= v <= high]
        short = not sizes or (min(sizes) > 0.999e-3 and max(sizes) < (1e5 if logarithmic else 1e6))
        return [(f"{v:,.10g}" if short else scientific(v, 6, trim=True)).replace("-", "−") for v in ticks]


def fit_axis(ax: Axes, which: str, values: ArrayLike, *, log: bool | None = None) -> None:
    """Make the axis "x" or "y" span the positive `values`; on a log scale if asked, or if they differ widely."""
    positive = floats(values).ravel()
    positive = positive[positive > 0]
    if not len(positive):
        return
    low, high = positive.min(), positive.max()
    decades = np.log10(high) - np.log10(low)
    if decades < 0.7 or not (log or (log is None and decades > 1.2)):
        margin = 0.07 * (high - low) or 0.05 * high
        ax.set(**{f"{which}lim": (max(low - margin, 0), high + margin)})
        return
    ax.set(**{f"{which}scale": "log", f"{which}lim": (low / 10 ** (decades / 20), high * 10 ** (decades / 20))})
    _log_ticks(ax.xaxis if which == "x" else ax.yaxis, 8)


def fit_probabilities(ax: Axes, pf: Array, high: Array) -> None:
    """Make the y axis span `pf` and the upper end of its band: from 0, or on a log scale if most of it is small."""
    most, top = np.nanmax(pf), np.nanmax(high)
    if most > 0 and np.nanmedian(pf) < top / 20:
        fit_axis(ax, "y", [max(np.nanmin(pf), DEPTH * most), top], log=True)
    else:
        ax.set_ylim(0, 1.05 * top or 1)


def _log_ticks(axis: Axis, most: int) -> None:
    """Label as many of 1, 2 and 5 in each decade as there is room for, so that a short axis has labels too."""
    decades = np.ptp(np.log10(axis.get_view_interval()))
    steps = (1, 2, 5) if 3 * decades <= most else (1, 3) if decades < 2 else (1,)
    axis.set_major_locator(ticker.LogLocator(subs=steps, numticks=most + 1))
    axis.set_minor_formatter(ticker.NullFormatter())


def partly_supported(ax: Axes, x: Array, y: Array, supported: Mask, **style: Any) -> None:
    """Draw a line where it is `supported`, with a dot for each point that stands alone."""
    padded = np.r_[False, supported, False]
    alone = supported & ~padded[:-2] & ~padded[2:]
    ax.plot(x, np.where(supported, y, np.nan), **style)
    ax.plot(x[alone], y[alone], "o", color=style["color"], markersize=3.5)


def shade_unsupported(ax: Axes, x: Array, supported: Mask) -> None:
    """Hatch what the calls do not support. `x` has the points of `supported`, or the edges of its stretches."""
    edges = x if len(x) > len(supported) else np.r_[x[0], (x[1:] + x[:-1]) / 2, x[-1]]
    changes = np.flatnonzero(np.diff(np.r_[True, supported, True]))
    style: dict[str, Any] = {"facecolor": "none", "edgecolor": "#c4c4c4", "hatch": "///", "linewidth": 0, "zorder": 0}
    for i, (first, last) in enumerate(changes.reshape(-1, 2)):
        ax.axvspan(edges[first], edges[last], label="_" * bool(i) + "Not supported by the calls", **style)


def whole_ticks(ax: Axes) -> None:
    """Put the ticks of a linear x axis at whole numbers."""
    if ax.get_xscale() == "linear":
        ax.xaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))


def name_rows(ax: Axes, names: Sequence[str], width: int = 24) -> None:
    """Label the rows 0, 1, ... from the top."""
    ax.set_yticks(range(len(names)), [short(name, width) for name in names])
    ax.set_ylim(len(names) - 0.4, -0.6)


def short(name: str, width: int) -> str:
    """Return a name cut in the middle, so that names that differ at either end stay apart."""
    name = one_line(name)
    return name if len(name) <= width else f"{name[: width // 2]}…{name[-(width // 2 - 1) :]}"


def legend_label(name: str) -> str:
    """Return a user's name for a legend, which would drop one that starts with an underscore."""
    return " " * name.startswith("_") + short(name, 60)


def finish(ax: Axes, x: str, y: str, title: str = "", *, columns: int = 3, x_ticks: int = 5) -> None:
    """Label the axes, put any legend below them, and make all their text literal."""
    ax.set_xlabel(short(x, 60))
    ax.set_ylabel(short(y, 44))
    ax.set_title(textwrap.fill(short(title, 100), 52), loc="left", fontsize="medium", fontweight="bold")
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#e6e6e6", linewidth=0.6)
    ax.set_axisbelow(True)
    for axis in (ax.xaxis, ax.yaxis):
        if isinstance(axis.get_major_formatter(), ticker.ScalarFormatter | ticker.LogFormatter):
            axis.set_major_formatter(_Readable())
    locator = ax.xaxis.get_major_locator()
    if isinstance(locator, ticker.MaxNLocator):
        locator.set_params(nbins=x_ticks + 1, steps=[1, 2, 5, 10])
    elif isinstance(locator, ticker.LogLocator):
        _log_ticks(ax.xaxis, x_ticks + 1)
    handles, labels = ax.get_legend_handles_labels()
    if handles:
        place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 4.5}
        ax.legend(handles, labels, ncols=columns, frameon=False, fontsize="small", columnspacing=1.2, **place)
    for text in itertools.chain(ax.findobj(Text), ax.get_yticklabels()):
        text.set(parse_math=False, usetex=False)


def new_axes(count: int) -> list[Axes]:
    """Return that many axes of a new figure."""
    from matplotlib import pyplot as plt  # picks a backend, which a report never needs

    columns = min(count, 2)
    rows = -(-count // columns)
    canvas = plt.figure(figsize=(5.2 * columns, 3.7 * rows), layout="constrained")
    return [canvas.add_subplot(rows, columns, i + 1) for i in range(count)]


def draw_each(draws: Sequence[Callable[[Axes], None]], ax: Axes | Sequence[Axes] | None) -> Axes | np.ndarray:
    """Draw on new axes, or as many figures as there are axes in `ax`, and return the axes."""
    axes = np.ravel(np.array(new_axes(len(draws)) if ax is None else ax, dtype=object))
    if not all(isinstance(place, Axes) for place in axes):
        raise InputError(f"ax must be Matplotlib Axes, not {type(ax).__name__}.")
    for draw, place in zip(draws, axes, strict=False):
        draw(place)
    return axes[0] if len(axes) == 1 else axes
