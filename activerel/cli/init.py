"""`activerel init`."""

import enum
import json
import sys
from importlib import resources
from pathlib import Path
from typing import Annotated

import typer

from activerel.cli import console
from activerel.errors import InputError


class Kind(enum.StrEnum):
    """The kinds of model."""

    expression = "expression"
    python = "python"
    command = "command"
    umbridge = "umbridge"
    manual = "manual"


_COMPANIONS = {
    Kind.python: {"model.py.txt": "_model.py"},
    Kind.command: {"solver.py.txt": "_solver.py", "input.txt": "_input.txt"},
}


def init(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The problem file to write.")] = Path("problem.toml"),
    kind: Annotated[
        Kind, typer.Option("--model", case_sensitive=False, help="manual is for ask and tell.")
    ] = Kind.expression,
) -> None:
    """Write a commented problem file to start from.

    It describes a corroding beam, with the chosen kind of model.
    """

    def starter(name: str) -> str:
        text = (resources.files("activerel.cli") / "starters" / name).read_text(encoding="utf-8")
        stem = json.dumps(file.stem, ensure_ascii=False)[1:-1]  # it stands in a TOML string
        return text.replace("<stem>", stem).replace("<python>", "python" if sys.platform == "win32" else "python3")

    with console.reported_errors():
        file = file / "problem.toml" if file.is_dir() else file if file.suffix else file.with_suffix(".toml")
        contents = {file: starter("problem.txt").replace("<model>\n", starter(f"{kind}.txt"))}
        contents |= {file.with_name(file.stem + end): starter(name) for name, end in _COMPANIONS.get(kind, {}).items()}
        for path in filter(Path.exists, contents):
            raise InputError(f"{path} exists already. Choose another name.")
        file.parent.mkdir(parents=True, exist_ok=True)
        for path, text in contents.items():
            path.write_text(text, encoding="utf-8")
    following = console.typed("ask" if kind is Kind.manual else "run", file)
    print(f"Wrote {', '.join(map(str, contents))}. Next: {following}")
