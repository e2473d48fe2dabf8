"""What the commands share in talking to the terminal: errors, exit codes, tables and live progress."""

import math
import os
import re
import shlex
import sys
import time
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import PurePath

import typer
from rich.console import Console
from rich.table import Table
from rich.text import Text

from activerel.errors import ActiveRelError, ActiveRelWarning, ModelError
from activerel.result import Progress, Step

MODEL_FAILED, BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 1, 2, 3, 130


def note(text: str) -> None:
    """Write a line to standard error."""
    print(text, file=sys.stderr, flush=True)


def typed(*words: object) -> str:
    """Return a command as the user can paste it."""
    texts = [os.path.join(".", w) if isinstance(w, PurePath) and str(w).startswith("-") else str(w) for w in words]
    plain = r"[\w./:\\-]+" if sys.platform == "win32" else r"[\w./:-]+"
    return " ".join(["activerel", *(text if re.fullmatch(plain, text) else quoted(text) for text in texts)])


def quoted(word: object) -> str:
    """Return one word in quotes for a shell. Double quotes serve in every shell, so they come first."""
    expands = sys.platform != "win32" and re.search(r'["$`\\!]', str(word))
    return shlex.quote(str(word)) if expands else f'"{word}"'


@contextmanager
def reported_errors() -> Iterator[None]:
    """Turn our errors, and the system's about files, into a message and an exit code."""
    try:
        with warnings.catch_warnings(action="ignore", category=ActiveRelWarning):  # results carry their own
            yield
    except BrokenPipeError:
        raise
    except (ActiveRelError, OSError) as error:
        note("\n".join([f"Error: {error}", *getattr(error, "__notes__", [])]))
        raise typer.Exit(MODEL_FAILED if isinstance(error, ModelError) else BAD_INPUT) from None


@contextmanager
def chatter_to_stderr() -> Iterator[None]:
    """Keep what the user's model prints, from Python or from compiled code, out of standard output."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)


def show(rows: Iterable[Iterable[str]]) -> None:
    """Print rows in aligned columns, the first in bold."""
    table = Table(box=None, show_header=False, pad_edge=False)
    table.add_column(style="bold", no_wrap=True)
    table.add_column(overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))
    console = Console(width=None if sys.stdout.isatty() else 10_000)
    with console.capture() as captured:
        console.print(table)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))


def _line(step: Step) -> str:
    parts = [f"calls {step.calls:>4,}"]
    parts += [f"Pf {step.pf:.3e}"] if math.isfinite(step.pf) else []
    parts += [f"band {step.low:.2e} to {step.high:.2e}"] if math.isfinite(step.high) else []
    return "   ".join([*parts, step.phase]).rstrip()


@contextmanager
def live_progress() -> Iterator[Progress]:
    """Show the latest estimate on standard error: in place on a terminal, and line by line in a log."""
    console = Console(stderr=True)
    if console.is_terminal:
        with console.status("starting") as status:
            yield lambda step: status.update(Text(_line(step)))
        return
    last = -math.inf

    def log(step: Step) -> None:
        nonlocal last
        if math.isfinite(step.high) or time.monotonic() > last + 1:
            last = time.monotonic()
            note(_line(step))

    yield log
