"""The report of one analysis. A section is a function of the result; to add one, put it in `SECTIONS`."""

import mimetypes
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from activerel.errors import InputError
from activerel.judgement import WIDEST, has_beta, supported_times
from activerel.report import basis, labels, markup
from activerel.report.answers import answers, design_point
from activerel.report.curves import time_label
from activerel.report.design import design
from activerel.report.markup import Html, facts, section, table, tag
from activerel.report.panels import PANELS, has_curve
from activerel.report.tables import Table
from activerel.report.text import UNSUPPORTED, fixed, known, number, percent, probability
from activerel.report.updating import updating
from activerel.solution import Solution
from activerel.tables import write_file

_MOST_LISTED = 500
_UNSUPPORTED = (
    f"Where the calls do not support the curve, its band is more than {WIDEST} wide in β or its Pf is too small to "
    "resolve. No β is given there: rely only on the band."
)


def write_report(result: Solution, path: str | Path) -> Path:
    """Write `result` to `path` as one HTML file that loads nothing, and return the path.

    `Result.report` also takes an author and a target, and adds a surrogate's design point.

    >>> import activerel as ar
    >>> tie = ar.Problem(lambda R, S: R - S, {"R": ar.Normal(mean=25, std=4), "S": ar.Normal(mean=10, std=3)})
    >>> write_report(ar.analyze(tie, "form"), "tie.html").name
    'tie.html'
    """
    if mimetypes.guess_type(path)[0] not in (None, "text/html"):
        raise InputError(f"The report is HTML: end {path} with .html. For PDF, print it from a browser.")
    name = result.description.get("name")
    title = f"Reliability analysis: {name}" if name else "Reliability analysis"
    return write_file(path, markup.page(title, [part for build in SECTIONS if (part := build(result))]))


def sentence(result: Solution) -> str:
    """Return the answer in words."""
    if not known(result.pf):
        return "The analysis did not converge, and has no estimate of the probability of failure."
    bound = {"upper": "at most about ", "lower": "at least about "}.get(result.details.get("bound", ""), "")
    given = ", given the observations," * bool(result.description.get("observations"))
    claim = f"probability of failure{_when(result)}{given} is {bound}{probability(result.pf)}"
    if result.interval:
        claim += f" (95% interval {probability(result.interval[0])} to {probability(result.interval[1])})"
    if has_beta(result):
        claim += f", which {'bounds β at' if bound else 'is a reliability index β of'} {fixed(result.beta)}"
    claim += ", if the method's approximation of the model holds" * bool(bound or not result.interval)
    claim += ". The calls do not support a value of β" * (known(result.beta) and not has_beta(result))
    if result.converged:
        return f"The {claim}."
    return f"The analysis did not converge, so do not rely on its last estimate: the {claim}."


def _when(result: Solution) -> str:
    period = result.description.get("time")
    if not period:
        return ""
    unit = f" {period['unit']}" if period.get("unit") else ""
    if result.options.get("t") is not None:
        return f" at the instant t = {result.options['t']:g}{unit}"
    return f" between t = {period['start']:g} and {period['stop']:g}{unit}"


def _figures(result: Solution, *names: str) -> Html:
    panels = [PANELS[name] for name in names if PANELS[name].applies(result)]
    drawn = [markup.figure(partial(panel.draw, result), panel.caption) for panel in panels]
    return markup.figures(drawn) if drawn else Html()


def _answer(result: Solution) -> Html:
    rows = [("Status", result.status), ("Method", result.method), ("Model calls", f"{result.calls:,}")]
    counts = {"stored_calls": "Earlier calls, from the store", "failed_calls": "Calls that gave no value"}
    rows += [(label, f"{result.details[key]:,}") for key, label in counts.items() if result.details.get(key)]
    if known(result.pf) and not result.interval:
        rows.append(("Uncertainty", "This method gives no interval, so its error is unknown."))
    verdict = tag("p", sentence(result), class_="answer" if result.converged else "answer caution")
    return markup.joined([verdict, facts(rows)])


