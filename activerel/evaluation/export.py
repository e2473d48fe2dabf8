"""Stored calls as a table."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from activerel.evaluation.database import Database
from activerel.evaluation.forms import Row, as_stored, by_form, unpacked
from activerel.problem import steps
from activerel.problem.arrays import Array
from activerel.tables import write_table


def heading(name: str, taken: Collection[str]) -> str:
    """Return the heading of one of our columns, which gives way to an input or an output of the same name."""
    return heading(f"{name}_", taken) if name in taken else name


def export_calls(database: Database, path: Path) -> int:
    """Write every call, and return their number."""
    rows = database.stored("calls")
    write_table(path, *calls_table(rows, () if rows else database.fact("names", [])))
    return len(rows)


def run_lines(inputs: Mapping[str, Array], outputs: Mapping[str, Array], names: Sequence[str]) -> list[list[Any]]:
    """Return the columns `names` of one run, with a line for each instant of the grid and each step of the solver."""
    grid = inputs["t"]
    timed = {name: (grid, values) for name, values in inputs.items() if np.ndim(values)}
    timed |= {name: steps.series(name, outputs, grid) for name in steps.without_steps(outputs)}
    times = np.unique(np.concatenate([t for t, _ in timed.values()])).tolist()
    cells = {name: dict(zip(t.tolist(), values.tolist(), strict=True)) for name, (t, values) in timed.items()}
    cells |= {name: dict.fromkeys(times, value.item()) for name, value in inputs.items() if not np.ndim(value)}
    cells["t"] = dict(zip(times, times, strict=True))
    lines = ([cells.get(name, {}).get(t, "") for name in names] for t in times)
    return [["failed" if cell != cell else cell for cell in line] for line in lines]


def _runs_table(rows: Sequence[Row]) -> tuple[list[str], Iterator[list[Any]]]:
    """g is the least margin. It stands on the first line of a run, as do the seconds and the error."""
    inputs = [*dict.fromkeys(name for row in rows for name, _ in (*(row.form.point or ()), *row.form.inputs))]
    outputs = [*dict.fromkeys(name for row in rows for name in steps.without_steps(row.form.output_names))]

    def lines() -> Iterator[list[Any]]:
        for number, row in enumerate(rows, 1):
            given = unpacked(row.form.point or (), [row.point or b""]) | unpacked(row.form.inputs, [row.inputs])
            first = ["failed" if row.g is None else row.g, row.seconds, " ".join((row.error or "").split())]
            for line in run_lines(steps.run_of(given, 0), steps.run_of(as_stored([row]).outputs, 0), inputs + outputs):
                yield [number, *line[: len(inputs)], first[0], *line[len(inputs) :], *first[1:]]
                first = [""] * 3

    run, g, *last = (heading(name, inputs + outputs) for name in ("run", "g", "seconds", "error"))
    return [run, *inputs, g, *outputs, *last], lines()


def calls_table(rows: Sequence[Row], names: Sequence[str] = ()) -> tuple[list[str], Iterator[list[Any]]]:
    """Return the header and the lines: the inputs, g with its sides or modes, the outputs, the seconds and the error.

    g is that of the margin under which a call was made. Whole runs take a line for each time step.
    """
    if any(dict(row.form.inputs).get("t") for row in rows):
        return _runs_table(rows)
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
