"""What reaches the solver of a model, and what comes back. A plain model is its own solver."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np

from activerel.errors import ModelError
from activerel.evaluation.evaluator import Response
from activerel.evaluation.forms import Layout, parts_of
from activerel.problem import Problem
from activerel.problem.arrays import Array, Indices, Mask
from activerel.problem.composition import output_columns
from activerel.problem.model import as_outputs, model_in
from activerel.problem.runs import Runs
from activerel.problem.steps import as_histories


class MissingOutputError(ModelError):
    """A run lacks an output that the margin reads. Its other `outputs` may serve another margin."""

    def __init__(self, message: str, outputs: Mapping[str, Any] | None = None) -> None:
        super().__init__(message)
        self.outputs = outputs or {}


def argument_names(problem: Problem) -> list[str]:
    """Return the names of all that the whole model takes."""
    return [*problem.inputs, *["t"] * problem.takes_time]


def solver_names(problem: Problem) -> list[str]:
    """Return the names of all that reaches the solver, with the time last."""
    if not (parts := problem.composition):
        return argument_names(problem)
    order = dict.fromkeys([*problem.inputs, *parts.model.derived, "t"])
    return [name for name in order if name in parts.constants or name in parts.names]


def solver_constants(problem: Problem) -> Mapping[str, Any]:
    """Return the constants that reach the solver."""
    return problem.composition.constants if problem.composition else problem.constants


def declared_outputs(problem: Problem) -> tuple[str, ...]:
    """Return the names of the solver's outputs, where they are known before a call."""
    model = model_in(problem.model)
    return tuple(model.declared or ()) if model else ()


def solver_inputs(problem: Problem, points: Array, exact: bool = False) -> dict[str, Array]:
    """Return a fresh array for each of `solver_names`. With `exact`, a point always gives the same last digit."""
    if not (parts := problem.composition):
        return problem.arguments(points)
    if isinstance(problem, Runs):
        return problem.solver_inputs(points, exact)
    rows: Any = slice(None)
    back: Any = slice(None)
    if exact and len(points) > 1 and parts.model.derived:  # one by one is slow, so once for equal rows
        reaching = points[:, [problem.columns.index(name) for name in parts.reaching]]
        rows, back = np.unique(first_rows(reaching), return_inverse=True)
    values = parts.inputs(list(points[rows].T), one_by_one=exact)
    known = {name: np.array(column[back]) for name, column in zip(parts.names, values, strict=True)}
    known |= {name: np.full(len(points), value) for name, value in parts.constants.items()}
    return {name: known[name] for name in solver_names(problem)}


def layout_of(problem: Problem, names: Sequence[str]) -> Layout:
    """Return the layout of some inputs of one call."""
    return tuple((name, problem.shape(name) if isinstance(problem, Runs) else ()) for name in names)


def as_table(columns: Mapping[str, Array], size: int) -> Array:
    """Return the columns in the order of their sorted names. Equal rows are equal in every bit."""
    table = np.column_stack([np.empty((size, 0), dtype="<f8"), *(columns[name] for name in sorted(columns))])
    table += 0.0  # -0.0 becomes 0.0
    return table


def from_table(problem: Problem, table: Array) -> dict[str, Array]:
    """Invert `as_table` for the solver's inputs. A constant that is a whole number stays one."""
    names = solver_names(problem)
    columns = {name: part.copy() for name, part in parts_of(layout_of(problem, sorted(names)), table).items()}
    for name, value in solver_constants(problem).items():
        if isinstance(value, Integral) and np.all(columns[name] % 1 == 0) and np.all(np.abs(columns[name]) < 2**63):
            columns[name] = columns[name].astype(int)
    return {name: columns[name] for name in names}