def _warnings(result: Solution) -> Html:
    items = [tag("li", text) for text in result.warnings]
    if not all(answer.trusted for answer in result.answers):
        items.append(tag("li", "Not every follow-up answer is to be trusted. Its own section says why."))
    return section("Warnings", tag("ul", *items, class_="caution") if items else tag("p", "None."))


def _over_time(result: Solution) -> Html | None:
    if not has_curve(result):
        return None
    curve, supported = result.curve, supported_times(result)
    rows = []
    for i in np.unique(np.linspace(0, len(curve.times) - 1, 6).round().astype(int)):
        band = [" to ".join(probability(edge[i]) for edge in curve.band)] if curve.band else []
        beta = UNSUPPORTED if curve.band and not supported[i] else fixed(curve.beta[i])
        rows.append([number(curve.times[i]), probability(curve.pf[i]), *band, beta])
    header = [time_label(result), f"Pf({curve.times[0]:g}, t)", *["95% band"] * bool(curve.band), "β(t)"]
    note = [tag("p", _UNSUPPORTED, class_="note")] * bool(curve.band and not supported.all())
    return section("Over time", _figures(result, "pf", "beta"), table(Table(header, rows, names=0)), *note)


def _convergence(result: Solution) -> Html | None:
    drawn = _figures(result, "convergence", *["estimate"] * bool(result.interval), *["margins"] * has_curve(result))
    return section("Convergence", drawn) if drawn else None


def _calls(result: Solution) -> Html | None:
    if result.points is None or result.values is None or not len(result.values):
        return None
    columns = [*result.points.values(), result.values]
    count = len(result.values)
    rows = [[str(i + 1), *(number(column[i], 5) for column in columns)] for i in range(min(count, _MOST_LISTED))]
    label = f"The first {len(rows)} of {count:,} calls" if len(rows) < count else f"All {count} calls with a value"
    heads = ["Call", *(labels.with_unit(result.description, name) for name in result.points), "g"]
    listing = markup.folded(label, table(Table(heads, rows, names=0)), printed=False)
    drawn = _figures(result, "responses", "histories", "inputs", "instants", *["margins"] * (not has_curve(result)))
    return section("Where the calls went", drawn, listing)


def _surrogate(result: Solution) -> Html | None:
    check, audit = result.details.get("leave_one_out"), result.details.get("audit")
    if not check:
        return None
    rows = [
        ("Variance of g explained, leave-one-out (Q²)", fixed(check["q2"], 4)),
        ("Calls within their 95% prediction interval", percent(check["within_95"], 0)),
        ("RMS error in standard deviations (ideally 1)", fixed(check["rms_score"])),
    ]
    if audit:
        rows.append(("Audit calls, which look for failure elsewhere", f"{audit['calls']}"))
        rows.append(("Audit calls that the surrogate got wrong", f"{audit['surprises']}"))
    limit = "These checks speak for the regions that were called. A failure mode far from every call can escape them."
    drawn = _figures(result, "leave-one-out", "forecasts")
    return section("Surrogate diagnostics", drawn, facts(rows), tag("p", limit, class_="note"))


def _method(result: Solution) -> Html | None:
    parts = [_figures(result, "importance", "rate", "density")]
    if "mode_beta" in result.details:
        modes = [[name, fixed(beta)] for name, beta in result.mode_beta.items()]
        parts.append(table(Table(["Failure mode", "Lowest β of an instant"], modes)))
    return section("Details of the method", *parts) if any(parts) else None


SECTIONS: list[Callable[[Solution], Html | None]] = [
    basis.heading,
    basis.verdict,
    design,
    _answer,
    _warnings,
    basis.limit_state,
    basis.inputs,
    design_point,
    updating,
    _over_time,
    answers,
    _convergence,
    _calls,
    _surrogate,
    _method,
    basis.repeat,
    basis.signatures,
]
