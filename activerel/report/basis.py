"""What a checker needs: who and when, the verdict, the model, the inputs, and how to repeat the run."""

from collections.abc import Mapping
from typing import Any

from scipy import special

from activerel.judgement import Verdict, verdicts
from activerel.report import labels, markup
from activerel.report.markup import Html, facts, section, table, tag
from activerel.report.tables import Table
from activerel.report.text import known, number, percent, probability
from activerel.solution import Solution

NOT_RECORDED = "not recorded"
_MOST_FILES = 40


def heading(result: Solution) -> Html:
    """Return the date and the author."""
    author = [("Author", result.record["author"])] if "author" in result.record else []
    return facts([("Date of the analysis", result.record.get("date", NOT_RECORDED)), *author])


def verdict(result: Solution) -> Html:
    """Return a line for each target: pass, fail or undecided."""

    def line(each: Verdict) -> Html:
        target = f"β ≥ {number(each.target)} (Pf ≤ {probability(special.ndtr(-each.target))})"
        where = f" in the mode {each.mode}" * bool(each.mode) + " over the period" * bool(
            result.description.get("time")
        )
        heed = " The interval does not cover what the warnings say." * (each.word == "pass" and bool(result.warnings))
        text = f" against the target {target}{where}. {each.reason}{heed}"
        return tag("p", tag("b", each.word.capitalize()), text, class_=f"verdict {each.word}")

    return markup.joined(map(line, verdicts(result)))


def limit_state(result: Solution) -> Html:
    """Return the margin, the solver and their files."""
    problem, record = result.description, result.record
    systems = {"series": "Any mode is 0 or below (a series system)", "parallel": "All modes are 0 or below at once"}
    failure = systems.get(problem.get("system") or "", "g ≤ 0") + ", at some instant" * bool(problem.get("time"))
    rows: list[tuple[str, str]] = [(label, markup.code(text)) for label, text in record.get("model", ())]
    rows = rows or [("Model and files", NOT_RECORDED)]
    files = [[name, markup.code(digest)] for name, digest in record.get("files", {}).items()]
    parts = [table(Table(["File", "SHA-256"], files, names=2), "files")] * bool(files)
    if len(files) > _MOST_FILES:
        parts = [markup.folded(f"{len(files):,} files", *parts)]
    return section("Limit state", facts([("Failure", failure), *rows]), *parts)


def inputs(result: Solution) -> Html | None:
    """Return the inputs, the period and the dependence."""
    if not (problem := result.description):
        return None
    span = "None: the problem is time-invariant."
    if period := problem["time"]:
        span = f"{period['start']:g} to {period['stop']:g} {period['unit']}".strip()
        span += f", checked at {period['nodes']:,} equally spaced instants"
        span += " and wherever a load changes" * bool(period.get("jumps"))
    kinds = [kind for kind in ("description", "unit") if any(kind in own for own in problem.get("labels", {}).values())]
    heads = ["Input", *map(str.capitalize, kinds), "Distribution, in the model's units"]
    rows = [[name, *(labels.label(problem, name, k) for k in kinds), text] for name, text in problem["inputs"].items()]
    listed = table(Table(heads, rows, names=len(heads)))
    return section("Inputs", listed, facts([("Period", span), *labels.dependence_rows(problem)]))


def repeat(result: Solution) -> Html:
    """Return the command or the call, and all the settings."""
    call = result.record.get("repeat", "")
    options = ", ".join(f"{key} = {_plain(v)}" for key, v in result.options.items() if v not in (None, [], ()))
    rows = [
        ("In Python" if call.startswith("ar.") else "Command", markup.code(call) if call else NOT_RECORDED),
        ("Method", result.method),
        ("Options", options or "none"),
        *[("Sampling error (CoV)", percent(result.details.get("cov")))] * known(result.details.get("cov")),
        ("Seed", NOT_RECORDED if result.seed is None else str(result.seed)),
        ("Run time", f"{number(result.seconds, 3)} s"),
        ("Versions", ", ".join(f"{name} {version}" for name, version in result.versions.items())),
    ]
    note = "It used calls from a store. Without them, a repeat may make other calls and differ within the interval."
    stored = [tag("p", note, class_="note")] * bool(result.details.get("stored_calls"))
    return section("To repeat this analysis", facts(rows), *stored)


def signatures(result: Solution) -> Html:
    """Return the boxes to sign in."""
    rows = [["Prepared by", result.record.get("author", ""), "", ""], ["Checked by", "", "", ""]]
    return section("Signatures", table(Table(["", "Name", "Date", "Signature"], rows, names=4), "signatures"))


def _plain(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"({', '.join(f'{key} = {_plain(item)}' for key, item in value.items() if item is not None)})"
    return str(value)
