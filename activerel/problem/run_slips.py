"""Histories that are valid, but more likely a slip than meant. Each would give a confident wrong Pf."""

from collections.abc import Iterator, Mapping

import numpy as np

from activerel.errors import ModelError
from activerel.problem import steps
from activerel.problem.arrays import Array
from activerel.problem.model import array_of
from activerel.problem.runs import Runs

_FAR = 2.5  # periods
_TIME_NAMES = ("time", "times")


def likely_slips(runs: Runs, points: Array, outputs: Mapping[str, Array]) -> Iterator[str]:
    """Yield a warning for each slip that the first whole run shows."""
    for row in np.flatnonzero(runs.composition.complete(outputs, len(points)))[:1]:
        run, grid, read = steps.run_of(outputs, row), runs.grid, runs.composition.outputs_read(outputs)
        if any(steps.series(name, run, grid)[0][-1] > grid[0] + _FAR * np.ptp(grid) for name in read):
            yield (
                f"The solver's time steps reach far past the period's end at t = {grid[-1]:g}, and only those up to "
                "there count. Check that both have the same unit."
            )
        for name in (name for name in run if name.lower() in _TIME_NAMES and name not in read):
            times, values = steps.series(name, run, grid)
            if name + steps.STEPS not in run and not np.allclose(times, values, 0, (grid[1] - grid[0]) / 2):
                yield (
                    f"The output {name} is not the time grid, at whose instants the histories are taken to stand. If "
                    "it holds the solver's own time steps, call it 't', or give it as time= of each Output."
                )
        histories = {name: steps.on_grid(outputs, name, grid)[row] for name in read}
        last = [column[0, -1] for column in runs.split(points[[row]])]
        for name in (name for name in read if runs.parts.model.margin and _joins_instants(runs, name, histories, last)):
            yield (
                f"The margin seems to take {name} for a whole history, as with a sum or an index. It gets one instant "
                "at a time, so that does not work. Have the solver give a sum, a range or a final value as an output."
            )


def _joins_instants(runs: Runs, name: str, histories: Mapping[str, Array], point: list[Array]) -> bool:
    """Whether the margin makes one number of an array in place of this output, and not the least of its instants."""
    if array_of(name)[1] is not None:
        return False
    others = {key: values[-1] for key, values in histories.items() if key != name}
    low, high = histories[name].min(), histories[name].max()
    try:
        apart = runs.modes(others | {name: np.array([low, high])}, point)
        joined = [runs.modes(others | {f"{name}[0]": a, f"{name}[1]": b}, point) for a, b in ((low, high), (high, low))]
    except ModelError:
        return False
    pairs = [(float(g), apart[mode].min()) for modes in joined for mode, g in modes.items() if mode in apart]
    return any(np.isfinite([whole, least]).all() and not np.isclose(whole, least, atol=0) for whole, least in pairs)
