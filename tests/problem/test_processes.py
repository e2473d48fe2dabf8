import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from problems import U
from scipy import optimize

import activerel as ar

TIMES = np.linspace(0, 10, 61)
LENGTHS = st.floats(0.4, 8)


def smooth(length, expansion=None):
    return ar.Process(U, correlation=ar.SquaredExponential(length), expansion=expansion)


def correlations(length, first=TIMES, second=TIMES):
    return np.exp(-(((first[:, None] - second) / length) ** 2))


@given(length=LENGTHS)
def test_by_default_nothing_is_truncated(length):
    basis = smooth(length).series(TIMES).basis
    np.testing.assert_allclose(basis @ basis.T, correlations(length), atol=1e-8)


@given(length=LENGTHS, share=st.floats(0.5, 0.9999))
def test_kl_keeps_the_fewest_terms_that_reach_its_share(length, share):
    series = smooth(length, ar.KL(share)).series(TIMES)
    kept = np.r_[0, np.cumsum(np.linalg.svd(correlations(length), compute_uv=False))] / len(TIMES)
    assert kept[series.terms - 1] < share <= kept[series.terms] == pytest.approx(series.variance)


def test_kl_has_the_closed_form_eigenvalues_of_the_exponential_correlation():
    """Ghanem and Spanos: on (−a, a), λ = 2c/(ω² + c²), where c = ω·tan(ωa) or ω = −c·tan(ωa)."""
    a, c, times = 1.0, 0.5, np.linspace(-1, 1, 400)
    conditions = (lambda w: c * np.cos(w * a) - w * np.sin(w * a), lambda w: w * np.cos(w * a) + c * np.sin(w * a))
    roots = np.array([optimize.brentq(conditions[k % 2], k * np.pi / 2, (k + 1) * np.pi / 2) for k in range(4)])
    basis = ar.Process(U, correlation=ar.Exponential(1 / c), expansion=ar.KL(terms=4)).series(times).basis
    assert np.mean(basis**2, axis=0) * 2 * a == pytest.approx(2 * c / (roots**2 + c**2), rel=0.01)


def test_kl_on_a_long_grid_agrees_with_a_short_one():
    long, short = (smooth(2, ar.KL(terms=5)).series(np.linspace(0, 10, nodes)) for nodes in (3001, 301))
    assert long.variance == pytest.approx(short.variance, abs=2e-3)
    np.testing.assert_allclose(long.basis[::10] @ long.basis[::10].T, short.basis @ short.basis.T, atol=0.01)


@given(length=LENGTHS, error=st.floats(1e-4, 0.3))
def test_eole_keeps_the_fewest_terms_that_bound_its_error_everywhere(length, error):
    series = smooth(length, ar.EOLE(error)).series(TIMES)
    values, vectors = np.linalg.eigh(correlations(length))
    lost = np.cumsum(values * vectors**2, axis=1)[:, ::-1]  # column k: all but the k largest terms
    assert lost[:, series.terms].max() <= error < lost[:, series.terms - 1].max()
    np.testing.assert_allclose(series.error, lost[:, series.terms], atol=1e-9)


def test_eole_from_few_nodes_has_the_error_of_kriging():
    nodes = np.linspace(0, 10, 7)
    across = correlations(2, TIMES, nodes)
    expected = 1 - np.sum(across * np.linalg.solve(correlations(2, nodes, nodes), across.T).T, axis=1)
    np.testing.assert_allclose(smooth(2, ar.EOLE(nodes=7, terms=7)).series(TIMES).error, expected, atol=1e-10)


def test_a_processs_own_expansion_goes_before_a_methods():
    assert smooth(1, ar.KL(terms=3)).series(TIMES, ar.KL(terms=5)).terms == 3
    assert smooth(1).series(TIMES, ar.KL(terms=5)).terms == 5


def test_functions_written_for_scalars_serve():
    marginal = ar.Normal(mean=lambda t: 1 if t < 5 else 2, std=lambda t: math.exp(t / 10))
    process = ar.Process(marginal, correlation=lambda lag: max(0, 1 - lag / 4))
    assert process.at([0, 10]).from_normal(1) == pytest.approx([2, 2 + math.e]) and not process.stationary
    assert process.correlation([0, 3, 9], 2) == pytest.approx([0.5, 0.75, 0])


def test_a_gamma_process_by_its_moments_at_unit_time():
    at_four = ar.GammaProcess(mean=0.3, std=0.1, power=0.5).at(4)
    assert (at_four.mean, at_four.std) == pytest.approx((0.6, 0.1 * np.sqrt(2)))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ar.Process(U, correlation=0.5), "function of the lag"),
        (lambda: ar.Process(U, correlation=ar.Exponential), "function of the lag"),
        (lambda: ar.Process(U, correlation=lambda: 1), "correlation function raised"),
        (lambda: ar.Process(U, correlation=lambda lag: 0.5 * np.exp(-lag)), "0.5 at lag 0"),
        (lambda: ar.Process(U, correlation=lambda lag: 4 * np.exp(-lag)), "between -1 and 1"),
        (lambda: ar.Process(U, correlation=lambda lag: np.sin(lag) / lag), "at lag 0 too"),
        (lambda: ar.Process(U, correlation=lambda lag: 1.0 * (lag < 2)), "not positive definite"),
        (lambda: ar.Process(U, correlation=lambda s, t: np.exp(-np.abs(s - t) / (1 + s))), "swapped"),
        (lambda: ar.Process(ar.Normal(mean=0, std=lambda t: 5 - t), ar.Exponential(1)), "'Y'.*std must be positive"),
        (lambda: ar.Process(ar.Normal(mean=lambda: 1, std=1), ar.Exponential(1)), "'Y'.*mean.*raised TypeError"),
        (lambda: ar.Process(ar.Normal(mean=lambda t: math.log(t), std=1), ar.Exponential(1)), "mean.*ValueError"),
        (lambda: smooth(0), "must be positive"),
        (lambda: smooth(1, 0.99), "KL"),
        (lambda: ar.KL(99.5), "write 0.995"),
        (lambda: ar.KL(0.9, terms=3), "both terms and variance"),
        (lambda: smooth(0.5, ar.EOLE(nodes=5)).series(TIMES), "more nodes"),
        (lambda: ar.GammaProcess(shape=lambda t: np.sin(t), scale=1), "never fall"),
        (lambda: ar.GammaProcess(shape=lambda t: math.log(t), scale=1), "shape.*ValueError"),
        (lambda: ar.GammaProcess(shape=lambda t: t, scale=1, power=2), "power has no use"),
    ],
)
def test_bad_processes(make, message):
    with pytest.raises(ar.InputError, match=message):
        ar.Problem(None, {"Y": make()}, ar.Time(0, 10, nodes=41))
