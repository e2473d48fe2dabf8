"""Learning a solver's outputs, and computing the margin from them."""

import math
from pathlib import Path

import numpy as np
import pytest
from problems import U, standard
from scipy import special, stats

import activerel as ar

INPUTS = {"F": ar.Lognormal(mu=0, sigma=0.3), "A": ar.Lognormal(mu=0, sigma=0.1), "fy": ar.Lognormal(mu=1, sigma=0.15)}
SIGMA = np.sqrt(0.3**2 + 0.1**2 + 0.15**2)
POINTS = {"F": np.array([1.0, 2.0]), "A": np.array([1.0, 0.9]), "fy": np.array([2.7, 2.2])}


def solver(F, A):
    return {"stress": F / A, "stretch": 2 + F - A}


def rod(margin=lambda fy, stress: fy - stress, **inputs):
    return ar.Problem(ar.Model(solver, margin=margin), INPUTS | inputs)


def assert_right(result, pf):
    assert result.converged and result.pf == pytest.approx(pf, rel=0.065)


@pytest.fixture(scope="module")
def learned(tmp_path_factory):
    store = tmp_path_factory.mktemp("rod") / "calls.db"
    return ar.analyze(rod(), rng=0, store=store), store


def test_the_surrogate_has_only_the_inputs_of_the_solver(learned):
    result = learned[0]
    assert_right(result, special.ndtr(-1 / SIGMA))
    assert result.calls <= 14 and result.surrogate.features == 2
    assert result.values == pytest.approx(result.points["fy"] - result.points["F"] / result.points["A"])


@pytest.mark.parametrize("through", ["store", "start", "on"])
def test_a_new_margin_with_a_new_input_reuses_the_calls(learned, through):
    result, store = learned
    changed = rod(lambda fy, stress, model: fy - 1.1 * model * stress, model=ar.Lognormal(mu=0, sigma=0.05))
    loaded = ar.Result.from_json(result.to_json())
    again = ar.analyze(changed, rng=0, **{through: {"store": store, "start": loaded, "on": loaded.surrogate}[through]})
    assert again.pf == pytest.approx(special.ndtr((np.log(1.1) - 1) / np.hypot(SIGMA, 0.05)), rel=0.065)
    assert again.calls <= 4 and (again.converged or through == "on")


def test_an_output_is_predicted_even_one_that_the_margin_ignores(learned):
    surrogate = learned[0].surrogate
    for name, exact in solver(POINTS["F"], POINTS["A"]).items():
        mean, std = surrogate.predict({"F": POINTS["F"], "A": POINTS["A"]}, output=name)
        assert mean == pytest.approx(exact, rel=0.01) and np.all(std < 0.03)
    with pytest.raises(ar.InputError, match="Did you mean 'stress'"):
        surrogate.predict(POINTS, output="stres")


def test_fractiles_of_an_output(learned, tmp_path):
    answer = learned[0].distribution("stress", [0.5, 0.99])
    for name, score in (("50%", 0), ("99%", 2.32635)):
        assert answer.interval[name][0] <= np.exp(score * np.hypot(0.3, 0.1)) <= answer.interval[name][1]
        assert answer.interval[name][1] < 1.05 * answer.interval[name][0]
    loaded = ar.Result.from_json(learned[0].with_answers(answer).to_json())
    assert loaded.answers[0].value == answer.value and "99%" in loaded.report(tmp_path / "r.html").read_text()


def test_a_saved_surrogate_gives_g_exactly_once_it_has_its_problem(learned, tmp_path):
    learned[0].surrogate.save(tmp_path / "s.json")
    loaded = ar.Surrogate.load(tmp_path / "s.json")
    assert np.array_equal(loaded.for_problem(rod()).predict(POINTS), learned[0].surrogate.predict(POINTS))
    with pytest.warns(ar.ActiveRelWarning, match="for_problem"):
        mean, std = loaded.predict(POINTS)
    assert np.all(np.abs(mean - POINTS["fy"] + POINTS["F"] / POINTS["A"]) < 4 * std + 1e-6)


def test_a_stored_surrogate_of_outputs_stays_readable():
    """The file holds the rod, with a margin of three outputs and a solver that collapses above a stress of 2.2."""
    loaded = ar.Surrogate.load(Path(__file__).parents[1] / "fixtures" / "surrogate-2.json")
    assert loaded.predict(POINTS, output="stress")[0] == pytest.approx(POINTS["F"] / POINTS["A"], rel=0.02)
    assert np.isneginf(loaded.response.values).any() and loaded.to_dict()["composite"]["rest"]


