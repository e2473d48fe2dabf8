"""Every kind of method on models that give whole histories, against independent answers."""

import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pages import Page
from scipy import integrate, special, stats
from transient_problems import (
    TIME,
    bump,
    failing,
    lagging,
    moving_peak,
    moving_peak_curve,
    with_memory,
    with_memory_peaks,
)

import activerel as ar
from activerel.benchmarks import transient
from activerel.learning.histories.counting import Predicted
from activerel.surrogate.histories.identification import Form
from activerel.surrogate.histories.recurrence import Recurrence, Structure

GRID = np.linspace(0, 10, 21)
FIXTURES = Path(__file__).parents[1] / "fixtures"


def holds(interval, truth, slack=0.0):
    return np.all((interval[0] <= truth * (1 + slack)) & (truth * (1 - slack) <= interval[1]))


@pytest.fixture(scope="module")
def peak():
    return ar.analyze(moving_peak(), rng=0)


@pytest.fixture(scope="module")
def memory():
    return ar.analyze(with_memory(), rng=0, tolerance=0.08)


@pytest.fixture(scope="module")
def peaks():
    return with_memory_peaks()


# Without a process


def test_a_moving_peak_gives_the_whole_curve(peak):
    truth = moving_peak_curve(GRID)
    assert peak.converged and peak.calls <= 20 and peak.learned == "extremes"
    assert holds(np.array(peak.curve.band)[:, 6:], truth[6:], 0.005)
    assert peak.curve.pf[10] == pytest.approx(truth[10], rel=0.2)
    assert peak.surrogate.predict({"height": 6, "when": 4}, "max(load)")[0] == pytest.approx(6, rel=0.02)


def test_its_questions(peak):
    truth = moving_peak_curve(GRID)
    assert holds(peak.service_life(pf=truth[10]).interval, 5)
    years = peak.annual_pf()
    assert holds(np.array(years.interval)[:, 3:7], np.diff(truth[::2])[3:7], 0.02)
    assert peak.sensitivity().value == pytest.approx({"height": 0.64, "when": 0, "R": 0.36}, abs=0.03)


def test_the_tolerance_can_hold_at_the_end_of_the_service_life():
    def wear(rate, t):
        return {"depth": rate * np.sqrt(t)}

    inputs = {"rate": ar.Normal(mean=1, std=0.2), "wall": ar.Normal(mean=3.5, std=0.3)}
    problem = ar.Problem(ar.Model(wear, lambda wall, depth: wall - depth, history=True), inputs, TIME)
    truth = stats.norm.cdf((np.sqrt(GRID) - 3.5) / np.sqrt(0.04 * GRID + 0.09))
    result = ar.analyze(problem, rng=0, target_pf=0.9 * truth[8])
    assert result.converged and "up to t = 4" in result.status
    assert result.curve.pf[8] == pytest.approx(truth[8], rel=0.05) and result.service_life(pf=0.9 * truth[8]).trusted


def test_growth_without_bound_is_learned_by_its_life_although_the_solver_stops():
    def crack(a0, C, t):
        left = 1 / a0 - C * t
        return {"a": 1 / np.maximum(left, 0.01)[: np.sum(left > 0.01) + 1]}

    inputs = {"a0": ar.Lognormal(mean=1, cov=0.2), "C": ar.Lognormal(mean=0.035, cov=0.3)}
    problem = ar.Problem(ar.Model(crack, lambda a: 10 - a, history=True), inputs, ar.Time(0, 10, nodes=101))
    a0, rate = (stats.lognorm(np.sqrt(np.log1p(v**2)), scale=m / np.hypot(1, v)) for m, v in ((1, 0.2), (0.035, 0.3)))
    truth = integrate.quad(lambda a: a0.pdf(a) * rate.sf((1 / a - 0.1) / 10), 0.2, 5)[0]
    result = ar.analyze(problem, rng=0, tolerance=0.1)
    assert result.converged and result.learned == "life" and result.calls <= 35 and holds(result.interval, truth)


def test_failure_within_a_band_is_not_judged_by_the_extremes():
    model = ar.Model(lambda a, t: {"f": a * t}, lambda f, b: abs(f - b) - 0.3, history=True)
    inputs = {"a": ar.Normal(mean=0.3, std=0.05), "b": ar.Normal(mean=4.5, std=0.2)}
    assert ar.analyze(ar.Problem(model, inputs, TIME), rng=0, max_calls=9).learned == "margin"


def test_a_series_system_with_a_response_to_either_side():
    model = ar.Model(lambda a, t: {"x": a * np.sin(t)}, lambda x, b: {"sway": 3 - abs(x), "other": 3 - b}, history=True)
    inputs = dict.fromkeys("ab", ar.Normal(mean=0, std=1))
    result = ar.analyze(ar.Problem(model, inputs, ar.Time(0, np.pi, nodes=3), system="series"), rng=0, tolerance=0.1)
    assert result.converged and holds(result.interval, 3 * stats.norm.sf(3))
    assert result.mode_shares().value["sway"] == pytest.approx(2 / 3, abs=0.06)


