"""Service life, annual Pf and survival against the closed form Pf(0, t) = Φ(t/10 − 3)."""

import dataclasses
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtr, ndtri

import activerel as ar
from activerel.questions.between import crossing, curve_at
from activerel.result import Curve

INPUTS = {"R": ar.Normal(mean=5, std=0.8), "S": ar.Normal(mean=2, std=0.6)}
PROBLEM = ar.Problem(lambda R, S, t: R - S - t / 10, INPUTS, ar.Time(0, 10, nodes=24, unit="years"), vectorized=True)


def pf(t):
    return ndtr(np.asarray(t) / 10 - 3)


YEARLY = np.r_[pf(1), np.diff(pf(range(1, 11))) / (1 - pf(range(1, 10)))]


@pytest.fixture(scope="module")
def learned():
    return ar.analyze(PROBLEM, rng=0)


@pytest.fixture(scope="module")
def sampled():
    return ar.analyze(PROBLEM, "mcs", rng=0, samples=200_000)


@pytest.fixture(params=["learned", "sampled"])
def result(request):
    return request.getfixturevalue(request.param)


def test_service_life(result):
    life = result.service_life(beta=2.3)
    assert life.value == pytest.approx(7, abs=0.2) and life.interval[0] < 7 < life.interval[1] < life.interval[0] + 0.6
    assert life.trusted and life.outside is None and "years" in repr(life)
    assert result.service_life(pf=ndtr(-2.3)).value == pytest.approx(life.value)


def test_a_life_outside_the_period_says_so(result):
    late, early = result.service_life(pf=0.1), result.service_life(pf=1e-4)
    assert (late.value, late.outside) == (math.inf, "after") and "not reached within the period" in late.status
    assert (early.value, early.outside) == (0, "before") and "from the start" in early.status


def test_annual_pf_with_years_between_the_instants(result):
    annual = result.annual_pf()
    low, high = annual.interval
    assert annual.trusted and annual.edges == pytest.approx(range(11))
    assert annual.value == pytest.approx(YEARLY, rel=0.2 if result.method == "mcs" else 0.07)
    assert np.sum((low < YEARLY) & (high > YEARLY)) >= 8 and np.all(high - low < 0.4 * YEARLY)


def test_survival(result):
    answer, exact = result.given_survival(4, 9), (pf(9) - pf(4)) / (1 - pf(4))
    assert answer.trusted and answer.interval[0] < exact < answer.interval[1] < 1.12 * answer.interval[0]


def test_survival_divides_by_the_survivors_and_a_bare_band_gives_the_worst_case():
    curve = Curve([0, 1, 2], [0.1, 0.5, 0.8], [0.1, 0.4, 0.7], [0.1, 0.6, 0.9])
    answer = ar.Result(0.8, curve, True, "").given_survival(1)
    assert (answer.value, *answer.interval) == pytest.approx((0.3 / 0.5, 0.1 / 0.4, 0.5 / 0.6))


def test_a_lower_bound_has_no_interval_and_is_not_trusted():
    result = ar.analyze(PROBLEM, "form")
    life = result.service_life(beta=2.3)
    assert life.value == pytest.approx(7, abs=0.02) and life.interval is None
    assert not life.trusted and not result.annual_pf().trusted and "lower bound" in life.status


def test_an_unlearned_time_is_flagged_and_then_refined():
    problem, exact = PROBLEM, 10 * (3 + ndtri(5e-3))
    first = ar.analyze(problem, rng=0, max_calls=4)
    rough = first.service_life(pf=5e-3)
    assert not rough.trusted and "has not learned" in rough.status and "target_pf=0.005" in rough.status
    life = ar.analyze(problem, rng=0, start=first, **rough.refine).service_life(pf=5e-3)
    assert life.trusted and life.value == pytest.approx(exact, rel=0.05)


def test_a_converged_result_still_flags_what_its_surrogate_does_not_know(learned):
    unsure = dataclasses.replace(learned, surrogate=learned.surrogate.widened(0.3 / _error_at_start(learned)))
    answer = unsure.given_survival(1, 2)
    assert unsure.converged and not answer.trusted and "has not learned" in answer.status
    assert answer.refine["times"] == [1, 2]


def _error_at_start(result):
    return result.surrogate.predict({"R": 3.2, "S": 3.05, "t": 1.5})[1][0]


def test_answers_survive_json_and_a_loaded_result_answers_from_its_curve(learned):
    asked = learned.with_answers(learned.service_life(pf=0.1), learned.service_life(pf=learned.pf * 0.999))
    loaded = ar.Result.from_json(asked.to_json())
    for before, after in zip(asked.answers, loaded.answers, strict=True):
        assert (after.value, after.interval, repr(after)) == (before.value, before.interval, repr(before))
    assert loaded.answers[1].interval[1] == math.inf and "Service life" in repr(loaded)
    low, high = loaded.given_survival(4).interval
    assert low < (pf(10) - pf(4)) / (1 - pf(4)) < high
    with pytest.raises(ar.InputError, match=r"on=result\.surrogate"):
        loaded.sensitivity()


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda r: r.service_life(), "either pf or beta"),
        (lambda r: r.service_life(pf=1e-3, beta=3), "either pf or beta"),
        (lambda r: r.service_life(pf=5), "write 0.05"),
        (lambda r: r.annual_pf(12), "whole period"),
        (lambda r: r.annual_pf(0.01), "one step of the grid"),
        (lambda r: r.given_survival(10), "must come before"),
        (lambda r: r.given_survival(5, 20), "longer period"),
        (lambda r: r.sensitivity(), "needs a surrogate"),
        (lambda r: r.mode_shares(), "named modes"),
        (lambda r: r.with_answers(r), "takes answers"),
        (lambda r: dataclasses.replace(r, curve=Curve([0], [0.1])).annual_pf(), "one instant"),
    ],
)
def test_bad_questions(sampled, ask, words):
    with pytest.raises(ar.InputError, match=words):
        ask(sampled)


@given(st.lists(st.floats(0, 1), min_size=2, max_size=12), st.floats(1e-6, 1))
def test_the_curve_has_the_target_at_its_crossing_and_less_before(values, level):
    curve, times = np.sort(values), np.arange(len(values), dtype=float)
    t = crossing(times, curve, level)
    assert np.all(curve[times < t] < level) and math.isinf(t) == (curve[-1] < level)
    if 0 < t < math.inf:
        assert curve_at(np.array([t]), times, curve)[0] == pytest.approx(level)


def test_a_steep_curve_is_followed_between_coarse_instants():
    times = np.arange(11.0)
    result = ar.Result(ndtr(-2), Curve(times, ndtr(times - 12)), True, "")
    assert result.service_life(beta=5.5).value == pytest.approx(6.5, abs=0.03)
    assert result.given_survival(0, 6.5).value == pytest.approx(ndtr(-5.5), rel=0.15)


def test_questions_keep_the_expansion_of_their_run():
    load = ar.Process(ar.Normal(mean=0, std=1), ar.SquaredExponential(1))
    problem = ar.Problem(lambda Y, t: 3 - 0.05 * t - Y, {"Y": load}, ar.Time(0, 10, nodes=41), vectorized=True)
    result = ar.analyze(problem, "lean", expansion=0.8, rng=0)
    assert result.given_survival(0).value == pytest.approx(result.pf - result.curve.pf[0], rel=0.06)