def test_solvers_and_questions_run_on_the_outputs(learned):
    result = learned[0]
    assert ar.analyze(rod(), "form", on=result.surrogate).beta == pytest.approx(1 / SIGMA, abs=0.02)
    assert result.sensitivity().value["fy"] == pytest.approx((0.15 / SIGMA) ** 2, abs=0.02)


def test_a_margin_written_for_scalars():
    def margin(fy, stress):
        return math.log(fy / stress) if stress > 0 else 1.0

    assert_right(ar.analyze(rod(margin), rng=0), special.ndtr(-1 / SIGMA))


def test_three_inputs_that_reach_the_solver_as_one():
    model = ar.Model(
        lambda w: 10 / w, margin=lambda output: 1.25 - output, derived={"w": lambda w0, rate, t: w0 - rate * t}
    )
    inputs = {"w0": ar.Normal(mean=12, std=0.4), "rate": ar.Normal(mean=0.1, std=0.03)}
    result = ar.analyze(ar.Problem(model, inputs, ar.Time(0, 20, nodes=11)), rng=0)
    assert_right(result, special.ndtr(-2 / np.hypot(0.4, 0.6)))
    assert result.surrogate.features == 1 and result.calls <= 10


def test_two_of_three_is_a_formula():
    model = ar.Model(
        lambda a, b, c: {"x": 2 - a, "y": 2 - b, "z": 2 - c}, margin=lambda x, y, z: np.median([x, y, z], axis=0)
    )
    result = ar.analyze(standard(model, "a b c"), rng=0)
    assert_right(result, stats.binom.sf(1, 3, special.ndtr(-2)))
    assert result.calls <= 20


def test_the_worst_of_many_outputs_fits_only_a_few_with_care():
    angles = np.linspace(0, 2 * np.pi, 60, endpoint=False)
    model = ar.Model(lambda a, b: {"u": a * np.cos(angles) + b * np.sin(angles)}, margin=lambda u: 3 - u.max(axis=-1))
    result = ar.analyze(ar.Problem(model, {"a": U, "b": U}), tolerance=0.1, rng=0)
    assert result.converged and result.pf == pytest.approx(np.exp(-4.5), rel=0.1)
    assert len(result.surrogate.fitted.learned) <= 6 and result.calls <= 20


def test_the_sides_of_a_margin_are_learned_apart():
    result = ar.analyze(ar.Problem(lambda F, A, fy: ar.Margin(fy, (F / A) ** 3), INPUTS), rng=0)
    assert_right(result, special.ndtr(-1 / np.hypot(0.15, 3 * np.hypot(0.3, 0.1))))
    assert result.calls <= 14 and result.surrogate.sides["load"].mean(np.array([[2.0, 1, 2]])) == pytest.approx(
        8, rel=0.02
    )


def test_modes_of_a_margin_have_their_shares():
    model = ar.Model(lambda a, b: {"x": a, "y": b}, margin=lambda x, y: {"one": 2 - x, "two": 2.5 - y})
    shares = ar.analyze(standard(model, "a b", system="series"), rng=0).mode_shares()
    assert shares.pf == pytest.approx({"one": special.ndtr(-2), "two": special.ndtr(-2.5)}, rel=0.1)


def test_a_study_that_is_reopened_at_every_call_learns_outputs_too(learned, tmp_path):
    while points := (study := ar.Study(rod(), rng=0, store=tmp_path / "db")).ask():
        study.tell(points[0], solver(points[0]["F"], points[0]["A"]))
    assert (study.result().pf, study.result().calls) == (learned[0].pf, learned[0].calls)


def test_an_output_of_a_pulse_load_has_no_distribution_at_an_instant():
    inputs = {"R": ar.Normal(mean=14, std=1), "S": ar.PulseProcess(ar.Normal(mean=4, std=0.5), rate=1)}
    model = ar.Model(lambda S: {"s": 2 * S}, margin=lambda R, s: R - s)
    result = ar.analyze(ar.Problem(model, inputs, ar.Time(0, 1, nodes=2)), "lean", tolerance=0.5, rng=0)
    with pytest.raises(ar.InputError, match="cannot take S, a pulse"):
        result.distribution("s")
