"""A finished call reaches a disk, whoever else is writing and however full the store's disk is."""

import errno
import multiprocessing
import re
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from problems import U

import activerel as ar
from activerel.evaluation import ModelEvaluator, Store, locks, rescue
from activerel.evaluation.workers import open_workers

PROBLEM = ar.Problem(None, {"a": U, "c": 2})


@pytest.mark.parametrize("room", ["beside", "elsewhere", "nowhere"])
def test_calls_that_end_together_on_a_full_disk_can_all_be_told(tmp_path, monkeypatch, room):
    together, store = threading.Barrier(4), Store(tmp_path / "full" / "calls.db", same_model=True)
    write = rescue.write_table

    def write_table(path, *table):
        if room == "nowhere" or (room == "elsewhere" and path.parent.name == "full"):
            raise ar.InputError("No space left on device")
        write(path, *table)

    def model(a, c):
        together.wait(30)
        return ar.Margin(c, a / 3) if a else np.nan

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(rescue, "write_table", write_table)
    each, points = PROBLEM.replace(model=model), np.arange(4.0)[:, None]
    with ThreadPoolExecutor(4) as pool, open_workers(None, pool) as workers, store.open(each) as ledger:
        ledger.database.rows("CREATE TABLE filler (x)")
        ledger.database.rows(
            "CREATE TRIGGER fill BEFORE INSERT ON calls BEGIN INSERT INTO filler VALUES (zeroblob(99999)); END"
        )
        ledger.database.rows("PRAGMA max_page_count = 1")
        evaluator = ModelEvaluator(each, ledger=ledger, workers=workers)
        with pytest.raises(ar.StoreError, match="disk is full") as caught, evaluator.running():
            evaluator(points)
    notes = caught.value.__notes__
    if room == "nowhere":
        (table := tmp_path / "typed.csv").write_text(notes[1])
    else:
        table = Path(re.search("The table is (.*)", notes[0])[1])
        assert (table.parent.name == "full") == (room == "beside")
    assert store.count() == 0 and store.import_calls(table, each) == 4
    with store.open(each) as ledger:
        response = ModelEvaluator(each, ledger=ledger).respond(points)
    np.testing.assert_array_equal(response.sides["load"], [np.nan, 1 / 3, 2 / 3, 1])


def tell(store, number, together):
    (table := store.with_name(f"{number}.csv")).write_text(f"a,g\n{number},{2 - number}\n")
    together.wait(30)
    Store(store).import_calls(table, PROBLEM)
    ar.Study(PROBLEM, "lean", store=store).tell({"a": number + 0.5}, 1.5 - number)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("kind", ["threads", "processes"])
def test_a_job_array_can_tell_at_once(tmp_path, kind):
    if kind == "processes" and sys.platform != "linux":
        pytest.skip("needs fork")
    context = multiprocessing.get_context("fork") if kind == "processes" else threading
    together, job = context.Barrier(4), getattr(context, "Process", threading.Thread)
    jobs = [job(target=tell, args=(tmp_path / "db", number, together)) for number in range(4)]
    for action in ("start", "join"):
        for each in jobs:
            getattr(each, action)()
    assert Store(tmp_path / "db").count() == 8


def test_a_tell_waits_for_another_but_not_for_a_whole_analysis(tmp_path, monkeypatch):
    monkeypatch.setattr(locks, "_FOR_AN_ANALYSIS", 0.05)
    store, study = Store(tmp_path / "db"), ar.Study(PROBLEM, "lean", store=tmp_path / "db")
    with ThreadPoolExecutor(1) as pool:
        with store.open(PROBLEM, brief=True):
            told = pool.submit(study.tell, {"a": 0}, 2)
            with pytest.raises(TimeoutError):
                told.result(0.3)
        told.result()
    with store.open(PROBLEM), pytest.raises(ar.StoreError, match="in use by another analysis"):
        study.tell({"a": 1}, 1)
    assert store.count() == 1


NO_LOCKS = """
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
static int call(const char *name, int file, int action, void *more) {
    if (action == F_SETLK || action == F_SETLKW || action == F_GETLK) return errno = atoi(getenv("REFUSAL")), -1;
    return ((int (*)(int, int, void *))dlsym(RTLD_NEXT, name))(file, action, more);
}
int one(int file, int action, void *more) __asm__("fcntl");
int two(int file, int action, void *more) __asm__("fcntl64");
int one(int file, int action, void *more) { return call("fcntl", file, action, more); }
int two(int file, int action, void *more) { return call("fcntl64", file, action, more); }
"""


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("cc"), reason="builds a library that refuses locks")
def test_a_mount_without_locks_is_named_as_such(tmp_path, monkeypatch):
    subprocess.run(["cc", "-shared", "-fPIC", "-xc", "-", "-o", tmp_path / "l.so"], input=NO_LOCKS.encode(), check=True)
    monkeypatch.setenv("LD_PRELOAD", str(tmp_path / "l.so"))
    code = f"""
import os, activerel as ar
for number in {errno.ENOSYS}, {errno.ENOLCK}:
    os.environ["REFUSAL"] = str(number)
    try:
        ar.analyze(ar.Problem(lambda a: 2 - a, {{"a": ar.Normal(mean=0, std=1)}}), "form", store="db")
    except ar.StoreError as error:
        print(error)
"""
    said = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    assert said.count("without working file locks") == 2 and "full" not in said and "in use" not in said
