"""The formulas, against quadrature, closed forms and independently computed check values."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

from activerel.solvers.binormal import both_exceed, either_exceeds
from activerel.solvers.first_order.union import compounded, multinormal
from activerel.solvers.moments.decoupling import peak_instants
from activerel.solvers.moments.entropy import EntropyDensity
from activerel.solvers.moments.saddlepoint import reliability_index, saddle_point
from activerel.solvers.moments.voronoi import weighted_points
from activerel.solvers.outcrossing import rates

index, correlation = st.floats(-8, 8), st.floats(-1, 1)


def by_quadrature(h, k, rho):
    s = np.sqrt((1 - rho) * (1 + rho))
    edges = np.unique(np.clip([h, h + s, h + 1, *(k / rho + s * np.array([-9, 0, 9])), 40], h, 40))

    def integrand(u):
        return np.exp(-u * u / 2) * special.ndtr((rho * u - k) / s) / np.sqrt(2 * np.pi)

    return integrate.quad(integrand, h, 40, points=edges[1:-1], epsabs=0, epsrel=1e-11, limit=300)[0]


@pytest.mark.parametrize(
    ("h", "k", "rho"),
    [
        (1, 2, 0.3),
        (8, 8, 0.5),
        (20, 15, 0.2),
        (5, 5, -0.9),
        (-3, 3, -1 + 1e-10),
        (-7, 7.001, -1 + 1e-7),
        (-7, 6.999, -1 + 1e-7),
        (-3, 3.1, -0.9999),
        (9, 9, 1 - 1e-9),
        (6, 6.01, 0.99999),
        (-2, -1, -0.6),
    ],
)
def test_bivariate_probability_keeps_its_digits_in_tails_and_near_full_correlation(h, k, rho):
    assert both_exceed(h, k, rho) == pytest.approx(by_quadrature(h, k, rho), rel=1e-8, abs=0)


@given(index, index, correlation)
def test_bivariate_identities(h, k, rho):
    first, second, both = special.ndtr(-h), special.ndtr(-k), both_exceed(h, k, rho)
    assert both + both_exceed(h, -k, -rho) == pytest.approx(first, rel=1e-9, abs=0)
    assert both_exceed(h, k, 0) == pytest.approx(first * second, rel=1e-9, abs=0)
    assert either_exceeds(h, k, rho) == pytest.approx(first + second - both, rel=1e-7, abs=0)


@pytest.mark.parametrize(
    ("beta", "later", "r", "explicit", "exact"),
    [
        (3, 3, 0.99, 2.5254274e-4, 2.4837803e-4),
        (3, 2.9, 0.99, 6.2033231e-4, 6.1746595e-4),
        (3, 3.1, 0.99, 7.7248359e-5, 7.5166570e-5),
        (2, 2.3, 0.995, 1.2980741e-6, 1.5054943e-6),
    ],
)
def test_crossing_probabilities(beta, later, r, explicit, exact):
    turn = np.sqrt(2 - 2 * r)
    assert rates.ephi2(beta, later, turn) == pytest.approx(explicit, rel=1e-7)
    assert rates.phi2(beta, later, turn) == pytest.approx(exact, rel=1e-7)


@pytest.mark.parametrize(
    ("beta", "slope", "explicit", "exact"),
    [
        (3, 0, 1.7984411e-3, 1.7680517e-3),
        (3, -0.5, 3.1159997e-3, 3.0925286e-3),
        (3, 0.5, 9.0007544e-4, 8.7660436e-4),
        (2, -2.5, 1.3506594e-1, 1.3508562e-1),
        (2, 2.5, 8.8519561e-5, 1.0820530e-4),
    ],
)
def test_limit_rates_and_that_the_finite_ones_approach_them(beta, slope, explicit, exact):
    assert rates.ephi2_plus(beta, beta + slope, 1) == pytest.approx(explicit, rel=1e-7)
    assert rates.phi2_plus(beta, beta + slope, 1) == pytest.approx(exact, rel=1e-7)
    h = 1e-5
    assert rates.ephi2(beta, beta + slope * h, h) / h == pytest.approx(explicit, rel=1e-4)
    assert rates.phi2(beta, beta + slope * h, h) / h == pytest.approx(exact, rel=1e-4)


@given(index, st.floats(-1, 1), st.floats(0, 2))
def test_no_rate_is_negative_or_undefined(beta, change, turn):
    for rate in (rates.phi2, rates.phi2_plus, rates.ephi2, rates.ephi2_plus):
        assert 0 <= rate(beta, beta + change, turn) < 2


@pytest.mark.parametrize(
    ("cumulants", "s", "probability"),
    [
        ((3, 1, 0.2, 0.3), -2.7287077, 1.2293494e-3),
        ((3, 1, -0.3, 0.2), -2.0659019, 3.6987655e-3),
        ((2, 1, 0, -0.1), -2.1703992, 2.2564519e-2),
        ((0, 1, 0.3, 0.2), 0, 0.51994711),
        ((3, 1, 0, -0.2), np.nan, np.nan),
    ],
)
def test_saddle_point(cumulants, s, probability):
    assert saddle_point(*cumulants) == pytest.approx(s, rel=1e-7, nan_ok=True)
    scaled = np.multiply(cumulants, 1e-9 ** np.arange(1, 5))
    assert special.ndtr(-reliability_index(*scaled)) == pytest.approx(probability, rel=1e-7, nan_ok=True)


def test_unions_of_independent_and_of_equicorrelated_planes():
    beta, rng = np.array([3.0, 2.5, 3.5, 2.8]), np.random.default_rng(0)
    independent = 1 - np.cumprod(special.ndtr(beta))
    assert compounded(beta, np.eye(4)) == pytest.approx(independent[-1], rel=1e-9)
    assert multinormal(beta, np.eye(4), rng, 20_000)[0] == pytest.approx(independent, rel=5e-3)

    alpha = np.column_stack([np.full(30, 0.8), 0.6 * np.eye(30)])
    exact = integrate.quad(lambda z: -stats.norm.pdf(z) * np.expm1(30 * special.log_ndtr((6 - 0.8 * z) / 0.6)), 0, 12)
    curve, cov = multinormal(np.full(30, 6.0), alpha, rng, 20_000)
    assert cov < 0.005 and curve[-1] == pytest.approx(exact[0], rel=4 * cov)


def test_entropy_density_recovers_a_normal_tail_and_integrates_to_one():
    z = 2.5 + special.ndtri((np.arange(20_000) + 0.5) / 20_000)
    density = EntropyDensity.fit(z, np.full(len(z), 1 / len(z)))
    assert density.cdf(0) == pytest.approx(special.ndtr(-2.5), rel=2e-3)
    assert density.cdf(np.inf) == pytest.approx(1)


def test_voronoi_weights_are_the_cells_probabilities_and_margins_stay_normal():
    points, weights = weighted_points(64, 12, 20_000, np.random.default_rng(1))
    assert weights.sum() == pytest.approx(1) and np.isfinite(points).all()
    assert stats.spearmanr(weights, np.linalg.norm(points, axis=1)).statistic < -0.5
    assert weights @ points == pytest.approx(0, abs=0.03)
    assert weights @ points**2 == pytest.approx(1, abs=0.06)


def test_peak_instant_is_the_last_at_the_running_maximum():
    assert peak_instants(np.array([[1.0, 3, 2, 3, 1, 4]]), np.arange(6)).tolist() == [[0, 1, 1, 3, 3, 5]]
