"""β against each design variable, with the others at the chosen design."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from activerel.learning.estimation.interval import Z95
from activerel.learning.estimation.posterior import FLOOR
from activerel.learning.state import State
from activerel.problem.arrays import Array
from activerel.sampling import PathSampler
from activerel.sizing.space import DesignSpace, Variable
from activerel.sizing.targets import Target
from activerel.surrogate.threads import single_threaded_libraries

_OFFSETS = np.array([0.005, 0.015, 0.04, 0.08, 0.15, 0.25, 0.45, 0.7, 1.0])  # shares of the range
_NEAREST_SIZES = 6
_WINDOW = 2.0  # of β around its target
_LEAST_RISE = 0.08


def profile(space: DesignSpace, targets: tuple[Target, ...], found: dict[str, Any], state: State) -> dict[str, Any]:
    """Return for each variable a curve for each target, with its band.

    No call has verified those designs, so the surrogate's standard deviation is widened as in an unconverged run.
    """
    design = np.array(list(found["values"].values()), dtype=float)
    state = replace(state, surrogate=state.surrogate.inflated(state.parts.safeguards.unearned), effort=0.5)
    curves: dict[str, Any] = {}
    with single_threaded_libraries():
        for i, variable in enumerate(space.variables):
            curves[variable.name] = []
            for target, row in zip(targets, found["targets"], strict=True):
                own, table = (
                    replace(state, surrogate=target.of(state.surrogate)),
                    {design[i]: (*row["interval"], row["beta"])},
                )
                for side in (-1, 1):
                    table |= _outwards(space, own, design, i, _values(variable, design[i], side), row)
                low, high, beta = np.array([table[x] for x in sorted(table)]).T
                curves[variable.name].append({"values": sorted(table), "beta": beta, "low": low, "high": high})
    return curves


def _values(variable: Variable, chosen: float, side: int) -> list[float]:
    if variable.sizes:
        return [size for size in variable.sizes[::side] if side * (size - chosen) > 0][:_NEAREST_SIZES]
    values = np.clip(chosen + side * _OFFSETS * (variable.high - variable.low), variable.low, variable.high)
    return [x for x in dict.fromkeys(values.tolist()) if x != chosen]


def _outwards(
    space: DesignSpace, state: State, design: Array, i: int, values: list[float], row: dict[str, Any]
) -> dict[float, tuple[float, float, float]]:
    """Go on until β has left the window. Where it hardly changes, every other value is enough."""
    table, last, position = {}, row["beta"], 0
    while position < len(values):
        moved = np.where(np.arange(len(design)) == i, values[position], design)
        draws = replace(state, prior=PathSampler(space.problem(moved), state.prior.expansion)).draws
        low, pf, high = draws.quantiles(len(state.problem.times) - 1)
        factor = np.exp(Z95 * min(np.sqrt(draws.paths.covariance(draws.so_far)[-1, -1]) / max(pf, FLOOR), 1))
        table[values[position]] = figures = tuple(
            -special.ndtri(np.clip([high * factor, low / factor, pf], FLOOR, 1 - 1e-6))
        )
        if abs(figures[2] - row["target"]) > max(_WINDOW, abs(row["beta"] - row["target"]) + 0.5):
            break
        skip = abs(figures[2] - last) < _LEAST_RISE and position + 2 < len(values) and space.continuous[i]
        last, position = figures[2], position + 1 + bool(skip)
    return table
