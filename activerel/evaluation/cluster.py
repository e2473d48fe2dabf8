"""Calls on a Dask cluster.

Dask restarts a worker that is silent for five minutes, as one is while compiled code holds the GIL, and it blames every
task of a worker that dies. So a task only waits on the worker, and the call runs in a process beside it. That process
is new for each analysis, and so it imports the user's modules as they are now.
"""

import os
import threading
import uuid
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

from activerel import extras
from activerel.errors import InputError, ModelUnavailableError
from activerel.evaluation.local import LocalProcesses
from activerel.evaluation.shipping import packed

_CONNECT_SECONDS = 15
_IDLE_SECONDS = 1800  # in case the analysis is killed, and cannot end its processes
_WHILE_EMPTY = 8
_processes: dict[str, LocalProcesses] = {}


def connect(scheduler: str) -> Any:
    """Return a client of the scheduler at an address or in a JSON file."""
    distributed = extras.require("distributed", "cluster")
    if scheduler.endswith(".json") and not os.path.exists(scheduler):
        raise InputError(f"The scheduler file {scheduler} does not exist. Start the Dask scheduler first.")
    place = {"scheduler_file" if scheduler.endswith(".json") else "address": scheduler}
    try:
        return distributed.Client(**place, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {scheduler} ({error}). Start it, or correct it.") from None


class Cluster:
    """A Dask client as one analysis uses it."""

    def __init__(self, client: Any) -> None:
        self._client, self._token, self._used = client, uuid.uuid4().hex, False
        # Dask takes functions for pure unless told otherwise, and would answer a retry from its memory.
        self.submit_in_place = client.get_executor(pure=False).submit

    def submit(self, *task: Any) -> Future[Any]:
        """Start a function in a process beside a worker."""
        self._used = True
        return self.submit_in_place(_beside_the_worker, self._token, packed(task))

    def threads(self) -> int:
        """Return the number of calls to keep running. In an empty cluster a few wait for the workers to come."""
        try:
            return int(sum(self._client.nthreads().values())) or _WHILE_EMPTY
        except Exception as error:  # a closed client and a lost scheduler raise several kinds
            raise ModelUnavailableError(f"The Dask scheduler does not answer ({error}).") from None

    def close(self) -> None:
        """End our processes on all workers, and the calls in them."""
        if self._used and self._client.status == "running":
            with suppress(Exception):
                self._client.run(_close, self._token, on_error="ignore")


def _beside_the_worker(token: str, task: bytes) -> Any:
    return _processes.setdefault(token, LocalProcesses(_IDLE_SECONDS)).run(task)


def _close(token: str) -> None:
    if processes := _processes.pop(token, None):
        threading.Thread(target=processes.close).start()  # the worker's event loop must not wait
