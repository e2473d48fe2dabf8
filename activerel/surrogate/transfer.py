"""Carries the calls of a surrogate over to another problem that has the same model."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from activerel.errors import InputError
from activerel.evaluation import Response
from activerel.problem import Problem
from activerel.problem.arrays import Array
from activerel.surrogate.composite.model import Composite


def order_in(surrogate: Any, problem: Problem) -> list[int]:
    """Return where each of the surrogate's columns stands in `problem`, or say why its calls cannot serve."""
    if set(problem.columns) != set(surrogate.columns):
        raise InputError(
            f"The earlier calls vary {', '.join(surrogate.columns)}, but this problem varies "
            f"{', '.join(problem.columns)}. They can serve only a problem with the same random inputs."
        )
    _same_constants(surrogate.constants, problem.constants)
    if problem.system != surrogate.system:
        raise InputError(f"The earlier calls are of system={surrogate.system!r}, not of system={problem.system!r}.")
    return [problem.columns.index(name) for name in surrogate.columns]


def has_new_margin(surrogate: Any, problem: Problem) -> bool:
    """Return whether the margin of `problem` can be computed from the surrogate's outputs."""
    return isinstance(surrogate.fitted, Composite) and bool(problem.composition and surrogate.response.outputs)


def calls_for(surrogate: Any, problem: Problem) -> tuple[Array, Response]:
    """Return the calls, the failed ones first, as points of `problem`."""
    failed, composition = surrogate.failed.reshape(-1, len(surrogate.columns)), problem.composition
    own = np.vstack([failed, surrogate.points])
    response = Response.join([Response(np.full(len(failed), np.nan)), surrogate.response])
    if not (composition and has_new_margin(surrogate, problem)):
        return own[:, np.argsort(order_in(surrogate, problem))], response
    names = surrogate.fitted.names
    if set(names) != set(composition.names):
        raise InputError(
            f"The earlier calls gave the solver {', '.join(names)}, but this problem gives it "
            f"{', '.join(composition.names)}. Start a new analysis."
        )
    _same_constants(surrogate.fitted.constants, composition.constants)
    inputs = surrogate.inputs[:, [names.index(name) for name in composition.names]]
    points = np.vstack([np.full((len(failed), len(problem.columns)), np.nan), composition.points_for(inputs)])
    if set(problem.columns) == set(surrogate.columns):  # a point stays as it is if it still gives the solver the same
        own = own[:, [surrogate.columns.index(name) for name in problem.columns]]
        reaching = np.column_stack(composition.inputs(list(own[len(failed) :].T)))
        same = np.isclose(reaching, inputs, 1e-12, 0).all(axis=1)
        kept = np.r_[np.full(len(failed), same.all()), same]
        points[kept] = own[kept]
    found = ~np.isnan(points).any(axis=1)
    points, response = points[found], response.take(found)
    anew = Response.of_outputs(problem, response.outputs, points)
    collapsed = np.isnan(anew.values) & (response.values == -np.inf)
    return points, replace(anew, values=np.where(collapsed, -np.inf, anew.values))


def _same_constants(earlier: Mapping[str, float], now: Mapping[str, float]) -> None:
    for name in {*earlier, *now}:
        if earlier.get(name) != now.get(name):
            raise InputError(
                f"The earlier calls had {name} = {earlier.get(name)}, and this problem has {now.get(name)}. They know "
                "nothing of another value: start a new analysis."
            )
