"""Where calls run at the same time: local processes, the user's executor, or a Dask cluster."""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

from activerel import checks, limits
from activerel.errors import InputError
from activerel.evaluation.cluster import Cluster, connect
from activerel.evaluation.local import LocalProcesses, run_packed
from activerel.evaluation.shipping import packed


@dataclass(frozen=True)
class Workers:
    """`submit` starts a function somewhere, and `count` says how many can run at once, which may change.

    On a Dask cluster, `submit_in_place` starts a function that needs the Dask worker itself.
    """

    submit: Callable[..., Future[Any]]
    count: Callable[[], int]
    shares_memory: bool = False
    submit_in_place: Callable[..., Future[Any]] | None = None

    @property
    def capacity(self) -> int:
        """The number of calls to keep running."""
        return max(self.count(), 1)


@contextmanager
def open_workers(workers: int | None, executor: Any = None, only_waiting: bool = False) -> Iterator[Workers]:
    """Provide `workers` local processes, or that many places on `executor`, by default all that it has.

    `executor` is a `concurrent.futures.Executor`, a Dask client, or a Dask scheduler's address or JSON file.
    Calls that are `only_waiting` for a server get threads in place of local processes.
    Only what is started here is shut down afterwards.
    """
    count = None if workers is None else checks.count("workers", workers, most=limits.WORKERS)
    with ExitStack() as stack:
        if executor is None and only_waiting:
            yield Workers(in_thread, lambda: count or 1, shares_memory=True)
            return
        if executor is None:
            threads, processes = ThreadPoolExecutor(count or 1, "activerel-worker"), LocalProcesses()
            stack.callback(threads.shutdown, cancel_futures=True)
            stack.callback(processes.close)
            yield Workers(lambda *task: threads.submit(processes.run, packed(task)), lambda: count or 1)
            return
        if isinstance(executor, str | os.PathLike):
            executor = stack.enter_context(connect(os.fspath(executor)))
        if hasattr(executor, "get_executor") and hasattr(executor, "nthreads"):
            cluster = Cluster(executor)
            stack.callback(cluster.close)
            yield Workers(cluster.submit, lambda: count or cluster.threads(), False, cluster.submit_in_place)
            return
        if not isinstance(executor, Executor):
            raise InputError(f"executor must be a concurrent.futures executor or a Dask client, not {executor!r:.60}.")
        size = count or getattr(executor, "_max_workers", None)
        if not size:
            raise InputError("This executor does not tell its size. Give workers=, the number of calls at a time.")
        shared = isinstance(executor, ThreadPoolExecutor)
        submit = executor.submit if shared else lambda *task: executor.submit(run_packed, packed(task))
        yield Workers(submit, lambda: size, shared)


def in_thread(function: Callable[..., Any], *arguments: Any) -> Future[Any]:
    """Start a function in a thread that, unlike an executor's, does not keep Python from ending."""
    future: Future[Any] = Future()
    future.set_running_or_notify_cancel()

    def run() -> None:
        try:
            future.set_result(function(*arguments))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future
