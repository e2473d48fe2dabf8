"""Solvers, derived quantities and margins of outputs in problem files."""

import csv
import pickle
import sys

import cloudpickle
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

import activerel as ar
from activerel import config
from activerel.cli import app
from activerel.config.expression import Expression
from activerel.evaluation import ModelEvaluator, Response
from activerel.evaluation.external import check_fields

HEAD = """
time = {stop = 10, nodes = 3}
[inputs]
R = {distribution = "normal", mean = 10, std = 1}
S = {distribution = "normal", mean = 3, std = 0.5}
t0 = {distribution = "normal", mean = 1, std = 0.02}
rate = 0.01
[model]
define.loss = "rate * t"
define.thickness = "t0 - loss"
"""
PYTHON = """
def solver(S, thickness):
    return {"stress": 2 * S / thickness, "sag": [S, 2 * S, -3 * S]}

def lone(S, thickness):
    return 2 * S / thickness

def whole(R, S, thickness):
    return R - 2 * S / thickness

def margin(R, stress):
    return R - stress if stress > 0 else R
"""
SOLVER = 'python = "m.py:solver"\n'
PROGRAM = f"""command = ['{sys.executable}', '-S', '-c', 'print(CODE)', '{{{{S}}}}']\n"""
POINT = np.array([[10.0, 3, 1.1, 10]])


def load(folder, text, head=HEAD):
    (folder / "m.py").write_text(PYTHON)
    (folder / "p.toml").write_text(head + text, encoding="utf-8")
    return config.load(folder / "p.toml").problem


@pytest.mark.parametrize(
    ("text", "g"),
    [
        (SOLVER + 'expression = "R - stress"', 4),
        (SOLVER + 'resistance = "R"\nload = "stress + loss"\nversion = 2', 3.9),
        (SOLVER + 'margin = "m.py:margin"', 4),
        (SOLVER + 'system = "series"\nmodes = {a = "R - stress", b = "R - max(abs(sag))"}', 1),
        (SOLVER + 'expression = "R - sag[1] - smallest(2, sag)"', 1),
        (SOLVER + 'define.worst = "max(abs(outputs))"\nexpression = "R - worst"', 1),
        ('python = "m.py:lone"\nexpression = "R - output"', 4),
        ('python = "m.py:lone"\noutputs = ["stress"]\nexpression = "R - stress"', 4),
        ('python = "m.py:whole"', 4),
        (PROGRAM.replace("CODE", "{{R}} - 2 * {{S}} / {{thickness}}"), 4),
        (PROGRAM.replace("CODE", "2 * {{S}} / {{thickness}}") + 'margin = "m.py:margin"\noutputs.stress = {}', 4),
        (
            PROGRAM.replace("CODE", "{{S}}, 2 * {{S}} / {{thickness}}")
            + "output = {pattern = '{number}', pick = 'all'}\nexpression = 'R - max(output)'",
            4,
        ),
    ],
)
def test_each_kind_of_solver_takes_defined_quantities_and_feeds_a_margin(tmp_path, text, g):
    problem = pickle.loads(cloudpickle.dumps(load(tmp_path, text)))
    assert "thickness" in problem.composition.names and "t" not in problem.composition.names
    response = ModelEvaluator(problem).respond(POINT)
    assert response.values == pytest.approx(g)
    direct = problem.model(R=10, S=3, t0=1.1, rate=0.01, t=10)
    assert Response.of(direct, 1, problem.system).values == pytest.approx(g)
    many = {name: column * np.linspace(1, 2, 50) for name, column in response.outputs.items()}
    quick = Response.of_outputs(problem, many, POINT.repeat(50, axis=0)).values
    last = {name: column[-1:] for name, column in many.items()}
    assert quick[[0, -1]] == pytest.approx([g, *Response.of_outputs(problem, last, POINT).values])
    assert problem.composition._margin._checked or "m.py:margin" in text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SOLVER + 'expression = "r - stress"', "the input R never reaches"),
        (SOLVER + 'outputs = ["stress"]\nexpression = "R - stres"', "model.expression: .*Did you mean 'stress'"),
        (SOLVER + 'expression = "R - stress"\nmargin = "m.py:margin"', "Keep one"),
        (SOLVER + 'margin = "R - stress"', "model.margin: .*A formula goes in expression"),
        (SOLVER + 'expression = "R - sag[-1]"', "whole number from 0"),
        (SOLVER + 'expression = "R[0] - stress"', "round brackets"),
        (SOLVER + 'expression = "R - stress"\nhistory = "yes"', "history"),
        (SOLVER + 'outputs = ["S"]\nexpression = "R - S"', "taken by an input"),
        (PROGRAM.replace("CODE", "{{thicknes}}") + 'expression = "R - output"', "Did you mean 'thickness'"),
        (
            PROGRAM.replace("CODE", "{{twice}}") + 'define.twice = "2 * output"\nexpression = "R - output"',
            "model.define.twice: .*not 'output'",
        ),
        ('outputs = ["stress"]\nexpression = "R - stress"', "name what your solver takes"),
    ],
)
def test_slips_name_the_place_and_the_fix(tmp_path, text, message):
    with pytest.raises(ar.InputError, match=f"p.toml: .*{message}"):
        load(tmp_path, text)


