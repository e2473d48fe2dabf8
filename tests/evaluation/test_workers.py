"""Calls at the same time: local processes, executors and a real Dask cluster on loopback."""

import contextlib
import ctypes
import itertools
import multiprocessing
import os
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import psutil
import pytest
from problems import U
from scipy import special
from threadpoolctl import ThreadpoolController

import activerel as ar
from activerel import config
from activerel.evaluation import ModelEvaluator, Store
from activerel.evaluation.workers import Workers, open_workers
from activerel.surrogate.threads import single_threaded_libraries

PF = special.ndtr(-2.0)


def problem(model, **options):
    return ar.Problem(model, {"a": U, "b": U}, **options)


def test_a_worker_gets_a_new_point_while_another_is_still_busy(tmp_path):
    seen, turn, moved_on = [], threading.Lock(), threading.Event()

    def model(a, b):
        with turn:
            seen.append((a, b))
            number = len(seen)
        if number == 9:
            assert moved_on.wait(20)
        if number == 13:
            moved_on.set()
        return 1.5 - a + np.sin(2 * b)

    with ThreadPoolExecutor(3) as pool:
        settings = {"rng": 0, "executor": pool, "store": Store(tmp_path / "calls.db", same_model=True)}
        settings |= {"on_failure": "stop"}
        settings |= {"stopping": "budget", "max_calls": 16, "initial": 6, "samples": 2000}
        result = ar.analyze(problem(model), "ak-mcs", **settings)
        again = ar.analyze(problem(model), "ak-mcs", **settings)
    assert result.calls == len(seen) == len(set(seen))
    assert (again.calls, again.pf) == (0, result.pf)


def test_a_broken_parallel_run_goes_on_with_the_calls_that_were_in_flight(tmp_path):
    started, count = [], itertools.count(1)

    def model(a, b):
        started.append((a, b))
        if next(count) == 8:
            raise KeyboardInterrupt
        return 1.5 - a + np.sin(2 * b)

    settings = {"rng": 0, "store": Store(tmp_path / "db", same_model=True), "initial": 6, "samples": 2000}
    settings |= {"stopping": "budget", "max_calls": 12}
    with ThreadPoolExecutor(3) as pool:
        with pytest.raises(KeyboardInterrupt):
            ar.analyze(problem(model), "ak-mcs", executor=pool, **settings)
        resumed, again = (ar.analyze(problem(model), "ak-mcs", executor=pool, **settings) for _ in range(2))
    assert 13 <= len(started) <= 15 and len(set(started)) == len(resumed.values) == 12
    assert (again.calls, again.pf) == (0, resumed.pf)


def test_a_classical_solver_sends_its_independent_points_together():
    together, first = threading.Barrier(3), iter(range(10**6))

    def model(a, b):
        if next(first) < 3:
            together.wait(30)
        return 2 - 0.6 * a - 0.8 * b

    with ThreadPoolExecutor(3) as pool:
        assert ar.analyze(problem(model), "form", executor=pool, on_failure="stop").beta == pytest.approx(2)


def test_a_call_is_committed_while_the_learner_is_busy(tmp_path):
    each = problem(lambda a, b: a)
    with (
        ThreadPoolExecutor(2) as pool,
        open_workers(None, pool) as workers,
        Store(tmp_path / "db").open(each) as ledger,
    ):
        ModelEvaluator(each, ledger=ledger, workers=workers).start(np.array([1.0, 2.0]))
        pool.shutdown()
        assert Store(tmp_path / "db").count() == 1


def test_quick_crashes_do_not_condemn_a_slow_model():
    crashed = threading.Semaphore(0)

    def model(a, b):
        if a > 0:
            crashed.release()
            raise RuntimeError
        assert all(crashed.acquire(timeout=30) for _ in range(3))
        time.sleep(0.05)
        return 1.0

    with ThreadPoolExecutor(4) as pool, open_workers(None, pool) as workers:
        values = ModelEvaluator(problem(model), workers=workers)([[0, 0], [1, 0], [2, 0], [3, 0]])
    np.testing.assert_array_equal(values, [1, np.nan, np.nan, np.nan])


def test_local_processes_run_a_lambda_and_a_crash_costs_only_its_own_call():
    each = problem(lambda a, b: os._exit(9) if a == 3 else os.getpid())
    with open_workers(2) as workers:
        evaluator = ModelEvaluator(each, workers=workers)
        pids = evaluator(np.column_stack([np.arange(8), np.zeros(8)]))
    assert np.flatnonzero(np.isnan(pids)).tolist() == [3] and "worker died" in evaluator.warnings[0]
    pids = set(pids[~np.isnan(pids)].astype(int).tolist())
    assert os.getpid() not in pids and not any(map(psutil.pid_exists, pids))


def test_a_standard_process_pool_runs_a_lambda_and_its_crash_is_not_blamed_on_the_points(tmp_path):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert ar.analyze(problem(lambda a, b: 2 - a), "form", executor=pool).beta == pytest.approx(2)
        with pytest.raises(ar.ModelError, match="workers could not run"):
            ar.analyze(problem(lambda a, b: os._exit(9)), "form", executor=pool, store=tmp_path / "db")
    assert Store(tmp_path / "db").count() == 0


