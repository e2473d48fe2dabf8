import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from problems import U
from scipy import stats

import activerel as ar

WIDE = ar.Lognormal(mean=1, cov=1)
LOAD = ar.Process(U, correlation=ar.SquaredExponential(1))
PERIOD = ar.Time(0, 2, nodes=21)
MIXED = ar.Problem(
    None,
    {
        "Y": ar.Process(ar.Gumbel(mean=lambda t: 5 + t, cov=0.2), correlation=ar.SquaredExponential(1)),
        "a": ar.Lognormal(mean=2e11, cov=0.3),
        "c": 8,
        "b": ar.Weibull(mean=1e-3, cov=0.2),
        "D": ar.GammaProcess(shape=3, scale=0.1),
    },
    PERIOD,
    correlation={("a", "b"): -0.6},
)


def pair(first, second, rho):
    return ar.Problem(None, {"a": first, "b": second}, correlation={("a", "b"): rho})


def test_pearson_against_copula_correlation():
    assert pair(WIDE, WIDE, 0.5).normal_correlation[0, 1] == pytest.approx(0.584963, abs=1e-6)
    with pytest.raises(ar.InputError, match=r"a and b.*between -0\.5 and 1"):
        pair(WIDE, WIDE, -0.6)


@given(rho=st.floats(-0.6, 0.8), first=st.floats(0.05, 0.6), second=st.floats(0.05, 0.6))
def test_nataf_has_the_closed_form_for_lognormals(rho, first, second):
    problem = pair(ar.Lognormal(mean=1e-6, cov=first), ar.Lognormal(mean=1e9, cov=second), rho)
    exact = np.log1p(rho * first * second) / np.sqrt(np.log1p(first**2) * np.log1p(second**2))
    assert problem.normal_correlation[0, 1] == pytest.approx(exact, abs=1e-7)


def test_nataf_for_uniforms_and_in_samples():
    uniform = ar.Uniform(low=0, high=1)
    assert pair(uniform, uniform, 0.7).normal_correlation[0, 1] == pytest.approx(2 * np.sin(0.7 * np.pi / 6))
    x = MIXED.variables_from_normal(np.random.default_rng(0).normal(size=(100_000, 2)))
    assert np.corrcoef(x.T)[0, 1] == pytest.approx(-0.6, abs=0.01)


@given(u=st.lists(st.floats(-7, 7), min_size=4, max_size=4), t=st.floats(0.1, 2))
def test_points_map_back_to_their_normal_scores(u, t):
    assert MIXED.to_normal(MIXED.from_normal(u, t))[0] == pytest.approx(u, abs=1e-7)


@given(u=st.lists(st.floats(-3, 3), min_size=4, max_size=4), t=st.floats(0.5, 2))
def test_the_joint_density_follows_from_the_change_of_variables(u, t):
    steps = 1e-5 * np.eye(4)
    jacobian = (MIXED.from_normal(u + steps, t) - MIXED.from_normal(u - steps, t))[:, :4] / 2e-5
    expected = stats.norm.logpdf(u).sum() - np.linalg.slogdet(jacobian)[1]
    assert MIXED.log_density(MIXED.from_normal(u, t))[0] == pytest.approx(expected, abs=1e-6)


def test_columns_hold_variables_then_processes_and_the_model_gets_its_own_order():
    assert MIXED.columns == ("a", "b", "Y", "D", "t") and MIXED.dimension == 4
    arguments = MIXED.arguments(np.array([[1.0, 2, 3, 4, 5]]))
    assert [(k, *v) for k, v in arguments.items()] == [("Y", 3), ("a", 1), ("c", 8), ("b", 2), ("D", 4), ("t", 5)]
    assert list(ar.Problem(lambda Y: Y, {"Y": LOAD}, PERIOD).arguments(np.ones((1, 2)))) == ["Y"]


def test_replace_changes_only_what_it_is_given():
    changed = MIXED.replace(inputs={"c": 9}, time=ar.Time(0, 1, nodes=5))
    assert changed.constants == {"c": 9} and changed.columns == MIXED.columns and len(changed.times) == 5
    assert changed.correlation == MIXED.correlation and MIXED.constants == {"c": 8}


def test_the_grid_follows_the_correlation_length_and_warns_where_it_matters():
    def timed(correlation, nodes=None):
        return ar.Problem(None, {"Y": ar.Process(U, correlation=correlation)}, ar.Time(0, 10, nodes=nodes))

    for length in (2, 0.3):
        problem = timed(ar.SquaredExponential(length))
        assert np.exp(-((problem.times[1] / length) ** 2)) >= 0.99 and not problem.warnings
        assert len(problem.times) <= max(101, 160 / length)
    assert "too coarse for Y" in timed(ar.SquaredExponential(0.3), 21).warnings[0]
    assert "too coarse" in timed(lambda lag: np.cos(2 * np.pi * lag), 11).warnings[0]  # one step is one period
    assert "not differentiable" in timed(ar.Exponential(5), 101).warnings[0]
    assert "No grid within the limit" in timed(ar.SquaredExponential(1e-4), 21).warnings[0]
    assert "Use 20001 nodes" in timed(ar.SquaredExponential(3e-3), 21).warnings[0]


