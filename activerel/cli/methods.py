"""`activerel methods`."""

import inspect
import re
from typing import Annotated, Any

import typer

from activerel import checks
from activerel.analysis import METHODS
from activerel.cli import console
from activerel.learning import ActiveLearning
from activerel.method import options_of


def methods(name: Annotated[str | None, typer.Argument(help="Describe this one in full.")] = None) -> None:
    """List the methods and their options."""
    with console.reported_errors():
        if name:
            method = checks.choose("method", name, METHODS)
            print(_described(method), end="\n\n")
            console.show((key, _shown(value)) for key, value in options_of(method).items())
            return
    rows = []
    for key, method in METHODS.items():
        given, summary = options_of(method), (inspect.getdoc(method) or "").split("\n")[0]
        if isinstance(method, ActiveLearning) and key != "auto":
            base = options_of(METHODS["auto"])
            given, summary = {k: v for k, v in given.items() if v != base[k]}, "The loop and the options of auto, with:"
        rows += [(key, summary), ("", "  ".join(f"{option}={_shown(value)}" for option, value in given.items()))]
    console.show(rows)


def _described(method: Any) -> str:
    """Return a method's text without its example, and that of the options which it inherits."""
    texts = [inspect.cleandoc(kind.__doc__ or "") for kind in type(method).__mro__]
    texts = [re.split(r"\n\n(?:>{3} |Examples?:\n)", text)[0] for text in texts]
    parts = [re.split(r"\n\n(?:Attributes|Args):\n", text) for text in texts]
    options = [line for part in parts for line in part[1:]]
    return "\n".join([parts[0][0], *["\nOptions:"] * bool(options), *options])


def _shown(value: Any) -> str:
    """Return a default as it would be typed in a file."""
    if isinstance(value, bool):
        return str(value).lower()
    return "(not set)" if value is None else str(list(value) if isinstance(value, tuple) else value)
