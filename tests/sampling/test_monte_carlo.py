import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from problems import U, standard
from scipy import special, stats

import activerel as ar
from activerel.solvers.simulation.monte_carlo import binomial_interval

INDEPENDENT = ar.Process(U, correlation=ar.SquaredExponential(0.1))  # between whole instants
PERIOD = ar.Time(0, 4, nodes=5)


@given(size=st.integers(1, 10**7), share=st.floats(0, 1))
def test_each_end_of_the_interval_leaves_a_binomial_tail_of_two_and_a_half_percent(size, share):
    failures = round(share * size)
    low, high = binomial_interval(failures, size)
    assert stats.binom.sf(failures - 1, size, low) == pytest.approx(0.025 if failures else 1)
    assert stats.binom.cdf(failures, size, high) == pytest.approx(0.025 if failures < size else 1)


def test_no_failing_sample_gives_an_exact_bound_and_is_not_converged():
    result = ar.analyze(standard(lambda u: 5 - u), "mcs", samples=10_000, rng=0)
    assert result.pf == 0 and not result.converged and result.interval == pytest.approx((0, 1 - 0.025**1e-4))


@pytest.mark.parametrize(
    ("model", "inputs", "time", "curve"),
    [
        (lambda X: X - 1, {"X": U}, None, [0.841345]),
        (lambda X, t: 2 - t / 4 - X, {"X": U}, PERIOD, special.ndtr(np.arange(5) / 4 - 2)),
        (lambda Y: 2 - Y, {"Y": INDEPENDENT}, PERIOD, 1 - special.ndtr(2) ** np.arange(1, 6)),
        (lambda Y, t: 2 - t - Y, {"Y": INDEPENDENT}, PERIOD, 1 - np.cumprod(special.ndtr(2 - np.arange(5)))),
        (lambda D: 3 - D, {"D": ar.GammaProcess(shape=1, scale=1)}, PERIOD, [0, *stats.gamma.sf(3, [1, 2, 3, 4])]),
    ],
)
def test_each_form_of_limit_state(model, inputs, time, curve):
    result = ar.analyze(ar.Problem(model, inputs, time, vectorized=True), "mcs", samples=50_000, rng=0)
    assert result.converged and result.calls == 50_000 * len(curve)
    assert np.all(np.abs(result.curve.pf - curve) <= result.curve.high - result.curve.low)


def test_a_crashing_region_is_unknown_mass_beside_pf():
    result = ar.analyze(standard(lambda a, b: np.where(b > 2, np.nan, 3 - a), "a b"), "mcs", samples=500_000, rng=0)
    assert result.pf == pytest.approx(1.35e-3, rel=0.13) and result.unknown_mass == pytest.approx(0.02275, rel=0.03)
    assert any("% of the probability mass" in warning for warning in result.warnings)


def test_memory_does_not_grow_with_the_samples():
    problem, peaks = ar.Problem(lambda Y: 3 - Y, {"Y": INDEPENDENT}, ar.Time(0, 1, nodes=50), vectorized=True), []
    for samples in (30_000, 300_000):
        tracemalloc.start()
        ar.analyze(problem, "mcs", samples=samples, rng=0)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0] < 60e6  # one column of the whole table would take 120e6
