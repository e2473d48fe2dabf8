"""Runs that were made elsewhere: as a table with a line for each instant, or one at a time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from activerel import checks
from activerel.errors import InputError
from activerel.evaluation.composed import declared_outputs, solver_names
from activerel.evaluation.evaluator import Response
from activerel.evaluation.export import heading
from activerel.evaluation.forms import Row
from activerel.evaluation.ledger import Ledger
from activerel.evaluation.told import BY_HAND, SAME_POINT, SAME_VALUE
from activerel.problem import steps
from activerel.problem.arrays import Array
from activerel.problem.model import as_outputs
from activerel.problem.runs import Runs
from activerel.tables import DataTable

_SAME_TIME = 1e-3  # of a step of the grid


@dataclass(frozen=True)
class ToldRun:
    """One run: the inputs that are `given`, the `number` under which it was asked for, and its `outputs`.

    Each array has one row. `place` is where it was told, for messages.
    """

    given: Mapping[str, Array]
    number: float | None
    outputs: Mapping[str, Array]
    place: str

    @classmethod
    def of(cls, runs: Runs, point: Any, value: Any) -> "ToldRun":
        """Read a dict of inputs, and what the solver returned for them. None or NaN says that it failed."""
        known, declared = [*runs.inputs, *solver_names(runs)], declared_outputs(runs)
        if not isinstance(point, Mapping):
            raise InputError("tell takes one point, a dict of the inputs by name, and its value.")
        for name in point.keys() - set(known):
            raise InputError(f"The point has {name!r}, which is no input. {checks.suggestion(name, known)}")
        try:
            given = {name: np.array([values], dtype=float) for name, values in point.items()}
        except (TypeError, ValueError):
            raise InputError("The point must have a number for each variable, and an array for each process.") from None
        if value is None or (isinstance(value, float) and np.isnan(value)):
            return cls(given, None, {}, "tell")
        outputs = steps.as_histories(as_outputs(value, declared), runs.grid, None)
        if lacking := runs.composition.lacking(outputs) or ["them"] * (not outputs):
            raise InputError(f"tell takes a dict of the solver's outputs, with the history of {lacking[0]}.")
        return cls(given, None, outputs, "tell")


def new_rows(ledger: Ledger, told: Sequence[ToldRun]) -> list[Row]:
    """Return what adds to the store. A run may replace one that gave less, but never other values."""
    runs, asked = Runs.of(ledger.problem), ledger.asked(pending=False)
    sample = _named(runs, runs.from_normal(np.random.default_rng(0).standard_normal((16, runs.dimension))))
    slack = {name: SAME_POINT * v.std(axis=0).max() or 1e-5 * np.abs(v).max() for name, v in sample.items()}
    slack["t"] = _SAME_TIME * (runs.grid[1] - runs.grid[0])
    rows, seen = list[Row](), dict[bytes, Mapping[str, Array]]()
    for run in told:
        for name in steps.without_steps(run.outputs):
            if fault := steps.fault_of(name, steps.run_of(run.outputs, 0), runs.grid):
                raise InputError(f"{run.place}: {fault}")
        point = _located(runs, run, asked, slack)
        (key,), found = ledger.keys(point), ledger.find(point, partial=True)
        if (key in seen or found.rows[0]) and not _adds(run, seen.get(key, found.response.outputs), runs.grid):
            continue
        seen[key] = run.outputs
        rows += ledger.rows(point, Response.of_outputs(runs, run.outputs, point), BY_HAND, 1, None)
    return rows


def _named(runs: Runs, points: Array) -> dict[str, Array]:
    """Return what reaches the solver, and the inputs behind it."""
    behind = {name: values for name, values in runs.arguments(points).items() if name in runs.parts.reaching}
    return behind | runs.solver_inputs(points)


def _located(runs: Runs, run: ToldRun, asked: Mapping[int, Array], slack: Mapping[str, float]) -> Array:
    """Return the run's point: as asked for under its number or with these inputs, else from the inputs alone."""

    def difference(point: Array) -> str:
        for name, ours in _named(runs, point).items():
            theirs = run.given.get(name, ours)
            if theirs.shape != ours.shape:
                return f"{name} as {f'{ours.size} values, one for each instant' if ours.ndim > 1 else 'one number'}"
            if (off := np.abs(theirs - ours) > slack[name]).any():
                return f"{name} = {ours[off][0]}, not {theirs[off][0]}"
        return ""

    if run.number is not None:
        if run.number not in asked:
            raise InputError(
                f"{run.place}: id {run.number:g} was never asked for. Correct it, or head the column 'run'."
            )
        if found := difference(point := asked[int(run.number)][None]):
            raise InputError(
                f"{run.place}: id {run.number:g} was asked with {found}. If a spreadsheet only rounded it, clear the "
                "inputs. If the model was run with this value, head the column 'run' in place of 'id'."
            )
        return point
    whole = {name for name, values in run.given.items() if not np.isnan(values).any()} | {"t"}
    if whole >= set(runs.parts.names) or whole >= set(runs.parts.reaching):
        for point in asked.values():
            if not difference(point[None]):
                return point[None]
    for name in (name for name in runs.parts.reaching if name not in whole):
        raise InputError(f"{run.place}: {name} is missing, and the run is none of those that were asked for.")
    if found := difference(point := runs.located(run.given, 1)):
        raise InputError(f"{run.place}: the problem has {found}. Correct or remove the run.")
    return point


