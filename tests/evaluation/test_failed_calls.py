"""Exceptions, NaN and Ctrl-C."""

import math
from collections import Counter

import numpy as np
import pytest
from problems import Counted, U
from scipy import special

import activerel as ar
from activerel.evaluation import ModelEvaluator, Store

FAILS, CRASHES = special.ndtr(-3), special.ndtr(-2)


def problem(model, **options):
    return ar.Problem(model, {"a": U, "b": U}, **options)


def crashing(a, b):
    if np.any(b > 2):
        raise RuntimeError("no convergence")
    return 3 - a


def undefined(a, b):
    return np.where(b > 2, np.nan, 3 - a)


def test_by_default_the_run_goes_on_and_states_the_unknown_mass():
    result = ar.analyze(problem(undefined, vectorized=True), "mcs", samples=10**6, rng=0)
    assert result.pf == pytest.approx(FAILS, rel=0.1)
    assert result.unknown_mass == pytest.approx(CRASHES, rel=0.03)
    assert result.failed_calls == round(result.unknown_mass * 10**6)


@pytest.mark.parametrize("vectorized", [False, True])
def test_an_exception_costs_only_the_points_that_raise(vectorized):
    points = np.random.default_rng(0).normal(size=(300, 2))
    model = Counted(crashing)
    evaluator = ModelEvaluator(problem(model, vectorized=vectorized))
    np.testing.assert_array_equal(evaluator(points), undefined(*points.T))
    assert evaluator.calls == model.calls
    assert "RuntimeError: no convergence" in evaluator.warnings[0]


def test_form_backs_off_from_a_domain_error():
    result = ar.analyze(ar.Problem(lambda x: math.sqrt(x) - 0.5, {"x": ar.Normal(mean=4, std=1)}), "form")
    assert result.beta == pytest.approx(3.75, abs=1e-3)


@pytest.mark.parametrize("method", ["auto", "form", "mcs"])
def test_a_broken_model_stops_at_once_with_its_own_error_and_can_be_mended(method, tmp_path):
    model = Counted(lambda a, b: {}["licence"])
    with pytest.raises(ar.ModelError, match=r"KeyError: 'licence'.*test_failed_calls.py") as caught:
        ar.analyze(problem(model), method, rng=0, store=tmp_path / "calls.db")
    assert model.calls <= 3 and isinstance(caught.value.__cause__, KeyError)
    assert Store(tmp_path / "calls.db").count() == 0
    assert ar.analyze(problem(lambda a, b: 2 - a), "form", store=tmp_path / "calls.db").beta == pytest.approx(2)


def test_a_scalar_model_that_is_marked_vectorised_is_told_so():
    with pytest.raises(ar.ModelError, match="vectorized=False"):
        ar.analyze(problem(lambda a, b: a if a > 0 else b, vectorized=True), "mcs")


def test_stop_raises_with_the_result_so_far_and_calls_the_point_again_later(tmp_path):
    calls = []

    def model(a, b):
        calls.append((a, b))
        return 1 / (len(calls) != 5) * (2 - a)

    with pytest.raises(ar.ModelError, match="ZeroDivisionError") as caught:
        ar.analyze(problem(model), "lean", rng=0, on_failure="stop", store=tmp_path / "calls.db")
    assert len(caught.value.result.values) == 4 and not caught.value.result.converged
    result = ar.analyze(problem(model), "lean", rng=0, on_failure="stop", store=tmp_path / "calls.db")
    assert result.repeated_calls == 1 and calls[5] in calls[:4]  # the list of calls is part of this model
    assert calls[6] == calls[4] and len(set(calls)) == len(calls) - 2
    assert result.converged and result.pf == pytest.approx(CRASHES, rel=0.06)


