"""Whose failure it is: the model's own, an interruption, or the infrastructure's.

Only the first kind is a failed call. An interrupted call is made again, and broken infrastructure stops the run.
"""

import errno
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from activerel.errors import ModelUnavailableError

BUSY_STATUSES = frozenset({408, 429, 502, 503, 504})
"""What a gateway answers when it cannot pass a request on."""

_TRIES, _KILLS = 3, 2
_ENDINGS = {getattr(signal, name): name for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)}
_WARNINGS = {getattr(signal, name): name for name in ("SIGQUIT", "SIGUSR1", "SIGUSR2") if hasattr(signal, name)}
_SIGKILL, _SHELL, _WINDOWS_CTRL_C = 9, 128, 0xC000013A
_SYSTEM_ERRORS = frozenset(
    getattr(errno, name, -1)
    for name in (
        *("ENOSPC", "EDQUOT", "EROFS", "EIO", "ESTALE", "EMFILE", "ENFILE"),
        *("ECONNREFUSED", "ENETDOWN", "ENETUNREACH", "EHOSTDOWN", "EHOSTUNREACH"),
    )
)
_heard: list[BaseException | None] = []  # for each signal, what its handler raised


class CallInterruptedError(ModelUnavailableError):
    """Something outside the model ended a call."""


class CallKilledError(CallInterruptedError):
    """SIGKILL ended a call. People and batch systems send it, but so does the system to a call that eats all memory."""


class WorkerCrashedError(Exception):
    """The model took down the process that ran it, and nothing else ran there."""


def of_exit(code: int, what: str) -> CallInterruptedError | None:
    """Return the interruption that an exit code shows, if any. A shell reports signal n as 128 + n."""
    if code in (-_SIGKILL, _SHELL + _SIGKILL):
        return CallKilledError(f"{what} was killed by SIGKILL, perhaps for lack of memory.")
    name = (_ENDINGS | _WARNINGS).get(-code) or _ENDINGS.get(code - _SHELL) or "Ctrl-C" * (code == _WINDOWS_CTRL_C)
    return CallInterruptedError(f"{what} was ended by {name} (exit code {code}).") if name else None


def of_exception(error: BaseException) -> ModelUnavailableError | None:
    """Return what lies behind an exception of the model, if that is not the model's own doing."""
    chain: list[BaseException | None] = [error]
    for link in chain:
        if link is None or isinstance(link, ModelUnavailableError):
            return link
        if isinstance(code := getattr(link, "returncode", None), int) and (found := of_exit(code, "Its program")):
            return found
        status = getattr(getattr(link, "response", None), "status_code", getattr(link, "status", None))
        if (isinstance(status, int) and status in BUSY_STATUSES) or (
            isinstance(link, OSError) and link.errno in _SYSTEM_ERRORS
        ):
            return ModelUnavailableError(
                f"The model cannot run here now ({type(link).__name__}: {link}). Mend that, and run again."
            )
        behind = link.__cause__ or (None if link.__suppress_context__ else link.__context__)
        chain += [behind] * (behind not in chain)
    return None


def of_future(error: BaseException) -> BaseException:
    """Return our error for one of an executor. Dask gives up on every task of a worker that keeps dying."""
    lost = type(error).__name__ == "KilledWorker"
    return CallInterruptedError(f"Dask lost the workers that ran it: {error}") if lost else error


def is_own_after_all(interruptions: Sequence[CallInterruptedError]) -> bool:
    """Judge all that ended the calls at one point. False means: call again. An error means: stop the run."""
    if sum(isinstance(error, CallKilledError) for error in interruptions) >= _KILLS:
        return True
    if len(interruptions) >= _TRIES:
        raise ModelUnavailableError(
            f"A call was interrupted {_TRIES} times, and does not count as failed. {interruptions[-1]} "
            "If that is how the model fails, have it raise an error or exit with code 1."
        )
    return False


@contextmanager
def listening() -> Iterator[None]:
    """Note the signals that end a job, while Python's handlers of them work as before."""

    def noted(handler: Callable[..., Any]) -> Callable[..., None]:
        def handle(*arguments: Any) -> None:
            _heard.append(None)
            try:
                handler(*arguments)
            except BaseException as error:
                _heard[-1] = error
                raise

        return handle

    numbers = _ENDINGS if threading.current_thread() is threading.main_thread() else {}
    theirs = {number: handler for number in numbers if callable(handler := signal.getsignal(number))}
    ours = {number: noted(handler) for number, handler in theirs.items()}
    for number, handler in ours.items():
        signal.signal(number, handler)
    try:
        yield
    finally:
        _heard[:] = [None] * len(_heard)  # an exception keeps all its frames alive
        for number, handler in theirs.items():
            if signal.getsignal(number) is ours[number]:
                signal.signal(number, handler)


def sit_out_ctrl_c() -> None:
    """In a worker, leave Ctrl-C to the parent but note it. SIG_IGN would be passed on to the model's programs."""
    signal.signal(signal.SIGINT, lambda *_: _heard.append(None))


@contextmanager
def undisturbed() -> Iterator[None]:
    """Wrap a call. After a signal nothing that it gives is trusted, as its solver may have stopped halfway."""
    before = len(_heard)
    yield
    if len(_heard) > before:
        raised = _heard[-1] if threading.current_thread() is threading.main_thread() else None
        raise raised or CallInterruptedError("A signal came during the call.")  # also if the model swallowed it
