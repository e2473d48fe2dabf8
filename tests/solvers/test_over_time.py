"""The outcrossing methods and equivalent planes."""

import numpy as np
import pytest
from problems import U, polynomial
from scipy import special, stats
from solver_problems import at, beam, beam_20y, beam_30y, normal, pipe, truss, tube, tube_two_loads, up_to

import activerel as ar

LOAD = ar.Process(normal(3, 0.5), correlation=ar.SquaredExponential(10))
PERIOD = ar.Time(0, 50, nodes=101)
ONE_MODE = ar.Problem(lambda R, S, t: R - 0.01 * t - S, {"R": normal(5, 0.3), "S": LOAD}, PERIOD, vectorized=True)


@pytest.mark.parametrize(("method", "error"), [("phi2+", 1e-4), ("phi2", 2e-3), ("ephi2", 0.025), ("ephi2+", 0.025)])
def test_rate_and_bound_of_a_gaussian_margin(method, error):
    result = ar.analyze(ONE_MODE, method)
    assert result.curve.pf[0] == pytest.approx(3.018221e-4, rel=1e-6)
    assert result.rate[[0, -1]] == pytest.approx([6.388908e-5, 8.377150e-4], rel=error)
    assert result.pf == pytest.approx(1.61995e-2, rel=error)
    assert result.bound == "upper" and "upper bound" in result.status and not result.warnings


@pytest.mark.parametrize(("method", "options"), [("phi2+", {}), ("epa", {"exact": True, "samples": 40_000})])
def test_a_mode_twice_and_an_independent_copy(method, options):
    def same(R, S, t):
        return {"a": R - 0.01 * t - S, "b": R - 0.01 * t - S}

    def copies(R, S, R2, S2, t):
        return {"a": R - 0.01 * t - S, "b": R2 - 0.01 * t - S2}

    one = ar.analyze(ONE_MODE, method, rng=0, **options).curve.pf[::20]
    twice = ONE_MODE.replace(model=same, system="series")
    assert ar.analyze(twice, method, rng=0, **options).curve.pf[::20] == pytest.approx(one, rel=0.06)
    both = ONE_MODE.replace(model=copies, inputs={"R2": normal(5, 0.3), "S2": LOAD}, system="series")
    assert ar.analyze(both, method, rng=0, **options).curve.pf[::20] == pytest.approx(1 - (1 - one) ** 2, rel=0.06)


# From an independent implementation of Tu and Wang's examples: unit, times, EOLE order, PHI2 step, then Pf by
# compounding, by the multinormal integral and by PHI2.
EXAMPLES = {
    beam_20y: (1e-4, [5, 10, 15, 20], 28, 0.1, [0.271, 0.566, 0.944, 1.444], [0.228, 0.497, 0.867, 1.381],
               [0.264, 0.620, 1.156, 1.951]),
    truss: (1e-2, [1, 3, 5], 52, 0.02, [0.721, 1.411, 2.026], [0.697, 1.361, 1.929], [1.787, 4.845, 7.903]),
    pipe: (1e-4, [2.5, 5, 7.5, 10], 69, 0.02, [0.0217, 0.239, 2.042, 13.90], [0.0214, 0.236, 2.012, 13.73],
           [0.0296, 0.346, 3.083, 21.38]),
}  # fmt: skip


@pytest.mark.parametrize("example", EXAMPLES)
def test_examples_of_tu_and_wang(example):
    unit, times, order, step, compounded, planes, phi2 = EXAMPLES[example]
    result = ar.analyze(example(), "epa")
    assert up_to(result, times) / unit == pytest.approx(compounded, rel=3e-3)
    assert [kept["terms"] for kept in result.truncation.values()] == [order]
    assert up_to(ar.analyze(example(), "epa", exact=True, rng=0), times) / unit == pytest.approx(planes, rel=0.03)
    assert at(ar.analyze(example(), "phi2", step=step), times) / unit == pytest.approx(phi2, rel=4e-3)


def test_calls_on_the_twenty_year_beam():
    epa = ar.analyze(beam_20y(), "epa", horizons=2)
    assert epa.calls <= 2_500 and ar.analyze(beam_20y(), "phi2").calls <= 4_300
    assert epa.truncation["F"]["error"] == pytest.approx(9.654e-3, rel=1e-3)


@pytest.mark.parametrize(("nodes", "compounded", "planes"), [(50, 1.22e-4, 1.30e-4), (400, 1.71e-4, 1.42e-4)])
def test_compounding_drifts_with_the_grid_and_the_integral_does_not(nodes, compounded, planes):
    assert ar.analyze(beam_20y(nodes), "epa", horizons=2).pf == pytest.approx(compounded, rel=5e-3)
    assert ar.analyze(beam_20y(nodes), "epa", exact=True, samples=60_000, rng=0).pf == pytest.approx(planes, rel=0.025)


