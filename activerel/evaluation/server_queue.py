"""Timing requests to a server that makes them queue, and that does not say when it starts on one."""

import io
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import dataclass, field
from typing import Any

from activerel.errors import ModelError, ModelUnavailableError
from activerel.evaluation.workers import in_thread

Post = Callable[[io.BytesIO], Any]
_TIMEOUTS_OF_PATIENCE, _LEAST_PATIENCE = 10, 30.0
_GAP, _TICK = 0.02, 0.05


class _Body(io.BytesIO):
    def __init__(self, data: bytes) -> None:
        super().__init__(data)
        self.sent = threading.Event()

    def read(self, size: int | None = -1) -> bytes:
        if not (data := super().read(size)):
            self.sent.set()
        return data


@dataclass(eq=False)
class _Request:
    """`since` is the earliest time from which we know of nothing that held it up."""

    since: float = field(default_factory=time.monotonic)
    abandoned: bool = False


class ServerQueue:
    """Our requests to one server, which is taken to start them in the order in which they arrive.

    `_line` holds those that may keep later ones waiting. A request leaves it when it is answered, and also when a later
    one is, since that shows that the server has another thread.
    """

    def __init__(self) -> None:
        self._line: list[_Request] = []
        self._turn, self._sending = threading.Lock(), threading.Lock()
        self._quick: tuple[Post, bytes] | None = None

    def answer(self, post: Post, data: bytes, timeout: float) -> Any:
        """Return what `post` returns. The `timeout` does not count the time behind our earlier requests."""
        request, future = self._send(post, data)
        patience, probed = max(_TIMEOUTS_OF_PATIENCE * timeout, _LEAST_PATIENCE), False
        while not wait([future], _TICK).done:
            with self._turn:
                ahead = self._line[: self._line.index(request)] if request in self._line else []
                waited = time.monotonic() - request.since
            if not ahead and waited > timeout:
                request.abandoned = True
                raise ModelError(f"The UM-Bridge server gave no answer within {timeout:g} s.")
            if ahead and not all(other.abandoned for other in ahead):
                continue
            if ahead and waited > patience:
                if probed or not self._quick:
                    raise ModelUnavailableError(
                        "The UM-Bridge server is still busy with a call that timed out. Restart it, and run again."
                    )
                # Either we queue, or this call hangs as well. An answer to a call that is known to be quick tells.
                wait([self._send(*self._quick)[1]], 2 * timeout)
                probed = True
        self._quick = post, data
        return future.result()

    def _send(self, post: Post, data: bytes) -> tuple[_Request, Future[Any]]:
        body = _Body(data)

        def run() -> Any:
            try:
                reply = post(body)
            except BaseException:
                self._ended(request, by_the_model=False)
                raise
            finally:
                body.sent.set()
            self._ended(request, by_the_model=True)
            return reply

        with self._sending:  # one after the other, so that the order of arrival is known
            with self._turn:
                self._line.append(request := _Request())
                crowded = len(self._line) > 1
            time.sleep(_GAP * crowded)
            future = in_thread(run)
            body.sent.wait(5)
        return request, future

    def _ended(self, request: _Request, by_the_model: bool) -> None:
        with self._turn:
            if request in self._line:
                place = self._line.index(request)
                for later in self._line[place + 1 :]:
                    later.since = time.monotonic()
                del self._line[0 if by_the_model else place : place + 1]
