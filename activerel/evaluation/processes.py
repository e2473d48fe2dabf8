"""Running a program so that nothing of it outlives a timeout or Ctrl-C."""

import os
import signal
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

STDOUT, STDERR = "stdout.txt", "stderr.txt"


def end_descendants(pid: int) -> None:
    """Kill all that a process has started, also what has left its process group."""
    import psutil

    with suppress(psutil.Error):
        for child in psutil.Process(pid).children(recursive=True):
            with suppress(psutil.Error):
                child.kill()


def run_program(arguments: Sequence[str], folder: Path, timeout: float | None) -> int | None:
    """Run a program in `folder`, with its two streams in files there. Return its exit code, or None on a timeout."""
    with (folder / STDOUT).open("wb") as out, (folder / STDERR).open("wb") as err:
        process = subprocess.Popen(
            arguments, cwd=folder, stdin=subprocess.DEVNULL, stdout=out, stderr=err, start_new_session=True
        )
    try:
        return process.wait(timeout)
    except subprocess.TimeoutExpired:
        return None
    finally:
        if process.returncode is None:
            _signal_group(process.pid, "SIGSTOP")  # so that it starts nothing new while its children are listed
            end_descendants(process.pid)
            _signal_group(process.pid, "SIGKILL")  # reaches orphans, which are nobody's descendants
            process.kill()
            process.wait()


def _signal_group(pid: int, name: str) -> None:
    if sys.platform != "win32":
        with suppress(OSError):
            os.killpg(pid, getattr(signal, name))
