"""A result on the terminal and in a folder."""

import json
from pathlib import Path
from typing import Any

from activerel.cli.console import show
from activerel.result import Result, plain
from activerel.tables import write_table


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
    columns = {"t": curve.times, "pf": curve.pf, "low": curve.low, "high": curve.high, "beta": curve.beta + 0.0}
    filled = {name: values.tolist() for name, values in columns.items() if values is not None}
    write_table(out / "curve.csv", list(filled), zip(*filled.values(), strict=True))
    result.report(out / "report.html")
