"""Slips of a new user, each of which would otherwise give a wrong Pf in silence, or a message that misleads."""

import sys

import numpy as np
import pytest
from typer.testing import CliRunner

import activerel as ar
from activerel import config
from activerel.cli import app
from activerel.evaluation import ModelEvaluator

TIME = ar.Time(0, 10, nodes=6)
INPUTS = {"a": ar.Normal(mean=1, std=0.1)}
WALL = """
time = { stop = 40 }
inputs = { w = { distribution = "normal", mean = 12, std = 0.4 }, need = 6 }
model = { expression = "w - 0.1 * t - need" }
"""


def warnings_of(solver, margin=lambda y: 20 - y):
    evaluator = ModelEvaluator(ar.Problem(ar.Model(solver, margin, history=True), INPUTS, TIME))
    evaluator.respond(np.array([[1.0]]))
    return " ".join(evaluator.warnings)


def written(folder, text):
    (path := folder / "wall.toml").write_text(WALL + text, encoding="utf-8")
    return path


def test_time_steps_in_another_unit_are_pointed_out():
    assert "same unit" in warnings_of(lambda a, t: {"t": 365 * t, "y": a * t})
    assert not warnings_of(lambda a, t: {"t": 1.5 * t, "y": a * t})
    assert "must run to the period's end at 10" in warnings_of(lambda a, t: {"t": t / 60, "y": a * t})


def test_a_told_run_with_time_steps_in_another_unit_is_pointed_out():
    study = ar.Study(ar.Problem(ar.Model(None, lambda y: 20 - y, inputs=["a"], history=True), INPUTS, TIME), rng=0)
    (point,) = study.ask(1)
    study.tell(point, {"t": [0, 600], "y": [0, 10]})
    assert sum("same unit" in text for text in study.result().warnings) == 1


def test_time_steps_under_another_name_are_pointed_out():
    assert "call it 't'" in warnings_of(lambda a, t: {"Time": 2 * t, "y": a * t})
    assert not warnings_of(lambda a, t: {"Time": t, "y": a * t})


@pytest.mark.parametrize("whole", [np.sum, sum, np.ptp, np.mean, min, lambda y: y[-1], lambda y: y[0]])
def test_a_margin_of_the_whole_history_is_pointed_out(whole):
    assert "one instant at a time" in warnings_of(lambda a, t: {"y": a * t + 1}, lambda y: 20 - whole(y))


@pytest.mark.parametrize("same", [max, abs, lambda y: np.abs(y).max(), lambda y: y if y > 0 else -y, np.sqrt])
def test_a_margin_that_means_the_same_at_each_instant_is_not(same):
    assert not warnings_of(lambda a, t: {"y": a * t + 1}, lambda y: 20 - same(y))


def test_a_tuple_holds_the_declared_outputs_in_order():
    model = ar.Model(lambda a: (2 * a, 3 * a), lambda s, u: 10 * s - u, outputs=["s", "u"])
    assert model(a=1.0) == ModelEvaluator(ar.Problem(model, INPUTS)).respond(np.array([[1.0]])).values[0] == 17


def test_a_block_longer_than_the_period_is_pointed_out():
    for interval, warned in ((365, True), (10, False)):
        problem = ar.Problem(None, {"F": ar.BlockProcess(INPUTS["a"], interval)}, TIME)
        assert any("drawn only once" in text for text in problem.warnings) == warned


def test_an_inspection_in_a_calendar_year_is_pointed_out():
    for at, warned in ((2045, True), (12, False)):
        problem = ar.Problem(None, INPUTS, TIME).given(ar.Positive(lambda a, t: a * t - 5, at=at))
        assert any("calendar year" in text for text in problem.warnings) == warned


def test_a_measurement_error_in_percent_is_refused_unless_the_value_is_in_percent(tmp_path):
    (tmp_path / "ut.csv").write_text("w,s\n10.2,2%\n", encoding="utf-8")
    measured = '[[observations]]\nmeasured = "w"\n'
    for rest in (
        'value = 10.2\nstd = "2%"',
        'table = "ut.csv"\nvalue = "w"\nstd = "s"',
        'table = "ut.csv"\nvalue = "w"\nstd = "2%"',
    ):
        with pytest.raises(ar.InputError, match="no percentage"):
            config.load(written(tmp_path, measured + rest))
    (observation,) = config.load(written(tmp_path, measured + 'value = "40%"\nstd = "2%"')).problem.observations
    assert observation.data["std"] == 0.02