@pytest.mark.parametrize(
    ("method", "expected"), [("ephi2+", [2.794, 6.988, 13.28, 22.65]), ("phi2+", [2.767, 6.918, 13.15, 22.41])]
)
def test_monthly_beam_of_xu_and_others(method, expected):
    result = ar.analyze(beam(240e6, 1 / 12, 20, 101), method)
    assert at(result, [5, 10, 15, 20]) * 1e4 == pytest.approx(expected, rel=1e-3)


def test_rate_is_stable_over_small_steps_and_warns_of_one_too_small():
    problem = beam(240e6, 1 / 12, 20, 11)
    rates = [ar.analyze(problem, m, step=h).rate[0] for m in ("phi2", "phi2+") for h in (8e-5, 8e-4, 2e-3)]
    assert rates == pytest.approx([rates[-1]] * 6, rel=2e-3)
    assert any("Raise step" in text for text in ar.analyze(problem, "phi2", step=8e-7).warnings)


def test_phi2_in_the_other_papers():
    times = [0.2, 0.4, 0.6, 0.8, 1]
    fine = polynomial().replace(time=ar.Time(0, 1, nodes=201))
    assert at(ar.analyze(fine, "phi2"), times) == pytest.approx([0.00120, 0.0301, 0.1180, 0.2194, 0.3071], rel=0.03)
    for step, expected in ((0.03, [4.16, 9.29, 16.94, 28.25, 44.87]), (0.125, [2.52, 5.21, 9.21, 15.14, 23.87])):
        result = ar.analyze(tube_two_loads(), "phi2", step=step)
        assert at(result, [2, 4, 6, 8, 10]) * 1e3 == pytest.approx(expected, rel=0.015)
    # Zhang, Xu and Beer's rows leave Pf(0) out.
    for problem, initial, published in ((beam_30y(), 0.416e-3, 16.83e-3), (tube(201), 1.086e-3, 18.1e-3)):
        result = ar.analyze(problem, "phi2")
        assert result.initial_pf == pytest.approx(initial, rel=2e-3)
        assert result.pf - result.initial_pf == pytest.approx(published, rel=0.02)


def test_a_rough_process_warns_and_its_bound_grows_as_the_step_shrinks():
    results = [ar.analyze(truss(), "phi2", step=step) for step in (0.1, 0.02, 0.001)]
    assert [result.pf for result in results] == pytest.approx([0.036, 0.079, 0.346], abs=6e-4)
    assert any("no finite outcrossing rate" in text for text in results[0].warnings)


@pytest.mark.parametrize("method", ["phi2", "phi2+", "ephi2", "ephi2+"])
def test_bound_covers_a_jump_between_instants_and_never_calls_outside_the_period(method):
    def model(u, t):
        assert np.all((t >= 0) & (t <= 1))
        return np.where(t < 0.53, 4, 2) - u

    result = ar.analyze(ar.Problem(model, {"u": U}, ar.Time(0, 1, nodes=11), vectorized=True), method)
    assert result.pf == pytest.approx(special.ndtr(-2), rel=1e-6)


def test_gamma_process_has_the_papers_marginal_and_correlation():
    process, times = ar.GammaProcess(shape=400, scale=1 / 4000), np.array([0.0, 1, 4])
    assert (process.at(4).mean, process.at(4).std) == pytest.approx((0.4, 0.01))
    assert process.correlation(3.0, 4.0) == pytest.approx(np.sqrt(3 / 4))
    problem = ar.Problem(lambda d: 1 - d, {"d": process}, ar.Time(0, 4, nodes=5))
    paths = ar.sampling.PathSampler(problem).draw(np.random.default_rng(0), 5_000).y[0]
    assert np.all(np.diff(paths) > 0) and paths[:, [0, 1, 4]].mean(axis=0) == pytest.approx(0.1 * times, rel=2e-3)
    assert np.corrcoef(paths[:, 1], paths[:, 4])[0, 1] == pytest.approx(0.5, abs=0.04)


@pytest.mark.parametrize(
    ("method", "low", "high"),
    [
        ("form", 0.9999, 1.0001),
        ("importance", 0.92, 1.08),
        ("subset", 0.75, 1.3),
        ("epa", 0.9999, 1.1),
        ("phi2", 0.9999, 1.1),
        ("ephi2+", 0.9999, 1.5),
        ("fmspa", 0.7, 1.4),
    ],
)
def test_gamma_deterioration_whose_pf_is_a_gamma_tail(method, low, high):
    wear = ar.GammaProcess(shape=2, scale=0.1)
    problem = ar.Problem(lambda d: 3 - d, {"d": wear}, ar.Time(0, 10, nodes=21), vectorized=True)
    result = ar.analyze(problem, method, rng=0)
    assert result.converged and low < result.pf / stats.gamma.sf(3, 20, scale=0.1) < high
