"""Stored calls as a table."""

import math
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

from activerel.evaluation.database import Database
from activerel.evaluation.forms import Row, as_stored, by_form, unpacked
from activerel.tables import write_table


def heading(name: str, taken: Collection[str]) -> str:
    """Return the heading of one of our columns, which gives way to an input or an output of the same name."""
    return heading(f"{name}_", taken) if name in taken else name


def export_calls(database: Database, path: Path) -> int:
    """Write every call, and return their number."""
    rows = database.stored("calls")
    write_table(path, *calls_table(rows, () if rows else database.fact("names", [])))
    return len(rows)


def calls_table(rows: Sequence[Row], names: Sequence[str] = ()) -> tuple[list[str], Iterator[list[Any]]]:
    """Return the header and the lines: the inputs, g with its sides or modes, the outputs, the seconds and the error.

    g is that of the margin under which a call was made.
    """
    cells: dict[tuple[int, str], list[Any]] = {(0, name): [] for name in names} | {(1, "g"): [""] * len(rows)}
    for form, positions in by_form(rows).items():
        group = [rows[position] for position in positions]
        response = as_stored(group)
        inputs = unpacked(form.point, [row.point or b"" for row in group]) if form.point else {}
        inputs |= unpacked(form.inputs, [row.inputs for row in group])
        margins = {"g": response.values} | {f"g.{name}": v for name, v in {**response.sides, **response.modes}.items()}
        for kind, columns in enumerate((inputs, margins, response.outputs)):
            for name, column in columns.items():
                into = cells.setdefault((kind, name), [""] * len(rows))
                for position, value in zip(positions, column.tolist(), strict=True):
                    failed = kind == 2 or (kind == 1 and rows[position].g is None)
                    into[position] = "failed" * failed if math.isnan(value) else value
    order = sorted(cells, key=lambda key: key[0])
    taken = [name for kind, name in order if kind != 1]
    header = [heading(name, taken) if kind == 1 else name for kind, name in order]
    lines = (
        [*(cells[key][position] for key in order), row.seconds, " ".join((row.error or "").split())]
        for position, row in enumerate(rows)
    )
    return [*header, heading("seconds", taken), heading("error", taken)], lines
