"""The tables of a comparison."""

import dataclasses
import math
from collections.abc import Sequence

from scipy import special

from activerel.comparison.cases import Case
from activerel.comparison.run import Run
from activerel.comparison.summary import Summary, covers, relative_error
from activerel.report.tables import Table, csv_text
from activerel.report.text import MISSING, fixed, known, number, percent, probability

_RUN_COLUMNS = (
    *("problem", "method", "seed", "failed", "converged", "calls", "pf", "low", "high", "beta"),
    *("reference", "error", "covered", "seconds", "status", "warnings"),
)


def runs_csv(cases: Sequence[Case], runs: Sequence[Run]) -> str:
    """Return one row a run."""
    by_name = {case.name: case for case in cases}

    def row(run: Run) -> list[object]:
        case = by_name[run.problem]
        answer = [run.calls, run.pf, *(run.interval or (None, None)), float(-special.ndtri(run.pf))]
        verdict = [case.reference, relative_error(case, run), covers(case, run)]
        words = [run.status, " | ".join(run.warnings)]
        return [run.problem, run.method, run.seed, run.failed, run.converged, *answer, *verdict, run.seconds, *words]

    return csv_text(_RUN_COLUMNS, map(row, runs))


def summary_csv(summary: Sequence[Summary]) -> str:
    """Return one row for each method on each problem."""
    return csv_text([field.name for field in dataclasses.fields(Summary)], map(dataclasses.astuple, summary))


def summary_table(summary: Sequence[Summary], *, problems: bool = True) -> Table:
    """Return the main figures; without `problems`, for rows that all belong to one."""

    def row(s: Summary) -> list[str]:
        converged = f"{s.converged}/{s.runs}" + f" ({s.failed} failed)" * bool(s.failed)
        errors = [percent(s.bias, signed=True), percent(s.rms_error), percent(s.coverage, 0), fixed(s.wrong, 0)]
        estimate = [_calls(s.calls_mean, s.calls_std), probability(s.pf_mean), percent(s.pf_cov)]
        return [s.problem, s.method, converged, *estimate, *errors, number(s.seconds_mean, 2)]

    header = ["Problem", "Method", "Converged", "Calls", "Pf", "CoV", "Bias", "RMS error", "Coverage", "10% off"]
    first = 0 if problems else 1
    return Table([*header, "Time (s)"][first:], [row(s)[first:] for s in summary], names=2 - first)


def paired_table(summary: Sequence[Summary]) -> Table:
    """Return the differences from the first method, for rows of one problem."""

    def row(s: Summary) -> list[str]:
        error = _plus_minus(100 * s.error_difference, 100 * s.error_difference_95, 2, "+")
        return [s.method, _calls(s.calls_difference, s.calls_difference_95, "+"), error]

    header = [f"Compared with {summary[0].baseline}", "Calls", "Size of the error (% of the reference)"]
    return Table(header, [row(s) for s in summary if known(s.calls_difference)])


def _calls(mean: float, spread: float, sign: str = "") -> str:
    varies = spread > 0
    return _plus_minus(mean, spread if varies else math.nan, int(varies and abs(mean) < 1000), sign)


def _plus_minus(mean: float, spread: float, decimals: int, sign: str) -> str:
    if not known(mean):
        return MISSING
    return f"{mean:{sign}z,.{decimals}f}" + f" ± {fixed(spread, decimals)}" * known(spread)
