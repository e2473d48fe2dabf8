"""Importance sampling and subset simulation."""

import numpy as np
import pytest
from problems import FOUR_BRANCH_PF, U, four_branch, standard
from scipy import integrate, special, stats
from solver_problems import beam_30y

import activerel as ar

PLANE, PLANE_PF = standard(lambda a, b: 4 - a - b, "a b"), 2.3389e-3


@pytest.mark.parametrize("method", ["importance", "subset"])
@pytest.mark.parametrize(
    ("problem", "pf"),
    [
        (standard(lambda u: u - 1), 0.841345),
        (standard(lambda u: 5 - u), 2.8665e-7),
        (standard(lambda a, b: 3 - a * b, "a b"), 9.8193e-3),
        (four_branch(), FOUR_BRANCH_PF),
        (standard(lambda a, b: {"a": 2 - a, "b": 2 - b}, "a b", system="parallel"), special.ndtr(-2) ** 2),
        (standard(lambda u: np.floor(4 - u)), special.ndtr(-3)),
        (standard(lambda **u: 30 - sum(u.values()), " ".join(f"u{i}" for i in range(100))), special.ndtr(-3)),
    ],
)
def test_static_problems(method, problem, pf):
    result = ar.analyze(problem, method, rng=2)
    assert result.converged and abs(np.log(result.pf / pf)) < 3 * result.cov < (0.08 if method == "importance" else 1)


@pytest.mark.parametrize("method", ["importance", "subset"])
def test_whole_curve_over_time(method):
    result = ar.analyze(beam_30y(), method, rng=3)
    reference, (low, high) = np.array([2.104e-3, 4.142e-3, 6.734e-3, 1.015e-2]), result.curve.band
    width = np.log(high / low)[50::50]  # four standard deviations
    assert np.all((np.abs(np.log(result.curve.pf[50::50] / reference)) < 0.75 * width) & (width < 1))


def test_importance_finds_a_second_side_over_time():
    """A correlation length far below the spacing makes the instants independent."""
    inputs = {"W": ar.Process(U, ar.SquaredExponential(1e-3))}
    problem = ar.Problem(lambda W, t: np.minimum(4 - W, 4.1 + W), inputs, ar.Time(0, 1, nodes=20), vectorized=True)
    exact = 1 - (1 - special.ndtr(-4) - special.ndtr(-4.1)) ** 20
    assert ar.analyze(problem, "importance", rng=0).pf == pytest.approx(exact, rel=0.08)


def test_importance_intervals_cover():
    results = [ar.analyze(four_branch(), "importance", rng=seed, cov=0.05) for seed in range(40)]
    assert sum(r.interval[0] < FOUR_BRANCH_PF < r.interval[1] for r in results) >= 35


def test_importance_draws_all_samples_or_says_that_they_were_too_few():
    assert ar.analyze(PLANE, "importance", rng=0, cov=0, samples=7_000).samples == 7_000
    assert not ar.analyze(PLANE, "importance", rng=0, samples=100).converged


@pytest.mark.parametrize(("samples", "seeds"), [(20, 60), (101, 120)])
def test_small_subset_levels(samples, seeds):
    results = [ar.analyze(PLANE, "subset", rng=seed, samples=samples) for seed in range(seeds)]
    pf, cov = np.array([(result.pf, result.cov) for result in results]).T
    assert abs(pf.mean() - PLANE_PF) < 3 * pf.std() / np.sqrt(seeds)
    assert np.all(cov > 0) and 0.5 < cov.mean() / (pf.std() / PLANE_PF) < 2


@pytest.mark.parametrize("method", ["mcs", "importance", "subset", "fmspa"])
def test_a_crashing_region_is_reported_as_unknown_mass(method):
    result = ar.analyze(standard(lambda a, b: np.where(b > 2, np.nan, 3 - a), "a b"), method, rng=0)
    assert result.unknown_mass == pytest.approx(0.02275, rel=0.4) and result.pf == pytest.approx(1.32e-3, rel=0.4)
    assert any("probability mass" in text for text in result.warnings)


@pytest.mark.parametrize("method", ["importance", "subset"])
def test_a_model_that_crashes_just_where_it_would_fail(method):
    def model(a, b):
        return np.where((a > 4) & (b > 0), np.nan, 4 - a)

    result = ar.analyze(standard(model, "a b"), method, rng=0)
    assert 0.2 < result.unknown_mass / (special.ndtr(-4) / 2) < 3


def test_subset_on_a_bent_surface():
    exact = integrate.quad(lambda b: stats.norm.pdf(b) * special.ndtr(-3 - 2 * (b - 1) ** 2), -8, 8)[0]
    result = ar.analyze(standard(lambda a, b: 3 - a + 2 * (b - 1) ** 2, "a b"), "subset", rng=0, samples=20_000)
    assert result.interval[0] < exact < result.interval[1] < 1.5 * result.interval[0]
