import csv
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from pages import HOSTILE, Page
from typer.testing import CliRunner

import activerel as ar
from activerel.cli import app
from activerel.comparison import Case, compare, compare_file, grid

ROOT = Path(__file__).parents[2]
U = ar.Normal(mean=0, std=1)
PHI_2 = 0.02275013
PROBLEM = """
[inputs]
a = { distribution = "normal", mean = 0, std = 1 }
b = { distribution = "normal", mean = 0, std = 1 }
[model]
expression = "2 - 0.6 * a - 0.8 * b"
"""


def linear(name="linear", model=lambda u: 2 - u, u=U):
    return Case(name, ar.Problem(model, {"u": u}, vectorized=True), PHI_2)


def rows(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines()))


@pytest.fixture
def no_report(monkeypatch):
    """Spare the tests of resuming the time that figures take."""
    monkeypatch.setattr("activerel.comparison.page.report", lambda *content: "")


def test_a_run_is_the_analysis_with_that_seed():
    case = linear()
    comparison = compare(case, ["form", grid("mcs", samples=2000)], seeds=[4, 9])
    assert [(run.method, run.seed) for run in comparison.runs] == [
        (method, seed) for method in ("form", "mcs (samples 2000)") for seed in (4, 9)
    ]
    assert comparison.runs[3].pf == ar.analyze(case.problem, "mcs", samples=2000, rng=9).pf
    assert comparison.summary[0].rms_error < 1e-4
    assert "mcs (samples 2000)" in repr(comparison)


def test_the_files_hold_names_as_text_and_a_failed_run(tmp_path):
    methods = {HOSTILE: "form", "_$x^$": "epa", "refuses": "decoupling"}
    period = ar.Time(0, 1, 5)
    timed = Case(HOSTILE, ar.Problem(lambda u, t: 3 - t - u, {"u": U}, period, vectorized=True), PHI_2)
    comparison = compare([timed, linear().problem], methods, seeds=2, title=HOSTILE, out=tmp_path)
    assert [run.failed for run in comparison.runs] == [False] * 4 + [True] * 2 + [False] * 4 + [True] * 2

    page = Page(tmp_path / "report.html")
    assert HOSTILE in page.text and "4 failed" in page.text and "exactly one load process" in page.text
    assert "There is no reference" in page.text
    assert all("_$x^$" in map(str.strip, figure) for figure in page.figures)
    assert page.shows("Error against calls") and page.shows("Pf(0, t)")
    first = rows(tmp_path / "runs.csv")[0]
    assert first["method"] == first["problem"] == f"'{HOSTILE}"
    assert float(first["beta"]) == pytest.approx(2, abs=1e-3)
    assert rows(tmp_path / "summary.csv")[2]["failed"] == "2"
    assert "<script>" not in (tmp_path / "summary.md").read_text(encoding="utf-8")
    assert r"\frac" not in (tmp_path / "summary.tex").read_text(encoding="utf-8")


def test_it_goes_on_after_an_interruption(tmp_path, no_report):
    def interrupt(run, done, total):
        if done == 2:
            raise KeyboardInterrupt

    plan = (linear(), grid("mcs", samples=1000))
    with pytest.raises(KeyboardInterrupt):
        compare(*plan, seeds=4, out=tmp_path, progress=interrupt)
    min((tmp_path / "runs").iterdir()).write_text('{"format": 1, "se')  # as if the disk had filled up
    done = []
    resumed = compare(*plan, seeds=4, out=tmp_path, progress=lambda run, *counts: done.append(run.seed))
    assert done == [0, 2, 3]
    assert [run.pf for run in resumed.runs] == [run.pf for run in compare(*plan, seeds=4).runs]


@pytest.mark.parametrize("method", ["form", grid("lean", tolerance=0.2)], ids=["solver", "learning"])
def test_an_interrupted_run_loses_no_call_and_counts_them_all(method, tmp_path, no_report):
    log, stop = tmp_path / "calls.txt", tmp_path / "stop"

    def model(u):
        if stop.exists() and log.exists() and len(log.read_text()) == 3:
            stop.unlink()
            raise KeyboardInterrupt
        with log.open("a") as file:
            file.write(".")
        return 2 - u

    case = Case("costly", ar.Problem(model, {"u": U}), keep_calls=True)
    stop.touch()
    with pytest.raises(KeyboardInterrupt):
        compare(case, method, seeds=1, out=tmp_path)
    (resumed,) = compare(case, method, seeds=1, out=tmp_path).runs
    assert resumed.calls == len(log.read_text())
    # The model reads a file, so one stored call was repeated to check it.
    assert resumed.calls - 1 == compare(case, method, seeds=1).runs[0].calls


