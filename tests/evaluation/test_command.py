"""External programs."""

import shutil
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st
from problems import U

import activerel as ar
from activerel import config
from activerel.evaluation import Command, ModelEvaluator, Output

PYTHON = [sys.executable, "-I", "-S"]


def program(code, folder, *arguments, **options):
    return Command([*PYTHON, "-c", code, *arguments], home=folder, **options)


def read(folder, text, **where):
    (folder / "out").write_text(text)
    return Output("out", **where).read(folder)


def test_the_template_arrives_at_full_precision_and_otherwise_byte_for_byte(tmp_path):
    (tmp_path / "my job.inp.template").write_bytes(b"caf\xe9 {a} $x\r\n{{a}} {{ n }} {{a:10.3e}}\r\n")
    model = program("print(1)", tmp_path, template="my job.inp.template", keep=True)
    model(a=0.1 + 0.2, n=12)
    (made,) = tmp_path.glob("run-*/my job.inp")
    assert made.read_bytes() == b"caf\xe9 {a} $x\r\n0.30000000000000004 12  3.000e-01\r\n"


def test_arguments_meet_no_shell_and_a_good_run_leaves_nothing(tmp_path):
    model = program("import sys; print(float(sys.argv[1]) + len(sys.argv[2]))", tmp_path, "{{a}}", "; $HOME *")
    assert model(a=0.5) == 9.5 and not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("text", "where", "value"),
    [
        (" 1.0D+03\n", {}, 1000),
        ("0.25-101", {}, 0.25e-101),
        ('{"a": {"b": [1, -2.5D-1]}, "2d1": "3d4"}', {"key": "a.b.1"}, -0.25),
        ('{"u.y": [1, -7, 3]}', {"key": "u.y", "pick": "max-abs"}, 7),
        ("step,Stress\n1,2.0d0\n2,5.0D0\n3,4\n", {"column": "stress", "pick": "max"}, 5),
        ("S = 1.5E+02\nS = -1.0D+03 MPa.\n", {"pattern": "S = {number}", "pick": "last"}, -1000),
        ("S 1.0E+00-2.5E-01", {"pattern": r"S {number}"}, 1),
        ("S 1.0E+00-2.5E-01", {"pattern": r"E\+00{number}"}, -0.25),
        ("load -12.5 kN", {"pattern": "{number} kN"}, -12.5),
        ("g: 7.5", {"pattern": r"g: (\S+)"}, 7.5),
    ],
)
def test_outputs_are_read(tmp_path, text, where, value):
    assert read(tmp_path, text, **where) == value


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_any_fortran_double_is_read_exactly(tmp_path_factory, value):
    text = f"G = {value:.17E}\n".replace("E", "D")
    assert read(tmp_path_factory.getbasetemp(), text, pattern="G = {number}") == value


@pytest.mark.parametrize(
    ("text", "where", "message"),
    [
        ("S = 1\nS = 2", {"pattern": "S = {number}"}, "2 values. Set pick"),
        ("S = 1\nS = NaN", {"pattern": "S = {number}", "pick": "last"}, "NaN"),
        ("S = 1\nS = ********", {"pattern": "S = {number}", "pick": "max"}, "overflow"),
        ("S = 1.0D+03", {"pattern": r"S = ([\d.]+)"}, "only '1.0' of a longer number"),
        ("S = 1,5", {"pattern": "S = {number}"}, "longer number"),
        ("S = -123.5", {"pattern": "S.*{number}"}, "longer number"),
        ("1 234", {}, "text in place"),
        ("done", {"pattern": "S = {number}"}, "no value"),
        ('{"stress": 1}', {"key": "stres"}, "Did you mean 'stress'"),
        ('{"stress": 1', {"key": "stress"}, "cannot be read"),
        ("a,s\n1,2\n2,\n", {"column": "s", "pick": "last"}, "NaN"),
    ],
)
def test_a_doubtful_output_is_a_failed_call_never_a_wrong_number(tmp_path, text, where, message):
    with pytest.raises(ar.ModelError, match=message):
        read(tmp_path, text, **where)


def test_a_failed_run_keeps_its_folder_and_shows_its_standard_error(tmp_path):
    model = program("import sys; print(1); sys.exit('singular matrix')", tmp_path, "{{a}}")
    with pytest.raises(ar.ModelError, match=r"(?s)first 3 calls.*exit code 1.*run-.*singular matrix"):
        ar.analyze(ar.Problem(model, {"a": U}), "form")
    assert [file.read_text() for file in tmp_path.glob("run-*/stderr.txt")] == ["singular matrix\n"] * 3


