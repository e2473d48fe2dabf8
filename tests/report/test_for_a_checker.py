import dataclasses
import datetime
import functools
import hashlib
import math
import runpy
import shlex
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from pages import Page
from scipy import special
from typer.testing import CliRunner

import activerel as ar
from activerel import config
from activerel.cli import app, results
from activerel.record import python_call
from activerel.result import Curve
from activerel.statement import Statement

FIXTURES = Path(__file__).parents[1] / "fixtures"
INPUTS = {"R": ar.Normal(mean=25, std=4, unit="kN", description="Strength"), "S": ar.Normal(mean=10, std=3)}
FILE = """
[inputs]
R = { distribution = "normal", mean = 25, std = 4 }
S = { samples = "loads.csv" }
[model]
resistance = "0.9 * reduced"
load = "S"
define.reduced = "R - 1"
[report]
author = "A. Müller"
target_beta = 1
"""


def tie(R, S):
    """One expression."""
    return R - S


def made(low, high, converged=True, **more):
    """Return a result whose interval of β is from `low` to `high`."""
    pf, *interval = special.ndtr([-(low + high) / 2, -high, -low])
    return ar.Result(pf, Curve([0], [pf]), converged, "", interval=interval, **more)


def sha256(path):
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


def stated(model, inputs=INPUTS):
    return dict(Statement.of(ar.Problem(model, inputs)).rows)


@given(st.floats(-2, 7), st.floats(0.01, 1), st.floats(-2, 7), st.booleans())
def test_a_verdict_follows_the_interval_and_needs_convergence(low, width, target, converged):
    word, spare = made(low, low + width, converged).verdict(beta=target), 1e-9
    if not converged or low + spare < target < low + width - spare:
        assert word == "undecided"
    elif not low - spare <= target <= low + width + spare:
        assert word == ("pass" if target < low else "fail")


@pytest.mark.parametrize(
    "changes",
    [
        {"interval": None},
        {"interval": (math.nan, math.nan)},
        {"details": {"bound": "lower"}},
        {"details": {"unknown_mass": 0.01}},
        {"details": {"unknown_mass": 1e-9, "unknown_interval": [0, 0.01]}},
        {"details": {"failed_calls": 1}},
        {"options": {"t": 5}},
    ],
)
def test_no_pass_where_the_interval_leaves_something_out(changes):
    assert made(4, 4.1).verdict(beta=3) == "pass"
    assert dataclasses.replace(made(4, 4.1), **changes).verdict(beta=3) == "undecided"


def test_each_target_of_a_saved_design_is_judged():
    rows = [
        {"mode": "a", "target": 3, "beta": 6, "interval": (5, math.inf)},
        {"mode": "b", "target": 4, "beta": 3.5, "interval": (3.4, 3.6)},
    ]
    design = {"values": {"d": 1}, "cost": 1, "targets": rows, "status": ""}
    text = repr(ar.Result.from_json(made(3.4, 3.6, details={"design": design}).to_json()))
    assert "pass in a" in text and "fail in b" in text and "3.500 (3.400" in text and "6.000" not in text


def test_beta_is_given_only_where_the_band_is_narrow(tmp_path):
    beta, half = np.array([5.55, 4.44, 3.33, 2.22]), np.array([1, 0.3, 0.2, 0.01])
    pf, low, high = special.ndtr([-beta, -beta - half, -beta + half])
    result = ar.Result(pf[-1], Curve(range(4), pf, low, high), True, "", interval=(low[-1], high[-1]))
    assert result.supported.tolist() == [False, False, True, True]
    drawn = result.plot("beta", ax=Figure().subplots()).lines[0].get_ydata()
    np.testing.assert_allclose(drawn, [np.nan, np.nan, 3.33, 2.22])
    results.save(result, tmp_path)
    page, column = Page(tmp_path / "report.html"), np.genfromtxt(tmp_path / "curve.csv", delimiter=",", names=True)
    np.testing.assert_allclose(column["beta"], drawn)
    assert "3.33" in page.text and "4.44" not in page.text and page.shows("Not supported by the calls")
    years = result.annual_pf()
    assert years.supported == [False, True, True] and "beta 2.2" in years.text
    assert "beta" not in dataclasses.replace(years, details=years.details | {"supported": [False] * 3}).text
    assert "3.1" not in repr(made(2.6, 3.6)) and "3.1" in repr(made(3, 3.2))


def test_a_saved_result_keeps_its_model_design_point_and_call(tmp_path):
    problem, today = ar.Problem(tie, INPUTS), datetime.date.today()
    result = ar.Result.from_json(ar.analyze(problem, "lean", tolerance=0.2).to_json())
    text = Page(result.report(tmp_path / "r.html", author="A. <Rossi>", target_pf=0.01)).text
    assert datetime.date.fromisoformat(result.record["date"]) >= today and result.record["date"] in text
    for words in ("R - S  (Python function tie in", sha256(__file__), "A. <Rossi>", "Pass", "Strength", "R (kN)"):
        assert words in text
    assert result.record["design_point"]["value"] == pytest.approx({"R": 15.4, "S": 15.4}, abs=0.1)
    assert result.record["repeat"] == f"ar.analyze(problem, 'lean', rng={result.seed}, tolerance=0.2)"


@pytest.mark.parametrize("wrong", [{"author": 3}, {"target_beta": 38}, {"target_beta": 3, "target_pf": 0.1}])
def test_a_wrong_author_or_target_is_refused(wrong, tmp_path):
    with pytest.raises(ar.InputError, match=next(iter(wrong))):
        made(3, 4).report(tmp_path / "r.html", **wrong)


