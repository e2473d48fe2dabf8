"""What reaches a solver of histories, what comes back, and what the store keeps."""

import csv
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from transient_problems import TIME, bump, lagging, moving_peak, with_memory
from typer.testing import CliRunner

import activerel as ar
from activerel import config
from activerel.cli import app
from activerel.evaluation import ModelEvaluator
from activerel.problem.runs import Runs

ROOT = Path(__file__).parents[2]
GRID = np.linspace(0, 10, 21)
U = {"a": ar.Normal(mean=0, std=1)}


def margins_of(model, inputs=U, point=(1.0,), **options):
    problem = ar.Problem(model, inputs, TIME, **options)
    response = ModelEvaluator(problem).respond(points := np.array([point]))
    return response.values[0], Runs.of(problem).margin(response.outputs, points)[0]


def test_a_call_is_one_run_with_the_grid_and_the_path():
    seen = []

    def solver(k, push, F, t):
        seen.append((k, push, F, t))
        return {"y": np.cumsum(push)}

    model = ar.Model(solver, lambda y, F, t: 50 + t - y - F, derived={"push": lambda k, F: k * F}, history=True)
    inputs = {"k": 2, "F": ar.Process(ar.Normal(mean=0, std=1), ar.SquaredExponential(2))}
    _, margins = margins_of(model, inputs, path := np.sin(GRID))
    ((k, push, load, t),) = seen
    assert (k, t.tolist(), load.tolist(), push.tolist()) == (2, GRID.tolist(), path.tolist(), (2 * path).tolist())
    np.testing.assert_allclose(margins, 50 + GRID - np.cumsum(2 * path) - path)


@given(st.lists(st.tuples(st.floats(0.01, 9.99), st.floats(-5, 5)), max_size=30))
def test_no_peak_between_the_instants_is_lost(steps):
    t, y = np.array([(0, 0), *sorted(steps), (10, 0)]).T
    least, margins = margins_of(ar.Model(lambda a: {"t": t, "y": y}, lambda y: 3 - abs(y), history=True))
    assert least == pytest.approx(3 - np.abs(y).max())
    assert all(margins[np.searchsorted(GRID, when)] <= 3 - abs(value) + 1e-9 for when, value in steps)


def test_a_run_that_stops_after_it_has_failed_counts_and_one_that_stops_before_is_unknown():
    def stopping(a, t):
        return {"y": (a * t)[: 12 if a > 0.5 else None]}

    problem = ar.Problem(ar.Model(stopping, lambda y: 5 - y, history=True), U, TIME, vectorized=False)
    evaluator = ModelEvaluator(problem)
    response = evaluator.respond(np.array([[0.1], [1.0], [0.6]]))
    np.testing.assert_allclose(response.values, [4, -0.5, np.nan])
    np.testing.assert_allclose(response.outputs["y"][2, :12], 0.6 * GRID[:12])
    assert "stopped early" in evaluator.warnings[0] and "t = 6" in evaluator.warnings[0]


def test_a_table_a_number_and_a_system_are_read():
    def solver(a, t):
        return {"field": np.outer(t, [1, 2]), "strength": 15 * a, "name": "job"}

    def margin(field, strength):
        return {"first": strength - field[0], "second": strength - field[1]}

    model = ar.Model(solver, margin, history=True)
    assert [margins_of(model, system=system)[0] for system in ("series", "parallel")] == [-5, 5]
    assert margins_of(ar.Model(lambda a, t: ar.Margin(a, t), history=True))[0] == -9


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda a, t: a + GRID, "history=True"),
        (lambda a, t: [a] * len(t), "history=True"),
        (ar.Model(lambda a: {"y": a * GRID}, lambda y: 5 - y), "history=True"),
        (ar.Model(lambda a: np.ones(30), history=True), "30 values for 21 instants"),
        (ar.Model(lambda a: {"t": [0, 6, 0, 4], "g": [1, 2, 3, 4]}, history=True), "do not rise"),
        (ar.Model(lambda a, t: {"x": t}, lambda y: y, history=True), "takes 'y'"),
        (ar.Model(lambda a, t: {"x": t, "y": t}, history=True), "margin of them"),
    ],
)
def test_slips_are_named(model, message):
    with pytest.raises(ar.ActiveRelError, match=message):
        ar.analyze(ar.Problem(model, U, TIME), "mcs", samples=5, rng=0)


