"""IBIO, SILK and AK-MCS from end to end, on small pools."""

import numpy as np
import pytest
from problems import FOUR_BRANCH_PF, POLYNOMIAL_PF, Counted, U, four_branch, polynomial, polynomial_margin, standard
from scipy import special

import activerel as ar

IBIO = ["ibio-ilcb", "ibio-ipi", "ibio-iei"]
STATIC = ["ibio-ilcb", "ak-mcs"]  # with one instant, the others do the same as one of these
ROUGHLY = {"samples": 4_000, "cov": 0.05, "rng": 0}


@pytest.mark.parametrize("method", [*IBIO, "silk", "ak-mcs"])
def test_each_preset_on_the_polynomial(method):
    model = Counted(polynomial_margin)
    result = ar.analyze(polynomial(model), method, **ROUGHLY)
    assert result.converged and result.pf == pytest.approx(POLYNOMIAL_PF, rel=0.08)
    assert result.calls == model.calls == len(result.values) <= (18 if method in IBIO else 45)
    assert np.array_equal(polynomial_margin(**result.points), result.values)
    assert len(np.unique(result.surrogate.points, axis=0)) == result.calls
    assert any("Y is truncated" in warning for warning in result.warnings) == (method in IBIO)
    assert [step.calls for step in result.history][-3:] == [result.calls - 2, result.calls - 1, result.calls]


@pytest.mark.parametrize(
    "parts",
    [
        {"learning": "l1", "stopping": "band-lower", "design": "sobol"},
        {"learning": "l2", "stopping": "band-upper", "design": "latin-hypercube"},
        {"learning": "eff", "kernel": "matern52"},
        {"learning": "u", "kernel": "matern32", "time_rule": "none", "tolerance": 0.03},
    ],
    ids=str,
)
def test_parts_can_be_exchanged(parts):
    result = ar.analyze(polynomial(), "ibio-iei", **ROUGHLY, **parts)
    assert result.converged and result.pf == pytest.approx(POLYNOMIAL_PF, rel=0.12)


def test_the_pool_grows_until_its_cov_is_met():
    result = ar.analyze(standard(lambda a, b: 3 - a * b, "a b"), "ak-mcs", samples=1_000, cov=0.05, rng=0)
    needed = (1 - 9.8193e-3) / (9.8193e-3 * 0.05**2)
    assert result.converged and result.cov <= 0.05 and 0.8 * needed < result.paths < 2 * needed
    assert result.pf == pytest.approx(9.8193e-3, rel=0.15) and result.calls < 40


@pytest.mark.parametrize("method", STATIC)
def test_a_pool_too_small_never_gives_a_converged_zero(method):
    with pytest.warns(ar.ActiveRelWarning, match="pool='weighted'"):
        result = ar.analyze(standard(lambda u: 5 - u), method, samples=10_000, rng=0)
    assert not result.converged and result.interval[1] > 0.9 * 2.8665e-7


@pytest.mark.parametrize("method", STATIC)
def test_a_weighted_pool_reaches_a_rare_failure(method):
    result = ar.analyze(standard(lambda a, b: 5.5 * np.sqrt(2) - a - b, "a b"), method, pool="weighted", **ROUGHLY)
    assert result.converged and result.pf == pytest.approx(special.ndtr(-5.5), rel=0.15) and result.calls < 30


def test_ibio_with_a_weighted_pool_over_time():
    """Neighbouring instants are independent to six digits, and each has β = 5."""
    load = ar.Process(U, correlation=ar.SquaredExponential(0.25))
    problem = ar.Problem(lambda Y: 5 - Y, {"Y": load}, ar.Time(0, 7, nodes=8), vectorized=True)
    result = ar.analyze(problem, "ibio-iei", pool="weighted", **ROUGHLY)
    assert result.converged and result.pf == pytest.approx(8 * 2.8665e-7, rel=0.15)


def test_ak_mcs_on_four_branches():
    """A start that shows no sign of failure can end the published method at once. It must then say so."""
    results = [ar.analyze(four_branch(), "ak-mcs", samples=25_000, cov=0.1, rng=seed) for seed in range(3)]
    found = [result.pf for result in results if result.converged]
    assert found and found == pytest.approx([FOUR_BRANCH_PF] * len(found), rel=0.3)


@pytest.mark.parametrize("method", ["ibio-ilcb", "silk"])
def test_a_passing_resonance_that_is_missed_lies_inside_the_interval(method):
    """The average margin is lowest at the end, where a time rule looks, and nearly all failures come around t = 8."""

    def margin(R, c, Q, t):
        return R * (1 - 0.015 * t) - 1 - c * Q / np.sqrt(1 + ((t - 8) / 1.5) ** 2)

    rng, t = np.random.default_rng(0), np.linspace(0, 20, 21)
    q = rng.multivariate_normal(np.zeros(21), 2.5**2 * np.exp(-(((t[:, None] - t) / 1.2) ** 2)), 100_000)
    truth = np.mean(margin(rng.normal(9, 0.6, (100_000, 1)), rng.normal(1, 0.05, (100_000, 1)), q, t).min(axis=1) <= 0)
    inputs = {"R": ar.Normal(mean=9, std=0.6), "c": ar.Normal(mean=1, std=0.05)}
    inputs["Q"] = ar.Process(ar.Normal(mean=0, std=2.5), correlation=ar.SquaredExponential(1.2))
    problem = ar.Problem(margin, inputs, ar.Time(0, 20, nodes=21), vectorized=True)
    result = ar.analyze(problem, method, samples=10_000, cov=0.15, max_calls=22, rng=0)
    assert not result.converged and result.status in result.warnings
    assert result.interval[0] <= truth <= result.interval[1]
