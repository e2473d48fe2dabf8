"""No finished call is lost or paid for twice, and no stale value is used."""

import json
import os
import shutil
import sqlite3
import subprocess
import sys
import textwrap
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from problems import U
from scipy import special

import activerel as ar
from activerel.evaluation import ModelEvaluator, Store

PF = special.ndtr(-2.0)
FIXTURES = Path(__file__).parents[1] / "fixtures"
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs fork, signals or resource limits")


def plane(a, b):
    return 2 - 0.6 * a - 0.8 * b


def problem(model=plane, **options):
    return ar.Problem(model, {"a": U, "b": U}, **options)


def script(folder, text):
    head = "import os, sys\nimport activerel as ar\nU = ar.Normal(mean=0, std=1)\n"
    (folder / "script.py").write_text(head + textwrap.dedent(text))
    done = subprocess.run([sys.executable, "script.py"], cwd=folder, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture
def db(tmp_path):
    return tmp_path / "my calls.db"


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("lean", {}),
        ("form", {}),
        ("mcs", {"samples": 200}),
        ("subset", {"samples": 100}),
        ("form", {"on": "surrogate"}),
    ],
)
def test_a_rerun_makes_no_call_and_gives_the_same_answer(db, method, options):
    def model(a, b):
        with open(db.with_suffix(".log"), "a") as log:
            print(a, b, file=log)
        return plane(a, b)

    first = ar.analyze(problem(model), method, store=db, **options)
    again = ar.analyze(problem(model), method, store=db, **options)
    assert first.calls == len(db.with_suffix(".log").read_text().splitlines()) == Store(db).count() > 0
    assert (again.calls, again.pf, again.interval, again.seed) == (0, first.pf, first.interval, first.seed)
    assert first.pf == ar.analyze(problem(), method, rng=first.seed, **options).pf


def test_a_larger_budget_continues_the_same_run(db):
    whole = ar.analyze(problem(), "lean", rng=1)
    first = ar.analyze(problem(), "lean", rng=1, store=db, max_calls=4)
    rest = ar.analyze(problem(), "lean", rng=1, store=db)
    assert (first.calls, rest.calls, rest.pf) == (4, whole.calls - 4, whole.pf)


def test_other_distributions_and_other_methods_use_the_calls(db):
    ar.analyze(problem(), "mcs", samples=400, rng=0, store=db)
    shifted = ar.Problem(plane, {"b": ar.Normal(mean=-0.5, std=1), "a": U})
    result = ar.analyze(shifted, "lean", rng=0, store=db)
    assert result.converged and result.pf == pytest.approx(special.ndtr(-2.4), rel=0.06)
    assert result.calls <= 2 and 50 < result.stored_calls <= 200


def test_calls_at_another_constant_are_kept_but_not_used(db):
    def at(c):
        return ar.analyze(ar.Problem(lambda a, c: c - a, {"a": U, "c": c}), "lean", rng=0, store=db)

    at(2)
    other = at(1.5)
    assert other.stored_calls == 0 and other.pf == pytest.approx(special.ndtr(-1.5), rel=0.06)
    assert at(2.0).calls == 0


def test_sides_and_modes_come_back_from_the_store(tmp_path):
    for name, each in {
        "sides": problem(lambda a, b: ar.Margin(a, b)),
        "modes": problem(lambda a, b: {"x": a, "y": b}, system="parallel"),
    }.items():
        for calls in (2, 0):
            with Store(tmp_path / name).open(each) as ledger:
                evaluator = ModelEvaluator(each, ledger=ledger)
                response = evaluator.respond(np.array([[1.0, 3], [0.1, -0.0], [1, 3]]))
            assert evaluator.calls == calls
            assert [v.tolist() for v in getattr(response, name).values()] == [[1, 0.1, 1], [3, 0, 3]]


def test_large_quick_batches_pass_the_store_by(db):
    result = ar.analyze(problem(vectorized=True), "mcs", samples=10**6, rng=0, store=db)
    assert result.pf == pytest.approx(PF, rel=0.03) and Store(db).count() == 0


def scaled(k):
    return lambda a, b: k - a


@pytest.mark.parametrize("changed", [scaled(2.5), lambda a, b: 2 - b])
def test_a_changed_model_is_refused_before_any_call(db, changed):
    ar.analyze(problem(scaled(2)), "form", store=db)
    before = db.read_bytes()
    with pytest.raises(ar.StoreError, match=r"has changed.*new store.*same_model=True"):
        ar.analyze(problem(changed), "form", store=db)
    assert db.read_bytes()[100:] == before[100:]  # the header counts openings
    assert ar.analyze(problem(scaled(2)), "form", store=db).calls == 0


