"""A model's parts as one problem sees them: from its points to the solver's inputs, and from outputs to the margin."""

import functools
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from activerel import checks, limits
from activerel.errors import InputError, ModelError
from activerel.problem.arrays import Array, Mask, as_numbers
from activerel.problem.model import External, Model, array_of, model_in, without_margin
from activerel.problem.pointwise import Pointwise
from activerel.problem.preimage import Preimage, Space


class Composition:
    """The cheap steps around the solver of a `Model`.

    Attributes:
        names: the random quantities that reach the solver, columns or derived ones, with "t" last if it takes that.
        constants: the constants that reach the solver, derived ones included.
        reaching: the problem's columns on which `names` depend.
        roots: for each column and each derived quantity that is random, the columns on which it depends.
        needs: the outputs without which there is no margin.
        takes_time: whether any part uses the time.
        history: whether a call is a whole run.
    """

    def __init__(self, model: Model, problem: Space, system: str | None, parents: Collection[str] = ()) -> None:
        self.model, self._problem, self._system = model, problem, system
        self.history = model.history
        self._reads, timed = model.reads, len(problem.columns) > problem.dimension
        if model.history and not timed:
            raise InputError("A model with history=True needs a period: time=Time(start, stop), or a [time] table.")
        for name in model.derived.keys() & {*problem.columns, *problem.constants}:
            raise InputError(f"{name} is both an input and a derived quantity. Rename one of them.")
        offered = [*problem.columns[: problem.dimension], *problem.constants, *model.derived, *["t"] * timed]
        fixed, roots = dict(problem.constants), {name: {name} for name in problem.columns}
        self._derived: dict[str, tuple[Pointwise, list[str]]] = {}
        for name, source in model.sources.items():
            step = self._step(model.derived[name], source.among(offered), fixed, f"The derived quantity {name}")
            if step[1]:
                self._derived[name], roots[name] = step, set().union(*(roots[key] for key in step[1]))
            else:
                fixed[name] = _derived_constant(model, name, step[0])
        sent, self.roots = model.takes.among(offered), roots
        self.names = tuple(name for name in sent if name not in fixed)
        self.constants = {name: fixed[name] for name in sent if name in fixed}
        self.reaching = tuple(column for column in problem.columns if any(column in roots[n] for n in self.names))
        hidden = {array_of(name)[0] for name in model.declared or ()} | (
            set() if isinstance(model, External) else {*parents} - {*self._reads.names}
        )
        read = [name for name in model.margin_inputs(offered) if name not in hidden]
        self._margin, self._read = self._step(model.margin or self._as_it_is, read, fixed, "The margin")
        self.needs = tuple(name for name in self._reads.needs if name not in read)
        self.takes_time = timed and any("t" in roots.get(name, ()) for name in (*sent, *read))
        used = {*sent, *read, *(key for source in model.sources.values() for key in source.names)}
        for name in model.derived.keys() - used:
            raise InputError(f"Neither the solver nor the margin takes the derived quantity {name}. Use or remove it.")

    @classmethod
    def of(cls, model: Any, problem: Space, system: str | None, parents: Collection[str] = ()) -> "Composition | None":
        """Return the composition, or None for a plain model. `parents` are inputs on which others depend."""
        inner = model_in(model)
        by_hand = inner is not None and inner.function is None and not isinstance(inner, External)
        in_parts = inner and (inner.margin or inner.derived or inner.history or by_hand)
        return cls(inner, problem, system, parents) if inner and in_parts else None

    @staticmethod
    def _step(function: Any, names: list[str], fixed: Mapping[str, Any], what: str) -> tuple[Pointwise, list[str]]:
        constants = {name: fixed[name] for name in names if name in fixed}
        return Pointwise(function, constants, what), [name for name in names if name not in fixed]

    def _as_it_is(self, /, **outputs: Any) -> Any:
        return without_margin(outputs, self._system)

    def outputs_read(self, available: Iterable[str]) -> list[str]:
        """Return those of the `available` output columns that the margin takes."""
        return self.model.outputs_read(available)

    def lacking(self, available: Iterable[str]) -> list[str]:
        """Return the outputs that the margin must have, and that are not among the `available` columns."""
        present = {array_of(column)[0] for column in available}
        wanted = dict.fromkeys([*self.needs, *(array_of(n)[0] for n in self.outputs_read(self.model.declared or ()))])
        return [name for name in wanted if name not in present]

    def complete(self, outputs: Mapping[str, Array], size: int) -> Mask:
        """Return at which of `size` points all the outputs that the margin reads are known."""
        known = np.full(size, bool(outputs) and not self.lacking(outputs))
        for name in self.outputs_read(outputs):
            known &= ~np.isnan(outputs[name])
        return known

    def inputs(self, columns: Sequence[Any], one_by_one: bool = False) -> list[Array]:
        """Return an array for each of `names`, from the problem's columns, which broadcast with each other.

        Each is no larger than its own arguments need. With `one_by_one`, a point always gives the same last digit.
        """
        return list(self._values(self.names, columns, one_by_one).values())

    def margin(self, outputs: Mapping[str, Any], columns: Sequence[Any]) -> Any:
        """Return an array of the shape to which `outputs` and `columns` broadcast, a `Margin` of such, or a dict.

        It is NaN where the margin has no value. Threads may call this at the same time.
        """
        shape = np.broadcast_shapes(*{np.shape(v) for v in (*outputs.values(), *columns)})
        if missing := self._missing(outputs):
            raise ModelError(missing)
        margin, values = self._arguments(outputs, columns)
        return margin(values, shape)

    def why(self, outputs: Mapping[str, float], point: Array) -> str:
        """Say why there is no margin at one point with these outputs."""
        for name, value in self._values(self.names, point).items():
            if name in self._derived and not np.isfinite(value):
                step, sources = self._derived[name]
                return step.why(self._values(sources, point))
        if unknown := [name for name in self.outputs_read(outputs) if np.isnan(outputs[name])]:
            return f"The solver gave no number for the output {unknown[0]}."
        margin, values = self._arguments(outputs, point)
        return self._missing(outputs) or margin.why(values)

    def points_for(self, inputs: Array) -> Array:
        """Return the likeliest rows of the problem's columns that give these rows of `names`, or NaN where none does.

        So an input that does not reach the solver is at its median, given those that do, and the time is the last
        instant if it does not reach the solver. Derived quantities are met to about ten digits.
        """
        inputs = np.atleast_2d(np.asarray(inputs, dtype=float))
        derived = np.array([name in self._derived for name in self.names], dtype=bool)
        return self._preimage(inputs[:, ~derived], inputs[:, derived])

    @functools.cached_property
    def _preimage(self) -> Preimage:
        columns = self._problem.columns
        given = [columns.index(name) for name in self.names if name in columns]
        return Preimage(self._problem, given, self._derive, [columns.index(name) for name in self.reaching])

    def _derive(self, points: Array) -> Array:
        values = self._values([name for name in self.names if name in self._derived], list(points.T))
        return np.column_stack([points[:, :0], *values.values()])

    def _values(self, names: Iterable[str], columns: Any, one_by_one: bool = False) -> dict[str, Any]:
        known = dict(zip(self._problem.columns, columns, strict=True))

        def value(name: str) -> Any:
            if name not in known:
                step, sources = self._derived[name]
                values = {source: value(source) for source in sources}
                known[name] = step(values, np.broadcast_shapes(*map(np.shape, values.values())), one_by_one)
                if not isinstance(known[name], np.ndarray):
                    raise InputError(f"The derived quantity {name} must be a number.")
            return known[name]

        return {name: value(name) for name in names}

    def _arguments(self, outputs: Mapping[str, Any], columns: Any) -> tuple[Pointwise, dict[str, Any]]:
        values, arrays = self._values(self._read, columns), dict[str, dict[int, Any]]()
        for column in self.outputs_read(outputs):
            name, position = array_of(column)
            if name in values or name in self._margin.constants:
                raise ModelError(f"The solver gives an output {name}, which is also an input. Rename one of them.")
            if position is None:
                values[name] = outputs[column]
            else:
                arrays.setdefault(name, {})[position] = outputs[column]
        for name, items in arrays.items():
            values[name] = [items.get(position, np.nan) for position in range(max(items) + 1)]
        return self._margin, values

    def _missing(self, outputs: Collection[str]) -> str:
        given = list(dict.fromkeys(array_of(column)[0] for column in outputs))
        for name in self.lacking(given):
            known = [*given, *self._problem.columns, *self._problem.constants, *self.model.derived]
            listed = ", ".join(given[:10]) + ", ..." * (len(given) > 10) or "no number"
            most = limits.HISTORY_VALUES if self.history else limits.OUTPUT_ITEMS
            return (
                f"The margin takes {name!r}, which is neither an input nor an output: the solver gave {listed}. "
                f"{checks.suggestion(name, known[:50])} An output is a number or up to {most:,} of them "
                "at each point; a vectorised solver gives an array as one row a point."
            )
        return "" if given else "The solver gave no number. It must return one, or a dict of named outputs."


def _derived_constant(model: Model, name: str, step: Pointwise) -> Any:
    try:
        value = model.derived[name](**step.constants)
    except Exception:
        raise InputError(step.why({})) from None
    value = value.item() if isinstance(value, np.ndarray | np.generic) and value.size == 1 else value
    checks.number(f"The derived quantity {name}", value)
    return value


def output_columns(outputs: Mapping[str, Any], size: int | None) -> dict[str, Array]:
    """Return outputs as columns; an array becomes `name[0]`, `name[1]` and so on.

    `size` is the number of points of a vectorised call, and else None. What is neither a number nor a 1-D array at
    each point, such as a file's name or a mesh, is left out.
    """
    columns: dict[str, Array] = {}
    for name, output in outputs.items():
        if (values := as_numbers(output)) is None:
            continue
        values = values[None] if size is None else np.full(size, values) if not values.ndim else values
        if values.shape == (size or 1,):
            columns[str(name)] = values.astype(float)
        elif values.ndim == 2 and len(values) == (size or 1) and values.shape[1] <= limits.OUTPUT_ITEMS:
            columns |= {f"{name}[{i}]": column for i, column in enumerate(np.array(values.T, dtype=float, order="C"))}
    return columns
