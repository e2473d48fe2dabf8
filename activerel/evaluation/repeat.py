"""Asking the model whether earlier calls are its own: which call to repeat, and how near the answer must come."""

import math
from collections.abc import Mapping
from dataclasses import replace
from decimal import Decimal

import numpy as np

from activerel.evaluation.evaluator import Response
from activerel.problem import Problem
from activerel.problem.arrays import Array, Indices
from activerel.problem.steps import without_steps

# Shares of the largest value. The inputs of calls that were made elsewhere may have been rounded.
_NOISE, NOISE_BY_HAND, _COARSEST = 1e-7, 1e-3, 1e-2
_NEARLY_ZERO = 1e-2


def blind_spots(problem: Problem, points: Array) -> Indices:
    """Count the inputs of each point that are 0, 1 or at their median. There a changed factor can have no effect."""
    instants = problem.instants(points)
    medians = problem.from_normal(np.zeros((len(points), problem.dimension)), instants)
    special = np.isclose(points, medians, rtol=1e-3, atol=0) | (points == 1)
    low, high = problem.from_normal(np.outer([-0.01, 0.01], np.ones(problem.dimension)), problem.times[-1])
    special |= np.abs(points) <= np.abs(high - low)
    at_start = (instants == problem.times[0]) & problem.takes_time
    reaching = np.isin(problem.names, problem.composition.reaching if problem.composition else problem.names)
    return special[:, : problem.dimension][:, reaching].sum(axis=1) + at_start


def most_telling(problem: Problem, points: Array, values: Array, oldest: bool = False) -> int:
    """Return the row that is likeliest to show a change that matters: no blind spot, and near the limit state."""
    size = np.where(np.isnan(values), np.inf, np.abs(values))
    hides_a_factor = np.isinf(size) | (size <= _NEARLY_ZERO * np.median(np.where(np.isinf(size), 0, size)))
    order = np.arange(len(size)) if oldest else size
    return int(np.lexsort([order, hides_a_factor, blind_spots(problem, points)])[0])


def last_digit(value: float, values: Array) -> float:
    """Return one unit in the last digit of `value`, if it was written like all of `values`."""
    shown = [Decimal(f"{v:.12g}").normalize().as_tuple() for v in values.tolist() if v]
    if not shown:
        return 0.0
    fixed = min(int(number.exponent) for number in shown)
    floating = Decimal(value).adjusted() + 1 - max(len(number.digits) for number in shown) if value else fixed
    return 10.0 ** max(fixed, floating)


def _columns(response: Response) -> Mapping[str, Array]:
    return {"g": response.values, **response.sides, **response.modes}


def _summaries(outputs: Mapping[str, Array]) -> dict[str, Array]:
    """Return the outputs, with three figures in place of each history."""
    found = {name: values for name, values in outputs.items() if values.ndim == 1}
    for name in without_steps([name for name in outputs if name not in found]):
        values, count = outputs[name], np.sum(~np.isnan(outputs[name]), axis=1)
        found[f"the greatest {name}"], found[f"the least {name}"] = np.fmax.reduce(values, 1), np.fmin.reduce(values, 1)
        found[f"the mean size of {name}"] = np.nansum(np.abs(values), axis=1) / np.where(count, count, np.nan)
    return found


def disagreement(earlier: Response, row: int, again: Response, noise: float = _NOISE) -> str:
    """Say how the one answer `again` differs from `row` of the `earlier` ones, or nothing if it does not.

    Where both have outputs, those are compared, and the margin is not.
    """
    earlier, again = (replace(each, outputs=_summaries(each.outputs)) for each in (earlier, again))
    known = [name for name, column in earlier.outputs.items() if not np.isnan(column[row])]
    if by_outputs := any(name in again.outputs for name in known):
        old, new = earlier.outputs, again.outputs
    elif np.isnan(again.values[0]):
        name, was = (known[0], earlier.outputs[known[0]][row]) if known else ("g", earlier.values[row])
        return f"it fails, where {name} was {was:.9g}"
    elif known and np.isnan(earlier.values[row]):
        return ""
    elif earlier.modes.keys() != again.modes.keys():
        return f"it has the modes {', '.join(again.modes)}, where it had {', '.join(earlier.modes)}"
    else:
        old, new = _columns(earlier), _columns(again)
    slack: dict[str, float] = {}
    for name in sorted((name for name in old if name in new), key=lambda name: name == "g"):
        was, now = float(old[name][row]), float(new[name][0])
        if was == now or math.isnan(was):
            continue
        values = np.r_[now, was, old[name][-200:]]
        values = values[np.isfinite(values)]
        size = float(np.abs(values).max(initial=0))
        digit = last_digit(was, values) if math.isfinite(was) else 0.0
        inherited = sum(slack.values()) if name == "g" and not by_outputs else 0.0
        slack[name] = max(min(1.001 * digit, _COARSEST * size), noise * size, inherited)
        if not abs(now - was) <= slack[name]:
            return f"{name} is {now:.9g}, where it was {was:.9g}"
    return ""