def test_classical_methods_count_runs():
    runs, truth = [], moving_peak_curve(GRID)

    def counted(height, when, t):
        runs.extend(height)
        return bump(height, when, t)

    result = ar.analyze(moving_peak(counted, vectorized=True), "importance", rng=0, cov=0.05)
    assert result.calls == len(runs) and holds(np.array(result.curve.band)[:, [10, 20]], truth[[10, 20]])
    form = ar.analyze(moving_peak(), "form")
    assert form.beta == pytest.approx(2.5, abs=0.01) and form.calls < 60 and form.design_point["t"] == 5


def test_a_method_of_single_instants_takes_them_from_whole_runs():
    def margin(R, S, t):
        return R - S * (1 + 0.05 * t)

    inputs = {"R": ar.Normal(mean=10, std=1), "S": ar.Normal(mean=4, std=1)}
    result = ar.analyze(ar.Problem(ar.Model(margin, history=True), inputs, TIME), "epa", rng=0)
    assert result.pf == pytest.approx(stats.norm.cdf(-4 / np.hypot(1, 1.5)), rel=0.03)


def test_a_saved_surrogate_serves_other_methods_and_limits(peak):
    surrogate = ar.Result.from_json(peak.to_json()).surrogate
    weaker = moving_peak().replace(inputs={"R": ar.Normal(mean=7, std=0.6)})
    result = ar.analyze(weaker, "mcs", on=surrogate, rng=0, samples=50_000)
    assert result.calls == 0 and len(result.curve.pf) == 21
    assert result.pf == pytest.approx(stats.norm.cdf(-2), rel=0.1)
    assert ar.analyze(weaker, "form", on=surrogate).beta == pytest.approx(2, abs=0.07)
    with pytest.raises(ar.InputError, match="least margin"):
        ar.analyze(weaker, "epa", on=surrogate)
    with pytest.raises(ar.InputError, match="Start a new analysis"):
        ar.analyze(weaker.replace(time=ar.Time(0, 20, nodes=21)), start=peak)


# With processes


def test_a_model_with_memory(memory, peaks):
    truth = failing(peaks)
    assert memory.converged and memory.calls <= 20 and memory.forecasts >= 6
    assert holds(np.array(memory.curve.band)[:, [5, 10, 20]], truth[[5, 10, 20]], 0.03)
    path = 2 * np.sin(GRID)
    predicted, _ = memory.surrogate.predict({"gain": 1.1, "F": path}, "y")
    np.testing.assert_allclose(predicted[0], lagging(1.1, path)["y"], atol=0.01)


def test_its_questions_too(memory, peaks):
    truth = failing(peaks)
    assert memory.service_life(pf=truth[14]).value == pytest.approx(7, abs=0.4)
    assert memory.given_survival(5).value == pytest.approx((truth[20] - truth[10]) / (1 - truth[10]), rel=0.1)
    assert np.sum(memory.annual_pf().value) == pytest.approx(truth[20], rel=0.08)
    answer, last = memory.sensitivity(), peaks[:, -1]
    assert answer.d_mean["R"] == pytest.approx((failing(last, 2.21) - failing(last, 2.19)) / 0.02, rel=0.1)
    assert answer.d_std["F"] == pytest.approx((failing(1.01 * last) - failing(0.99 * last)) / 0.02, rel=0.1)
    assert answer.value["F"] > 0.75 and answer.trusted


def test_failures_of_an_unstable_recurrence_are_put_to_the_test(monkeypatch, peaks):
    """The surrogate is made to diverge in one corner, until a run has been there."""
    visited, sound = [], Predicted.__call__

    def corner(gain, F):
        return (gain > 1.1) & (F[..., 2] < -1) & (F[..., 12] < -0.5)

    def solver(gain, F):
        visited.append(corner(gain, F))
        return lagging(gain, F)

    def unstable(self, latent):
        given = self.dynamics.runs.arguments(self.points(latent))
        return np.where(corner(given["gain"], given["F"])[:, None] & (not any(visited)), -50, sound(self, latent))

    monkeypatch.setattr(Predicted, "__call__", unstable)
    result = ar.analyze(with_memory(solver), "lean", rng=0, tolerance=0.08)
    assert result.converged and result.pf == pytest.approx(failing(peaks[:, -1]), rel=0.1)


def test_classical_methods_under_a_process(memory, peaks):
    truth, problem = failing(peaks[:, -1]), with_memory(vectorized=True)
    for on in (None, ar.Surrogate.from_dict(json.loads(json.dumps(memory.surrogate.to_dict())))):
        assert holds(ar.analyze(problem, "subset", on=on, rng=0).interval, truth)
        form = ar.analyze(problem, "form", on=on)
        assert 0.05 * truth < form.pf < truth and form.bound == "lower" and form.importance["F"] > 0.75
    for method in ("phi2", "epa", "ibio-ilcb"):
        with pytest.raises(ar.InputError, match="whole past"):
            ar.analyze(with_memory(lambda gain, F: 1 / 0), method)