def test_a_pulse_that_a_run_could_miss_is_refused():
    with pytest.raises(ar.InputError, match="longer duration"):
        ar.analyze(with_memory(lambda gain, F: 1 / 0, ar.PulseProcess(ar.Normal(mean=1, std=1), 1, 0.1)))


def test_the_store_keeps_whole_runs_for_another_margin_and_through_a_table(tmp_path):
    problem, store, options = with_memory(), ar.Store(tmp_path / "a.db"), {"samples": 12, "rng": 0}
    first = ar.analyze(problem, "mcs", store=store, **options)
    other = problem.replace(model=ar.Model(lagging, lambda R, y: R - 1.5 - abs(y), history=True))
    again, fresh = ar.analyze(other, "mcs", store=store, **options), ar.analyze(other, "mcs", **options)
    assert (first.calls, again.calls) == (12, 0) and again.curve.pf.tolist() == fresh.curve.pf.tolist()
    assert 0 < again.pf < 1

    store.export_calls(tmp_path / "runs.csv")
    copy = ar.Store(tmp_path / "b.db")
    assert [copy.import_calls(tmp_path / "runs.csv", problem) for _ in range(2)] == [12, 0]
    assert ar.analyze(other, "mcs", store=copy, **options).calls == 0
    with pytest.raises(ar.StoreError, match="runs over 21 instants, and this problem needs runs over 41"):
        ar.analyze(problem.replace(time=ar.Time(0, 10, nodes=41)), "mcs", store=store, **options)


def test_the_released_store_of_runs_opens(tmp_path):
    shutil.copy(ROOT / "tests/fixtures/store-2-histories.db", tmp_path / "calls.db")
    with ar.Store(tmp_path / "calls.db", same_model=True).open(with_memory()) as ledger:
        points, values = ledger.calls(own=None)
    assert len(points) == 3
    np.testing.assert_allclose(values, points[:, 1] - lagging(points[:, :1], points[:, 2:])["y"].max(axis=1))


def test_tell_refuses_other_values_and_takes_the_rest_of_a_run():
    study = ar.Study(moving_peak(), rng=0)
    (point,) = study.ask()
    whole = bump(**point)["load"]
    study.tell(point, {"load": whole[:5]})
    study.tell(point, {"load": whole})
    with pytest.raises(ar.InputError, match="for the same run"):
        study.tell(point, {"load": whole + 1})
    with pytest.raises(ar.InputError, match="history of load"):
        study.tell(point, {"lod": whole})
    with study.store.open(study.problem) as ledger:
        points, values = ledger.calls(own=None)
    assert values.tolist() == [points[0, 2] - whole.max()] and not study.pending


BY_HAND = """
[time]
stop = 10
nodes = 21
[inputs]
gain = { distribution = "lognormal", mean = 1, cov = 0.1 }
R = { distribution = "normal", mean = 2.2, std = 0.2 }
F = { distribution = "normal", mean = 0, std = 1, correlation = "squared-exponential", length = 1.5 }
[model]
inputs = ["gain", "F"]
outputs = ["y"]
expression = "R - y"
history = true
"""


def test_runs_go_out_and_come_back_as_tables_with_the_solvers_own_steps(tmp_path):
    (file := tmp_path / "p.toml").write_text(BY_HAND)
    done = CliRunner().invoke(app, ["ask", str(file), "-n", "2", "--seed", "0", "--json"])
    assert done.exit_code == 0, done.output
    with file.with_suffix(".points.csv").open() as table:
        rows = list(csv.DictReader(table))
    assert list(rows[0]) == ["id", "gain", "F", "t", "y"] and [float(row["t"]) for row in rows] == [*GRID, *GRID]
    (back := tmp_path / "back.csv").write_text("id;t;y\n1;0;0\n;3,3;1,25\n;10;0\n2;0;0\n2;1;failed\n")
    assert "2 new, 2 in" in CliRunner().invoke(app, ["tell", str(file), str(back)]).output
    with ar.Store(file.with_suffix(".calls.db")).open(config.load(file).problem) as ledger:
        np.testing.assert_allclose(ledger.calls(own=None)[1], [2.2 - 1.25, np.nan])
    back.write_text("id,t,y\n7,0,0\n")
    assert "row 2: id 7 was never asked for" in CliRunner().invoke(app, ["tell", str(file), str(back)]).output


