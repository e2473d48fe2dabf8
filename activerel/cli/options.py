"""The arguments that several commands take."""

import re
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from activerel import config
from activerel.errors import InputError

File = Annotated[Path, Argument(metavar="FILE", help="The problem file, in TOML.", show_default=False)]
MethodName = Annotated[str | None, Option("--method", help="In place of the file's; see `activerel methods`.")]
Seed = Annotated[int | None, Option("--seed", help="In place of the file's seed.")]
Settings = Annotated[list[str] | None, Option("--set", metavar="KEY=VALUE", help="An option of the method.")]
Out = Annotated[Path | None, Option("--out", metavar="DIR", help="The folder for results and the store of calls.")]
StorePath = Annotated[Path | None, Option("--store", metavar="FILE", help="The store of calls, if not in --out.")]
SameModel = Annotated[bool, Option("--same-model", help="Keep the stored calls: the model's change alters no value.")]
Author = Annotated[str | None, Option("--author", metavar="NAME", help="Who prepared the report.")]
TargetBeta = Annotated[float | None, Option("--target-beta", metavar="BETA", help="For the report's verdict only.")]
AsJson = Annotated[bool, Option("--json", help="Print one JSON object.")]
Sheet = Annotated[str | None, Option("--sheet", help="The sheet of a workbook.")]
Decimal = Annotated[str | None, Option("--decimal", help="The decimal mark, '.' or ',', where it is ambiguous.")]


def load(file: Path, method: str | None, settings: list[str] | None, out: Path | None) -> config.Config:
    """Read a problem file with the changes that the command line makes to it."""
    options: dict[str, Any] = {}
    for setting in settings or ():
        key, equals, value = setting.partition("=")
        if not equals:
            raise InputError(f"--set takes KEY=VALUE, as in --set max_calls=200, not {setting!r}.")
        listed = key.strip().lower() == "times"
        options[key] = re.findall(r"[^\s,\[\]]+", value) if listed else value.strip()
    options = config.read_options(config.Section(Path("--set"), "", options))
    return config.load(file, method=method, options=options, runs=out and out / "runs")
