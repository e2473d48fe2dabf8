"""The report's sections for follow-up answers."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from scipy import special

from activerel.judgement import supported, yearly_beta
from activerel.report import markup
from activerel.report.answer_figures import FIGURES, has_value, ranked
from activerel.report.basis import NOT_RECORDED
from activerel.report.labels import dependence_rows, with_unit
from activerel.report.markup import Html, facts, section, table, tag
from activerel.report.tables import Table
from activerel.report.text import MISSING, UNSUPPORTED, fixed, number, percent, probability
from activerel.solution import AnswerData, Solution

_INTERVAL = "95% interval"
_SHARES = {
    "series": "A mode's share is its own Pf over the sum of all. That sum exceeds Pf where modes fail together.",
    "parallel": "A mode's share is the part of the failure surface on which it is the last to give way.",
}


def answers(result: Solution) -> Html | None:
    """Return a section for each answer but the design point."""
    return (
        markup.joined(_section(each, result) for each in result.answers if each.question != "partial_factors") or None
    )


def design_point(result: Solution) -> Html:
    """Return the design point: the method's own, that of a question, or the one that was recorded."""
    details, recorded = result.details, result.record.get("design_point", {})
    asked = [answer for answer in result.answers if answer.question == "partial_factors"]
    if asked or "value" in recorded:
        return markup.joined(_section(answer, result) for answer in asked or [AnswerData(**recorded)])
    if "design_point" in details:
        shares = details.get("importance", {})
        rows = [
            [with_unit(result.description, name), number(x, 5), percent(shares.get(name))]
            for name, x in details["design_point"].items()
        ]
        return section("Design point", table(Table(["Input", "Design value", "Importance"], rows)))
    if result.description.get("observations"):
        reason = "None is given, since the observations change the distributions. Their section has the updated inputs."
    elif result.surrogate is None:
        reason = "This analysis found none. The methods auto and form give one."
    else:
        reason = f"None was found. {recorded['status']}" if recorded else f"{NOT_RECORDED.capitalize()}."
    return section("Design point", tag("p", reason))


def _section(answer: AnswerData, result: Solution) -> Html:
    title, parts = _PARTS[answer.question](answer, result)
    calls = f" It took {answer.calls:,} more model call{'s' * (answer.calls > 1)}." * bool(answer.calls)
    status = tag(
        "p",
        answer.status.removesuffix(" The others are in points.") + calls,
        class_="note" if answer.trusted else "caution",
    )
    if not has_value(answer) and "stop" not in answer.details:
        return section(title, status)
    figures = [markup.figure(partial(draw, answer), text) for draw, text in FIGURES.get(answer.question, {}).items()]
    body = [*[markup.figures(figures)] * bool(figures), *parts]
    return section(title, *([*body, status] if answer.trusted else [status, *body]))


def _range(pair: Any, shown: Callable[[float], str]) -> str:
    return " to ".join(map(shown, pair)) if pair else MISSING


def _probability(answer: AnswerData) -> list[tuple[str, str]]:
    rows = [("Pf", probability(answer.value)), (_INTERVAL, _range(answer.interval, probability))]
    wide = answer.interval and not supported(answer.value, answer.interval)
    return [*rows, ("β", UNSUPPORTED if wide else fixed(-special.ndtri(answer.value)))]


def _service_life(answer: AnswerData, result: Solution) -> tuple[str, list[Html]]:
    def time(t: float) -> str:
        return f"beyond {number(answer.stop)}" if math.isinf(t) else number(t, 3)

    target = f"Pf = {probability(answer.target)}, or β = {fixed(-special.ndtri(answer.target))}"
    rows = [("Target", target), ("Reached at t", f"{time(answer.value)} {answer.unit}")]
    inside = answer.interval and math.isfinite(answer.interval[0])
    if answer.question == "next_inspection":
        rows[0] = ("Target" + " for one year" * answer.annual, target)
    return "Next inspection" if "now" in answer.details else "Service life", [
        facts(rows + [(_INTERVAL, _range(answer.interval, time))] * bool(inside))
    ]


def _annual(answer: AnswerData, result: Solution) -> tuple[str, list[Html]]:
    rows = []
    for i, (pf, beta) in enumerate(zip(answer.value, yearly_beta(answer), strict=True)):
        span, pair = answer.edges[i : i + 2].tolist(), answer.interval and [end[i] for end in answer.interval]
        index = UNSUPPORTED if pair and pf > 0 and math.isnan(beta) else fixed(beta)
        rows.append([_range(span, number), probability(pf), _range(pair, probability), index])
    header = ["Year", "Pf", _INTERVAL, "β"]
    highest = facts(zip(["Highest year", *header[1:]], rows[int(answer.value.argmax())], strict=True))
    return "Year by year", [highest, markup.folded("All years", table(Table(header, rows)))]