def call_arguments(problem: Problem, table: Array) -> dict[str, Any]:
    """Return what the solver is called with: one call's numbers and paths, or arrays for a vectorised solver."""
    inputs = from_table(problem, table)
    if not isinstance(problem, Runs):
        return inputs if problem.vectorized else {name: v.item() for name, v in inputs.items()}
    grid = {"t": inputs.pop("t")[0]}
    arguments: dict[str, Any]
    if problem.vectorized:
        arguments = {name: v.reshape(len(table), -1) for name, v in inputs.items()}
    else:
        arguments = {name: v[0] if v.ndim > 1 else v.item() for name, v in inputs.items()}
    return arguments | (grid if "t" in problem.parts.names else {})


def first_rows(table: Array) -> Indices:
    """Return for each row the first that is equal to it."""
    rows = np.arange(len(table))
    if len(table) < 2:
        return rows
    digests, columns = np.zeros(len(table), dtype=np.uint64), (table.T + 0.0).view(np.uint64)
    for column in columns:
        digests = (digests ^ column) * np.uint64(0x9E3779B97F4A7C15)
        digests ^= digests >> np.uint64(29)
    _, first, which = np.unique(digests, return_index=True, return_inverse=True)
    if len(first) == len(table):
        return rows
    return np.where((columns[:, first[which]] == columns).all(axis=0), first[which], rows)


def own_outputs(response: Response, declared: Sequence[str] | None) -> Mapping[str, Array]:
    """Return the outputs of a solver that gave the margin itself."""
    if response.modes or (response.sides and not np.any(np.isnan(response.sides["load"]) > np.isnan(response.values))):
        return response.modes or response.sides
    return as_outputs(response.values, declared)


class Reader:
    """Turns what a solver returns into a `Response`, also on a worker. For a `Model` it has only the outputs."""

    def __init__(self, problem: Problem) -> None:
        parts = problem.composition
        self.system, self.vectorized, self.declared = problem.system, problem.vectorized, declared_outputs(problem)
        self.plain = parts is None
        self.grid = problem.grid if isinstance(problem, Runs) else None
        self.is_margin = parts is None or not (parts.model.margin or parts.model.history or self.declared)

    def __call__(self, given: Any, size: int) -> Response:
        if self.plain:
            return Response.of(given, size, self.system)
        if self.is_margin:
            outputs = own_outputs(Response.of(given, size, self.system), None)
        elif self.grid is not None:
            outputs = as_histories(as_outputs(given, self.declared), self.grid, size if self.vectorized else None)
        else:
            outputs = output_columns(as_outputs(given, self.declared), size if self.vectorized else None)
        return Response(np.full(size, np.nan), outputs=outputs)


def with_lacking(problem: Problem, outputs: Mapping[str, Array], size: int) -> Mapping[str, Array]:
    """Return a call's outputs, with NaN for those that the margin needed. So it is not made again for them."""
    lacking = problem.composition.lacking(outputs) if problem.composition and outputs else ()
    return {**outputs, **{name: np.full(size, np.nan) for name in lacking}}


def solved(problem: Problem, response: Response) -> Mask:
    """Return which calls gave all that the margin needs, even if the margin itself has no value there."""
    good = ~np.isnan(response.values)
    if problem.composition and not good.all():
        return good | problem.composition.complete(response.outputs, len(good))
    return good


def has_margin_elsewhere(problem: Problem, points: Array, response: Response) -> bool:
    """Whether calls without a value give one at the medians of what only the margin uses, and at the last instant."""
    if not (parts := problem.composition):
        return False
    medians = problem.from_normal(np.zeros(problem.dimension), problem.times[-1])
    others = np.where(np.isin(problem.columns, parts.reaching), points, medians)
    return not np.isnan(Response.of_outputs(problem, response.outputs, others).values).all()


def follows_margin(problem: Problem, points: Array, response: Response) -> bool:
    """Whether the values of earlier calls are what this problem's margin makes of their outputs."""
    if not (problem.composition and response.outputs):
        return False
    ours = Response.of_outputs(problem, response.outputs, points).values
    scale = np.abs(ours[np.isfinite(ours)]).max(initial=0)
    return bool(np.allclose(ours, response.values, rtol=0, atol=1e-9 * scale, equal_nan=True))
