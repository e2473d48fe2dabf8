import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import activerel as ar
from activerel.problem.families import as_distribution

IN_SCIPY = {
    ar.Normal: lambda d: stats.norm(d.mean, d.std),
    ar.Lognormal: lambda d: stats.lognorm(d.sigma, scale=np.exp(d.mu)),
    ar.Gumbel: lambda d: stats.gumbel_r(d.loc, d.scale),
    ar.Weibull: lambda d: stats.weibull_min(d.shape, scale=d.scale),
    ar.Gamma: lambda d: stats.gamma(d.shape, scale=d.scale),
    ar.Uniform: lambda d: stats.uniform(d.low, d.high - d.low),
    ar.ShiftedExponential: lambda d: stats.expon(d.loc, d.scale),
}
MEANS, COVS = st.floats(-9, 11).map(lambda power: 10**power), st.floats(0.02, 1.2)


@pytest.mark.parametrize(
    ("family", "native"),
    [
        (ar.Gumbel, {"loc": 9.099894, "scale": 1.559394}),
        (ar.Lognormal, {"mu": 2.282975, "sigma": 0.198042}),
        (ar.Weibull, {"shape": 5.797400, "scale": 10.799753}),
        (ar.Gamma, {"shape": 25, "scale": 0.4}),
        (ar.Uniform, {"low": 6.535898, "high": 13.464102}),
        (ar.ShiftedExponential, {"loc": 8, "scale": 2}),
    ],
)
def test_parameter_conventions(family, native):
    assert family(mean=10, std=2).parameters == pytest.approx(native, abs=1e-6)
    assert family(mean=10, cov=0.2).parameters == pytest.approx(native, abs=1e-6)
    assert (family(**native).mean, family(**native).std) == pytest.approx((10, 2), abs=1e-5)


@pytest.mark.parametrize("family", IN_SCIPY)
@given(mean=MEANS, cov=COVS, u=st.floats(-8, 8))
def test_moments_quantiles_and_density_agree_with_scipy(family, mean, cov, u):
    ours = family(mean=mean, cov=cov)
    theirs = IN_SCIPY[family](ours)
    assert (theirs.mean(), theirs.std()) == pytest.approx((mean, cov * mean), rel=1e-7, abs=0)
    quantile = theirs.ppf(special.ndtr(u)) if u < 0 else theirs.isf(special.ndtr(-u))
    assert ours.from_normal(u) == pytest.approx(quantile, rel=1e-9, abs=1e-12 * mean)
    inside = ours.from_normal(u / 2)
    assert ours.logpdf(inside) == pytest.approx(theirs.logpdf(inside), abs=1e-8)


@pytest.mark.parametrize("family", IN_SCIPY)
@given(mean=MEANS, cov=COVS, u=st.floats(-1, 1))
def test_the_transform_rises_and_inverts_far_into_both_tails(family, mean, cov, u):
    u *= 5 if family in (ar.Uniform, ar.ShiftedExponential) else 20  # a float cannot get nearer to a finite end
    distribution = family(mean=mean, cov=cov)
    x = distribution.from_normal([u, u + 0.01])
    assert x[0] < x[1] and distribution.to_normal(x[0]) == pytest.approx(u, abs=1e-6)


@pytest.mark.parametrize("gumbel", [ar.Gumbel(loc=0, scale=1), stats.gumbel_r(), stats.genextreme(0)])
def test_upper_tail(gumbel):
    gumbel = as_distribution(gumbel)
    assert gumbel.from_normal(9) == pytest.approx(43.628149, abs=1e-6)
    assert gumbel.to_normal(43.628149) == pytest.approx(9, abs=1e-6)


@pytest.mark.parametrize("source", [stats.norm(3, 2), stats.Normal(mu=3, sigma=2), stats.t(1e12, 3, 2)])
def test_scipy_distributions_old_and_new(source):
    distribution, u = as_distribution(source), np.array([-7.0, 0, 7])
    assert distribution.from_normal(u) == pytest.approx(3 + 2 * u)
    assert distribution.to_normal(3 + 2 * u) == pytest.approx(u, abs=1e-6)
    moved = distribution.with_moments(10, 4)
    assert (moved.mean, moved.std, moved.to_normal(14)) == pytest.approx((10, 4, 1))
    assert moved.logpdf(14) == pytest.approx(stats.norm.logpdf(14, 10, 4), abs=1e-3)


@pytest.mark.parametrize("family", IN_SCIPY)
def test_extreme_values_never_give_nan(family):
    distribution = family(mean=10, std=2)
    assert not np.isnan(distribution.from_normal([-60, 60])).any()
    below, above = distribution.to_normal([-1e6, 1e6])
    assert below < -30 and above > 30


def test_cov_of_a_negative_mean_is_relative_to_its_size():
    assert ar.Normal(mean=-10, cov=0.1).std == 1


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ar.Normal(10, 2), "by name"),
        (lambda: ar.Normal(mean=10), "std or cov"),
        (lambda: ar.Normal(mean=10, stdev=2), "Did you mean 'std'"),
        (lambda: ar.Normal(mean=10, std=2, cov=0.2), "both std and cov"),
        (lambda: ar.Normal(mean=10, std=0), "plain number"),
        (lambda: ar.Normal(mean=10, cov=15), "write 0.15"),
        (lambda: ar.Normal(mean=0, cov=0.1), "mean is 0"),
        (lambda: ar.Normal(mean="10", std=1), "mean must be a finite number"),
        (lambda: ar.Normal(mean=np.nan, std=1), "mean must be a finite number"),
        (lambda: ar.Normal(mean=1, std=1e308), "std is too large"),
        (lambda: ar.Lognormal(mean=-1, std=1), "mean must be positive"),
        (lambda: ar.Lognormal(mean=1, sigma=1), "mu and sigma"),
        (lambda: ar.Uniform(low=2, high=1), "below high"),
        (lambda: as_distribution(ar.Normal), "needs its parameters"),
        (lambda: as_distribution(stats.norm), "needs its parameters"),
        (lambda: as_distribution(stats.poisson), "needs its parameters"),
        (lambda: as_distribution(stats.norm(0, -1)), "not one valid"),
        (lambda: as_distribution(stats.norm([0, 1], 1)), "not one valid"),
        (lambda: as_distribution("normal"), "not a distribution"),
    ],
)
def test_bad_distributions(make, message):
    with pytest.raises(ar.InputError, match=message):
        make()