def _adds(run: ToldRun, earlier: Mapping[str, Array], grid: Array) -> bool:
    more = False
    for name in steps.without_steps(run.outputs):
        ours = steps.on_grid(run.outputs, name, grid)[0]
        theirs = steps.on_grid(earlier, name, grid)[0] if name in earlier else ours * np.nan
        size = np.abs(ours[np.isfinite(ours)]).max(initial=0)
        for i in np.flatnonzero(~np.isclose(ours, theirs, 0, 1e3 * SAME_VALUE * size) & ~np.isnan(ours - theirs)):
            raise InputError(
                f"{run.place}: {name} is {float(ours[i])!r} at t = {grid[i]:g}, but {float(theirs[i])!r} was given "
                "for the same run. Correct or remove it; to change a stored run, export the calls, edit them, and tell "
                "them to a new store."
            )
        more |= bool(np.any(np.isnan(theirs) > np.isnan(ours)))
    return more


def runs_in(table: DataTable, runs: Runs, outputs: Sequence[str], taken: Sequence[str]) -> list[ToldRun]:
    """Return the runs of a table that have results. A line without an id belongs to the run above it."""
    labels = [label for label in (heading("id", taken), heading("run", taken)) if table.find(label, taken) is not None]
    if not labels or not outputs:
        wanted = "an id or a number for each run, in a column 'id' or 'run'" if outputs else "a column for each output"
        raise InputError(f"{table.place} needs {wanted}, and a line for each time step t.")
    numbers, t = table.numbers(labels[0], taken), table.numbers("t", taken)
    numbers = numbers[np.maximum.accumulate(np.where(np.isnan(numbers), 0, np.arange(len(numbers))))]
    inputs = {*runs.inputs, *solver_names(runs)} - {"t"}
    given = {name: table.numbers(name, taken) for name in inputs if table.find(name, taken) is not None}
    results = {name: table.results(name, taken) for name in outputs}
    g = heading("g", taken)
    failed = table.results(g, taken)[1] if table.find(g, taken) is not None else np.zeros(len(t), dtype=bool)
    filled = {name: bad | ~np.isnan(values) for name, (values, bad) in results.items()}
    for row in np.flatnonzero(
        np.isnan(numbers) | (np.isnan(t) & ~np.isnan([v for v, _ in results.values()]).all(axis=0))
    ):
        raise InputError(f"{table.place}, row {table.rows[row][0]}: fill in {labels[0]} and t.")
    told = []
    for number in dict.fromkeys(numbers[np.any([failed, *filled.values()], axis=0)].tolist()):
        own = numbers == number
        place, histories = f"{table.place}, row {table.rows[int(own.argmax())][0]}", dict[str, Array]()
        for name, (values, _) in results.items():
            if (rows := own & filled[name] & ~np.isnan(t)).any():
                histories |= {name: values[rows][None], name + steps.STEPS: _snapped(t[rows], runs.grid)[None]}
        with checks.about(place):
            values_of = {name: _input(runs, name, t[own], column[own]) for name, column in given.items()}
        told.append(ToldRun(values_of, number if labels[0] == heading("id", taken) else None, histories, place))
    return told


def _snapped(t: Array, grid: Array) -> Array:
    """Undo the rounding of times that are instants of the grid."""
    step = grid[1] - grid[0]
    nearest = grid[np.clip(np.rint(np.nan_to_num((t - grid[0]) / step)).astype(int), 0, len(grid) - 1)]
    return np.where(np.abs(t - nearest) <= _SAME_TIME * step, nearest, t)


def _input(runs: Runs, name: str, t: Array, values: Array) -> Array:
    """Return a variable's value, or a path at those instants of the grid that have a line."""
    known = ~np.isnan(values)
    if name not in runs.timed:
        if not np.allclose(values[known], values[known][:1], rtol=1e-3, atol=0):
            raise InputError(f"{name} changes within the run, but is no process. Give each run a number of its own.")
        return np.r_[values[known], np.nan][:1]
    at = dict(zip(_snapped(t[known], runs.grid).tolist(), values[known].tolist(), strict=True))
    return np.array([[at.get(instant, np.nan) for instant in runs.grid.tolist()]])
