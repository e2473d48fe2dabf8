"""The default method and `lean`: true answers and honest statuses, with room for their constants to change."""

import warnings

import numpy as np
import pytest
from problems import FOUR_BRANCH_PF, Counted, U, four_branch, standard
from scipy import special, stats

import activerel as ar

TIMES = np.linspace(0, 4, 17)
TIMED = {"R": ar.Normal(mean=5, std=0.8), "S": ar.Process(ar.Normal(mean=2, std=0.6), ar.SquaredExponential(1))}


def assert_right(result, pf, tolerance=0.05):
    low, high = result.interval
    assert result.converged and (high - low) / 2 <= tolerance * result.pf
    assert result.pf == pytest.approx(pf, rel=1.3 * tolerance)


def over_b(edge):
    """Pf of g = edge(b) − a for standard normal a and b."""
    b = np.linspace(-9, 9, 3601)
    return np.trapezoid(special.ndtr(-edge(b)) * stats.norm.pdf(b), b)


def bowl(b):
    return 3 + 0.15 * b * b


@pytest.fixture(scope="module")
def timed():
    problem = ar.Problem(lambda R, S, t: R - 0.25 * t - S, TIMED, ar.Time(0, 4, nodes=17), vectorized=True)
    return ar.analyze(problem, times=[1], rng=0)


@pytest.mark.parametrize("beta", [0, 2, 4, 6])
def test_probabilities_from_a_half_to_one_in_a_billion(beta):
    result = ar.analyze(standard(lambda a, b: np.exp(beta / 5) - np.exp((0.6 * a + 0.8 * b) / 5), "a b"), rng=0)
    assert_right(result, special.ndtr(-beta))
    assert result.calls <= 35


def test_a_tighter_tolerance_is_met():
    assert_right(ar.analyze(standard(lambda a, b: bowl(b) - a, "a b"), tolerance=0.02, rng=0), over_b(bowl), 0.02)


def test_four_failure_regions():
    result = ar.analyze(four_branch(), rng=0)
    assert_right(result, FOUR_BRANCH_PF)
    assert result.calls <= 50


def test_the_audit_finds_a_mode_that_is_hidden_near_the_mean_and_lean_says_what_it_assumes():
    problem = standard(lambda a, b: np.minimum(3.4 - a, 3 * (3.1 + b)), "a b")
    audited, lean = ar.analyze(problem, rng=0), ar.analyze(problem, "lean", rng=0)
    assert_right(audited, 1 - special.ndtr(3.4) * special.ndtr(3.1))
    assert "audit" in audited.status and audited.audit["calls"] > 0
    assert "assuming that the model is smooth with one failure region" in lean.status and "audit" not in lean.details


def test_a_steep_mode_in_inputs_of_its_own_is_found_and_can_be_asked_about():
    problem = standard(lambda a, b, c, d: np.minimum(3.2 - 0.6 * a - 0.8 * b, 4 * (3 + 0.8 * c + 0.6 * d)), "a b c d")
    result, pf = ar.analyze(problem, rng=0), 1 - special.ndtr(3.2) * special.ndtr(3)
    assert_right(result, pf)
    assert result.calls <= 40
    stored = ar.Result.from_json(result.to_json())
    assert ar.analyze(problem, "mcs", on=stored.surrogate, samples=1e6, rng=0).pf == pytest.approx(pf, rel=0.1)
    again = ar.analyze(problem, start=stored, rng=1)
    assert_right(again, pf)
    assert again.calls <= 8


def test_a_budget_that_cuts_the_audit_short_is_not_convergence():
    problem = standard(lambda a, b, c, d: np.minimum(3 - a, 8 * (3 - (b + c) / np.sqrt(2))), "a b c d")
    with pytest.warns(ar.ActiveRelWarning, match="budget"):
        assert not ar.analyze(problem, max_calls=9, rng=1).converged


def test_a_solver_that_crashes_in_the_corners_is_audited_nearer_in():
    problem = standard(lambda a, b, c, d: np.where(a * a + b * b + c * c + d * d > 25, np.nan, 3 - a), "a b c d")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ar.ActiveRelWarning)
        assert_right(ar.analyze(problem, max_calls=50, rng=0), special.ndtr(-3))


def test_the_audit_aims_at_the_last_time_that_is_asked_for():
    problem = ar.Problem(lambda a, b, t: 7 - 5 * t - a, {"a": U, "b": U}, ar.Time(0, 1, nodes=6), vectorized=True)
    result = ar.analyze(problem, times=[0.4], rng=0)
    assert_right(result, special.ndtr(-2))
    assert 2 < result.audit["beta_searched"] < 4


def test_a_spell_far_from_the_instant_that_seems_the_worst():
    def margin(a, b, t):
        return 4.2 - 0.03 * t - 0.6 * a - 0.8 * b - 1.5 * np.exp(-(((t - 6) / 1.5) ** 2))

    problem = ar.Problem(margin, {"a": U, "b": U}, ar.Time(0, 20, nodes=41), vectorized=True)
    assert_right(ar.analyze(problem, rng=0), special.ndtr(-margin(0, 0, problem.times).min()))


def test_a_season_that_the_first_calls_miss():
    inputs = {"R": ar.Normal(mean=8, std=0.6), "S": ar.Normal(mean=3, std=0.8)}
    problem = ar.Problem(lambda R, S, t: R - S - 1.8 * np.sin(np.pi * t / 3) ** 2, inputs, ar.Time(0, 9, nodes=37))
    assert_right(ar.analyze(problem, rng=0), special.ndtr(-3.2))


