"""The HTML report of a comparison."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial

from activerel.comparison import figures
from activerel.comparison.cases import Case
from activerel.comparison.figures import Groups
from activerel.comparison.plan import Plan
from activerel.comparison.run import Run
from activerel.comparison.summary import Summary
from activerel.comparison.tables import paired_table, summary_table
from activerel.record import versions
from activerel.report import markup
from activerel.report.markup import Html, facts, section, table, tag
from activerel.report.tables import Table
from activerel.report.text import known, percent, probability

_MOST_SERIES, _MOST_REMARKS = 6, 40
_GLOSSARY = (
    ("Calls", "True-model calls: the mean and the standard deviation over the seeds."),
    ("Pf, CoV", "The mean estimate and its scatter. Runs that did not converge count too, if they have an estimate."),
    ("Bias, RMS error", "The mean and the root mean square of Pf / reference − 1."),
    ("Coverage", "The share of 95% intervals that hold the reference, allowing for its own sampling error."),
    ("10% off", "Runs that claimed convergence and were more than 10% from the reference."),
    ("Time", "The mean wall-clock time of a run. Runs side by side may slow each other."),
)


def report(plan: Plan, runs: Sequence[Run], summary: Sequence[Summary]) -> str:
    """Return the whole page."""
    failed, converged = sum(run.failed for run in runs), sum(run.converged for run in runs)
    sizes = (_count(plan.variants, "method"), _count(plan.cases, "problem"), _count(plan.seeds, "shared seed"))
    headline = "{} on {}, with {}. ".format(*sizes) + f"Of {_count(runs, 'run')}, {converged:,} converged"
    headline += (
        f", {len(runs) - converged - failed:,} did not, and {failed:,} failed." if converged < len(runs) else "."
    )
    body = [tag("p", headline, class_="answer caution" if failed else "answer")]
    for case in plan.cases:
        own = [run for run in runs if run.problem == case.name]
        groups = {v.label: [run for run in own if run.method == v.label] for v in plan.variants}
        body.append(section(case.name, *_problem(case, groups, [s for s in summary if s.problem == case.name])))
    methods = Table(["Label", "Method and options"], [(v.label, v.settings) for v in plan.variants], names=2)
    used = ", ".join(f"{name} {version}" for name, version in versions().items())
    body.append(section("Methods", table(methods), facts([("Seeds", _listed(plan.seeds)), ("Versions", used)])))
    body.append(section("The columns", facts(_GLOSSARY)))
    return markup.page(plan.title or "Comparison of methods", body)


def _problem(case: Case, groups: Groups, summary: Sequence[Summary]) -> Iterator[Html]:
    reference = "There is no reference, so errors and coverage are unknown."
    if case.reference:
        reference = f"The reference Pf is {probability(case.reference)}"
        reference += f", with a CoV of {percent(case.reference_cov, 2)}." if case.reference_cov else "."
    yield tag("p", reference, " ", tag("span", case.source, class_="note"))
    yield table(summary_table(summary, problems=False))
    yield markup.figures(_figures(case, groups))
    if (paired := paired_table(summary)).rows:
        yield table(paired)
        advice = "Mean differences on the same seeds, with 95% intervals. One that includes zero may be chance."
        yield tag("p", advice, class_="note")
    yield from _remarks(groups)


def _figures(case: Case, groups: Groups) -> Iterator[Html]:
    answered = [label for label, runs in groups.items() if any(known(run.pf) for run in runs)]
    if not answered:
        return
    row = 0.25 + 0.025 * min(len(groups[answered[0]]), 12)
    caption = "One mark for each seed. Very wide intervals are cut at the edge, and a Pf of zero is drawn there."
    yield markup.figure(
        partial(figures.scatter, case, groups), caption, (10.1, 1.1 + row * len(groups)), widths=(2, 3, 2)
    )
    size = math.ceil(len(answered) / math.ceil(len(answered) / _MOST_SERIES))
    for start in range(0, len(answered), size):
        some = {label: groups[label] for label in answered[start : start + size]}
        shape = (4.9, 3.4 + 0.17 * math.ceil((len(some) + 1) / figures.legend_columns(some)))
        if case.reference:
            caption = "Over all seeds; a run that has ended keeps its last estimate. The mark is the final error."
            yield markup.figure(partial(figures.error_against_calls, case, some), caption, shape)
        if case.problem.time:
            caption = "The mean over the seeds, in a band from the lowest to the highest."
            yield markup.figure(partial(figures.curves, case, some), caption, shape)


def _remarks(groups: Groups) -> Iterator[Html]:
    """List failures and runs that did not converge, and behind a fold the warnings."""
    trouble: dict[tuple[str, str], list[int]] = defaultdict(list)
    warned: dict[tuple[str, str], list[int]] = defaultdict(list)
    for label, runs in groups.items():
        for run in runs:
            if not run.converged:
                trouble[label, "Failed: " * run.failed + run.status].append(run.seed)
            for text in run.warnings:
                warned[label, text].append(run.seed)

    def items(found: dict[tuple[str, str], list[int]]) -> list[Html]:
        lines = [
            tag("li", tag("b", label), f", seed{'s' * (len(seeds) > 1)} {_listed(seeds)}. {text}")
            for (label, text), seeds in found.items()
        ]
        rest = len(lines) - _MOST_REMARKS
        return lines[:_MOST_REMARKS] + [tag("li", f"{rest:,} more are in runs.csv.")] * (rest > 0)

    if trouble:
        yield tag("ul", *items(trouble), class_="caution")
    if warned:
        yield tag("details", tag("summary", _count(list(warned), "warning")), tag("ul", *items(warned)))


def _count(items: Sequence[object], noun: str) -> str:
    return f"{len(items):,} {noun}{'s' * (len(items) != 1)}"


def _listed(seeds: Sequence[int]) -> str:
    unbroken = len(seeds) > 2 and list(seeds) == list(range(seeds[0], seeds[0] + len(seeds)))
    return f"{seeds[0]} to {seeds[-1]}" if unbroken else ", ".join(map(str, seeds))
