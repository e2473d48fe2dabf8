"""Bounds, fractiles, further families, discrete inputs, SciPy's tails and labels."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

import activerel as ar
from activerel.problem.families import as_distribution

SHARES = st.floats(0.05, 0.95)
QUICK = settings(max_examples=25)


def quantile(theirs, u):
    return theirs.ppf(special.ndtr(u)) if u < 0 else theirs.isf(special.ndtr(-u))


def assert_same(ours, theirs, u):
    x = quantile(theirs, u)
    assert ours.from_normal(u) == pytest.approx(x, rel=1e-7, abs=1e-9)
    assert ours.to_normal(x) == pytest.approx(u, abs=1e-5)
    assert ours.logpdf(x) == pytest.approx(theirs.logpdf(x), abs=1e-7)
    assert (ours.mean, ours.std) == pytest.approx((theirs.mean(), theirs.std()), rel=1e-5, abs=1e-7)
    assert ours.support == pytest.approx(theirs.support())


@QUICK
@given(low=st.floats(-7, 6), width=st.floats(0.3, 9), u=st.floats(-4, 4))
def test_a_cut_normal(low, width, u):
    ours = ar.Normal(mean=30, std=5, low=30 + 5 * low, high=30 + 5 * (low + width))
    assert_same(pickle.loads(pickle.dumps(ours)), stats.truncnorm(low, low + width, 30, 5), u)


@pytest.mark.parametrize("family", [ar.Lognormal, ar.Gumbel, ar.Weibull, ar.Gamma, ar.ShiftedExponential])
@settings(max_examples=10)
@given(u=st.floats(-4, 20))
def test_any_family_can_be_cut_and_keeps_its_open_tail(family, u):
    whole, cut = family(mean=10, std=2), family(mean=10, std=2, low=11)
    x = cut.from_normal(u)
    assert x >= 11 and cut.to_normal(x) == pytest.approx(u, abs=1e-6)
    beyond = special.log_ndtr(-whole.to_normal([x, 11]))
    assert beyond[0] - beyond[1] == pytest.approx(special.log_ndtr(-u), abs=1e-8)


@QUICK
@given(a=st.floats(1, 30), b=st.floats(1, 30), u=st.floats(-5, 5))
def test_beta_by_shapes_and_by_moments(a, b, u):
    theirs = stats.beta(a, b, 2, 3)
    assert_same(ar.Beta(a=a, b=b, low=2, high=5), theirs, u)
    assert_same(ar.Beta(mean=theirs.mean(), std=theirs.std(), low=2, high=5), theirs, u)


@QUICK
@given(peak=st.sampled_from([0, 1]) | SHARES, u=st.floats(-5, 5))
def test_triangular(peak, u):
    ours = ar.Triangular(low=2, mode=2 + 3 * peak, high=5)
    assert_same(ours, stats.triang(peak, 2, 3), u)
    assert (ours.with_moments(9, 2).mean, ours.with_moments(9, 2).std) == pytest.approx((9, 2))


@QUICK
@given(xi=st.sampled_from([0, -0.3, -0.01, 0.2, 0.45]), u=st.floats(-7, 7))
def test_gev_has_the_sign_of_the_literature(xi, u):
    theirs = stats.genextreme(-xi, 20, 3)
    assert_same(ar.GEV(loc=20, scale=3, xi=xi), theirs, u)
    assert_same(ar.GEV(mean=theirs.mean(), std=theirs.std(), xi=xi), theirs, u)


def test_gev_moments_pass_smoothly_through_gumbel():
    below, above = (ar.GEV(loc=0, scale=1, xi=xi) for xi in (0.9999e-4, 1.0001e-4))
    assert (below.mean, below.std) == pytest.approx((above.mean, above.std), abs=2e-7)


def test_known_values():
    assert ar.Lognormal(cov=0.07, fractile=(0.05, 355)).mean == pytest.approx(399.24, abs=0.005)
    beta = ar.Beta(mean=0.6, std=0.15, low=0.2, high=2.0)
    assert (beta.a, beta.b, special.ndtr(beta.to_normal(0.3))) == pytest.approx((5.3086, 18.580, 4.436e-3), rel=2e-4)


@pytest.mark.parametrize("family", [ar.Normal, ar.Lognormal, ar.Gumbel, ar.Weibull, ar.Gamma, ar.Uniform, ar.Beta])
@settings(max_examples=8)
@given(p=st.sampled_from([0.02, 0.05, 0.95, 0.98]), cov=st.floats(0.03, 0.4))
def test_a_fractile_with_any_one_moment_gives_the_distribution_back(family, p, cov):
    meant = family(mean=0.3, cov=cov)
    x = float(meant.from_normal(special.ndtri(p)))
    for moment in ({"cov": cov}, {"std": 0.3 * cov}, {"mean": 0.3}):
        found = family(fractile=(p, x), **moment)
        assert (found.mean, found.std) == pytest.approx((0.3, 0.3 * cov), rel=1e-7)


def test_bounds_and_fractiles_may_change_with_time():
    load = ar.Normal(std=1, fractile=(0.5, lambda t: 2 * t), low=lambda t: 2 * t).at(np.array([0.0, 3.0]))
    assert load.mean == pytest.approx(np.array([0, 6]) + np.sqrt(2 / np.pi))


@pytest.mark.parametrize("source", [stats.poisson(2), stats.poisson(4e4), stats.binom(9, 0.3, loc=2), stats.geom(0.2)])
@settings(max_examples=10)
@given(u=st.floats(-12, 12))
def test_discrete_inputs_keep_both_tails(source, u):
    ours = as_distribution(source)
    x = ours.from_normal(u)
    assert source.cdf(x) >= special.ndtr(u) * (1 - 1e-6) and source.sf(x - 1) >= special.ndtr(-u) * (1 - 1e-6)
    assert ours.from_normal(ours.to_normal(x)) == x and ours.logpdf(x) == pytest.approx(source.logpmf(x), abs=1e-6)
    assert (ours.mean, ours.std) == pytest.approx((source.mean(), source.std()))


def test_listed_values():
    for ours in (ar.Discrete([4, 1.5, 4], [0.1, 0.7, 0.2]), stats.rv_discrete(values=([1.5, 4], [0.7, 0.3]))):
        assert as_distribution(ours).from_normal(special.ndtri([0.699, 0.701])).tolist() == [1.5, 4]


@QUICK
@given(mean=st.floats(-4, 4), absent=SHARES, u=st.floats(-9, 9))
def test_a_load_that_may_be_absent(mean, absent, u):
    ours = ar.Intermittent(ar.Normal(mean=mean, std=1), absent=absent)
    x = ours.from_normal(u)
    assert x <= ours.from_normal(u + 0.01) and ours.from_normal(ours.to_normal(x)) == pytest.approx(x, abs=1e-7)
    below, above = (1 - absent) * special.ndtr([x - mean, mean - x])
    if x:
        assert (below if x < 0 else above) == pytest.approx(special.ndtr(-np.sign(x) * u), rel=1e-7, abs=0)
    else:
        assert below - 1e-12 <= special.ndtr(u) <= 1 - above + 1e-12
    sample = ours.from_normal(special.ndtri((np.arange(20_000) + 0.5) / 20_000))
    assert (ours.mean, ours.std) == pytest.approx((sample.mean(), sample.std()), abs=2e-3)
    wider = ours.with_moments(ours.mean, 2 * ours.std)
    assert (wider.mean, wider.std, wider.absent) == pytest.approx((ours.mean, 2 * ours.std, absent))


@pytest.mark.parametrize(
    "source",
    [stats.pearson3(0.5), stats.rice(2), stats.f(5, 20), stats.make_distribution(stats.pearson3)(skew=0.5)],
)
def test_tails_where_scipy_gives_out(source):
    ours = as_distribution(source)
    x = ours.from_normal(np.linspace(-37, 37, 149))
    assert np.isfinite(x).all() and np.all(np.diff(x) >= 0)
    for u in (8.5, 11):
        x = float(ours.from_normal(u))
        beyond = integrate.quad(source.pdf, x, 20 * x, epsabs=0, epsrel=1e-6, points=[1.1 * x, 2 * x])[0]
        assert -special.ndtri(beyond) == pytest.approx(u, abs=1e-3) and ours.to_normal(x) == pytest.approx(u, abs=1e-3)


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (stats.truncnorm(20, 45, 30, 5), "Normal(mean=30, std=5, low=20, high=45)"),
        (stats.beta(0.2, 2.0, 0.6, 0.15), "low=0.2, high=2)"),
        (stats.genextreme(0.2, 20, 3), "an upper bound at 35. GEV(loc=20, scale=3, xi=-0.2)"),
        (ar.Normal(mean=30, std=5, low=-2, high=3), "keep only"),
        (ar.Intermittent(ar.Lognormal(mean=3, cov=2, high=99), absent=0.5), "write 0.02"),
    ],
)
def test_parameters_that_are_easily_misread(slip, message):
    meant = {"b": stats.truncnorm(0, np.inf, scale=2), "c": stats.beta(2, 5), "d": stats.truncnorm(1, 3)}
    (warning,) = ar.Problem(None, {"a": slip} | meant).warnings
    assert message in warning


def test_labels_come_from_the_inputs_and_the_problem():
    inputs = {
        "R": ar.Normal(mean=9, std=1, low=0, unit="kN", description="Strength"),
        "S": ar.Process(ar.Gumbel(mean=2, std=1, unit="kN"), ar.SquaredExponential(3), description="Wind"),
        "n": stats.poisson(2),
        "L": 5,
    }
    problem = ar.Problem(None, inputs, ar.Time(0, 1), labels={"L": {"unit": "m"}})
    assert problem.replace(inputs={"R": ar.Normal(mean=9e3, std=1e3, unit="N")}).describe()["labels"] == {
        "R": {"unit": "N"},
        "S": {"unit": "kN", "description": "Wind"},
        "L": {"unit": "m"},
    }


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ar.Normal(mean=1, std=1, low=2, high=1), "low must be below high"),
        (lambda: ar.Normal(mean=1, std=1, low=2e3), "no probability between"),
        (lambda: ar.Normal(mean=1, std=1, low="0"), "low must be a finite number"),
        (lambda: ar.Normal(mean=1, std=1, unit=3), "unit must be text"),
        (lambda: ar.Normal(mean=1, std=1, fractile=(0.05, 0)), "a fractile with one of"),
        (lambda: ar.Normal(cov=0.1, fractile=355), r"as in \(0.05, 355\)"),
        (lambda: ar.Normal(cov=0.1, fractile=(5, 355)), "write 0.05"),
        (lambda: ar.Normal(cov=0.1, fractile=(355, 0.05)), "comes first"),
        (lambda: ar.Normal(cov=0.9, fractile=(0.05, 355)), "no such distribution"),
        (lambda: ar.Lognormal(mean=300, fractile=(0.05, 355)), "no such distribution"),
        (lambda: ar.Beta(mean=5, std=1), "between low and high"),
        (lambda: ar.Beta(mean=0.5, std=0.6), "below 0.5"),
        (lambda: ar.Triangular(low=0, mode=3, high=2), "mode between"),
        (lambda: ar.Triangular(mean=1, std=1, mode=1), "low, mode and high"),
        (lambda: ar.GEV(loc=0, scale=1), "needs xi"),
        (lambda: ar.GEV(mean=0, std=1, xi=0.6), "no standard deviation"),
        (lambda: ar.Discrete([1, 2], [0.5, 0.6]), "sum is 1.1"),
        (lambda: ar.Discrete([1, 2], [1]), "one for each"),
        (lambda: ar.Discrete(["a"]), "finite numbers"),
        (lambda: ar.Intermittent(ar.Normal(mean=1, std=1), absent=30), "write 0.3"),
        (lambda: as_distribution(ar.Normal(mean=np.ones(2), std=1)), "one number"),
        (lambda: ar.Problem(None, {"a": stats.norm()}, labels={"b": {"unit": "m"}}), "no input 'b'"),
        (lambda: ar.Problem(None, {"a": stats.norm()}, labels={"a": {"units": "m"}}), "Did you mean 'unit'"),
    ],
)
def test_bad_inputs(make, message):
    with pytest.raises(ar.InputError, match=message):
        make()