def test_failure_is_not_claimed_where_no_call_shows_it():
    """A narrow valley, whose steep sides suggest that its floor lies below zero."""
    result = ar.analyze(standard(lambda a, b: 2 + 256 * b**4 - a, "a b"), rng=0)
    assert_right(result, over_b(lambda b: 2 + 256 * b**4))
    assert result.values.min() <= 0


def test_a_safe_band_is_found_when_the_first_calls_all_fail():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ar.ActiveRelWarning)
        result = ar.analyze(standard(lambda a, b: np.exp(-4 * (a - b) ** 2) - 0.4, "a b"), max_calls=20, rng=0)
    assert result.interval[0] <= 2 * special.ndtr(-np.sqrt(-np.log(0.4) / 8)) <= result.interval[1] < 1


def test_the_curve_and_the_tolerance_at_an_earlier_time(timed):
    covariance = 0.64 + 0.36 * np.exp(-((TIMES[:, None] - TIMES) ** 2))
    margins = np.random.default_rng(0).multivariate_normal(3 - 0.25 * TIMES, covariance, 1_000_000)
    truth, curve = np.maximum.accumulate(margins <= 0, axis=1).mean(axis=0), timed.curve
    assert_right(timed, truth[-1])
    assert curve.high[4] - curve.low[4] <= 0.1 * curve.pf[4] and curve.pf[4] == pytest.approx(truth[4], rel=0.08)
    assert np.all((0.93 * curve.low <= truth) & (truth <= 1.07 * curve.high))
    assert np.all(np.diff([curve.low, curve.pf, curve.high]) >= 0)
    assert np.all(np.diff([curve.low, curve.pf, curve.high], axis=0) >= 0)


def test_points_are_physical_and_leave_one_out_is_given_for_each(timed):
    assert np.array_equal(timed.problem.model(**timed.points), timed.values) and len(timed.values) == timed.calls
    check = timed.leave_one_out
    assert check["q2"] == pytest.approx(1 - np.mean((check["predicted"] - timed.values) ** 2) / timed.values.var())
    assert check["q2"] > 0.99 and check["rms_score"] < 3 and len(check["scores"]) == timed.calls


def test_times_outside_the_period_are_refused(timed):
    with pytest.raises(ar.InputError, match="from 0 to 4"):
        ar.analyze(timed.problem, times=[5])


def test_going_on_from_a_result_counts_only_new_calls():
    model = Counted(lambda a, b: bowl(b) - a)
    first = ar.analyze(standard(model, "a b"), max_calls=5, rng=0)
    second = ar.analyze(standard(model, "a b"), start=ar.Result.from_json(first.to_json()), rng=0)
    assert_right(second, over_b(bowl))
    assert second.calls == model.calls - 5 == len(second.values) - 5 + second.repeated_calls


def test_earlier_calls_that_were_not_audited_are_judged_by_the_method_that_is_named():
    problem = standard(lambda a, b, c: 3 - 0.6 * a - 0.8 * b + 0.1 * c, "a b c")
    surrogate = ar.analyze(problem, "lean", rng=0).surrogate
    assert "use the method 'lean'" in ar.analyze(problem, on=surrogate, rng=0).status
    assert ar.analyze(problem, "lean", on=surrogate, rng=0).converged
    assert "Raise max_calls" in ar.analyze(problem, max_calls=0).status


@pytest.mark.parametrize("value", [1, "no", {"gain": 0.02}])
def test_an_audit_that_is_none_is_refused_with_the_choices(value):
    with pytest.raises(ar.InputError, match=r"audit.*true, false"):
        ar.ActiveLearning(audit=value)


def test_output_rounded_to_four_digits():
    result = ar.analyze(ar.Problem(lambda a, b: 13 - float(f"{10 + a - 0.15 * b * b:.4g}"), {"a": U, "b": U}), rng=0)
    assert_right(result, over_b(bowl))
    assert result.calls <= 45


def test_slight_noise_is_absorbed():
    rng = np.random.default_rng(0)
    result = ar.analyze(standard(lambda a, b: bowl(b) - a + 0.01 * rng.normal(size=len(a)), "a b"), rng=0)
    assert_right(result, over_b(bowl))
    assert result.calls <= 60 and result.noise < 0.05


def test_a_jump_ends_as_not_converged_with_an_honest_interval():
    problem = standard(lambda a, b: 4 - a - 2.0 * (a + 0.5 * b > 2.5), "a b")
    with pytest.warns(ar.ActiveRelWarning, match="Not converged"):
        result = ar.analyze(problem, max_calls=25, rng=0)
    truth = over_b(lambda b: np.clip(2.5 - 0.5 * b, 2, 4))
    assert not result.converged and result.interval[0] <= truth <= result.interval[1]


def test_a_crashing_region_is_unknown_mass_beside_pf():
    model = Counted(lambda a, b: np.where(b > 2, np.nan, 3 - a))
    result = ar.analyze(standard(model, "a b"), rng=0)
    assert result.pf == pytest.approx(1.35e-3, rel=0.065) and result.calls == model.calls <= 60
    assert len({(point["a"][0], point["b"][0]) for point in model.seen}) == result.calls
    assert result.calls == len(result.values) + result.failed_calls
    assert result.unknown_mass == pytest.approx(0.0228, rel=0.5)
    assert any("probability mass" in warning for warning in result.warnings)