def test_the_user_can_vouch_for_a_change_but_not_for_other_inputs(db):
    ar.analyze(problem(scaled(2)), "form", store=db)
    same = problem(lambda a, b: -(a - 2))
    assert ar.analyze(same, "form", store=Store(db, same_model=True)).calls == 0
    assert ar.analyze(same, "form", store=db).calls == 0
    with pytest.raises(ar.StoreError, match="a model of a, b, and this one takes a"):
        ar.analyze(ar.Problem(lambda a: a, {"a": U}), "form", store=Store(db, same_model=True))


def test_a_counter_is_no_change_and_hides_none(db):
    settings = {"limit": 2.0, "calls": 0}

    def model(a, b):
        settings["calls"] += 1
        return settings["limit"] - a

    ar.analyze(problem(model), "form", store=db)
    again = ar.analyze(problem(model), "form", store=db)
    assert again.calls == again.repeated_calls == 1 and "repeated, as model.settings.calls changed" in again.warnings[0]
    settings["limit"] = 3.0
    with pytest.raises(ar.StoreError, match=r"settings\.limit"):
        ar.analyze(problem(model), "form", store=db)


def test_a_second_analysis_is_refused_while_a_reader_may_look(db, tmp_path):
    ar.analyze(problem(), "form", store=db)
    with Store(db).open(problem()):
        with pytest.raises(ar.StoreError, match="in use"):
            ar.analyze(problem(), "form", store=db)
        said = script(
            tmp_path,
            """
            from activerel.evaluation import Store
            print(Store("my calls.db").export_calls("calls.csv"))
            try:
                ar.analyze(ar.Problem(lambda a, b: a, {"a": U, "b": U}), "form", store="my calls.db")
            except ar.StoreError as error:
                print(error)
            """,
        )
    assert said.startswith(f"{Store(db).count()}\n") and "in use by another analysis" in said


@posix
def test_twenty_kills_change_nothing_and_repeat_only_the_call_in_flight(tmp_path):
    said = script(
        tmp_path,
        """
        import json, random, signal, time
        import torch  # once, not in every child
        from activerel.evaluation import Store

        def model(a, b):
            with open("log.txt", "a") as log:
                print(a, b, file=log)
            time.sleep(0.01)
            return 2.2 - 0.6 * a - 0.8 * b + 0.3 * (a * b) ** 2 / (1 + a * a)

        def analysis(store):
            problem = ar.Problem(model, {"a": U, "b": U})
            options = {"stopping": "budget", "max_calls": 24, "samples": 500, "initial": 14}
            result = ar.analyze(problem, "ak-mcs", rng=3, store=store, **options)
            return [result.pf, result.interval, result.values.tolist()]

        def log():
            with open("log.txt", "a+") as file:
                file.seek(0)
                return file.read().splitlines()

        unbroken, moments, flights = analysis(None), random.Random(0), []
        expected = log()
        os.remove("log.txt")
        for kill in range(20):
            started = len(log())
            if not (child := os.fork()):
                analysis("calls.db")
                time.sleep(60)
            # Let it get on, and strike at a random moment: in the call, in the commit or in the fit after it.
            while len(set(log())) <= kill + 2 * (kill > 10):
                time.sleep(0.001)
            time.sleep(moments.uniform(0, 0.025))
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)
            flights.append(len(set(log())) - Store("calls.db").count())
        print(json.dumps([unbroken, analysis("calls.db"), expected, log(), flights]))
        """,
    )
    unbroken, resumed, expected, made, flights = json.loads(said)
    assert resumed == unbroken
    assert list(dict.fromkeys(made)) == expected
    assert set(flights) <= {0, 1} and len(made) - len(expected) <= sum(flights)


@posix
def test_a_full_disk_and_a_read_only_folder_give_clear_errors_and_damage_nothing(tmp_path):
    said = script(
        tmp_path,
        """
        import resource, shutil, signal, tempfile
        from activerel.evaluation import Store

        calls = []
        problem = ar.Problem(lambda a: calls.append(a) or 2 - a, {"a": U})

        def run(store):
            calls.clear()
            try:
                ar.analyze(problem, "mcs", samples=400, rng=0, store=store)
            except ar.StoreError as error:
                print(len(calls), error, *" ".join(getattr(error, "__notes__", [])).split())

        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        soft, hard = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (40_000, hard))
        run("calls.db")
        resource.setrlimit(resource.RLIMIT_FSIZE, (soft, hard))
        print(Store("calls.db").count())
        run(Store("calls.db", same_model=True))
        print(len(calls))

        with tempfile.TemporaryDirectory() as folder:
            old = shutil.copy("calls.db", folder)
            os.chmod(folder, 0o555)
            if root := os.geteuid() == 0:  # root may write anywhere
                os.seteuid(65534)
            run(old)
            run(folder + "/new.db")
            if root:
                os.seteuid(0)
            print(Store(old).count(), os.listdir(folder))
        """,
    )
    full, kept, rest, old, new, after = said.splitlines()
    assert "may be full" in full and "1 finished call could not be stored" in full
    assert int(full.split()[0]) == int(kept) + 1 > 10 and int(kept) + int(rest) == 400
    assert all(line.startswith("0 The store") and "writable" in line for line in (old, new))
    assert after == "400 ['calls.db']"