def test_a_call_reads_back_as_it_was_given():
    given = {"kernel": ar.ActiveLearning(times=(2.0,), expansion=ar.KL(0.9)), "sizes": {"b": {1, 2}, "h": (1, 2)}}
    call = python_call("f", np.array([0.1]), cost=lambda b: b * b, unset=None, **given)
    problem, array, cost, back = eval(
        call.replace("ar.f", "f"), {"ar": ar, "problem": 0, "f": lambda p, a, cost, **rest: (p, a, cost, rest)}
    )
    assert (problem, array, cost(3), back) == (0, [0.1], 9, given)


def test_a_result_of_format_1_says_what_was_not_recorded(tmp_path):
    page = Page(ar.Result.load(FIXTURES / "result-1.json").report(tmp_path / "r.html", target_beta=2.5))
    text = " ".join(page.text.split())
    for label in ("Date of the analysis", "Model and files", "Design point", "Command"):
        assert f"{label} not recorded".lower() in text.lower()
    assert "Fail against the target β ≥ 2.5" in text


def test_the_printed_command_repeats_the_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("my tie.toml").write_text(FILE, encoding="utf-8")
    Path("loads.csv").write_text("S\n" + "\n".join(map(str, 14 + special.ndtri(np.linspace(0.02, 0.98, 30)))))
    CliRunner().invoke(app, shlex.split("run 'my tie.toml' --method mcs --set samples=3000 --out first"))
    first, text = ar.Result.load("first"), Page(Path("first/report.html")).text
    for words in ("0.9 * reduced", "reduced = R - 1", "A. Müller", "Pass", sha256("my tie.toml"), sha256("loads.csv")):
        assert words in text
    again = CliRunner().invoke(
        app, [*shlex.split(first.record["repeat"])[1:], "--json", "--author", "B", "--target-beta", "5"]
    )
    second = ar.Result.from_json(again.stdout.replace("{", '{"surrogate": null, ', 1))
    assert second.pf == first.pf > 0 and second.record["author"] == "B" and "fail, against beta = 5" in repr(second)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ('author = "A"', r"author: this key belongs under \[report\]"),
        ("[report]\nauthor = 3", "report.author: it must be text"),
        ("[report]\nbeta = 3", "Did you mean 'target_beta'"),
        ("[report]\ntarget_pf = 3.8", "report: target_pf"),
    ],
)
def test_a_wrong_report_table_is_refused(lines, message, tmp_path):
    (tmp_path / "p.toml").write_text(f'benchmark = "polynomial"\n{lines}')
    with pytest.raises(ar.InputError, match=message):
        config.load(tmp_path / "p.toml")


def test_a_command_is_stated_with_the_decks_as_they_were_read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mesh").mkdir()
    for name, content in {"deck.inp": b"\xef\xbb\xbf{{load}}\r\n", "mesh/a.msh": b"1", "run.sh": b"2"}.items():
        Path(name).write_bytes(content)
    expected = {name: sha256(name) for name in ("deck.inp", "mesh/a.msh", "run.sh")}
    parts = {"margin": lambda R, stress: R - stress, "derived": {"load": lambda S: 2 * S}}
    output = {"stress": ar.Output("job.out", key="max")}
    command = ar.Command(["no-such-solver", "run.sh"], template="deck.inp", files=["mesh"], output=output, **parts)
    Path("deck.inp").write_text("edited")
    statement = Statement.of(ar.Problem(command, INPUTS))
    rows = dict(statement.rows)
    assert expected.items() <= statement.files.items() and rows["Command"] == "no-such-solver run.sh"
    assert rows["Margin g"].startswith("R - stress") and rows["Where"].startswith("load = 2 * S")
    assert rows["Output stress"] == "From job.out; key max"


def test_a_server_is_stated_without_its_password():
    server = ar.UMBridge("http://me:secret@127.0.0.1:4242", "beam", inputs=["R", "S"], config={"level": 2})
    assert stated(server)["Solver"] == "The UM-Bridge model 'beam' at http://127.0.0.1:4242, with {'level': 2}"


def test_any_callable_is_named():
    class Tie:
        def __call__(self, R, S):
            return R - S

    assert "class Tie" in stated(Tie())["Margin g"] and "by hand" in stated(None)["Margin g"]
    assert stated(functools.partial(tie, S=3), {"R": INPUTS["R"]})["Margin g"].endswith("with S=3")
    assert stated(np.vectorize(tie))["Margin g"].startswith("R - S  (Python function tie")
    assert stated(functools.cache(tie))["Margin g"].startswith("Python function tie")
    assert [stated(g)["Margin g"][:5] for g in (lambda R, S: R - S, lambda R, S: S - R)] == ["R - S", "S - R"]
    field = {"E": ar.RandomField(ar.Normal(mean=1, std=0.1), ar.SquaredExponential(1), np.linspace(0, 1, 5))}
    assert stated(lambda E: E.min(), field)["Margin g"].startswith("E.min()")


def test_a_model_file_in_another_encoding_has_its_checksum(tmp_path):
    (file := tmp_path / "model.py").write_text("def g(R, S):\n    return R - S\n", encoding="utf-16")
    model = config.python_model.PythonModel(file, "g", tmp_path)
    assert list(Statement.of(ar.Problem(model, INPUTS)).files.values()) == [sha256(file)]


def test_a_function_whose_file_was_edited_is_not_misquoted(tmp_path):
    (file := tmp_path / "model.py").write_text("def g(R, S):\n    return R - 2 * S\n")
    model = runpy.run_path(str(file))["g"]
    assert stated(model)["Margin g"].startswith("R - 2 * S")
    file.write_text("def g(R, S):\n    return R - 30 * S\n")
    statement = Statement.of(ar.Problem(model, INPUTS))
    assert statement.rows[0][1].startswith("Python function g") and sha256(file) not in statement.files.values()
