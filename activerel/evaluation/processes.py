"""Running a program so that nothing of it outlives a timeout, Ctrl-C, or the process that started it."""

import os
import shutil
import signal
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from activerel.errors import ModelUnavailableError
from activerel.evaluation import blame

STDOUT, STDERR = "stdout.txt", "stderr.txt"
_FULL_BYTES = 2**16


def end_descendants(pid: int) -> None:
    """Kill all that a process has started, also what has left its process group."""
    import psutil

    with suppress(psutil.Error):
        for child in psutil.Process(pid).children(recursive=True):
            with suppress(psutil.Error):
                child.kill()


def run_program(arguments: Sequence[str], folder: Path, timeout: float | None) -> int | None:
    """Run a program in `folder`, with its two streams in files there. Return its exit code, or None on a timeout.

    An ending that is not the program's own doing raises a `ModelUnavailableError`.
    """
    with (folder / STDOUT).open("wb") as out, (folder / STDERR).open("wb") as err:
        process = subprocess.Popen(
            arguments, cwd=folder, stdin=subprocess.DEVNULL, stdout=out, stderr=err, start_new_session=True
        )
    try:
        with _guarded(process.pid):
            code = process.wait(timeout)
    except subprocess.TimeoutExpired:
        return None
    finally:
        if process.returncode is None:
            _signal_group(process.pid, "SIGSTOP")  # so that it starts nothing new while its children are listed
            end_descendants(process.pid)
            _signal_group(process.pid, "SIGKILL")  # reaches orphans, which are nobody's descendants
            process.kill()
            process.wait()
    if interruption := blame.of_exit(code, f"{Path(arguments[0]).name}, in {folder},"):
        raise interruption
    if (room := shutil.disk_usage(folder)).total and room.free < _FULL_BYTES:  # its output may be cut short
        raise ModelUnavailableError(f"The disk of {folder} is full. Free some space, and run again.")
    return code


@contextmanager
def _guarded(group: int) -> Iterator[None]:
    """Have a shell kill the process group if we are killed meanwhile, which closes the pipe that it reads."""
    if not os.path.exists("/bin/sh"):
        yield
        return
    script = f"read line || kill -s KILL -- -{group}"
    quiet = subprocess.DEVNULL
    with subprocess.Popen(
        ["/bin/sh", "-c", script], stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, start_new_session=True
    ) as guard:
        try:
            yield
        finally:
            guard.kill()


def _signal_group(pid: int, name: str) -> None:
    if sys.platform != "win32":
        with suppress(OSError):
            os.killpg(pid, getattr(signal, name))
