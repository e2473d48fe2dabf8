"""Worker processes on this machine: each runs one call at a time, and nothing of a call outlives it."""

import multiprocessing
import os
import re
import sys
import threading
import time
import uuid
from concurrent.futures import Future, wait
from contextlib import suppress
from typing import Any

from activerel.evaluation import blame
from activerel.evaluation.processes import end_descendants

_starting = threading.Lock()


def run_packed(packed: bytes) -> Any:
    """Run a function with its arguments, as `shipping.packed` gave them."""
    import cloudpickle

    function, *arguments = cloudpickle.loads(packed)
    return function(*arguments)


class LocalProcesses:
    """Gives each thread that calls `run` a process. Each has a loky executor, as a crash fails a whole executor.

    A process ends after `idle_seconds` without work.
    """

    def __init__(self, idle_seconds: float | None = None) -> None:
        self._idle_seconds, self._mine, self._all = idle_seconds, threading.local(), list[Any]()
        self._closed, self._turn = False, threading.Lock()

    def run(self, packed: bytes) -> Any:
        """Return what `run_packed` gives in this thread's process."""
        import loky

        if not getattr(self._mine, "executor", None):
            self._new_process()
        try:
            future = self._submit(run_packed, packed)
        except loky.BrokenProcessPool:  # it died while idle, which is not this task's doing
            self._mine.executor = None
            return self.run(packed)
        executor, seen = self._mine.executor, set[Any]()
        try:
            while not wait([future], timeout=1).done:
                if not _alive(executor, seen):  # loky does not notice while an orphan holds the worker's pipe
                    _end_orphans(self._mine.mark, seen)
            return future.result()
        except loky.BrokenProcessPool as error:
            self._mine.executor = None
            _end_orphans(self._mine.mark, seen)
            code = re.search(r"exit codes of the workers are \{\w+\((-?\d+)\)", str(error))
            crash = f"It ended with exit code {code[1]}." if code else " ".join(str(error).split())
            raise (code and blame.of_exit(int(code[1]), "The worker")) or blame.WorkerCrashedError(crash) from None

    def _new_process(self) -> None:
        """Start one, and hear from it before it gets a call, so that no call is blamed for its death until then."""
        import loky

        self._mine.mark = f"ACTIVEREL_WORKER_{uuid.uuid4().hex}"
        self._mine.executor = loky.ProcessPoolExecutor(
            1, timeout=self._idle_seconds, initializer=_start, initargs=(os.getpid(),), env={self._mine.mark: "1"}
        )
        self._all.append(self._mine.executor)
        try:
            self._submit(int).result()
        except loky.BrokenProcessPool:
            self._mine.executor = None
            raise blame.CallInterruptedError("A worker process died as it started.") from None

    def _submit(self, *task: Any) -> Future[Any]:
        # A daemon, such as a Dask worker, may have no children lest they outlive it. Ours end when it does.
        us = multiprocessing.current_process()
        with self._turn, _starting:
            if self._closed:
                raise blame.CallInterruptedError("The analysis has ended.")
            daemon, us.daemon = us.daemon, False
            try:
                return self._mine.executor.submit(*task)
            finally:
                us.daemon = daemon

    def close(self) -> None:
        """End the processes, and the calls in them."""
        with self._turn:
            self._closed = True
        for executor in self._all:
            executor.shutdown(wait=True, kill_workers=True)


def _alive(executor: Any, seen: set[Any]) -> bool:
    """Whether the executor's process lives. What it has started is added to `seen`."""
    import psutil

    try:
        for worker in map(psutil.Process, list(executor._processes or ())):
            if worker.status() == psutil.STATUS_ZOMBIE:
                return False
            seen -= {process for process in seen if not process.is_running()}
            seen.update(worker.children(recursive=True))
    except psutil.Error:
        pass
    return True


def _end_orphans(mark: str, seen: set[Any]) -> None:
    """Kill what a dead worker had started: all that was `seen`, and all that has inherited its environment."""
    import psutil

    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if process in seen or mark in process.environ():
                end_descendants(process.pid)
                process.kill()


def _start(parent: int) -> None:
    """Leave Ctrl-C to the parent, keep its standard output clean, and end when it does."""
    import psutil

    blame.sit_out_ctrl_c()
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
