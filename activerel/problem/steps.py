"""Histories as a solver gives them: on the time grid or at its own steps, and perhaps not to the end.

A history `x` has one row a run, padded with NaN. Its own steps, if it has any, stand beside it as `x@t`.
"""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from activerel import limits
from activerel.problem.arrays import Array, as_numbers

STEPS = "@t"
_ROUNDING = 1e-4  # of the period: what printing may take off the time of the last step


def without_steps(names: Collection[str]) -> list[str]:
    """Return the names of the histories themselves."""
    return [name for name in names if not name.endswith(STEPS)]


def as_histories(outputs: Mapping[str, Any], grid: Array, size: int | None) -> dict[str, Array]:
    """Return what a solver gave as arrays with one row a run. `size` is the number of runs of a vectorised call.

    An output "t" holds the steps of all the others. A number holds at all times, and a table with one row a step
    becomes `name[0]`, `name[1]` and so on. Anything else is left out.

    >>> list(as_histories({"t": [0, 0.7, 2], "x": [5, 6, 7], "log": "done"}, np.arange(3.0), None))
    ['x', 'x@t']
    """
    arrays = {str(name): values for name, output in outputs.items() if (values := _numbers(output)) is not None}
    common, histories = arrays.pop("t", None), dict[str, Array]()
    for name in without_steps(arrays):
        values, steps = arrays[name], arrays.get(name + STEPS, common)
        length = len(grid) if steps is None or not steps.ndim else steps.shape[-1]
        if size and size != length and values.shape == (size,):
            values = values[:, None]
        if not values.ndim or (size and values.shape == (size, 1)):
            items, steps = {name: values + np.zeros(len(grid))}, None
        elif values.ndim == 2 and not size:
            table = values if values.shape[1] == length != len(values) else values.T
            items = {f"{name}[{i}]": item for i, item in enumerate(table)} if len(table) > 1 else {name: values.ravel()}
        else:
            items = {name: values}
        for key, item in items.items():
            parts = {key: item} | ({} if steps is None or np.array_equal(steps, grid) else {key + STEPS: steps})
            if all(part.ndim == 1 or part.shape[:-1] in ((1,), (size,)) for part in parts.values()):
                histories |= {k: np.array(np.broadcast_to(v, (size or 1, v.shape[-1]))) for k, v in parts.items()}
    return histories


def _numbers(output: Any) -> Array | None:
    values = as_numbers(output)
    return values.astype(float) if values is not None and 0 < values.size <= limits.HISTORY_VALUES else None


def padded(values: Array, width: int) -> Array:
    """Return rows of at least `width` entries, with NaN for those that are added."""
    values = values[:, None] if values.ndim == 1 else values
    return (
        np.hstack([values, np.full((len(values), width - values.shape[1]), np.nan)])
        if values.shape[1] < width
        else values
    )


def own_steps(outputs: Mapping[str, Array], names: Collection[str]) -> np.ndarray:
    """Return the rows in which one of the histories `names` has steps of its own."""
    steps = [~np.isnan(outputs[name + STEPS][:, 0]) for name in names if name + STEPS in outputs]
    return np.flatnonzero(np.any(steps, axis=0)) if steps else np.zeros(0, dtype=int)


def fault_of(name: str, run: Mapping[str, Array], grid: Array) -> str:
    """Say why the values of one run cannot be put to times, or nothing if they can."""
    values, steps = _trimmed(run[name]), _trimmed(run.get(name + STEPS, np.empty(0)))
    if not len(steps) and len(values) > len(grid):
        return (
            f"The output {name} has {len(values):,} values for {len(grid):,} instants. Give the solver's own time "
            "steps too: as the output 't', or for a program as time= of the Output."
        )
    if 0 < len(steps) < len(values):
        return f"The output {name} has {len(values):,} values for {len(steps):,} time steps."
    if not np.all(np.diff(steps) >= 0):
        return f"The time steps of the output {name} do not rise. Give the total time, and not that within a stage."
    return ""


def _trimmed(values: Array) -> Array:
    values = np.ravel(values)
    return values[: np.flatnonzero(~np.isnan(values)).max(initial=-1) + 1]


def series(name: str, run: Mapping[str, Array], grid: Array) -> tuple[Array, Array]:
    """Return the strictly rising times and the values of one run's history; none if it has a fault."""
    if fault_of(name, run, grid):
        return np.empty(0), np.empty(0)
    values, steps = _trimmed(run[name]), _trimmed(run.get(name + STEPS, np.empty(0)))
    if not len(steps) or not len(values):
        return grid[: len(values)], values
    steps = steps[: len(values)].copy()
    if abs(steps[-1] - grid[-1]) <= min(_ROUNDING * np.ptp(grid), (grid[1] - grid[0]) / 2):
        steps[steps >= min(steps[-1], grid[-1])] = grid[-1]
    later = np.searchsorted(steps, steps, side="right") - np.arange(len(steps)) - 1  # values at the same time
    return steps - later * 1e-12 * np.abs(grid).max(), values


def at_times(times: Array, steps: Array, values: Array) -> Array:
    """Interpolate. The first value holds before the first step, and nothing is known after the last."""
    return np.interp(times, steps, values, right=np.nan) if len(steps) else np.full(len(times), np.nan)


def run_of(outputs: Mapping[str, Array], row: int | np.integer) -> dict[str, Array]:
    """Return the histories of one run."""
    return {name: values[row] for name, values in outputs.items()}


def on_grid(outputs: Mapping[str, Array], name: str, grid: Array) -> Array:
    """Return a history at the instants of the grid, shape (runs, instants), with NaN where it is not known."""
    wide = padded(outputs[name], len(grid))
    values = np.where(np.isnan(wide[:, len(grid) :]).all(axis=1, keepdims=True), wide[:, : len(grid)], np.nan)
    for row in own_steps(outputs, [name]):
        values[row] = at_times(grid, *series(name, run_of(outputs, row), grid))
    return values


def extremes(outputs: Mapping[str, Array], name: str, grid: Array, last: int) -> Array:
    """Return the least and the greatest value of each run up to the grid index `last`, between the instants too."""
    values = on_grid(outputs, name, grid)[:, : last + 1]
    ends = np.array([values.min(axis=1), values.max(axis=1)])
    for row in own_steps(outputs, [name]):
        steps, own = series(name, run_of(outputs, row), grid)
        within = np.r_[ends[:, row], own[(steps >= grid[0]) & (steps <= grid[last])]]
        ends[:, row] = within.min(), within.max()
    return ends
