"""Work spread over the cores block by block, each block on one thread, so that it stays in that core's cache."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import Any, TypeVar

T = TypeVar("T")
R = TypeVar("R")

_local = threading.local()


@cache
def _controller(kind: str) -> Any:
    import torch  # noqa: F401  (loaded first, so that the controller finds its OpenMP)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api=kind)


class _Blas:
    """The limit of OpenMP holds for one thread, but that of BLAS for the whole process, and so for a model in it."""

    def __init__(self) -> None:
        self._turn, self._count = threading.Lock(), {"limit": 0, "leave": 0}
        self._limiter: Any = None

    @contextmanager
    def wish(self, kind: str) -> Iterator[None]:
        self._change(kind, 1)
        try:
            yield
        finally:
            self._change(kind, -1)

    def _change(self, kind: str, step: int) -> None:
        with self._turn:
            self._count[kind] += step
            if self._count["limit"] and not self._count["leave"]:
                self._limiter = self._limiter or _controller("blas").limit(limits=1)
            elif self._limiter:
                self._limiter.restore_original_limits()
                self._limiter = None


_blas = _Blas()


def blas_left_alone() -> AbstractContextManager[None]:
    """Keep BLAS at the user's number of threads, while the model runs in other threads of this process."""
    return _blas.wish("leave")


@cache
def _executor(threads: int, process: int) -> ThreadPoolExecutor:
    def start() -> None:
        import torch

        torch.get_num_threads()  # lets torch set this thread up now, so that it does not undo the limit later
        _controller("openmp").limit(limits=1)
        _local.threads = 1

    return ThreadPoolExecutor(threads, "activerel", start)


@contextmanager
def single_threaded_libraries() -> Iterator[int]:
    """Keep BLAS and torch to one thread for a while, and give the number of threads that torch would have used."""
    if getattr(_local, "threads", None):
        yield _local.threads
        return
    import torch

    _local.threads = torch.get_num_threads()
    try:
        with _controller("openmp").limit(limits=1), _blas.wish("limit"):
            yield _local.threads
    finally:
        _local.threads = None


def spread(function: Callable[[T], R], items: Sequence[T], worth_it: bool = True) -> list[R]:
    """Return `function` of each item, in order. The result does not depend on the number of threads.

    Small jobs are not `worth_it`: their threads would mostly wait for the interpreter's lock.
    """
    with single_threaded_libraries() as threads:
        if threads == 1 or len(items) < 2 or not worth_it:
            return [function(item) for item in items]
        left, results = deque(enumerate(items)), dict[int, R]()

        def work() -> None:
            try:
                while job := _next(left):
                    results[job[0]] = function(job[1])
            finally:
                left.clear()  # an error or an interrupt stops the other threads too

        # This thread works as well. If it only waited, a short job would end before the others had a core each.
        others = [_executor(threads - 1, os.getpid()).submit(work) for _ in range(min(threads, len(items)) - 1)]
        _local.threads = 1
        try:
            work()
        finally:
            _local.threads = threads
        for other in others:
            if not other.cancel():
                other.result()
        return [results[i] for i in range(len(items))]


def _next(jobs: deque[T]) -> T | None:
    try:
        return jobs.popleft()
    except IndexError:
        return None
