"""Decoupling and FMSPA."""

import numpy as np
import pytest
from problems import U, polynomial, standard
from solver_problems import at, beam_20y, beam_30y, pipe, tube, tube_two_loads

import activerel as ar

LOAD = ar.Process(U, ar.SquaredExponential(1))
MANY = {"samples": 16_384, "voronoi": False}


def over_time(model, **inputs):
    return ar.Problem(model, {"R": U, "W": LOAD} | inputs, ar.Time(0, 5, nodes=41), vectorized=True)


@pytest.mark.parametrize("margin", [True, False])
def test_decoupling_with_many_samples(margin):
    """The expected values are an independent implementation's, with Box-Cox and 262,144 samples."""
    result = ar.analyze(beam_30y(margin), "decoupling", rng=0, **MANY)
    assert result.transform == ("box-cox" if margin else "shifted-log")
    assert at(result, [9, 15, 21, 30]) * 1e3 == pytest.approx([2.46, 4.07, 5.95, 9.45], rel=0.05 if margin else 0.1)


def test_decoupling_on_the_tube():
    result = ar.analyze(tube(201, margin=True), "decoupling", rng=0, horizons=51, **MANY)
    assert at(result, [3.3, 4.2, 5]) * 1e3 == pytest.approx([8.82, 11.27, 13.57], rel=0.04)
    z, pdf = result.density["z"], result.density["pdf"]
    assert np.trapezoid(pdf, z) == pytest.approx(1, abs=1e-3)
    assert np.interp(0, z, result.density["cdf"]) == pytest.approx(result.pf, rel=0.01)


def test_decoupling_reports_its_scatter_at_one_call_a_path():
    results = [ar.analyze(tube(201, margin=True), "decoupling", rng=seed, horizons=1) for seed in range(6)]
    assert all(result.calls < 425 for result in results)
    assert np.mean([result.pf for result in results]) == pytest.approx(13.17e-3, rel=0.2)
    assert np.mean([result.cov for result in results]) == pytest.approx(0.17, abs=0.05)
    assert sum(abs(np.log(result.pf / 13.57e-3)) < 2.1 * result.cov for result in results) >= 5


def test_box_cox_with_the_papers_kappa_is_the_logarithm():
    options = {"rng": 0, "horizons": 1, "samples": 64, "voronoi": False}
    first, second = (ar.analyze(beam_30y(True), "decoupling", kappa=kappa, **options).pf for kappa in (1e-4, 0))
    assert first == pytest.approx(second, rel=1e-3)


def test_decoupling_takes_a_process_whose_low_values_harm():
    options = {"rng": 0, "samples": 4_096, "voronoi": False, "horizons": 1}
    up, down = (ar.analyze(over_time(lambda R, W, s=s: 4 + R - s * W), "decoupling", **options).pf for s in (1, -1))
    assert up == pytest.approx(down, rel=0.1)


@pytest.mark.parametrize(
    ("problem", "reason"),
    [
        (standard(lambda u: 3 - u), "there are 0"),
        (over_time(lambda R, W, V: 5 + R - W - V, V=LOAD), "there are 2"),
        (over_time(lambda R, W, d: 5 + R - W - d, d=ar.GammaProcess(shape=1, scale=0.1)), "gamma process"),
        (over_time(lambda R, W: 4 + R - abs(W)), "both rises and falls"),
        (over_time(lambda R, W, t: 4 + R - W + np.cos(t)), "only degrades"),
    ],
)
def test_decoupling_refuses_with_the_reason(problem, reason):
    with pytest.raises(ar.InputError, match=reason):
        ar.analyze(problem, "decoupling")


def test_decoupling_warns_of_fast_degradation_and_gives_up_on_rare_failure():
    assert any("slow degradation" in text for text in ar.analyze(polynomial(), "decoupling", rng=0).warnings)
    assert "too fast" in ar.analyze(pipe(), "decoupling", rng=0, samples=4_096, voronoi=False, horizons=1).status
    rare = ar.analyze(over_time(lambda R, W: 12 + R - W), "decoupling", rng=0, voronoi=False)
    assert np.isnan(rare.pf) and not rare.converged


def test_decoupling_reports_unknown_mass():
    problem = over_time(lambda R, W: np.where(R > 2, np.nan, 4 + R - W))
    assert ar.analyze(problem, "decoupling", rng=0, voronoi=False).unknown_mass == pytest.approx(0.0228, abs=0.003)


def test_fmspa_examples():
    """The expected values are an independent implementation's, with 200,000 samples."""
    result = ar.analyze(polynomial().replace(time=ar.Time(0, 1, nodes=66)), "fmspa", rng=0, samples=40_000)
    assert at(result, [0.4, 0.6, 0.8, 1]) == pytest.approx([0.0311, 0.1195, 0.2211, 0.3088], rel=0.04)
    assert at(result, 0.2) == pytest.approx(0.00138, rel=0.12)
    result = ar.analyze(tube_two_loads(), "fmspa", rng=0, samples=40_000)
    assert at(result, [2, 4, 6, 8, 10]) * 1e3 == pytest.approx([2.35, 4.83, 8.60, 14.19, 22.65], rel=0.1)
    assert result.floored.all() and any("kurtosis" in text for text in result.warnings)


def test_fmspa_as_printed_has_no_saddle_point_on_the_tube():
    result = ar.analyze(tube_two_loads(), "fmspa", rng=0, kurtosis_floor=False)
    assert np.isnan(result.pf) and np.isnan(result.instant_beta).all() and "kurtosis_floor" in result.status


def test_fmspa_reports_its_scatter():
    results = [ar.analyze(standard(lambda u: 2.5 - u), "fmspa", rng=seed, samples=500) for seed in range(30)]
    pf, cov = np.array([(result.pf, result.cov) for result in results]).T
    assert pf.mean() == pytest.approx(6.21e-3, rel=0.2) and cov.mean() == pytest.approx(pf.std() / pf.mean(), rel=0.4)


def test_fmspa_does_not_vouch_for_a_tail_that_its_samples_contradict():
    result = ar.analyze(standard(lambda a, b: 3 - a + 2 * (b - 1) ** 2, "a b"), "fmspa", rng=0)
    assert not result.converged and "counting the failing samples" in result.status


def test_fmspa_on_a_rare_failure_whose_tail_it_overstates_tenfold():
    assert any("extrapolated" in text for text in ar.analyze(beam_20y(), "fmspa", rng=0).warnings)
    assert not ar.analyze(beam_20y(), "fmspa", rng=0, samples=40_000).converged
