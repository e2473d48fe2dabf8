"""A design in the report, and β against each of its variables."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from activerel.errors import InputError
from activerel.judgement import supported_beta
from activerel.report import labels, markup
from activerel.report.axes import BLACK, GREY, draw_each, finish, floats, legend_label, series_style
from activerel.report.markup import Html, facts, section, table, tag
from activerel.report.tables import Table
from activerel.report.text import UNSUPPORTED, fixed, known, number
from activerel.solution import Solution

_CAPTION = (
    "The 95% band of β, with any other variables at their chosen values, and β where the calls support it. "
    "Only the chosen design is verified."
)
_WINDOW = 2.0


def beta_against(result: Solution, name: str, ax: Axes) -> None:
    """Draw each target's β against one design variable."""
    design = result.design
    for i, (row, curve) in enumerate(zip(design["targets"], design["profile"][name], strict=True)):
        style = series_style(i) | ({} if design["variables"][name]["sizes"] else {"marker": ""})
        low, high = (np.nan_to_num(floats(curve[end]), nan=far) for end, far in (("low", -9), ("high", 9)))
        beta = supported_beta(curve["beta"], [curve["low"], curve["high"]])
        ax.plot(curve["values"], beta, label=legend_label(row["mode"] or "Estimate"), **style)
        ax.fill_between(curve["values"], low, high, color=style["color"], alpha=0.2, linewidth=0)
    targets = sorted({round(row["target"], 9) for row in design["targets"]})
    for i, target in enumerate(targets):
        ax.axhline(target, color=BLACK, linewidth=0.8, label="Target" * (not i))
    ax.axvline(
        design["values"][name], color=GREY, linestyle=":", label="Chosen" if design["feasible"] else "Best found"
    )
    least = min((row["beta"] for row in design["targets"] if known(row["beta"])), default=targets[0])
    ax.set_ylim(min(targets[0] - _WINDOW, least - 0.5), max(targets[-1] + _WINDOW, least + 0.5))
    title = "Reliability against the design" + " (not converged)" * (not design["converged"])
    finish(
        ax,
        labels.with_unit(result.description, name),
        "β" + " over the period" * bool(result.description["time"]),
        title,
    )


def plot(result: Solution, ax: Axes | Sequence[Axes] | None = None) -> Axes | np.ndarray:
    """Draw each design variable, or as many as there are axes in `ax`, and return the axes."""
    if not (names := list(result.design.get("profile", ()))):
        raise InputError(f"This design has nothing to plot. {result.design['status']}")
    return draw_each([partial(beta_against, result, name) for name in names], ax)


def design(result: Solution) -> Html | None:
    """Return the section on the design."""
    if not (found := result.details.get("design")):
        return None
    variables = [
        [
            labels.with_unit(result.description, name),
            number(found["values"][name], 5),
            f"{number(own['low'])} to {number(own['high'])}" + f", in {len(own['sizes'])} sizes" * bool(own["sizes"]),
        ]
        for name, own in found["variables"].items()
    ]
    targets = [
        [
            row["mode"] or "The whole",
            fixed(row["target"]),
            fixed(beta, 3) if known(beta := float(supported_beta(row["beta"], row["interval"]))) else UNSUPPORTED,
            " to ".join(fixed(b, 3) for b in row["interval"]),
        ]
        for row in found["targets"]
    ]
    stated = result.record.get("design", ())
    drawn = [markup.figure(partial(beta_against, result, name), _CAPTION) for name in found.get("profile", ())]
    return section(
        "Design",
        tag("p", found["status"], class_="answer" if found["converged"] else "answer caution"),
        table(Table(["Design variable", "Value", "Range"], variables)),
        facts([*((label, markup.code(text)) for label, text in stated), ("Cost", number(found["cost"], 5))]),
        table(Table(["Failure of", "Target β", "β", "95% interval"], targets)),
        *[markup.figures(drawn)] * bool(drawn),
        tag("p", "The rest of this report is the analysis of this design.", class_="note"),
    )