def test_retries_cure_a_flaky_model_and_end_for_a_point_that_always_fails(tmp_path):
    tries = Counter()

    def flaky(a, b):
        tries[a, b] += 1
        return np.nan if tries[a, b] == 1 or b > 1 else 1 - a

    settings = {"samples": 60, "rng": 0, "on_failure": "retry", "store": tmp_path / "calls.db"}
    result = ar.analyze(problem(flaky), "mcs", **settings)
    assert tries == {point: 3 if point[1] > 1 else 2 for point in tries}
    assert result.calls == tries.total() and result.failed_calls == sum(b > 1 for _, b in tries) > 0
    settings["store"] = Store(settings["store"], same_model=True)
    assert ar.analyze(problem(flaky), "mcs", **settings).calls == 0
    assert ar.analyze(problem(flaky), "mcs", retries=3, **settings).calls == result.failed_calls


def test_failed_calls_can_count_as_structural_failure():
    result = ar.analyze(problem(undefined, vectorized=True), "mcs", samples=10**6, rng=0, on_failure="failure")
    assert result.pf == pytest.approx(1 - (1 - FAILS) * (1 - CRASHES), rel=0.03) and result.unknown_mass == 0
    with pytest.raises(ar.InputError, match="needs values"):
        ar.analyze(problem(undefined), "form", on_failure="failure")


def test_a_learner_can_count_a_breakdown_past_the_limit_state_as_failure():
    breaks = problem(lambda a, b: 1 - a if a < 1.1 else np.nan)
    result = ar.analyze(breaks, "lean", rng=0, on_failure="failure", initial=8)
    assert result.failed_calls and result.converged and result.pf == pytest.approx(special.ndtr(-1), rel=0.06)


def test_a_learner_never_vouches_for_a_pf_that_misses_a_region_of_breakdowns():
    breaks = problem(lambda a, b: 2 - a if b < 1 else np.nan)
    result = ar.analyze(breaks, "lean", rng=0, on_failure="failure", initial=8, max_calls=14)
    truth = 1 - special.ndtr(2) * special.ndtr(1)
    assert result.failed_calls and result.interval[0] <= truth <= result.interval[1]
    assert not result.converged or result.pf == pytest.approx(truth, rel=0.1)


def test_a_model_that_stops_working_does_not_eat_the_budget():
    model = Counted(lambda a, b: np.sin(3 * a) + 0.9 - 0.1 * b if model.calls <= 5 else np.nan)
    assert not ar.analyze(problem(model), "ak-mcs", rng=0, samples=1000).converged
    assert model.calls < 25


@pytest.mark.parametrize("method", ["lean", "form"])
def test_ctrl_c_gives_the_estimate_so_far_and_a_rerun_resumes(method, tmp_path):
    stop = 5
    calls = []

    def model(a, b):
        calls.append(a)
        if len(calls) == stop:
            raise KeyboardInterrupt
        return 2 - a

    with pytest.raises(KeyboardInterrupt) as caught:
        ar.analyze(problem(model), method, rng=0, store=tmp_path / "calls.db")
    assert "again to resume" in caught.value.__notes__[-1]
    if method == "lean":
        so_far = caught.value.result
        assert so_far.calls == stop - 1 and not so_far.converged and so_far.interval[0] < CRASHES < so_far.interval[1]
    resumed = ar.analyze(problem(model), method, rng=0, store=tmp_path / "calls.db")
    whole = ar.analyze(problem(lambda a, b: 2 - a), method, rng=0)
    assert (resumed.pf, resumed.calls - resumed.repeated_calls) == (whole.pf, whole.calls - stop + 1)


@pytest.mark.parametrize(
    "settings", [{"on_failure": "ignore"}, {"retries": -1}, {"workers": 0}, {"executor": 4}, {"store": True}]
)
def test_bad_settings_are_named_before_any_call(settings):
    model = Counted(undefined)
    with pytest.raises(ar.InputError, match=next(iter(settings))):
        ar.analyze(problem(model), "form", **settings)
    assert model.calls == 0


def test_a_reversed_sign_is_pointed_out():
    for sign in (1, -1):
        result = ar.analyze(problem(lambda a, b, sign=sign: sign * (2 - a)), "form")
        assert any("reversed" in text for text in result.warnings) == (sign < 0)
