"""What stored rows mean to one problem: which of them serve it, at which points, and with which answers."""

import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from activerel.errors import ModelError
from activerel.evaluation.composed import (
    argument_names,
    as_table,
    declared_outputs,
    layout_of,
    own_outputs,
    solver_constants,
    solver_inputs,
    solver_names,
)
from activerel.evaluation.evaluator import Response
from activerel.evaluation.forms import OWN, Form, Layout, Row, as_bytes, as_rows, as_stored, by_form, unpacked
from activerel.problem import Problem
from activerel.problem.arrays import Array, Mask
from activerel.problem.model import without_margin
from activerel.problem.runs import FARTHEST, Runs


class Reading:
    """A row serves by its outputs, whatever the margin. One without outputs serves only the `margin` that made its g.

    Attributes:
        form: that of our own rows without outputs.
        adopted: other margins that are taken to be ours.
    """

    def __init__(self, problem: Problem, margin: str | None, declared: Sequence[str] = ()) -> None:
        self.problem, self.composition = problem, problem.composition
        self.names, self.sent = sorted(argument_names(problem)), sorted(solver_names(problem))
        declared = declared_outputs(problem) or tuple(declared)
        self.form = Form(layout_of(problem, self.names), margin=margin, system=problem.system, declared=declared)
        self.adopted: set[str | None] = set()
        self._sent = layout_of(problem, self.sent)
        self._knows_solver = bool(problem.composition or problem.solver)
        self._inputs_at: dict[bytes, Array] = {}
        self._point_for: dict[bytes, Array] = {}
        self._suffices: dict[tuple[Form, bool], bool] = {}
        self.with_outputs = functools.cache(self._with_outputs)

    def _with_outputs(self, outputs: Layout) -> Form:
        """Return the form of our own rows with these outputs."""
        return replace(self.form, inputs=self._sent, outputs=outputs, point=self.form.inputs)

    def by_outputs(self, form: Form) -> bool:
        """Whether rows of this form are calls of our solver, whose outputs are known."""
        return self._knows_solver and form.inputs == self._sent and (form.outputs is not None or form.margin == OWN)

    def by_g(self, form: Form) -> bool:
        """Whether the g of such rows is ours."""
        ours = self.form
        if isinstance(self.problem, Runs):
            return False
        if (form.point or form.inputs, form.system) != (ours.inputs, ours.system):
            return False
        same = form.margin == ours.margin and (form.margin != OWN or form.declared == ours.declared)
        return same or (form.margin in self.adopted and form.outputs is None)

    def serves(self, form: Form) -> bool:
        """Whether such rows serve in either way."""
        return self.by_outputs(form) or self.by_g(form)

    def inputs(self, points: Array) -> Array:
        """Return what reaches the solver at each point, in the order of `sent`."""
        table = as_table(solver_inputs(self.problem, points, exact=True), len(points))
        for row, point in enumerate(as_bytes(points) if self._inputs_at else ()):
            if point in self._inputs_at:
                table[row] = self._inputs_at[point]
        return table

    def arguments(self, points: Array) -> Array:
        """Return all that the whole model takes at each point, in the order of `names`."""
        return as_table(self.problem.arguments(points), len(points))

    def points(self, rows: Sequence[Row]) -> Array:
        """Return a point for each row, which maps to the row's own inputs. It is NaN where this problem has none."""
        points = np.full((len(rows), len(self.problem.columns)), np.nan)
        for form, positions in by_form(rows).items():
            group = [rows[position] for position in positions]
            if isinstance(self.problem, Runs):
                if self.by_outputs(form) and form.point:
                    asked = unpacked(form.point, [row.point or b"" for row in group])
                    points[positions] = self.problem.points_for(unpacked(form.inputs, [r.inputs for r in group]), asked)
            elif self.composition and self.by_outputs(form):
                points[positions] = self.points_for(as_rows([row.inputs for row in group]), self._as_asked(group))
            elif self.by_outputs(form) or (form.point or form.inputs) == self.form.inputs:
                whole = not self.by_outputs(form) and form.point
                named = unpacked(self.form.inputs, [row.point or b"" if whole else row.inputs for row in group])
                named = {"t": np.array([row.t for row in group])} | named
                found = np.column_stack([named[name] for name in self.problem.columns])
                for name, value in self.problem.constants.items():
                    found[named[name] != value] = np.nan
                points[positions] = found
        return points

    def with_points(self, rows: Sequence[Row]) -> tuple[list[Row], Array]:
        """Return those of the rows that have a point, and their points."""
        known = np.flatnonzero(~np.isnan(points := self.points(rows)).any(axis=1))
        return [rows[position] for position in known.tolist()], points[known]

    def _as_asked(self, rows: Sequence[Row]) -> Array:
        """Return the points at which rows of one form were asked for, with the medians of inputs that are new."""
        problem, form, t = self.problem, rows[0].form, np.array([row.t for row in rows])
        named = unpacked(form.point or form.inputs, [row.point or row.inputs for row in rows])
        if problem.time and "t" not in form.names:
            t = np.clip(t, problem.times[0], problem.times[-1])
        points = np.column_stack([np.zeros((len(rows), problem.dimension)), t])[:, : len(problem.columns)]
        if not named.keys() >= set(problem.names):
            points = problem.from_normal(points[:, : problem.dimension], np.clip(t, *problem.times[[0, -1]]))
        for i, name in enumerate(problem.names):
            points[:, i] = named.get(name, points[:, i])
        return points

    def points_for(self, inputs: Array, asked: Array) -> Array:
        """Return points that give these rows of `sent`: the `asked` ones if they do and are in range, else preimages.

        A preimage is right to about ten digits, so `inputs` remembers what it stands for.
        """
        assert self.composition
        named, keys = dict(zip(self.sent, inputs.T, strict=True)), as_bytes(inputs)
        ours = np.ones(len(inputs), dtype=bool)
        for name, value in solver_constants(self.problem).items():
            ours &= named[name] == value
        fits = ours & np.isfinite(asked).all(axis=1)
        fits[fits] = (self.inputs(asked[fits]) == inputs[fits]).all(axis=1)
        points = np.where(fits[:, None], asked, np.nan)
        wanted = ours.copy()
        wanted[fits] = ~self._in_range(asked[fits])
        if new := [row for row in np.flatnonzero(wanted).tolist() if keys[row] not in self._point_for]:
            table = np.column_stack([inputs[new, :0], *(named[name][new] for name in self.composition.names)])
            for row, point in zip(new, self.composition.points_for(table), strict=True):
                self._point_for[keys[row]] = point
                inexact = self.composition.model.derived and not np.isnan(point).any()
                if inexact and self._inputs_at.setdefault(point.tobytes(), inputs[row]).tobytes() != keys[row]:
                    point[:] = np.nan  # it stands for another call, which differs only in the last digits
        for row in np.flatnonzero(wanted).tolist():
            if not np.isnan(found := self._point_for[keys[row]]).any():
                points[row] = found
        return points

    def _in_range(self, points: Array) -> Mask:
        problem = self.problem
        if not len(points):
            return np.zeros(0, dtype=bool)
        t = problem.instants(points)
        within = np.clip(t, *problem.times[[0, -1]])
        points = np.column_stack([points[:, : problem.dimension], within])[:, : len(problem.columns)]
        inside = np.abs(problem.to_normal(points)) < FARTHEST
        if not inside.all():  # a gamma process starts with no scatter
            inside |= (points == problem.from_normal(np.zeros(inside.shape), within))[:, : problem.dimension]
        return inside.all(axis=1) & (t == within)

    def suffices(self, row: Row) -> bool:
        """Whether a row has been asked for all the outputs that we need, be they numbers or not."""
        if (kind := (row.form, row.error is None)) not in self._suffices:
            self._suffices[kind] = self._has_outputs(row)
        return self._suffices[kind]

    def _has_outputs(self, row: Row) -> bool:
        form = row.form
        if self._as_it_is(form) or (row.error is not None and not form.outputs):
            return True
        names = form.output_names or list(own_outputs(as_stored([row]), form.declared))
        return not (self.composition.lacking(names) if self.composition else set(self.form.declared) - set(names))

    def _as_it_is(self, form: Form) -> bool:
        return not self.by_outputs(form) or (not self.composition and self.by_g(form))

    def response(self, rows: Sequence[Row], points: Array) -> Response:
        """Return our answers at `points`, each from its row."""
        groups = by_form(rows)
        parts = [self._of_one_form([rows[i] for i in positions], points[positions]) for positions in groups.values()]
        return Response.placed(parts, list(groups.values()), len(rows))

    def _of_one_form(self, rows: Sequence[Row], points: Array) -> Response:
        stored, form, problem = as_stored(rows), rows[0].form, self.problem
        if self._as_it_is(form):
            return replace(stored, outputs={})
        outputs = own_outputs(stored, form.declared) if form.outputs is None else stored.outputs
        if self.composition:
            return Response.of_outputs(problem, outputs, points)
        outputs = {name: outputs[name] for name in self.form.declared or outputs if name in outputs}
        if not outputs or all(np.isnan(column).all() for column in outputs.values()):
            return Response(np.full(len(rows), np.nan))
        if not problem.system and isinstance(without_margin(outputs, None), dict):
            raise ModelError(f"The stored calls have the outputs {', '.join(outputs)}. Give a margin or a system.")
        return Response.of(without_margin(outputs, problem.system), len(rows), problem.system)
