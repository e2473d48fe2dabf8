import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special
from solver_problems import TEN_LOADS, normal

import activerel as ar
from activerel.problem import FromSamples
from activerel.problem.quantile import QuantileFit, weighted_moments

LOAD = FromSamples(TEN_LOADS)


def test_the_papers_ten_loads():
    assert LOAD.order == 3
    moments = (LOAD.mean, LOAD.std, LOAD.skewness, LOAD.excess_kurtosis)
    assert moments == pytest.approx((1060, 118.9668, 0.484009, -0.676169), rel=1e-6)
    for k in range(4):
        b = np.mean(np.sort(TEN_LOADS) * special.comb(np.arange(10), k) / special.comb(9, k))
        assert weighted_moments(np.array(TEN_LOADS), 3)[k] == pytest.approx(b)
        assert integrate.quad(lambda p, k=k: p**k * LOAD.quantile(p), 0, 1)[0] == pytest.approx(b)
    assert integrate.quad(lambda x: x * np.exp(LOAD.logpdf(x)), *LOAD.support)[0] == pytest.approx(1060)


@pytest.mark.parametrize(("order", "kurtosis"), [(2, -1.2), (4, -0.44), (6, -0.23), (8, -0.14)])
def test_a_normal_population_loses_kurtosis(order, kurtosis):
    population = 100 + special.ndtri((np.arange(200_000) + 0.5) / 200_000)
    _, k2, k3, k4 = QuantileFit.of(population[None], order).cumulants()[:, 0]
    assert k4 / k2**2 == pytest.approx(kurtosis, abs=0.01) and abs(k3) < 1e-3


@given(st.integers(0, 999), st.integers(4, 60), st.sampled_from([-1e3, 0, 5]), st.sampled_from([1e-9, 1, 1e9]))
def test_any_sample_gives_a_rising_invertible_map_with_its_mean(seed, size, centre, unit):
    values = unit * (centre + np.random.default_rng(seed).gumbel(size=size))
    fitted, u = FromSamples(values), np.linspace(-4, 4, 17)
    assert np.all(np.diff(fitted.from_normal(u)) > 0)
    assert fitted.to_normal(fitted.from_normal(u)) == pytest.approx(u, abs=1e-5)
    assert fitted.mean == pytest.approx(values.mean(), abs=1e-8 * unit)


@pytest.mark.parametrize(
    ("values", "order", "message"),
    [
        ([1, 2, 3], None, "at least 4"),
        ([1, 2, np.nan, 4], None, "number 3"),
        ([2, 2, 2, 2], None, "all values are equal"),
        ("loads.csv", None, "list of numbers"),
        (np.ones((4, 2)), None, "one list"),
        (TEN_LOADS, 4, "no rising"),
        (TEN_LOADS, 6, "no rising"),
        (TEN_LOADS, 10, "limit of 9"),
    ],
)
def test_bad_samples(values, order, message):
    with pytest.raises(ar.InputError, match=message):
        FromSamples(values, order=order)


@pytest.mark.parametrize("method", ["mcs", "importance", "subset", "form", "fmspa"])
def test_warning_only_where_the_answer_hangs_on_the_tail(method):
    def warnings(resistance):
        problem = ar.Problem(lambda R, P: R - P, {"R": resistance, "P": LOAD}, vectorized=True)
        return " ".join(ar.analyze(problem, method, rng=0).warnings)

    assert "upper tail of P" in warnings(normal(1350, 40))
    assert "tail of P" not in warnings(normal(4000, 1200))
    assert "tail of P" in warnings(ar.Uniform(low=1500, high=1600))
