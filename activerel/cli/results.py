"""A result on the terminal and in a folder."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from activerel.cli.console import show, typed
from activerel.config import Config
from activerel.record import with_record
from activerel.result import Result, plain
from activerel.tables import write_table


def recorded(
    result: Result, setup: Config, verb: str, settings: list[str] | None, workers: int | None = None
) -> Result:
    """Return the result with what its file says for the report, and with the command that repeats it."""
    words: list[object] = [verb, setup.path, "--method", setup.method, "--seed", result.seed]
    words += [word for setting in settings or () for word in ("--set", setting)]
    words += ["--workers", workers] * (workers is not None)
    files = setup.files | result.record["files"] | setup.files  # first, and as they were when they were read
    return with_record(result, **setup.report, repeat=typed(*words), files=files)


def present(result: Result, as_json: bool, **more: Any) -> None:
    """Print the headline figures, or all but the surrogate as one JSON object."""
    if as_json:
        more |= {"design": plain(result.design)} if "design" in result.details else {}
        print(json.dumps({key: value for key, value in result.to_dict().items() if key != "surrogate"} | more))
        return
    stored = result.details.get("stored_calls")
    show(
        (label, f"{text}, and {stored:,} from the store" if label == "Model calls" and stored else text)
        for label, text in result.summary()
    )


def save(result: Result, out: Path) -> None:
    """Write result.json, curve.csv and report.html."""
    result.to_json(out / "result.json")
    curve = result.curve
    beta = np.where(result.supported, curve.beta + 0.0, np.nan) if curve.band else curve.beta + 0.0
    columns = {"t": curve.times, "pf": curve.pf, "low": curve.low, "high": curve.high, "beta": beta}
    filled = {name: values.tolist() for name, values in columns.items() if values is not None}
    write_table(out / "curve.csv", list(filled), zip(*filled.values(), strict=True))
    result.report(out / "report.html")