def test_a_model_that_cannot_travel_is_refused():
    lock = threading.Lock()
    with pytest.raises(ar.InputError, match="cannot be sent"):
        ar.analyze(problem(lambda a, b: lock.locked()), "form", workers=2)


def test_a_dask_run_survives_a_worker_that_is_killed_in_a_call(cluster, tmp_path):
    def model(a, b):
        with open(tmp_path / "log", "a") as log:
            print(a, b, file=log)
        if len((tmp_path / "log").read_text().splitlines()) >= 3 and not (tmp_path / "killed").exists():
            (tmp_path / "killed").mkdir()
            psutil.Process().parent().kill()  # the Dask worker
            time.sleep(60)
        return 2 - 0.6 * a - 0.8 * b

    result = ar.analyze(problem(model), "lean", rng=0, executor=cluster, store=tmp_path / "db", retries=1)
    made = (tmp_path / "log").read_text().splitlines()
    assert (tmp_path / "killed").exists() and len(made) > len(set(made)) == Store(tmp_path / "db").count()
    assert result.converged and result.failed_calls == 0 and result.pf == pytest.approx(PF, rel=0.06)


def test_a_file_can_name_a_dask_scheduler(cluster, tmp_path):
    (tmp_path / "m.py").write_text(f"import os\ndef g(a):\n    return 2 - a if os.getpid() != {os.getpid()} else None")
    (tmp_path / "p.toml").write_text(
        'inputs.a = {distribution = "normal", mean = 0, std = 1}\nmodel.python = "m.py:g"\n'
        f'analysis.scheduler = "{cluster.scheduler.address}"'
    )
    setup = config.load(tmp_path / "p.toml")
    assert ar.analyze(setup.problem, "form", **setup.calling).beta == pytest.approx(2)


def test_a_call_that_crashes_on_dask_takes_no_other_with_it(cluster, tmp_path):
    def model(a, b):
        (tmp_path / f"{a} {os.getpid()}").touch()
        while not list(tmp_path.glob(f"{1 - a} *")):
            time.sleep(0.01)
        return os._exit(1) if a else time.sleep(1) or 5.0

    with open_workers(None, cluster) as workers:
        values = ModelEvaluator(problem(model), workers=workers)([[0, 0], [1, 0]])
    np.testing.assert_array_equal(values, [5, np.nan])
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.skipif(sys.platform == "win32", reason="calls the C library's sleep")
def test_a_call_that_holds_the_gil_beyond_dasks_patience_runs_once(cluster, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster.cluster.scheduler, "worker_ttl", 1)

    def model(a, b):
        (tmp_path / str(os.getpid())).touch()
        ctypes.PyDLL(None).sleep(7)
        return 5.0

    with open_workers(None, cluster) as workers:
        assert ModelEvaluator(problem(model), workers=workers)([[0, 0]]) == [5]
    (started,) = tmp_path.iterdir()
    with contextlib.suppress(psutil.NoSuchProcess):
        psutil.Process(int(started.name)).wait(30)


def test_a_model_that_uses_dask_runs_in_the_worker_itself(cluster):
    from distributed import get_worker

    with open_workers(None, cluster) as workers:
        assert ModelEvaluator(problem(lambda a, b: get_worker().state.nthreads), workers=workers)([[0, 0]]) == [2]


def test_a_cluster_that_starts_empty_is_used_as_its_workers_come(tmp_path):
    distributed = pytest.importorskip("distributed")

    def model(a, b):
        (tmp_path / str(os.getpid())).touch()
        for _ in range(3000):
            if len(list(tmp_path.iterdir())) > 1:
                return 2 - a
            time.sleep(0.01)
        raise RuntimeError("it ran alone")

    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(
            n_workers=0, threads_per_worker=1, processes=False, protocol="tcp", **settings
        ) as empty,
        distributed.Client(empty, set_as_default=False) as client,
    ):

        def grow():
            while not empty.scheduler.tasks:
                time.sleep(0.01)
            empty.scale(1)
            while not list(tmp_path.iterdir()):
                time.sleep(0.01)
            empty.scale(2)

        threading.Thread(target=grow, daemon=True).start()
        assert ar.analyze(problem(model), "lean", rng=0, executor=client, on_failure="stop").converged


def test_the_wait_for_a_call_can_end_when_more_workers_come():
    done, counts = threading.Event(), iter([1])
    with ThreadPoolExecutor(2) as pool:
        workers = Workers(pool.submit, lambda: next(counts, 2), shares_memory=True)
        evaluator = ModelEvaluator(problem(lambda a, b: float(done.wait(30))), workers=workers)
        evaluator.start(np.zeros(2))
        assert evaluator.finished(or_workers=True)[0].shape == (0, 2)
        done.set()
        assert evaluator.finished(or_workers=True)[1].values == [1]


def test_a_model_on_threads_keeps_the_users_blas_threads():
    blas, seen = ThreadpoolController().select(user_api="blas"), set()

    def model(a, b):
        for _ in range(int(40 * abs(b))):  # calls of unequal length, so that some run while the learner fits
            seen.update(library["num_threads"] for library in blas.info())
            time.sleep(0.002)
        return 2 - a

    with blas.limit(limits=2), ThreadPoolExecutor(3) as pool:
        ar.analyze(problem(model), "lean", rng=0, executor=pool)
        assert seen == {2}
        with single_threaded_libraries():
            assert {library["num_threads"] for library in blas.info()} == {1}
