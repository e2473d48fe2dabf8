"""Calls to and from tables."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from activerel.errors import InputError
from activerel.evaluation.database import Database
from activerel.evaluation.evaluator import Response
from activerel.evaluation.ledger import Entry, Ledger, argument_names, response_of
from activerel.problem import Margin, Problem
from activerel.problem.arrays import Array, Mask
from activerel.tables import DataTable, read_table, write_table

_SAME_POINT = 2e-3  # standard deviations: what a spreadsheet's rounding may do to a point
_SAME_VALUE = 1e-9
_ROUNDING = 0.01  # of numbers that are shown to three digits
BY_HAND = "It was reported as failed."


def _heading(name: str, inputs: Collection[str]) -> str:
    """Return the heading of one of our columns, which gives way to an input of the same name."""
    return _heading(f"{name}_", inputs) if name in inputs else name


def export_calls(database: Database, path: Path) -> int:
    """Write every call, and return their number."""
    rows = database.rows("SELECT inputs, seconds, g, parts, error, attempts FROM calls ORDER BY id")
    write_table(path, *calls_table(database.fact("names", []), rows))
    return len(rows)


def calls_table(names: list[str], rows: Sequence[Any]) -> tuple[list[str], Iterator[list[Any]]]:
    """Return the header and the lines for stored rows of inputs, seconds, g, parts, error and attempts."""
    response = response_of([Entry(*row[2:]) for row in rows])
    parts = {f"g.{name}": values for name, values in {**response.sides, **response.modes}.items()}
    outputs = np.column_stack([response.values, *parts.values()]).tolist()
    lines = (
        [
            *np.frombuffer(row[0], "<f8").tolist(),
            *(["failed"] * len(values) if row[2] is None else values),
            row[1],
            " ".join((row[4] or "").split()),
        ]
        for row, values in zip(rows, outputs, strict=True)
    )
    return [*names, *(_heading(name, names) for name in ("g", *parts, "seconds", "error"))], lines


def write_requests(path: Path, problem: Problem, asked: Mapping[int, Array], modes: Sequence[str]) -> None:
    """Write numbered points, with empty columns for their results."""
    names = argument_names(problem)
    outputs = [f"g.{mode}" for mode in modes] or ["g"]
    rows = [
        [number, *(column.item() for column in problem.arguments(point[None]).values()), *[""] * len(outputs)]
        for number, point in asked.items()
    ]
    write_table(path, [_heading("id", names), *names, *(_heading(name, names) for name in outputs)], rows)


def holds_untold_results(ledger: Ledger, path: Path, modes: Sequence[str]) -> bool:
    """Whether a table, if it were written anew, would lose results that the store lacks."""
    return bool(len(_new_calls(ledger, path, modes, None, None)[0]))


def import_calls(ledger: Ledger, path: Path, modes: Sequence[str], sheet: str | None, decimal: str | None) -> int:
    """Record the rows that have a result, and return how many were new."""
    points, response = _new_calls(ledger, path, modes, sheet, decimal)
    if len(points):
        ledger.record(points, response, BY_HAND)
    return len(points)


def _new_calls(
    ledger: Ledger, path: Path, modes: Sequence[str], sheet: str | None, decimal: str | None
) -> tuple[Array, Response]:
    names = argument_names(ledger.problem)
    ours = [_heading(name, names) for name in ("g", "id", "resistance", "load", *modes, *(f"g.{m}" for m in modes))]
    table = read_table(path, [*ours, *names], sheet=sheet, decimal=decimal)
    response, answered = _results(table, ledger.problem, modes)
    rows = np.flatnonzero(answered)
    places = [f"{table.place}, row {table.rows[row][0]}" for row in rows]
    points, response = _points(table, ledger, rows, places), response.take(rows)
    new = unrecorded(ledger, points, response, places)
    return points[new], response.take(new)


def unrecorded(ledger: Ledger, points: Array, response: Response, places: Sequence[str]) -> list[int]:
    """Return the rows that add to the store. A value may replace a failure, but never another value."""
    keys = ledger.keys(points)
    known = {key: entry.g for key, entry in ledger.find(keys).items()}
    new: dict[bytes, int] = {}
    for row, (key, g) in enumerate(zip(keys, response.values.tolist(), strict=True)):
        earlier = known.get(key)
        if earlier is not None and abs(g - earlier) > _SAME_VALUE * abs(earlier):
            raise InputError(
                f"{places[row]}: g is {g!r} here, but {earlier!r} was given for the same point. Correct or remove it; "
                "to change a stored value, export the calls, edit them, and tell them to a new store."
            )
        if key not in known or (earlier is None and np.isfinite(g)):
            known[key], new[key] = g if np.isfinite(g) else None, row
    return list(new.values())


def _results(table: DataTable, problem: Problem, modes: Sequence[str]) -> tuple[Response, Mask]:
    """Return the results, and which rows have one; a blank is a call that has not come back yet."""
    names = argument_names(problem)

    def heading(name: str) -> str | None:
        spellings = (_heading(spelling, names) for spelling in (f"g.{name}", name))
        return next((spelling for spelling in spellings if table.find(spelling, names) is not None), None)

    def read(parts: Sequence[str]) -> dict[str, Array]:
        return {name: table.numbers(heading(name) or name, names, failures=True) for name in parts}

    if problem.system:
        columns = read(modes or [name[2:] for name in table.header if name.lower().startswith("g.")])
        if not columns:
            raise InputError(f"{table.place}: a system needs a column for each mode, headed g.NAME.")
    else:
        columns = read(
            [_heading("g", names)] if not (heading("resistance") and heading("load")) else ["resistance", "load"]
        )
        if len(columns) == 2 and table.find(_heading("g", names), names) is not None:
            whole = read([_heading("g", names)])
            _check_difference(table, *whole.values(), **columns)
            if np.any(np.isfinite(*whole.values()) & ~np.isfinite(columns["resistance"] + columns["load"])):
                columns = whole
    values = np.array(list(columns.values()))
    answered, failed = ~np.isnan(values).all(axis=0), np.isinf(values).any(axis=0)
    for row in np.flatnonzero(answered & ~failed & np.isnan(values).any(axis=0)):
        raise InputError(f"{table.place}, row {table.rows[row][0]}: give all of {', '.join(columns)}, or none yet.")
    columns = {name: np.where(failed, np.nan, column) for name, column in columns.items()}
    output = columns if problem.system else Margin(**columns) if len(columns) == 2 else next(iter(columns.values()))
    return Response.of(output, len(table.rows), problem.system), answered


def _check_difference(table: DataTable, g: Array, resistance: Array, load: Array) -> None:
    """Refuse a row that gives two margins, since either may be the one that is meant."""
    with np.errstate(invalid="ignore"):
        wrong = np.isfinite(g) & (np.abs(resistance - load - g) > _ROUNDING * (np.abs(resistance) + np.abs(load)))
    for row in np.flatnonzero(wrong):
        raise InputError(
            f"{table.place}, row {table.rows[row][0]}: g is {g[row]:g}, but resistance - load is "
            f"{resistance[row] - load[row]:g}. Correct it, or rename the columns that are not to be read."
        )


def _points(table: DataTable, ledger: Ledger, rows: Sequence[int] | np.ndarray, places: list[str]) -> Array:
    """Return the point of each row: the one that was asked for under its id, else the one in its columns."""
    problem, names = ledger.problem, argument_names(ledger.problem)

    def column(name: str) -> Array:
        return table.numbers(name, [*names, "g"])[rows]

    asked, label = ledger.asked(pending=False), _heading("id", names)
    numbered = bool(asked) and table.find(label, names) is not None
    ids = table.numbers(label, names)[rows] if numbered else np.full(len(rows), np.nan)
    given = np.full((len(rows), len(problem.columns)), np.nan)
    for i, name in enumerate(problem.columns):
        if name not in names:
            given[:, i] = problem.times[-1]  # the model takes no time, so any instant serves
        elif not numbered or table.find(name, [*names, "g"]) is not None:
            given[:, i] = column(name)
    for name, value in problem.constants.items():
        if table.find(name, [*names, "g"]) is not None:
            for row in np.flatnonzero(np.abs(column(name) - value) > 1e-5 * abs(value)).tolist():
                raise InputError(f"{places[row]}: {name} differs from the problem's {value:g}. Remove the row.")
    known = np.array(list(asked.values())).reshape(-1, len(problem.columns))
    slack = _slack(problem)
    for row, number in enumerate(ids):
        if np.isnan(number):
            for name in np.compress(np.isnan(given[row]), problem.columns):
                raise InputError(f"{places[row]}: {name} is missing. Fill it in, or give the id.")
            given[row] = as_asked(problem, given[row], known)
        elif number not in asked:
            raise InputError(
                f"{places[row]}: id {number:g} was never asked for. Correct it, or clear it to add the row."
            )
        else:
            for j in np.flatnonzero(np.abs(given[row] - asked[number]) > slack):
                raise InputError(
                    f"{places[row]}: id {number:g} was asked at {problem.columns[j]} = {asked[number][j]}, not "
                    f"{given[row, j]}. If a spreadsheet only rounded it, clear the inputs of the row. If the model "
                    "was run at this value, clear the id."
                )
            given[row] = asked[number]
    return given


def _slack(problem: Problem) -> Array:
    low, high = problem.from_normal(np.outer([-0.5, 0.5], np.ones(problem.dimension)), problem.times[-1])
    slack = _SAME_POINT * np.abs(high - low)
    if problem.time:
        slack[-1] = _SAME_POINT * np.ptp(problem.times) / 4 if problem.takes_time else np.inf
    return slack


def as_asked(problem: Problem, point: Array, asked: Array) -> Array:
    """Return the one of the `asked` points of which `point` is a rounded copy, or else `point`."""
    if not len(asked):
        return point
    slack = _slack(problem)
    distances = np.max(np.abs(asked - point) / np.where(slack > 0, slack, np.inf), axis=1)
    return asked[np.argmin(distances)] if distances.min() <= 1 else point