def _survival(answer: AnswerData, result: Solution) -> tuple[str, list[Html]]:
    now, until = map(number, answer.edges)
    given = [("Given", f"no failure up to t = {now}"), ("Period", f"{now} to {until}")]
    return "Given survival", [facts(given + _probability(answer))]


def _sensitivity(answer: AnswerData, result: Solution) -> tuple[str, list[Html]]:
    short = partial(number, digits=3)
    columns = (
        (answer.value, answer.interval, percent),
        (answer.d_mean, answer.d_mean_interval, short),
        (answer.d_std, answer.d_std_interval, short),
    )
    rows = [
        [
            with_unit(result.description, name),
            *(cell for values, pairs, shown in columns for cell in (shown(values[name]), _range(pairs[name], shown))),
        ]
        for name in ranked(answer)
    ]
    header = ["Input", "Importance", _INTERVAL, "dPf/dmean", _INTERVAL, "dPf/dstd", _INTERVAL]
    return "What matters", [table(Table(header, rows))]


def _modes(answer: AnswerData, result: Solution) -> tuple[str, list[Html]]:
    header, rows = ["Mode", "Share", _INTERVAL, *["Its own Pf", _INTERVAL] * ("pf" in answer.details)], []
    for name in ranked(answer):
        rows.append([name, percent(answer.value[name]), _range(answer.interval[name], percent)])
        if "pf" in answer.details:
            rows[-1] += [probability(answer.pf[name]), _range(answer.pf_interval[name], probability)]
    return "Failure modes", [table(Table(header, rows)), tag("p", _SHARES[answer.system], class_="note")]


def _what_if(answer: AnswerData, result: Solution) -> tuple[str, list[Html]]:
    own, changed = result.description, answer.details.get("problem", result.description)
    rows = [(f"Input {name}", text) for name, text in changed["inputs"].items() if text != own["inputs"].get(name)]
    if (period := changed["time"]) != own["time"]:
        rows.append(("Period", f"{period['start']:g} to {period['stop']:g}, at {period['nodes']:,} instants"))
    rows += [row for row in dependence_rows(changed) if row not in dependence_rows(own)]
    ratio = [("Against the analysis above", f"{number(answer.value / result.pf, 3)} times its Pf")] if result.pf else []
    return f"What if: {answer.name}", [facts(rows + _probability(answer) + ratio)]


def _distribution(answer: AnswerData, result: Solution) -> tuple[str, list[Html]]:
    rows = [[name, number(value), _range(answer.interval[name], number)] for name, value in answer.value.items()]
    return answer.title, [table(Table(["Fractile", answer.output, _INTERVAL], rows))]


def _factors(answer: AnswerData, result: Solution) -> tuple[str, list[Html]]:
    if not has_value(answer):
        return "Design point", []
    header = ["Input", "Design value", _INTERVAL, "α", *["Characteristic", "Ratio", "γ"] * bool(answer.ratio)]
    rows = []
    for name, value in answer.value.items():
        factors = (
            number(answer.characteristic.get(name)),
            *(fixed(own.get(name), 3) for own in (answer.ratio, answer.gamma)),
        )
        figures = number(value), _range(answer.interval[name], number), fixed(answer.alpha[name], 3), *factors
        rows.append([with_unit(result.description, name), *figures][: len(header)])
    where = [("β of the design point", _point_beta(answer, answer.beta))]
    where += [(f"At {with_unit(result.description, 't')}", number(answer.at))] * (answer.at is not None)
    parts = [table(Table(header, rows)), facts(where), *([_all_points(answer, result)] if answer.several else [])]
    return "Design point" + " and partial factors" * bool(answer.ratio), parts


def _point_beta(answer: AnswerData, beta: float) -> str:
    return fixed(beta) if answer.trusted else UNSUPPORTED


def _all_points(answer: AnswerData, result: Solution) -> Html:
    """Return a column for each design point, since many inputs would not fit across a page."""
    names = ["β", "Share", *(with_unit(result.description, name) for name in answer.value)]
    columns = [
        [_point_beta(answer, p["beta"]), percent(p["share"], 0), *map(number, p["values"].values())]
        for p in answer.points
    ]
    header = ["Design point", *(point["mode"] or str(i + 1) for i, point in enumerate(answer.points))]
    return table(Table(header, list(zip(names, *columns, strict=True))))


_PARTS = {
    "partial_factors": _factors,
    "next_inspection": _service_life,
    "distribution": _distribution,
    "service_life": _service_life,
    "annual_pf": _annual,
    "given_survival": _survival,
    "sensitivity": _sensitivity,
    "mode_shares": _modes,
    "what_if": _what_if,
}