PROGRAM = """
import sys
lines = open("deck.txt").read().splitlines()
total = 0
print("time sum")
for line in lines[1:-1]:
    t, load = map(float, line.split(","))
    for half in (-0.25, 0) if t else (0,):
        print(t + half, total + 10 * (t + half == 2.25), flush=True)
    total += float(lines[0]) * load
    if total > 30:
        sys.exit("diverged")
"""


def test_a_program_gets_a_table_and_keeps_what_it_wrote_before_it_gave_up(tmp_path):
    (tmp_path / "solver.py").write_text(PROGRAM)
    (tmp_path / "deck.txt").write_text("{{k}}\n{{t:fit8}},{{F}}\nEND\n")
    command = ar.Command(
        [sys.executable, "-S", "solver.py"],
        template="deck.txt",
        output={"total": ar.Output(column="sum", time="time")},
        margin=lambda total: 20 - total,
        home=tmp_path,
        history=True,
    )
    inputs = {"k": ar.Normal(mean=1, std=1), "F": ar.Process(ar.Normal(mean=0, std=1), ar.SquaredExponential(2))}
    assert margins_of(command, inputs, [0.1, *np.ones(21)])[0] == pytest.approx(20 - 10.5)
    least, margins = margins_of(command, inputs, [3, *np.ones(21)])
    assert least == -10 and margins[6] == 2 and np.isnan(margins[11:]).all()


def test_values_belong_to_the_time_above_them(tmp_path):
    (tmp_path / "out").write_text("S 9\ntime 0.5\nS 1\nS -4\ntime 1.0 S 2\nS 3\ntime 1.5\n")
    output = ar.Output("out", pattern="S {number}", time="time {number}", pick="max-abs")
    assert np.array(output.history(tmp_path)).tolist() == [[0.5, 1], [4, 3]]
    with pytest.raises(ar.ModelError, match="several values at each time"):
        ar.Output("out", pattern="S {number}", time="time {number}").history(tmp_path)
    with pytest.raises(ar.InputError, match="only with history=True"):
        ar.Command(["solver"], output=output)


SERVER = """
import socket, umbridge
from aiohttp import web

class Model(umbridge.Model):
    def get_input_sizes(self, config): return [1, 21]
    def get_output_sizes(self, config): return [3, 3]
    def supports_evaluate(self): return True
    def __call__(self, parameters, config):
        (k,), path = parameters
        return [[0, 4.2, 10], [0, k * sum(path), 1]]

listener, run_app = socket.create_server(("127.0.0.1", 0)), web.run_app
web.run_app = lambda app, port: run_app(app, sock=listener, print=None)
print(listener.getsockname()[1], flush=True)
umbridge.serve_models([Model("forward")])
"""


def test_a_server_gets_the_path_and_gives_its_own_steps(monkeypatch):
    pytest.importorskip("umbridge")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with subprocess.Popen([sys.executable, "-c", SERVER], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        try:
            url = f"http://127.0.0.1:{int(server.stdout.readline())}"
            model = ar.UMBridge(url, inputs=["k", "F"], outputs=["t", "y"], margin=lambda y: 50 - y, history=True)
            inputs = {"k": U["a"], "F": ar.Process(U["a"], ar.SquaredExponential(2))}
            assert margins_of(model, inputs, [2, *np.ones(21)])[0] == 8
        finally:
            server.kill()


@pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is not installed")
def test_the_wall_in_calculix_agrees_with_finite_differences(tmp_path):
    shutil.copytree(ROOT / "configs/calculix", tmp_path, dirs_exist_ok=True)
    problem = config.load(tmp_path / "wall.toml").problem
    gas = 850 + 150 * np.sin(problem.times / 700)
    least = ModelEvaluator(problem)([1.4, 60, 620, *gas])[0]
    cells, peak = np.full(40, 20.0), 0
    for t in np.arange(0, 5400, 5):
        inflow = (np.interp(t, problem.times, gas) - cells[0]) / (1 / 60 + 0.0025 / 1.4)
        cells -= 5 / (2.3e6 * 0.005) * np.diff(np.r_[inflow, -1.4 * np.diff(cells) / 0.005, 0])
        peak = max(peak, cells[5:7].mean())
    assert 620 - least == pytest.approx(peak, rel=0.015)