def test_the_fields_of_derived_and_conditional_quantities_are_checked(tmp_path):
    def checked(code, head=HEAD):
        return check_fields(load(tmp_path, PROGRAM.replace("CODE", code) + 'expression = "R - output"', head))

    assert checked("{{thickness:.6f}}") < 1e-3
    with pytest.raises(ar.InputError, match=r"writes thickness = .* standard deviations"):
        checked("{{thickness:.2f}}")
    # The difference of the two scatters far less than either.
    tied = HEAD.replace('"normal", mean = 1, std = 0.02', '"normal", mean = "S", std = 1e-4')
    tied = tied.replace('"t0 - loss"', '"t0 - S + 0 * loss"')
    assert checked("{{thickness:.8f}}", tied) < 1e-3
    with pytest.raises(ar.InputError, match="writes thickness"):
        checked("{{thickness:.4f}}", tied)


def test_ask_and_tell_outputs_on_the_command_line(tmp_path, monkeypatch):
    def command(line):
        done = CliRunner().invoke(app, line.split())
        assert done.exit_code == 0, done.output
        return done.output

    def rows(name):
        with open(name, newline="") as file:
            return list(csv.DictReader(file))

    monkeypatch.chdir(tmp_path)
    text = 'inputs = ["S", "thickness"]\noutputs = ["stress", "sag"]\nexpression = "R - stress"\n'
    load(tmp_path, text)
    command("ask p.toml --count 3 --method lean --seed 0")
    asked = rows("p.points.csv")
    assert list(asked[0]) == ["id", "S", "thickness", "stress", "sag"]
    lines = [f"{row['id']};{float(row['S']):.4f};{row['id']},5;{'7' * (row['id'] == '1')}" for row in asked[:2]]
    (tmp_path / "back.csv").write_text("\n".join(["ID;S;Stress;sag", *lines]).replace(".", ","))
    assert "2 new, 2 in p.calls.db, 1 still open" in command("tell p.toml back.csv")
    command("export p.calls.db all.csv")
    assert [(row["thickness"], row["stress"], row["sag"]) for row in rows("all.csv")] == [
        (asked[0]["thickness"], "1.5", "7.0"),
        (asked[1]["thickness"], "2.5", ""),
    ]
    load(tmp_path, text.replace("R - stress", "R - stress - sag"))
    assert "0 new, 2 in p.calls.db, 2 still open" in command("tell p.toml all.csv")


@given(st.lists(st.floats(-9, 9), min_size=2, max_size=6), st.integers(1, 6))
def test_a_system_fails_when_k_of_its_parts_do(margins, k):
    k, values = min(k, len(margins)), {f"g{i}": g for i, g in enumerate(margins)}
    failed, names = sum(g <= 0 for g in margins), ", ".join(values)

    def fails(text):
        together = Expression(text.replace("ALL", "g"), outputs=["g"])({"g": margins})
        assert Expression(text.replace("ALL", names), values)(values) == together
        return together <= 0

    assert fails(f"smallest({k}, ALL)") == (failed >= k) and fails(f"largest({k}, ALL)") == (len(margins) - failed < k)
    assert fails("series(ALL)") == (failed > 0) and fails("parallel(ALL)") == (failed == len(margins))
    assert Expression(f"sum({names}) + mean({names})", values)(values) == pytest.approx(sum(margins) + np.mean(margins))


@pytest.mark.parametrize("text", ["smallest(3, a, b)", "smallest(a, b, a)", "largest(1.5, a, b)", "max(a)", "sum(a)"])
def test_a_rank_or_a_list_that_makes_no_sense_is_refused(text):
    with pytest.raises(ar.InputError, match="takes"):
        Expression(text, "ab")