@pytest.mark.parametrize(
    ("slip", "meant", "message"),
    [
        (ar.Lognormal(mean=5, cov=3), ar.Lognormal(mean=5, std=15), "write 0.03"),
        (ar.Normal(mean=5, cov=1), WIDE, "write 0.01"),
        (ar.Process(ar.Gumbel(mean=lambda t: 1 + t, cov=2), ar.SquaredExponential(1)), LOAD, "write 0.02"),
        (ar.Lognormal(mu=35, sigma=0.1), ar.Lognormal(mu=26, sigma=0.1), "give mean and std"),
        (ar.Lognormal(mu=10, sigma=3), ar.Lognormal(mu=0, sigma=1), "median is 2.2e+04"),
        (stats.truncnorm(8, 14, 10, scale=2), stats.truncnorm(-1, 2, 10, 2), "give a = -1 and b = 2"),
        (ar.FromSamples([-999, 4, 5, 5.5, 6, 7]), ar.FromSamples([1, 4, 5, 5.5, 6, 20]), "the value -999"),
        (ar.FromSamples([4, 5, 7, 9, 6.25]), ar.FromSamples([6.25, 4, 5, 7, 9]), "6.25 is the average of the 4"),
        (ar.FromSamples([4, 5, 7, 9, 6.25, 2.22]), ar.FromSamples([4, 5, 7, 9, 6.3]), "any statistics after it"),
        (ar.FromSamples([4, 5, 7, 9, 6.3, 2.2]), ar.FromSamples([4, 5, 7, 9, 6.3, 3]), "6.3 is the average"),
    ],
)
def test_a_likely_slip_is_pointed_out(slip, meant, message):
    (warning,) = ar.Problem(None, {"a": slip, "b": meant}, PERIOD).warnings
    assert "input a" in warning and message in warning


def contradictory():
    pairs = {("a", "b"): 0.9, ("b", "c"): 0.9, ("a", "c"): -0.9}
    return ar.Problem(None, dict.fromkeys("abc", U), correlation=pairs)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ar.Problem(lambda load: load, {"laod": U}), "Did you mean 'laod'"),
        (lambda: ar.Problem(lambda a: a, {"a": U, "b": U}), "takes no argument 'b'"),
        (lambda: ar.Problem(lambda a, t: a, {"a": U}), "time=Time"),
        (lambda: ar.Problem(lambda a, /: a, {"a": U}), "by name"),
        (lambda: ar.Problem(lambda x: x[0], {"a": U, "b": U}), r"not a vector: def margin\(a, b\)"),
        (lambda: ar.Problem(None, {"a": np.arange(9.0)}), "FromSamples"),
        (lambda: ar.Problem(None, {"a": ar.Exponential(3)}), "ShiftedExponential"),
        (lambda: ar.Exponential(mean=3), "ShiftedExponential"),
        (lambda: ar.Problem("a - 1", {"a": U}), "must be a function"),
        (lambda: ar.Problem(None, [U]), "must be a dict"),
        (lambda: ar.Problem(None, {"a": 1.0}), "No input is random"),
        (lambda: ar.Problem(None, {"a": U, "c": np.inf}), "Input 'c'"),
        (lambda: ar.Problem(None, {"Y": LOAD}), "needs a period"),
        (lambda: ar.Problem(None, {"t": U}, PERIOD), "kept for time"),
        (lambda: ar.Problem(None, {"a": U}, (0, 1)), "must be Time"),
        (lambda: ar.Problem(None, {"a": ar.Normal(mean=lambda t: t, std=1)}, PERIOD), "need a process"),
        (lambda: ar.Problem(None, {"a": U}, system="serial"), "Did you mean 'series'"),
        (lambda: ar.Problem(None, {"a": U}, vectorized="yes"), "vectorized"),
        (lambda: ar.Problem(None, {"a": U, "Y": LOAD}, PERIOD, correlation={("a", "Y"): 0.5}), "not a random var"),
        (lambda: ar.Problem(None, {"a": U, "b": U}, correlation={("a", "b"): 0.5, ("b", "a"): 0.4}), "twice"),
        (lambda: pair(U, U, 1), "impossible"),
        (lambda: pair(U, stats.cauchy(), 0.5), "finite variance"),
        (contradictory, "contradict"),
        (lambda: MIXED.replace(input={}), "Did you mean 'inputs'"),
        (lambda: ar.Time(1, 1), "later than start"),
        (lambda: ar.Time(0, 1, nodes=1), "at least 2"),
        (lambda: ar.Time(0, 1, nodes=10**6), "above the limit"),
    ],
)
def test_bad_problems(make, message):
    with pytest.raises(ar.InputError, match=message):
        make()


@pytest.mark.parametrize("nodes", [None, 11])
def test_an_invalid_correlation_function_names_its_input(nodes):
    load = ar.Process(ar.Normal(mean=0, std=1), correlation=lambda lag: 1 + lag)
    with pytest.raises(ar.InputError, match="Input 'S': The correlation function"):
        ar.Problem(None, {"S": load}, ar.Time(0, 1, nodes))
