"""Statistics over the seeds of a comparison."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from activerel.comparison.cases import Case
from activerel.comparison.run import Run
from activerel.learning.estimation.interval import Z95

WRONG = 0.10


@dataclass(frozen=True, kw_only=True)
class Summary:
    """One method on one problem. Every run that has an estimate counts, converged or not; what is unknown is NaN.

    Attributes:
        problem, method: their names in the tables.
        runs, failed, converged: numbers of runs.
        calls_mean, calls_std, pf_mean, pf_cov, seconds_mean: the mean and the scatter over the seeds.
        reference: the true Pf.
        bias, rms_error, worst_error: the mean, the root mean square and the largest in size of Pf / reference − 1.
        coverage: the share of the runs with an interval whose interval holds the reference.
        wrong: the number of runs that claimed convergence and were more than 10% off.
        baseline: the first method, with which this one is paired seed by seed.
        calls_difference, error_difference: the mean difference from that, in calls and in the size of the error.
        calls_difference_95, error_difference_95: the half-widths of their 95% intervals.

    >>> from activerel.comparison import compare
    >>> (row,) = compare("rp8", "form", seeds=2).summary
    >>> row.runs, row.converged, row.calls_std
    (2, 2, 0.0)
    """

    problem: str
    method: str
    runs: int
    failed: int
    converged: int
    calls_mean: float
    calls_std: float
    pf_mean: float
    pf_cov: float
    reference: float
    bias: float
    rms_error: float
    worst_error: float
    coverage: float
    wrong: int | None
    seconds_mean: float
    baseline: str
    calls_difference: float
    calls_difference_95: float
    error_difference: float
    error_difference_95: float


def relative_error(case: Case, run: Run) -> float:
    """Return Pf / reference − 1."""
    return run.pf / case.reference - 1 if case.reference else math.nan


def covers(case: Case, run: Run) -> bool | None:
    """Whether the run's interval meets the reference's own 95% interval."""
    if not (case.reference and run.interval and math.isfinite(run.pf)):
        return None
    slack = Z95 * case.reference_cov * case.reference
    return bool(run.interval[0] - slack <= case.reference <= run.interval[1] + slack)


def summarise(case: Case, runs: Sequence[Run], baseline: Sequence[Run]) -> Summary:
    """Return the statistics of one method's `runs`, and their differences from the `baseline` method's."""
    calls, pf = _finite([run.calls for run in runs]), _finite([run.pf for run in runs])
    errors = _finite([relative_error(case, run) for run in runs])
    partners = {run.seed: run for run in baseline if run.method != runs[0].method and math.isfinite(run.pf)}
    pairs = [(run, partners[run.seed]) for run in runs if run.seed in partners and math.isfinite(run.pf)]
    more_calls = _finite([(a.calls or 0) - (b.calls or 0) for a, b in pairs])
    more_error = _finite([abs(relative_error(case, a)) - abs(relative_error(case, b)) for a, b in pairs])
    return Summary(
        problem=case.name,
        method=runs[0].method,
        runs=len(runs),
        failed=sum(run.failed for run in runs),
        converged=sum(run.converged for run in runs),
        calls_mean=_mean(calls),
        calls_std=_std(calls),
        pf_mean=_mean(pf),
        pf_cov=_std(pf) / (_mean(pf) or math.nan),
        reference=case.reference or math.nan,
        bias=_mean(errors),
        rms_error=math.sqrt(_mean(errors**2)),
        worst_error=float(max(errors, key=abs, default=math.nan)),
        coverage=_mean(_finite([covers(case, run) for run in runs])),
        wrong=sum(r.converged and abs(relative_error(case, r)) > WRONG for r in runs) if case.reference else None,
        seconds_mean=_mean(_finite([run.seconds for run in runs])),
        baseline=baseline[0].method,
        calls_difference=_mean(more_calls),
        calls_difference_95=_half_width(more_calls),
        error_difference=_mean(more_error),
        error_difference_95=_half_width(more_error),
    )


def _finite(values: Sequence[float | None]) -> np.ndarray:
    array = np.array(values, dtype=float)
    return array[np.isfinite(array)]


def _mean(values: np.ndarray) -> float:
    return float(values.mean()) if len(values) else math.nan


def _std(values: np.ndarray) -> float:
    return float(values.std(ddof=1)) if len(values) > 1 else math.nan


def _half_width(values: np.ndarray) -> float:
    """Student's 95% half-width for the mean."""
    if len(values) < 2:
        return math.nan
    return float(special.stdtrit(len(values) - 1, 0.975)) * _std(values) / math.sqrt(len(values))
