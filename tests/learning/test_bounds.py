"""Margins as engineers write them: bounds, skew, resonances and repairs."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from problems import U, standard
from scipy import integrate, special, stats

import activerel as ar
from activerel.evaluation import Response
from activerel.learning.diagnostics.witnesses import confirmation_points
from activerel.sampling.region import Region
from activerel.surrogate import Averaged
from activerel.surrogate.censored import reading
from activerel.surrogate.censored.fitting import Fitting
from activerel.surrogate.kriging.intervals import truncated_moments, within
from activerel.surrogate.kriging.warp import log_slope, unwarp, warp


def assert_right(result, pf, calls):
    assert result.converged and result.pf == pytest.approx(pf, rel=0.07) and result.calls <= calls


def plane(a, b):
    return 3 - 0.6 * a - 0.8 * b


@given(st.floats(-30, 30), st.floats(0.01, 20))
def test_the_moments_of_a_truncated_normal(low, width):
    log_mass, mean, variance = truncated_moments(np.array([low]), np.array([low + width]))
    exact = stats.truncnorm(low, low + width)
    assert mean[0] == pytest.approx(exact.mean(), abs=1e-6) and variance[0] == pytest.approx(exact.var(), abs=1e-5)
    assert log_mass[0] == pytest.approx(stats.norm.logpdf(low + width / 2) - exact.logpdf(low + width / 2), abs=1e-8)


def test_expectation_propagation_against_rejection_sampling():
    mean, covariance = np.array([0.3, -0.5, 1.0]), np.array([[1, 0.8, 0.2], [0.8, 2, -0.3], [0.2, -0.3, 1]])
    low, high = np.array([0, -np.inf, 0.5]), np.array([np.inf, 0, 1])
    (log_probability,), (precision,), (soft,) = within(mean[None], covariance[None], low[None], high[None])
    drawn = np.random.default_rng(0).multivariate_normal(mean, covariance, 1_000_000)
    inside = np.all((low < drawn) & (drawn < high), axis=1)
    posterior = np.linalg.solve(
        np.linalg.inv(covariance) + np.diag(precision), np.linalg.solve(covariance, mean) + precision * soft
    )
    assert np.exp(log_probability) == pytest.approx(inside.mean(), rel=0.02)
    assert posterior == pytest.approx(drawn[inside].mean(axis=0), abs=0.02)


def test_bounds_that_the_prior_rules_out_get_no_weight_and_do_not_diverge():
    roots = np.random.default_rng(0).standard_normal((2000, 5, 5)) * np.geomspace(2e-5, 3e-4, 5)
    mean = np.full((2000, 5), 7.0)
    log_probability, _, soft = within(mean, roots @ roots.transpose(0, 2, 1), mean - np.inf, 0 * mean)
    assert log_probability.max() < -1e5 and np.abs(soft).max() < 1e10


@given(st.floats(-0.9, 9), st.sampled_from([-2.0, 0.5]), st.floats(-2, 1))
def test_a_warp_keeps_the_sign_and_goes_back(reached, bend, power):
    g = np.array([reached / bend])
    power = power if abs(power) > 1e-9 else 0.0
    h = warp(g, bend, power)
    assert h * g >= 0 and unwarp(h, bend, power) == pytest.approx(g, abs=1e-9)
    slope = (warp(g + 1e-6, bend, power) - warp(g - 1e-6, bend, power)) / 2e-6
    assert np.exp(log_slope(g, bend, power)) == pytest.approx(slope, rel=1e-4)


@given(st.integers(0, 1000), st.sampled_from([0.5, 0.01, 300.0]))
def test_rounding_is_seen_where_it_is_and_nowhere_else(seed, step):
    values = 5 * step * np.random.default_rng(seed).standard_normal(14)
    assert reading.rounding_step(values) == 0
    assert reading.rounding_step(13 + step * np.rint(values / step)) == pytest.approx(step)


@pytest.mark.parametrize(
    ("margin", "calls"),
    [
        (lambda a, b: np.where(plane(a, b) > 0, 1.0, -1.0), 45),
        (lambda a, b: np.clip(plane(a, b), 0, 2), 30),
        (lambda a, b: np.where(plane(a, b) > 0, 1 + plane(a, b), -np.inf), 40),
        (lambda a, b: np.where(plane(a, b) > 0, 1 + plane(a, b), -50 + a), 40),
    ],
    ids=["verdict", "cap and plateau", "collapse", "jump"],
)
def test_only_a_bound_is_known(margin, calls, tmp_path):
    result = ar.analyze(standard(margin, "a b"), rng=0)
    assert_right(result, special.ndtr(-3), calls)
    loaded, points = ar.Result.from_json(result.to_json()), [[0, 0], [3, 3]]
    assert np.array_equal(loaded.surrogate.predict(points), result.surrogate.predict(points))
    assert loaded.report(tmp_path / "report.html").exists()


def test_output_in_coarse_steps_fails_at_the_edge_of_a_step():
    assert_right(ar.analyze(standard(lambda u: np.round(2 * (4 - u)) / 2), rng=0), special.ndtr(-3.75), 30)


def test_an_infinite_life_is_safe():
    inputs = {"K": ar.Lognormal(mu=np.log(1e12), sigma=0.4), "S": ar.Lognormal(mu=np.log(90), sigma=0.15)}
    problem = ar.Problem(lambda K, S: np.log(K / S**3 / 2e5) if S > 95 else np.inf, inputs)
    assert_right(ar.analyze(problem, rng=0), 6.913e-4, 45)


@pytest.mark.parametrize("split", [False, True])
def test_a_solver_that_raises_wherever_it_collapses(split):
    def solver(F, E, b, h):
        if 3 * E * b * h**2 < F:
            raise RuntimeError("no equilibrium")
        return F / (E * b * h**3)

    model = ar.Model(solver, margin=lambda output: 9 - output) if split else lambda **x: 9 - solver(**x)
    sigmas = {"F": 0.3, "E": 0.1, "b": 0.1, "h": 0.07}
    problem = ar.Problem(model, {name: ar.Lognormal(mu=0, sigma=sigma) for name, sigma in sigmas.items()})
    result = ar.analyze(problem, on_failure="failure", rng=0)
    assert_right(result, special.ndtr(-np.log(3) / np.linalg.norm([0.3, 0.1, 0.1, 0.14])), 80)


def test_a_solver_that_stops_at_its_last_whole_increment_is_right_or_not_converged():
    def margin(F, K):
        return 14.5 - np.where(F <= 13, F, F * np.floor(130 / np.maximum(F, 13)) / 10) / K

    inputs = {"F": ar.Normal(mean=10, std=1.5), "K": ar.Normal(mean=1, std=0.03)}
    result = ar.analyze(ar.Problem(margin, inputs, vectorized=True), rng=0, max_calls=30)
    assert result.interval[0] <= 1.447e-6 <= result.interval[1]


def test_a_damage_sum_over_orders_of_magnitude():
    inputs = {
        "limit": ar.Lognormal(mu=4, sigma=0.3),
        "S": ar.Lognormal(mu=0, sigma=0.3),
        "A": ar.Lognormal(mu=0, sigma=0.5),
    }
    result = ar.analyze(ar.Problem(lambda limit, S, A: limit - S**4 / A, inputs), rng=0)
    assert_right(result, special.ndtr(-4 / np.linalg.norm([0.3, 1.2, 0.5])), 20)


def test_a_narrow_resonance_far_out_is_found_or_inside_the_interval():
    def margin(a, b):
        return 20 - 1 / np.hypot(1 - np.exp(0.2 * (0.6 * a + 0.8 * b) - 0.92), 0.04)

    edges = (np.log([0.97, 1.03]) + 0.92) / 0.2
    result = ar.analyze(standard(margin, "a b"), max_calls=24, rng=0)
    pf = np.ptp(special.ndtr(-edges))
    assert result.interval[0] <= pf <= result.interval[1] or result.pf == pytest.approx(pf, rel=0.05)


@pytest.mark.parametrize(
    ("calls", "smooth", "side"),
    [
        ([[3.1, 0], [-3.1, 0]], True, 0),
        ([[4, 0], [-4, 0]], False, 0),
        ([[4, 0], [-3.1, 0]], False, -1),
        ([[3.1, 0], [-4, 0]], False, 1),
        ([[4, 6], [-4, 0]], False, 1),
        ([[4.4, 0], [3.1, 0], [-4, 0]], False, 1),
    ],
    ids=["regular", "both deep", "left shallow", "right shallow", "deep but an outlier", "deep but safe"],
)
def test_an_irregular_model_needs_a_call_deep_in_each_side_of_the_failure_that_it_predicts(calls, smooth, side):
    """Beyond |a| = 3, the last quarter of the probability starts at 3.40, and the last fiftieth at 4.04."""
    problem, rng = standard(lambda a, b: 3 - abs(a), "a b"), np.random.default_rng(0)
    a = -special.ndtri(special.ndtr(-3) * np.linspace(0.001, 1, 500))
    u = np.column_stack([np.r_[a, -a], rng.standard_normal(1000)])
    region, calls = Region(u, np.zeros(1000, int), np.full(1000, 1e-3), 2 * special.ndtr(-3)), np.array(calls, float)
    values = np.where(calls[:, 0] > 4.3, 1, 3 - abs(calls[:, 0]))
    known = {"points": calls, "response": Response(values), "mean": lambda x: 3 - abs(x[:, 0])}
    points = confirmation_points(SimpleNamespace(smooth=smooth, **known), problem, region, 0, 0.12, rng)
    assert points[:1, 0] == pytest.approx([4 * side] * abs(side), abs=0.2)


@pytest.mark.parametrize(("last", "jump"), [(1.1, False), (9.0, True)])
def test_a_gap_around_zero_is_a_jump_only_after_a_forecast_has_missed(last, jump):
    """The values leave out −0.1 to 1, which is between 3 and 10 times the spread of those next to the gap."""
    values, rng = np.array([-0.1, -0.15, -0.2, -0.63, 1.0, 1.07, 1.13, 2.21, 3.37, last]), np.random.default_rng(0)
    points = np.column_stack([np.r_[values[:-1], 1.1], rng.standard_normal(10)])
    values += 0.01 * points[:, 1]  # or they would count as rounded
    fitting = Fitting(Averaged(), standard(plane, "a b"), rng, "cpu")
    previous = Averaged().fit(fitting.source, points[:-1], values[:-1], rng)
    assert fitting.margin(points, values, previous).censored == jump


def test_safe_calls_alone_give_only_the_bound_that_they_support():
    result = ar.analyze(standard(lambda a, b, c: 5 + 0.01 * (a + b + c), "a b c"), max_calls=24, rng=0)
    assert not result.converged and result.interval[1] > 1e-6


def test_a_repair_resets_the_margin():
    inputs = {"R": ar.Normal(mean=10, std=0.6), "S": ar.Normal(mean=4, std=1)}
    problem = ar.Problem(lambda R, S, t: R - 0.2 * np.where(t < 13, t, t - 13) - S, inputs, ar.Time(0, 20, nodes=41))
    assert_right(ar.analyze(problem, rng=0), special.ndtr(-3.5 / np.hypot(0.6, 1)), 45)


def test_the_curve_is_resolved_many_decades_below_its_end():
    problem = ar.Problem(
        lambda a, b, t: plane(a, b) + 3 - t, {"a": U, "b": U}, ar.Time(0, 4, nodes=41), vectorized=True
    )
    curve = ar.analyze(problem, rng=0).curve
    exact = special.ndtr(problem.times - 6)
    assert np.abs(np.log(curve.pf / exact)).max() < 0.4 and np.mean((curve.low <= exact) & (exact <= curve.high)) > 0.9


def test_an_early_band_is_wide_until_calls_support_it():
    """A beam in a fire. By importance sampling with M integrated out, Pf up to 60 minutes is 3.30e-5."""

    def margin(q, k, fy, M, t):
        minutes, heat = np.arange(121), [20.0]
        gas = np.maximum(
            20 + 345 * np.log10(8 * np.minimum(minutes, q / 12) + 1) - 10 * np.maximum(minutes - q / 12, 0), 20
        )
        for temperature in gas[:-1]:
            heat.append(heat[-1] + k * (temperature - heat[-1]))
        return fy * 1.009 / (1 + np.exp((np.interp(t, minutes, heat) - 482) / 39.19)) ** (1 / 3.833) - M

    inputs = {"q": ar.Gumbel(mean=420, std=126), "k": ar.Lognormal(mean=0.012, cov=0.15)}
    inputs |= {"fy": ar.Lognormal(mean=300, cov=0.07), "M": ar.Normal(mean=130, std=20)}
    problem = ar.Problem(margin, inputs, ar.Time(0, 120, nodes=121))
    first = ar.analyze(problem, rng=0, max_calls=40)
    second = ar.analyze(problem, start=first, times=[60], max_calls=3, rng=0)
    assert first.curve.low[60] <= 3.30e-5 <= first.curve.high[60]
    # The calls differ between processors, and one 95% band may miss. It must not be narrow or too low.
    low, high = second.curve.low[60], second.curve.high[60]
    assert second.calls and low / 2 <= 3.30e-5 <= high and high > 3 * low
    low, high = first.annual_pf(year=60).interval
    assert low[0] <= 3.30e-5 <= high[0] and high[0] >= 0.9 * first.curve.high[60]


@pytest.mark.parametrize("curvature", [0.15, -0.1])
def test_a_hidden_mode_that_is_curved(curvature):
    def second(c):
        return 3.1 + curvature * c * c

    result = ar.analyze(standard(lambda a, b, c: np.minimum(3.3 - a, 4 * (second(c) + b)), "a b c"), rng=0)
    hidden = integrate.quad(lambda c: special.ndtr(-second(c)) * stats.norm.pdf(c), -9, 9)[0]
    assert_right(result, 1 - (1 - hidden) * special.ndtr(3.3), 50)


def test_the_interval_covers_over_many_seeds():
    """With a true coverage of 95%, four misses in twenty have a probability of 1.6%."""
    covered = 0
    for seed in range(20):
        beta, bend = 2 + seed % 4, 0.05 * (seed % 5 - 1)
        problem = standard(
            lambda a, b, beta=beta, bend=bend: np.exp(0.2 * (beta + bend * b * b)) - np.exp(0.2 * a), "a b"
        )
        low, high = ar.analyze(problem, "lean", rng=seed, tolerance=0.1).interval
        covered += low <= stats.norm.expect(lambda b, beta=beta, bend=bend: special.ndtr(-beta - bend * b * b)) <= high
    assert covered >= 17