def test_a_timeout_ends_the_whole_tree(tmp_path):
    code = """
import subprocess, sys, time
sleep = [sys.executable, "-I", "-S", "-c", "import time; time.sleep(60)"]
detached = subprocess.Popen(sleep, start_new_session=True).pid
print(detached, flush=True)
subprocess.run([*sleep[:-1], f"import subprocess; print(subprocess.Popen({sleep}).pid)"])  # leaves an orphan
time.sleep(60)
"""
    with pytest.raises(ar.ModelError, match="killed after 2 s"):
        program(code, tmp_path, timeout=2)()
    pids = [int(word) for word in next(tmp_path.glob("run-*/stdout.txt")).read_text().split()]
    time.sleep(0.2)
    assert len(pids) == 2
    assert all(not psutil.pid_exists(pid) or psutil.Process(pid).status() == psutil.STATUS_ZOMBIE for pid in pids)


def test_a_missing_program_stops_at_the_first_call_under_any_policy(tmp_path):
    model = Command(["no-such-solver-here", "{{a}}"], home=tmp_path)
    with pytest.raises(ar.ModelError, match="cannot be started"):
        ar.analyze(ar.Problem(model, {"a": U}), "mcs", on_failure="failure")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("option", ["template", "files"])
def test_two_files_of_one_name_are_refused(tmp_path, option):
    for folder in ("steel", "concrete"):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "material.inp").write_text(folder)
    with pytest.raises(ar.InputError, match=rf"{option}: .*steel.*concrete.* both be material\.inp"):
        program("", tmp_path, **{option: ["steel/material.inp", "concrete/material.inp"]})
    twice = {option: ["steel/material.inp", "concrete/../steel/material.inp"]}
    assert program("print(len(open('material.inp').read()))", tmp_path, **twice)() == 5


@pytest.mark.skipif(sys.platform == "win32", reason="removes a file that is open")
def test_a_program_that_removes_its_logs_still_reports_its_exit_code(tmp_path):
    with pytest.raises(ar.ModelError, match=r"(?s)exit code 7.*diverged"):
        program("import os; print('diverged'); os.remove('stderr.txt'); raise SystemExit(7)", tmp_path)()


def test_fields_and_inputs_must_match(tmp_path):
    with pytest.raises(ar.InputError, match="Did you mean 'depth'"):
        ar.Problem(program("", tmp_path, "{{dept}}"), {"depth": U})
    with pytest.raises(ar.InputError, match="takes no argument 'b'"):
        ar.Problem(program("", tmp_path, "{{a}}"), {"a": U, "b": U})


def test_a_changed_script_or_template_is_refused_and_a_moved_folder_is_not(tmp_path):
    def run(home):
        model = Command([*PYTHON, "solver.py"], template="in.txt", margin=lambda output, r: r - output, home=home)
        return ar.analyze(ar.Problem(model, {"a": U, "r": 2}), "mcs", samples=3, rng=0, store=home / "db").calls

    (home := tmp_path / "first").mkdir()
    files = {"solver.py": "print(open('in.txt').read())", "in.txt": "{{a}}"}
    for name, text in files.items():
        (home / name).write_text(text)
    assert run(home) == 3
    home = home.rename(tmp_path / "second")
    assert run(home) == 0
    for name, text in files.items():
        (home / name).write_text(text + " ")
        with pytest.raises(ar.StoreError, match=name):
            run(home)
        (home / name).write_text(text)


@pytest.mark.skipif(not shutil.which("ccx"), reason="needs CalculiX")
def test_calculix_agrees_with_beam_theory(tmp_path):
    setup = config.load(Path(__file__).parents[2] / "configs/calculix/cantilever.toml", runs=tmp_path)
    E, h0, rate, P, fy, t = point = np.array([205e9, 0.102, 2e-4, 4500, 220e6, 25])
    evaluator, h = ModelEvaluator(setup.problem), h0 - rate * t
    # The second point has the same thickness and another strength.
    modes = evaluator.respond(np.array([point, [E, h, 0, P, 2 * fy, 0]])).modes
    assert 1 - modes["yield"] == pytest.approx(6 * P * 2 / (0.05 * h**2) / fy * np.array([1, 0.5]), rel=0.005)
    assert 1 - modes["deflection"] == pytest.approx(4 * P * 2**3 / (E * 0.05 * h**3) / 0.028, rel=0.01)
    assert evaluator.calls == 1