def test_sqlites_own_disk_full_error_keeps_the_earlier_calls(db):
    with Store(db).open(problem()) as ledger:
        ledger.database.rows("PRAGMA max_page_count = 10")
        evaluator = ModelEvaluator(problem(), ledger=ledger)
        with pytest.raises(ar.StoreError, match="disk is full"):
            evaluator(np.random.default_rng(0).normal(size=(1000, 2)))
    assert Store(db).count() == evaluator.calls - 1 > 10


@pytest.mark.parametrize("length", [0, 1, 60, 100, 4096, 10_000, -4096, -1])
def test_a_truncated_store_is_refused_and_left_alone(db, length):
    ar.analyze(problem(vectorized=True), "mcs", samples=500, rng=0, store=db)
    db.write_bytes(cut := db.read_bytes()[:length])
    with pytest.raises(ar.StoreError, match="damaged"):
        ar.analyze(problem(vectorized=True), "form", store=db)
    assert db.read_bytes() == cut


def test_another_database_and_a_newer_format_are_refused(db, tmp_path):
    ar.analyze(problem(), "form", store=db)
    for path, statement, message in (
        (db, "PRAGMA user_version = 99", "Upgrade"),
        (tmp_path / "other.db", "CREATE TABLE theirs (x)", "not a store"),
    ):
        with closing(sqlite3.connect(path)) as connection:
            connection.execute(statement)
        with pytest.raises(ar.StoreError, match=message):
            ar.analyze(problem(), "form", store=path)


def test_a_store_of_format_1_is_read(db):
    shutil.copy(FIXTURES / "store-1.db", db)
    each = problem(lambda a, b: os.abort())
    with Store(db).open(each) as ledger:
        response = ModelEvaluator(each, ledger=ledger).respond(np.array([[0.5, -1.0], [9.0, 0.0]]))
        assert [point.tolist() for point in ledger.asked(pending=True).values()] == [[1, 2]]
    np.testing.assert_array_equal([response.values, response.sides["load"]], [[2.5, np.nan], [-0.5, np.nan]])


def test_exported_calls_import_into_a_store_that_answers_the_same(db, tmp_path):
    def model(g, load):  # inputs that have the names of our own columns
        return ar.Margin(3 - g, load) if g < 1 else np.nan

    each = ar.Problem(model, {"g": U, "load": U})
    first = ar.analyze(each, "mcs", samples=50, rng=0, store=db)
    assert Store(db).export_calls(tmp_path / "calls.csv") == 50
    copy = Store(tmp_path / "copy.db")
    assert [copy.import_calls(tmp_path / "calls.csv", each) for _ in range(2)] == [50, 0]
    again = ar.analyze(each, "mcs", samples=50, rng=0, store=copy)
    assert (again.calls, again.pf, again.failed_calls) == (0, first.pf, first.failed_calls) and first.failed_calls


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("a,b,g\n0,0,2\n0,0,3\n", "row 3.*same point"),
        ("a,b,g\n0,0,2\n1,,3\n", "row 3: b is missing"),
        ("a,bb,g\n0,0,2\n", "no column 'b'.*'bb'"),
        ("a,b,g\n0,0,2\n1,1,oops\n", "row 3, column 'g'"),
        ("a,b,c,g\n0,0,4,2\n1,1,5,1\n", "row 3: c differs"),
    ],
)
def test_a_bad_table_imports_nothing(db, tmp_path, table, message):
    (tmp_path / "runs.csv").write_text(table)
    with pytest.raises(ar.InputError, match=message):
        Store(db).import_calls(tmp_path / "runs.csv", ar.Problem(None, {"a": U, "b": U, "c": 4}))
    assert Store(db).count() == 0


def test_an_export_never_overwrites_a_store_that_is_named_from_the_home_folder(tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    store = Store("~/calls.db")
    calls = ar.analyze(problem(), "form", store=store).calls
    with pytest.raises(ar.InputError, match="store itself"):
        store.export_calls(tmp_path / "calls.db")
    assert store.count() == calls