def test_check_shows_a_design_and_refuses_a_pf_given_as_beta(tmp_path):
    design = "[design]\nvariables = { need = [4, 8] }\ntarget_beta = "
    shown = CliRunner().invoke(app, ["check", str(written(tmp_path, design + "3.8"))]).output
    assert "any value from 4 to 8" in shown and "target_beta = 3.8" in shown
    with pytest.raises(ar.InputError, match="as target_pf"):
        config.load(written(tmp_path, design + "1e-4"))


@pytest.mark.parametrize("pattern", ["S = {number}", "S ={number}"])
def test_a_pattern_finds_numbers_however_they_are_padded(pattern, tmp_path):
    (tmp_path / "out").write_text("S = -1.5E+02\nS =  2.5E+02\nS =\n3.5E+02\n", encoding="utf-8")
    assert ar.Output("out", pattern=pattern, pick="all").read(tmp_path).tolist() == [-150, 250]


def test_a_redirection_gets_the_way_to_write_it(tmp_path):
    model = ar.Command([sys.executable, "-I", "-S", "-c", "raise SystemExit(1)", "<", "{{a}}"], home=tmp_path)
    with pytest.raises(ar.ModelError, match=r"no shell.*\"sh\", \"-c\""):
        model(a=1.0)


def test_too_many_histories_and_observed_times_are_refused():
    with pytest.raises(ar.ModelError, match="1,001 histories, above the limit"):
        warnings_of(lambda a, t: {"y": np.ones((6, 1001))}, lambda y: 20 - max(y))
    problem = ar.Problem(ar.Model(lambda a, t: {"y": a * t}, lambda y: 20 - y), INPUTS, TIME)
    with pytest.raises(ar.InputError, match="301 times"):
        problem.given(ar.Measured("y", 5, 1, at=np.linspace(0, 10, 301)))


def test_two_told_runs_under_one_number_are_refused(tmp_path):
    problem = ar.Problem(ar.Model(None, lambda y: 20 - y, inputs=["a"], history=True), INPUTS, TIME)
    (tmp_path / "runs.csv").write_text("run,a,t,y\n1,1.0,0,0\n1,1.2,10,12\n", encoding="utf-8")
    with pytest.raises(ar.InputError, match="row 2: a changes within the run"):
        ar.Store(tmp_path / "db").import_calls(tmp_path / "runs.csv", problem)


def test_a_node_without_a_coordinate_is_named_and_any_blank_may_stand_before_a_quote(tmp_path):
    (path := tmp_path / "field.toml").write_text(
        'inputs.E = { distribution = "normal", mean = 5, std = 1, correlation = "exponential", length = 2, '
        'coordinates = "nodes.csv", columns = ["x"] }'
    )
    (tmp_path / "nodes.csv").write_text('note,x\n\t"a, b" ,\t"1.5"\n\xa0"c, d",2\n', encoding="utf-8")
    assert config.load(path).problem.fields["E"].coordinates.tolist() == [[1.5], [2]]
    (tmp_path / "nodes.csv").write_text("note,x\na,1\nb,\n", encoding="utf-8")
    with pytest.raises(ar.InputError, match="row 3: the column 'x' is empty"):
        config.load(path)


def test_ask_writes_a_field_at_its_nodes(tmp_path):
    (path := tmp_path / "bar.toml").write_text(
        'inputs.E = { distribution = "normal", mean = 5, std = 2, correlation = "exponential", length = 1e9, '
        "coordinates = [0, 4], ids = [7, 8] }"
    )
    assert CliRunner().invoke(app, ["ask", str(path), "--count", "2", "--seed", "0"]).exit_code == 0
    terms, nodes = (np.genfromtxt(tmp_path / f"bar.points{end}.csv", delimiter=",", names=True) for end in ("", ".E"))
    assert nodes[["id", "E_id", "E_x"]].tolist() == [(1, 7, 0), (1, 8, 4), (2, 7, 0), (2, 8, 4)]
    assert abs(nodes["E"] - 5) == pytest.approx(2 * abs(terms["E_1"]).repeat(2))  # one term moves the whole field
