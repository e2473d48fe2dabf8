import math
from pathlib import Path

import pytest

import activerel as ar
from activerel import benchmarks
from activerel.comparison import Case, Run
from activerel.comparison.summary import summarise

FIXTURE = Path(__file__).parents[1] / "fixtures" / "comparison-run-1.json"
CASE = Case("p", benchmarks.get("four-branch").problem, reference=0.1)


def run(method, seed, calls, pf, interval=None, converged=True):
    return Run(method=method, seed=seed, calls=calls, pf=pf, interval=interval, converged=converged, status="")


def test_statistics_worked_by_hand():
    baseline = [run("a", seed, calls, 0.1) for seed, calls in enumerate((10, 20, 30, 40))]
    runs = [
        run("b", 2, 33, 0.07, (0.06, 0.08), converged=False),
        run("b", 0, 11, 0.1, (0.09, 0.11)),
        run("b", 1, 22, 0.12, (0.11, 0.13)),
        Run(method="b", seed=3, failed=True, status="crashed"),
    ]
    s = summarise(CASE, runs, baseline)
    assert (s.runs, s.failed, s.converged, s.wrong) == (4, 1, 2, 1)
    assert (s.calls_mean, s.calls_std, s.coverage) == pytest.approx((22, 11, 1 / 3))
    assert (s.bias, s.rms_error, s.worst_error) == pytest.approx((-0.1 / 3, math.sqrt(0.13 / 3), -0.3))
    # Paired by seed, the differences are 1, 2 and 3, and Student's quantile for two degrees of freedom is 4.3027.
    assert (s.calls_difference, s.calls_difference_95) == pytest.approx((2, 4.3027 / math.sqrt(3)), rel=1e-4)


def test_without_a_reference_or_an_interval_nothing_is_claimed():
    runs = [run("a", 0, 5, 0.1)]
    s = summarise(Case("p", CASE.problem), runs, runs)
    assert s.wrong is None
    assert all(map(math.isnan, (s.bias, s.coverage, s.pf_cov, s.calls_difference)))
    assert math.isnan(summarise(CASE, runs, runs).coverage)


def test_format_1_is_read_and_a_later_one_refused(tmp_path):
    saved = Run.load(FIXTURE)
    assert (saved.seed, saved.pf, saved.interval, saved.history[-1]) == (3, 0.25, (0.2, 0.3), (12, 0.25))
    assert saved.curve.pf.tolist() == [0.1, 0.25]
    (tmp_path / "run.json").write_text('{"format": 2}')
    with pytest.raises(ar.InputError, match="newer"):
        Run.load(tmp_path / "run.json")
