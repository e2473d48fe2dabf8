"""Only the model's own failures are failed calls, and no solver outlives its call."""

import errno
import os
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, suppress

import numpy as np
import psutil
import pytest
from problems import U

import activerel as ar
from activerel.errors import ModelUnavailableError
from activerel.evaluation import ModelEvaluator
from activerel.evaluation.workers import open_workers

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs signals and a shell")
MODEL = """
import subprocess
SOLVER = "echo >> log; if [ -e slow ] && [ $(wc -l < log) -gt 3 ]; then touch busy.$$; exec sleep 100; fi; echo 2"
def g(a):
    return float(subprocess.run(["sh", "-c", SOLVER], capture_output=True).stdout) - a
"""
SCRIPT = """
import concurrent.futures, signal, sys, activerel as ar, m
signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
problem = ar.Problem(m.g, {"a": ar.Normal(mean=0, std=1)})
pool = concurrent.futures.ThreadPoolExecutor(2) if sys.argv[1] == "threads" else None
ar.analyze(problem, "mcs", samples=8, rng=0, store="db", executor=pool)
"""
RUN = ["-m", "activerel", "run", "p.toml", "--store", "db", "--workers", "2"]


def problem(model):
    return ar.Problem(model, {"a": U})


def stored(path):
    with closing(sqlite3.connect(path)) as connection:
        return [g for (g,) in connection.execute("SELECT g FROM calls")]


def until(condition):
    for _ in range(3000):
        if found := condition():
            return found
        time.sleep(0.02)
    raise AssertionError("it never happened")


def gone(pid):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    return True


def start(folder, *words):
    def default():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    return subprocess.Popen([sys.executable, *words], cwd=folder, start_new_session=True, preexec_fn=default)


@pytest.mark.parametrize(
    ("words", "name", "running"),
    [(RUN, "SIGTERM", 2), (RUN, "SIGINT", 2), (["s.py", "threads"], "SIGINT", 2), (["s.py", "serial"], "SIGTERM", 1)],
)
def test_a_signal_to_the_whole_group_leaves_no_failed_call(tmp_path, words, name, running):
    toml = 'inputs.a = {distribution = "normal", mean = 0, std = 1}\nmodel.python = "m.py:g"\n'
    toml += '[analysis]\nmethod = "mcs"\nsamples = 8\nseed = 0'
    for file, text in {"m.py": MODEL, "s.py": SCRIPT, "p.toml": toml, "slow": ""}.items():
        (tmp_path / file).write_text(text)
    with start(tmp_path, *words) as process:
        until(lambda: len(list(tmp_path.glob("busy.*"))) == running or process.poll())
        os.killpg(process.pid, getattr(signal, name))
    values = stored(tmp_path / "db")
    assert process.returncode and 2 <= len(values) <= 3 and None not in values
    store = ar.Store(tmp_path / "db", same_model=True)
    rerun = ar.analyze(problem(lambda a: 2 - a), "mcs", samples=8, rng=0, store=store)
    assert (rerun.calls, rerun.failed_calls) == (8 - len(values), 0)


def test_a_failure_just_before_the_signal_reaches_us_is_not_kept_but_an_older_one_is(tmp_path):
    script = iter([1.0, np.nan, 2.0, np.nan])

    def model(a):
        with suppress(KeyboardInterrupt):  # a careless model
            return next(script, None) or signal.raise_signal(signal.SIGINT)
        return -1.0

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            ar.analyze(problem(model), "mcs", samples=8, rng=0, store=tmp_path / "db")
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert stored(tmp_path / "db") == [1, None, 2]


def shell(folder, script, kind):
    if kind == "command":
        return ar.Command(["sh", "-c", f"cd ..; {script}", "{{a}}"], home=folder)
    return lambda a: float(subprocess.run(["sh", "-c", script], cwd=folder, check=True, capture_output=True).stdout)


@pytest.mark.parametrize("kind", ["command", "function"])
@pytest.mark.parametrize("ending", ["kill -TERM $$", "kill -KILL $$", "exit 143"])
def test_a_solver_that_is_ended_from_outside_runs_again(tmp_path, kind, ending):
    evaluator = ModelEvaluator(problem(shell(tmp_path, f"[ -e once ] || {{ touch once; {ending}; }}; echo 4", kind)))
    assert evaluator([[0]]) == [4] and (evaluator.calls, evaluator.failed) == (2, 0)


@pytest.mark.parametrize(("ending", "calls"), [("exit 1", 1), ("kill -SEGV $$", 1), ("kill -KILL $$", 2)])
def test_a_solver_that_crashes_or_is_always_killed_has_failed(tmp_path, ending, calls):
    evaluator = ModelEvaluator(problem(shell(tmp_path, f"ulimit -c 0; {ending}", "command")))
    assert np.isnan(evaluator([[0]])) and evaluator.calls == calls


def full_disk(a):
    try:
        raise OSError(errno.ENOSPC, "No space left on device")
    except OSError as error:
        raise RuntimeError("the mesh cannot be written") from error


def no_licence(a):
    raise ModelUnavailableError("no licence is free")


def terminated(a):
    subprocess.run(["sh", "-c", "kill -TERM $$"], check=True)


@pytest.mark.parametrize("trouble", [full_disk, no_licence, terminated])
def test_trouble_outside_the_model_stops_the_run_and_is_never_structural_failure(tmp_path, trouble):
    model = problem(lambda a: trouble(a) if a > 1 else 3 - a)
    with pytest.raises(ModelUnavailableError):
        ar.analyze(model, "mcs", samples=50, rng=0, on_failure="failure", store=tmp_path / "db")
    assert None not in stored(tmp_path / "db")


@pytest.mark.parametrize("how", ["command", "subprocess", "system"])
def test_the_solver_of_a_killed_worker_is_ended_and_the_call_is_made_again(tmp_path, how):
    script = f"cd '{tmp_path}'; [ -e pid ] && exit; echo $$ > pid; kill -KILL $PPID; exec sleep 100"
    model = {
        "command": ar.Command(["sh", "-c", f"echo 4; {script}", "{{a}}"], home=tmp_path),
        "subprocess": lambda a: 4 + subprocess.run(["sh", "-c", script], start_new_session=True).returncode,
        "system": lambda a: 4 + os.system(script),
    }[how]
    with open_workers(1) as workers:
        assert ModelEvaluator(problem(model), workers=workers)([[0]]) == [4]
        until(lambda: gone(int((tmp_path / "pid").read_text())))


def test_the_solver_of_a_killed_analysis_is_ended(tmp_path):
    code = "import activerel as ar; ar.Command(['sh', '-c', 'echo $$ > ../pid; exec sleep 100'])()"
    with start(tmp_path, "-c", code) as process:
        pid = int(until(lambda: (tmp_path / "pid").exists() and (tmp_path / "pid").read_text()))
        until(lambda: len(psutil.Process(process.pid).children()) == 2)
        process.kill()
    until(lambda: gone(pid))


def test_a_worker_that_cannot_start_is_no_failed_call(monkeypatch, tmp_path):
    (tmp_path / "sitecustomize.py").write_text("import os, sys\nif 'LokyProcess' in str(sys.orig_argv): os._exit(1)")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    with open_workers(1) as workers, pytest.raises(ModelUnavailableError, match="died as it started"):
        ModelEvaluator(problem(lambda a: a), workers=workers)([[0]])
