"""The command line."""

import io
import os
import sys
from contextlib import suppress
from importlib import metadata
from typing import Annotated

import typer

from activerel.cli.by_hand import ask, export, tell
from activerel.cli.check import check
from activerel.cli.compare import compare
from activerel.cli.init import init
from activerel.cli.methods import methods
from activerel.cli.run import design, run

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (init, check, run, design, methods, compare, ask, tell, export):
    app.command()(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"activerel {metadata.version('activerel')}")
        raise typer.Exit


@app.callback()
def _activerel(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Structural reliability over time, from a few dozen runs of an expensive model."""


def main() -> None:
    """Run the command that the arguments name."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a legacy console cannot show every input's name
    try:
        app(prog_name="activerel")
    finally:
        with suppress(OSError):  # a compiled model empties its buffers at exit, which must not land after the JSON
            sys.stdout.flush()
            os.dup2(2, 1)
