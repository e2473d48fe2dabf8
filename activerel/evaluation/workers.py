"""Where calls run at the same time: local processes, the user's executor, or a Dask cluster."""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from activerel import checks, extras, limits
from activerel.errors import InputError, ModelUnavailableError
from activerel.evaluation.processes import end_descendants
from activerel.evaluation.shipping import packed

_CONNECT_SECONDS = 15


@dataclass(frozen=True)
class Workers:
    """`submit` starts a function somewhere, and `count` says how many can run at once, which may change."""

    submit: Callable[..., Future[Any]]
    count: Callable[[], int]
    shares_memory: bool = False

    @property
    def capacity(self) -> int:
        """The number of calls to keep running."""
        return max(self.count(), 1)


def worker_died(error: BaseException) -> bool:
    """Whether a future failed because its own task took down the worker, while the rest can go on."""
    return isinstance(error, _WorkerDiedError) or type(error).__name__ == "KilledWorker"


@contextmanager
def open_workers(workers: int | None, executor: Any = None) -> Iterator[Workers]:
    """Provide `workers` local processes, or that many places on `executor`, by default all that it has.

    `executor` is a `concurrent.futures.Executor`, a Dask client, or a Dask scheduler's address or JSON file.
    Only what is started here is shut down afterwards.
    """
    count = None if workers is None else checks.count("workers", workers, most=limits.WORKERS)
    with ExitStack() as stack:
        if executor is None:
            local = _LocalProcesses(count or 1)
            stack.callback(local.close)
            yield Workers(local.submit, lambda: count or 1)
            return
        if isinstance(executor, str | os.PathLike):
            executor = stack.enter_context(_dask_client(os.fspath(executor)))
        if hasattr(executor, "get_executor") and hasattr(executor, "nthreads"):
            # Dask takes functions for pure unless told otherwise, and would answer a retry from its memory.
            yield Workers(executor.get_executor(pure=False).submit, lambda: count or _threads(executor))
            return
        if not isinstance(executor, Executor):
            raise InputError(f"executor must be a concurrent.futures executor or a Dask client, not {executor!r:.60}.")
        size = count or getattr(executor, "_max_workers", None)
        if not size:
            raise InputError("This executor does not tell its size. Give workers=, the number of calls at a time.")
        shared = isinstance(executor, ThreadPoolExecutor)
        submit = executor.submit if shared else lambda *task: executor.submit(_run, packed(task))
        yield Workers(submit, lambda: size, shared)


def _dask_client(scheduler: str) -> Any:
    distributed = extras.require("distributed", "cluster")
    if scheduler.endswith(".json") and not os.path.exists(scheduler):
        raise InputError(f"The scheduler file {scheduler} does not exist. Start the Dask scheduler first.")
    place = {"scheduler_file" if scheduler.endswith(".json") else "address": scheduler}
    try:
        return distributed.Client(**place, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {scheduler} ({error}). Start it, or correct it.") from None


def _threads(client: Any) -> int:
    try:
        return int(sum(client.nthreads().values()))
    except Exception as error:  # a closed client and a lost scheduler raise several kinds
        raise ModelUnavailableError(f"The Dask scheduler does not answer ({error}).") from None


def _run(packed: bytes) -> Any:
    import cloudpickle

    function, *arguments = cloudpickle.loads(packed)
    return function(*arguments)


class _WorkerDiedError(Exception):
    pass


class _LocalProcesses:
    """One loky executor for each process, because a crash fails all the tasks of its executor."""

    def __init__(self, count: int) -> None:
        self._threads = ThreadPoolExecutor(count, "activerel-worker")
        self._mine = threading.local()
        self._processes: list[Any] = []
        self._closed, self._turn = False, threading.Lock()

    def submit(self, *task: Any) -> Future[Any]:
        return self._threads.submit(self._on_my_process, packed(task))

    def _on_my_process(self, packed: bytes) -> Any:
        import loky

        with self._turn:
            if self._closed:
                return None
            if not getattr(self._mine, "process", None):
                self._mine.process = loky.ProcessPoolExecutor(1, initializer=_start_worker, initargs=(os.getpid(),))
                self._processes.append(self._mine.process)
        try:
            future = self._mine.process.submit(_run, packed)
        except loky.BrokenProcessPool:  # it died while idle, which is not this task's doing
            self._mine.process = None
            return self._on_my_process(packed)
        try:
            return future.result()
        except loky.BrokenProcessPool as error:
            self._mine.process = None
            raise _WorkerDiedError(" ".join(str(error).split())) from None

    def close(self) -> None:
        with self._turn:
            self._closed = True
        for process in self._processes:
            process.shutdown(wait=True, kill_workers=True)
        self._threads.shutdown(cancel_futures=True)


def _start_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, keep its standard output clean, and end when it does."""
    import psutil

    signal.signal(signal.SIGINT, lambda *_: None)  # not SIG_IGN, which the model's programs would inherit
    with suppress(OSError, ValueError):
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    owner = psutil.Process(parent)

    def watch() -> None:
        with suppress(psutil.Error):
            while owner.is_running() and owner.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        end_descendants(os.getpid())
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
