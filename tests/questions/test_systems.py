"""Models with several named margins."""

import numpy as np
import pytest
from problems import FOUR_BRANCH_PF, Counted, four_modes, standard
from scipy import integrate, stats

import activerel as ar

norm = stats.norm


def test_four_branch_as_four_modes():
    model = Counted(four_modes)
    result = ar.analyze(standard(model, "a b", system="series"), rng=0)
    assert result.converged and result.calls <= 20 and result.pf == pytest.approx(FOUR_BRANCH_PF, rel=0.04)
    curved = integrate.quad(lambda v: norm.pdf(v) * norm.cdf(-3 - 0.2 * v**2), -9, 9)[0]
    own = {"ne": curved, "sw": curved, "nw": norm.cdf(-3), "se": norm.cdf(-3)}
    shares = result.mode_shares()
    assert shares.trusted and shares.pf == pytest.approx(own, rel=0.08)
    assert shares.value == pytest.approx({name: pf / sum(own.values()) for name, pf in own.items()}, abs=0.02)
    # By symmetry the failures' mean lies at the origin, and yet both inputs matter.
    assert result.sensitivity().value == pytest.approx({"a": 0.5, "b": 0.5}, abs=0.02)
    assert model.calls == result.calls


def test_parallel_modes_in_different_units():
    result = ar.analyze(standard(lambda a, b: {"x": 1e6 * (1 - a), "y": 2.5 - b}, "a b", system="parallel"), rng=0)
    assert result.converged and result.pf == pytest.approx(norm.cdf(-1) * norm.cdf(-2.5), rel=0.04)
    parts = np.array([norm.pdf(1) * norm.cdf(-2.5), norm.pdf(2.5) * norm.cdf(-1)])
    assert list(result.mode_shares().value.values()) == pytest.approx(parts / parts.sum(), abs=0.025)
    assert list(result.sensitivity().d_mean.values()) == pytest.approx(parts, rel=0.08)


def test_parallel_modes_must_fail_at_the_same_instant():
    """One mode fails early and the other late. Failing each at its own time would be 60 times likelier."""

    def model(a, b, t):
        return {"early": 1 + 2 * t - a, "late": 3 - 2 * t - b}

    problem = standard(model, "a b", system="parallel", time=ar.Time(0, 1, nodes=2))
    at_either_end = 2 * norm.cdf(-1) * norm.cdf(-3) - norm.cdf(-3) ** 2
    assert ar.analyze(problem, rng=0).pf == pytest.approx(at_either_end, rel=0.05)


@pytest.fixture(scope="module")
def one_mode():
    """Pf(0, t) of R − 0.01t − S(t), by Monte Carlo over S with R integrated out."""
    t = np.linspace(0, 50, 41)
    paths = np.random.default_rng(0).multivariate_normal(0 * t, np.exp(-(((t - t[:, None]) / 10) ** 2)), 300_000)
    return norm.cdf(np.maximum.accumulate(3 + 0.5 * paths + 0.01 * t, axis=1)[:, [30, 35, 40]], 5, 0.3).mean(axis=0)


@pytest.mark.parametrize("independent", [False, True])
def test_a_mode_twice_and_an_independent_copy(one_mode, independent):
    def same(R, S, t):
        return {"first": R - 0.01 * t - S, "second": R - 0.01 * t - S}

    def copy(R, S, R2, S2, t):
        return {"first": R - 0.01 * t - S, "second": R2 - 0.01 * t - S2}

    inputs = {"R": ar.Normal(mean=5, std=0.3), "S": ar.Process(ar.Normal(mean=3, std=0.5), ar.SquaredExponential(10))}
    inputs |= {"R2": inputs["R"], "S2": inputs["S"]} if independent else {}
    problem = ar.Problem(copy if independent else same, inputs, ar.Time(0, 50, 41), vectorized=True, system="series")
    result = ar.analyze(problem, rng=0)
    exact = 1 - (1 - one_mode) ** 2 if independent else one_mode
    assert result.converged and result.pf == pytest.approx(exact[-1], rel=0.06)
    assert result.curve.pf[[30, 35, 40]] == pytest.approx(exact, rel=0.1)  # the tolerance holds only at the end