def test_a_saved_run_serves_only_the_same_work(tmp_path, no_report):
    def reused(case, methods="form"):
        return compare(case, methods, seeds=1, out=tmp_path).reused

    assert not reused(linear())
    assert reused(linear("renamed"), {"relabelled": "form"})
    assert not reused(linear(model=lambda u: 2.5 - u))
    assert not reused(linear(u=ar.Normal(mean=0, std=1.1)))
    assert not reused(linear(), grid("form", difference_step=0.01))
    for length in (1, 2):
        load = ar.Process(U, lambda lag, length=length: np.exp(-((lag / length) ** 2)))
        assert not reused(ar.Problem(lambda u: 2 - u, {"u": load}, ar.Time(0, 1, 5)))


def test_a_dead_worker_fails_only_its_own_run():
    comparison = compare([linear("dies", lambda u: os._exit(3)), linear()], "form", seeds=1, workers=2)
    assert [run.failed for run in comparison.runs] == [True, False]
    assert comparison.runs[1].pf == pytest.approx(PHI_2, rel=1e-4)


def test_on_dask():
    distributed = pytest.importorskip("distributed")
    plan = (linear(), grid("mcs", samples=1000))
    settings = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    cluster = distributed.LocalCluster(processes=False, protocol="tcp", **settings)
    with cluster, distributed.Client(cluster) as client:
        remote = compare(*plan, seeds=3, executor=client)
    assert [run.pf for run in remote.runs] == [run.pf for run in compare(*plan, seeds=3).runs]


def test_the_learning_function_of_the_docs(tmp_path, no_report):
    code = Path(shutil.copy(ROOT / "configs" / "my_learning.py", tmp_path))
    assert code.read_text() in (ROOT / "docs" / "experiments.md").read_text(encoding="utf-8")
    (tmp_path / "plane.toml").write_text(PROBLEM)
    (tmp_path / "compare.toml").write_text(f"""
        problems = [{{ file = "plane.toml", reference = {PHI_2} }}]
        seeds = 1
        [[methods]]
        method = "lean"
        tolerance = 0.1
        learning = ["u", "my_learning.py:likely_mistake"]
    """)
    first = compare_file(tmp_path / "compare.toml", out=tmp_path / "out")
    assert first.runs[1].converged and first.runs[1].pf == pytest.approx(PHI_2, rel=0.1)

    code.write_text(code.read_text().replace("return ", "return 1 / 0 + "))
    edited = compare_file(tmp_path / "compare.toml", out=tmp_path / "out")
    assert edited.reused == 1
    assert edited.runs[1].failed and "ZeroDivisionError in my_learning.py" in edited.runs[1].status


def test_the_command(tmp_path, no_report):
    def command(methods):
        (tmp_path / "compare.toml").write_text(f'problems = ["plane.toml"]\nmethods = {methods}')
        options = ["--out", str(tmp_path / "out"), "--seeds", "2", "--workers", "1"]
        return CliRunner().invoke(app, ["compare", str(tmp_path / "compare.toml"), *options])

    (tmp_path / "plane.toml").write_text(PROBLEM)
    bad = command(["from"])
    assert bad.exit_code == 2 and "Did you mean 'form'" in bad.stderr and not (tmp_path / "out").exists()
    partly = command(["form", "decoupling"])
    assert partly.exit_code == 1 and "[4/4]" in partly.stderr and "2.28e-2" in partly.stdout
    again = command(["form"])
    assert again.exit_code == 0 and "2 of 2 runs were already" in again.stderr


def test_the_runs_of_the_first_release_are_reused_and_say_so(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "fixtures" / "comparison-1", tmp_path / "old")
    comparison = compare_file(folder / "compare.toml", out=folder, seeds=2)
    assert comparison.reused == 2
    assert [any("0.1.0" in text for text in run.warnings) for run in comparison.runs] == [True, False] * 2
