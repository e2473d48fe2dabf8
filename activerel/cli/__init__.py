"""The command line."""

import io
import sys

import typer

from activerel.cli.run import run

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
app.command()(run)


@app.callback()
def _activerel() -> None:
    """Structural reliability over time, from a few dozen runs of an expensive model."""


def main() -> None:
    """Run the command that the arguments name."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a legacy console cannot show every input's name
    app(prog_name="activerel")
