"""Tables of points to run, and of results that come back."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from activerel.errors import InputError
from activerel.evaluation import told_runs
from activerel.evaluation.composed import argument_names, declared_outputs, solver_constants, solver_names
from activerel.evaluation.evaluator import Response
from activerel.evaluation.export import heading, run_lines
from activerel.evaluation.forms import Row
from activerel.evaluation.ledger import Ledger
from activerel.evaluation.told import Told, handed_out, takes_g, varying_names
from activerel.problem import Margin, Problem, steps
from activerel.problem.arrays import Array, Mask
from activerel.problem.model import LONE_OUTPUT, array_of
from activerel.problem.runs import Runs
from activerel.tables import DataTable, read_table, write_table

_ROUNDING = 0.01  # of numbers that are shown to three digits


def _output_names(problem: Problem) -> list[str]:
    """Return the outputs whose names are known before a call."""
    if not (parts := problem.composition):
        return []
    return [*(declared_outputs(problem) or parts.needs or [LONE_OUTPUT] * (not parts.model.margin))]


def _taken(problem: Problem) -> list[str]:
    return list(dict.fromkeys([*argument_names(problem), *solver_names(problem), *_output_names(problem)]))


def write_requests(path: Path, ledger: Ledger, asked: Mapping[int, Array], modes: Sequence[str]) -> None:
    """Write numbered points, with empty columns for their results."""
    problem, taken = ledger.problem, _taken(ledger.problem)
    inputs = handed_out(ledger, ledger.stacked(asked))
    margins = [heading(name, taken) for name in [f"g.{mode}" for mode in modes] or ["g"]]
    results = [*_output_names(problem), *margins * takes_g(problem)]
    rows = []
    for row, number in enumerate(asked):
        one = steps.run_of(inputs, row)
        lines = run_lines(one, {}, list(one)) if isinstance(problem, Runs) else [[v.item() for v in one.values()]]
        rows += [[number, *line, *[""] * len(results)] for line in lines]
    write_table(path, [heading("id", taken), *inputs, *results], rows)


def write_fields(path: Path, ledger: Ledger, asked: Mapping[int, Array]) -> list[Path]:
    """Write the values of each random field, whose terms are in the table `path`, beside it. Return those files."""
    problem, written = ledger.problem, []
    inputs = handed_out(ledger, ledger.stacked(asked))
    for name, field in problem.fields.items():
        if inputs.keys() >= {*(terms := field.term_names(name))}:
            nodes = {key: column.tolist() for key, column in field.nodes(name).items()}
            values = field.values(np.column_stack([inputs[term] for term in terms])).tolist()
            rows = [
                [number, *node]
                for number, own in zip(asked, values, strict=True)
                for node in zip(*nodes.values(), own, strict=True)
            ]
            written.append(path.with_suffix(f".{name}{path.suffix}"))
            write_table(written[-1], [heading("id", [name]), *nodes, name], rows)
    return written


def holds_untold_results(ledger: Ledger, path: Path, modes: Sequence[str]) -> bool:
    """Whether a table, if it were written anew, would lose results that the store lacks."""
    return bool(_new_rows(ledger, path, modes, None, None))


def import_calls(ledger: Ledger, path: Path, modes: Sequence[str], sheet: str | None, decimal: str | None) -> int:
    """Record the rows that have a result, and return how many were new."""
    if rows := _new_rows(ledger, path, modes, sheet, decimal):
        ledger.commit(rows)
    return len(rows)


def _new_rows(ledger: Ledger, path: Path, modes: Sequence[str], sheet: str | None, decimal: str | None) -> list[Row]:
    problem, taken = ledger.problem, _taken(ledger.problem)
    ours = [heading(name, taken) for name in ("g", "id", "resistance", "load", *modes, *(f"g.{m}" for m in modes))]
    table = read_table(path, [*ours, *taken], sheet=sheet, decimal=decimal)
    if isinstance(problem, Runs):
        outputs = _as_exported(table)[1] or _output_columns(table, problem)
        return told_runs.new_rows(ledger, told_runs.runs_in(table, problem, outputs, taken))
    rivals, label = [*taken, "g"], heading("id", taken)
    numbered = bool(ledger.asked(pending=False)) and table.find(label, taken) is not None
    names = [*varying_names(problem), *problem.constants, *solver_constants(problem)]
    names = [name for name in names if name in taken]
    if not (numbered or problem.composition):
        for name in (name for name in names if name in problem.columns):
            table.cells(name, rivals)  # says which column is missing
    given = {name: table.numbers(name, rivals) for name in names if table.find(name, rivals) is not None}
    response, failed = (
        _with_outputs(table, problem, modes, given) if problem.composition else _margins(table, problem, modes)
    )
    has_outputs = [~np.isnan(column) for column in response.outputs.values()]
    rows = np.flatnonzero(np.any([failed, ~np.isnan(response.values), *has_outputs], axis=0))
    ids = table.numbers(label, taken)[rows] if numbered else np.full(len(rows), np.nan)
    places = [_place(table, row) for row in rows]
    return Told({k: v[rows] for k, v in given.items()}, ids, response.take(rows), failed[rows], places).new_rows(ledger)


def _place(table: DataTable, row: int | np.integer) -> str:
    return f"{table.place}, row {table.rows[row][0]}"


def _with_outputs(
    table: DataTable, problem: Problem, modes: Sequence[str], given: Mapping[str, Array]
) -> tuple[Response, Mask]:
    """Return the outputs, with g only for rows that have none; and which rows failed."""
    assert problem.composition
    parts, size, taken = problem.composition, len(table.rows), _taken(problem)
    exported_g, exported = _as_exported(table)
    names, prefixed = exported or _output_columns(table, problem), any(n.lower().startswith("g.") for n in table.header)
    if takes_g(problem) and modes and set(modes) <= set(names) and not prefixed:
        names = []  # modes may be headed by their bare names
    columns = {name: table.results(name, taken) for name in names}
    outputs = {name: values for name, (values, _) in columns.items()}
    g, *sides = (table.find(heading(name, taken), taken) is not None for name in ("g", "resistance", "load"))
    has_g, margins, failed = prefixed or g or all(sides), Response(np.full(size, np.nan)), np.zeros(size, dtype=bool)
    if exported:  # its g may be of another margin, with other modes
        values, failed = table.results(exported_g, taken)
        has_g = bool(np.any(~np.isnan(values) & np.isnan(list(outputs.values())).all(axis=0)))
    if has_g or (not outputs and takes_g(problem)):
        margins, failed = _margins(table, problem, modes, list(outputs))
    elif not outputs:
        needed = ", ".join(_output_names(problem)) or "each output; declare their names with outputs=[...]"
        raise InputError(f"{table.place} has no results. It needs a column for {needed}.")
    complete, some = parts.complete(outputs, size), ~np.isnan([np.full(size, np.nan), *outputs.values()]).all(axis=0)
    failed = np.any([failed, *(columns[name][1] for name in parts.outputs_read(columns))], axis=0) & ~complete
    by_g = ~np.isnan(margins.values) & ~complete & ~failed & ~(some & bool(exported))
    for row in np.flatnonzero(some & ~complete & ~failed & ~by_g & (not exported)):
        read = ", ".join([*parts.outputs_read(outputs), *parts.lacking(outputs)][:10])
        raise InputError(f"{_place(table, row)}: give all of {read}, or none yet.")
    if by_g.any() or not exported:
        _check_margin(table, problem, given, outputs, margins.values)
    whole = Response.placed([margins.take(by_g)], [np.flatnonzero(by_g)], size)
    return replace(whole, outputs=outputs), failed


def _output_columns(table: DataTable, problem: Problem) -> list[str]:
    """Return the columns that the table has of the known outputs: the items of an array, or else the name itself."""
    positions: dict[str, list[int]] = {}
    for name, position in map(array_of, table.header):
        positions.setdefault(name.casefold(), []).extend([] if position is None else [position])
    columns, taken = [], _taken(problem)
    for name in _output_names(problem):
        columns += [f"{name}[{i}]" for i in sorted(positions.get(name.casefold(), ()))] or [name]
    return [name for name in dict.fromkeys(columns) if table.find(name, taken) is not None]


def _as_exported(table: DataTable) -> tuple[str, list[str]]:
    """Return the heading of g and the outputs in a table that `export` wrote. They stand between g and its end."""
    header = table.header
    g = max((name for name in header if name.rstrip("_") == "g"), key=len, default="")  # ours gives way to others
    if not g or [name.rstrip("_") for name in header[-2:]] != ["seconds", "error"]:
        return "", []
    return g, [name for name in header[header.index(g) + 1 : -2] if not name.startswith("g.")]


def _check_margin(
    table: DataTable, problem: Problem, given: Mapping[str, Array], outputs: Mapping[str, Array], g: Array
) -> None:
    """Refuse a g that is not what the margin makes of the outputs beside it, since either may be meant."""
    columns = {"t": np.full(len(g), problem.times[-1])} | dict(given)
    if np.isnan(g).all() or not given.keys() >= set(argument_names(problem)) & set(problem.columns):
        return
    points = np.column_stack([columns[name] for name in problem.columns])
    ours = Response.of_outputs(problem, outputs, points).values
    nudged = Response.of_outputs(problem, {name: (1 + _ROUNDING) * v for name, v in outputs.items()}, points).values
    with np.errstate(invalid="ignore"):
        wrong = np.abs(ours - g) > _ROUNDING * np.abs(g) + np.abs(nudged - ours)
    for row in np.flatnonzero(wrong):
        raise InputError(
            f"{_place(table, row)}: g is {g[row]:g}, but the margin of the outputs is {ours[row]:g}. Check their "
            "units. If the margin has changed, remove the columns of g."
        )


def _margins(
    table: DataTable, problem: Problem, modes: Sequence[str], outputs: Sequence[str] = ()
) -> tuple[Response, Mask]:
    """Return g, and which rows failed; a blank is a call that has not come back yet."""
    names = [*argument_names(problem), *solver_names(problem), *outputs]

    def spelled(name: str) -> str | None:
        spellings = (heading(spelling, names) for spelling in (f"g.{name}", name))
        return next((spelling for spelling in spellings if table.find(spelling, names) is not None), None)

    def read(parts: Sequence[str]) -> tuple[dict[str, Array], Mask]:
        found = {name: table.results(spelled(name) or name, names) for name in parts}
        return {name: values for name, (values, _) in found.items()}, np.any([bad for _, bad in found.values()], axis=0)

    g = heading("g", names)
    if problem.system:
        columns, failed = read(modes or [name[2:] for name in table.header if name.lower().startswith("g.")])
        if not columns:
            raise InputError(f"{table.place}: a system needs a column for each mode, headed g.NAME.")
    else:
        columns, failed = read(["resistance", "load"] if spelled("resistance") and spelled("load") else [g])
        if len(columns) == 2 and table.find(g, names) is not None:
            whole, bad = read([g])
            _check_difference(table, whole[g], **columns)
            if np.any(~np.isnan(whole[g]) & (np.isnan(columns["resistance"]) | np.isnan(columns["load"]))):
                columns, failed = whole, bad
            failed = failed | (bad & np.isnan(list(columns.values())).all(axis=0))
    blanks = np.isnan(list(columns.values()))
    for row in np.flatnonzero(~failed & blanks.any(axis=0) & ~blanks.all(axis=0)):
        raise InputError(f"{_place(table, row)}: give all of {', '.join(columns)}, or none yet.")
    columns = {name: np.where(failed, np.nan, column) for name, column in columns.items()}
    output = columns if problem.system else Margin(**columns) if len(columns) == 2 else next(iter(columns.values()))
    return Response.of(output, len(table.rows), problem.system), failed


def _check_difference(table: DataTable, g: Array, resistance: Array, load: Array) -> None:
    """Refuse a row that gives two margins, since either may be the one that is meant."""
    with np.errstate(invalid="ignore"):
        wrong = np.isfinite(g) & (np.abs(resistance - load - g) > _ROUNDING * (np.abs(resistance) + np.abs(load)))
    for row in np.flatnonzero(wrong):
        raise InputError(
            f"{_place(table, row)}: g is {g[row]:g}, but resistance - load is "
            f"{resistance[row] - load[row]:g}. Correct it, or rename the columns that are not to be read."
        )