def test_a_load_that_jumps_is_seen_at_the_instants():
    inputs = {"F": ar.BlockProcess(ar.Normal(mean=0, std=1), interval=1)}
    model = ar.Model(
        lambda F: {"total": np.cumsum(F, axis=-1)}, lambda total, t: 99 * (t < 10) + 14 - total, history=True
    )
    result = ar.analyze(ar.Problem(model, inputs, TIME), rng=0, tolerance=0.1)
    assert result.converged and holds(result.interval, stats.norm.sf(14 / np.sqrt(9 + 9 * 4)))


def test_a_model_that_no_form_fits_does_not_converge():
    result = ar.analyze(transient.ratchet().replace(time=ar.Time(0, 20, nodes=16)), rng=0, initial=30)
    assert not result.converged and "no form" in result.status and result.calls < 35


def test_a_solver_that_stops_is_not_learned_as_a_failure_under_a_process():
    def stopping(gain, F):
        y = lagging(gain, F)["y"]
        return {"y": np.where(np.maximum.accumulate(y) > 1.2, np.nan, y)}

    result = ar.analyze(with_memory(stopping), rng=0, on_failure="failure")
    assert not result.converged and "stopped" in result.status and result.interval[1] > 0.2


def test_the_pier_follows_the_closed_form_of_a_corner():
    pytest.importorskip("skfem")
    t = np.linspace(0, 6, 241)
    bar = transient.pier_temperature(1.8, 2.2e6, 20, -4 * np.sin(2 * np.pi * t / 24), t)["bar"][-1]
    root, ratio = np.sqrt(1.8 / 2.2e6 * 6 * 3600), 20 / 1.8
    wall = special.erf(0.025 / root) + np.exp(0.05 * ratio + (ratio * root) ** 2) * special.erfc(
        0.025 / root + ratio * root
    )
    assert bar == pytest.approx(15 * wall**2, rel=0.01)


@given(st.floats(0.5, 2), st.integers(0, 99))
def test_the_recurrence_gives_the_output_from_which_its_features_follow(size, seed):
    rng = np.random.default_rng(seed)
    structure = Structure(3, True, 0.1 * (seed % 2), 0.3, 2, 3, mixed=True, ageing=True, guided=True)
    recurrence, loads = Recurrence(structure, rng.random(9), np.full(4, 10.0)), size * rng.standard_normal((2, 1, 9))
    weights = 0.01 * rng.standard_normal(Form(structure).size(2))
    y = recurrence.run(loads, weights[:, None])
    np.testing.assert_allclose(recurrence.features(loads, y) @ weights, y, atol=1e-12)


def test_the_released_surrogate_of_runs_opens():
    surrogate = ar.Surrogate.load(FIXTURES / "surrogate-histories-1.json")
    with pytest.raises(ar.InputError, match="for_problem"):
        surrogate.predict({"gain": 1, "R": 2, "F": np.ones(21)})
    least, _ = surrogate.for_problem(with_memory()).predict({"gain": 1, "R": 2, "F": np.ones(21)})
    assert least == pytest.approx(1 + 0.7**21, abs=0.01)


# One loop


@pytest.mark.parametrize(("make", "solver", "calls"), [(moving_peak, bump, 6), (with_memory, lagging, 8)])
def test_a_broken_run_and_ask_and_tell_follow_the_same_path(make, solver, calls, tmp_path, peak, memory):
    unbroken, options = (peak, {}) if make is moving_peak else (memory, {"tolerance": 0.08})
    first = ar.analyze(make(), rng=0, store=tmp_path / "calls.db", max_calls=calls - 1, **options)
    study = ar.Study(make(), rng=0, store=tmp_path / "calls.db", **options)
    for _ in range(2):
        (point,) = study.ask()
        study.tell(point, solver(**point))
    with study.store.open(study.problem) as ledger:
        np.testing.assert_allclose(ledger.calls(own=None)[1], unbroken.values[: calls + 1])
    assert first.calls == calls - 1 and not first.converged


def test_workers_go_on_from_an_earlier_result(memory, peaks):
    stronger = with_memory().replace(inputs={"R": ar.Normal(mean=2.4, std=0.2)})
    with ThreadPoolExecutor(3) as executor:
        result = ar.analyze(stronger, start=memory, executor=executor, workers=3, rng=1, tolerance=0.15)
    assert result.converged and result.calls < 10 and holds(result.interval, failing(peaks[:, -1], 2.4), 0.03)


def test_the_report_draws_the_runs_against_the_limit(peak, tmp_path):
    loaded = ar.Result.from_json(peak.to_json())
    page = Page(loaded.report(tmp_path / "report.html"))
    assert page.shows("Margin of each run") and page.shows("Limit at the medians")
    np.testing.assert_allclose(loaded.plot("responses").lines[-1].get_ydata(), 7.5)
