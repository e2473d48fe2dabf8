"""A problem whose model gives whole histories, seen run by run.

There a point is all that one run takes: the variables, and then each process at every instant. Its value is the least
margin over the period. So the evaluator, the store and the workers treat a run as they treat any other call.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from activerel import limits
from activerel.errors import InputError, ModelError
from activerel.problem import steps
from activerel.problem.arrays import Array, Mask
from activerel.problem.composition import Composition
from activerel.problem.families import Normal
from activerel.problem.jumps import JumpProcess
from activerel.problem.margin import Margin, difference
from activerel.problem.problem import Problem

FARTHEST = 9.0  # standard deviations, within which a stored input is in range


def has_histories(problem: Problem) -> bool:
    """Whether a call of the problem's model is a whole run."""
    return bool(problem.composition and problem.composition.history)


def as_called(problem: Problem) -> Problem:
    """Return the problem whose points are calls: its `Runs` if it has histories, and else itself."""
    return Runs.of(problem) if has_histories(problem) else problem


def least(margins: Array) -> Array:
    """Return the least margin along the last axis. After a gap it is known only if it has failed."""
    seen = np.fmin.reduce(margins, axis=-1)
    return np.where(seen <= 0, seen, margins.min(axis=-1))


class Runs(Problem):
    """The problem `whole` without a time, with a column for each instant of its `grid` in place of a process.

    Attributes:
        timed: the inputs and derived quantities that are paths on the grid, and "t".
    """

    composition: "RunComposition"

    def __init__(self, whole: Problem) -> None:
        assert whole.composition
        vars(self).update(vars(whole), time=None, times=np.zeros(1), takes_time=False)
        self.whole, self.parts, self.grid = whole, whole.composition, whole.times
        paths = [f"{name}[{i}]" for name in whole.processes for i in range(len(self.grid))]
        self.names = self.columns = (*whole.variables, *paths)
        self.timed = {name for name, roots in self.parts.roots.items() if roots - whole.variables.keys()}
        self.composition = RunComposition(self)

    @classmethod
    def of(cls, problem: Problem) -> "Runs":
        """Return the runs of a problem, always as the same object."""
        if isinstance(problem, Runs):
            return problem
        if getattr(vars(problem).get("_runs"), "whole", None) is not problem:
            vars(problem)["_runs"] = cls(problem)
        return vars(problem)["_runs"]

    def joined(self, x: Array, y: Iterable[Array]) -> Array:
        """Return points from the variables, shape (runs, variables), and each process, shape (runs, instants)."""
        return np.hstack([x, *y])

    def split(self, points: Array) -> list[Array]:
        """Return the columns of the whole problem, each of which broadcasts to (runs, instants)."""
        first, width = len(self.variables), len(self.grid)
        paths = [points[:, start : start + width] for start in range(first, points.shape[1], width)]
        return [*points.T[:first, :, None], *paths, self.grid[None]]

    def arguments(self, points: Array) -> dict[str, Array]:
        """Return each input by name, with a row a run for a process."""
        return self._named(dict(zip(self.whole.names, self.split(points), strict=False)) | self.constants, len(points))

    def solver_inputs(self, points: Array, exact: bool = False) -> dict[str, Array]:
        """Return what reaches the solver in the same way. The grid is always among it, since it identifies a run."""
        values = dict(zip(self.parts.names, self.parts.inputs(self.split(points), exact), strict=True))
        return self._named(values | self.parts.constants | {"t": self.grid}, len(points))

    def _named(self, values: Mapping[str, Any], size: int) -> dict[str, Array]:
        wide = {name: np.broadcast_to(v, (size, *(self.shape(name) or (1,)))).copy() for name, v in values.items()}
        return {name: v if name in self.timed else v[:, 0] for name, v in wide.items()}

    def shape(self, name: str) -> tuple[int, ...]:
        """Return the shape of an input, a derived quantity or t in one run."""
        return (len(self.grid),) * (name in self.timed)

    def located(self, given: Mapping[str, Array], size: int) -> Array:
        """Return the points that have the `given` inputs, and the median for any other or for one that is NaN."""
        points = self.from_normal(np.zeros((1, self.dimension))).repeat(size, axis=0)
        for name, column in zip(self.whole.names, self.split(points), strict=False):
            if name in given and np.shape(given[name])[1:] == self.shape(name):
                np.copyto(column, values := given[name].reshape(column.shape), where=~np.isnan(values))
        return points

    def is_central(self, points: Array) -> Mask:
        """Return which runs have all that reaches the solver at its median."""
        medians = np.isclose(points, self.located({}, 1), rtol=1e-6, atol=1e-12)
        return np.asarray(medians[:, np.isin(self.columns, self.composition.reaching)].all(axis=1))

    def points_for(self, inputs: Mapping[str, Array], asked: Mapping[str, Array]) -> Array:
        """Return the points of earlier runs that gave the solver these `inputs`, or NaN where this problem has none.

        What only the margin reads stays as it was `asked`, if that is still within its range.
        """
        size = len(inputs["t"])
        points = self.located({**asked, **inputs}, size)
        far = (np.abs(self.to_normal(points)) >= FARTHEST) & ~np.isin(self.columns, self.composition.reaching)
        points, same = np.where(far, self.located({}, 1), points), np.ones(size, dtype=bool)
        for name, ours in self.solver_inputs(points, exact=True).items():
            theirs = inputs.get(name, np.empty(0))
            same &= ours.shape == theirs.shape and (ours == theirs).reshape(size, -1).all(axis=1)
        return np.where(same[:, None], points, np.nan)

    def from_normal(self, u: ArrayLike, t: ArrayLike = 0.0) -> Array:
        """Map standard normals to points, for each instant on its own. A `PathSampler` gives true paths."""
        u = np.atleast_2d(np.asarray(u, dtype=float))
        table = self._by_instant(u)
        return self._by_run(self.whole.from_normal(table[:, :-1], table[:, -1]), len(u))

    def to_normal(self, points: ArrayLike) -> Array:
        """Invert `from_normal`."""
        points = np.atleast_2d(np.asarray(points, dtype=float))
        return self._by_run(self.whole.to_normal(self._by_instant(points)), len(points))

    def _by_instant(self, points: Array) -> Array:
        instants = len(self.grid) if self.processes else 1
        return np.column_stack(
            [np.broadcast_to(v[:, :instants], (len(points), instants)).ravel() for v in self.split(points)]
        )

    def _by_run(self, table: Array, size: int) -> Array:
        first = len(self.variables)
        table = table.reshape(size, len(self.grid) if self.processes else 1, table.shape[1])
        return self.joined(table[:, 0, :first], np.moveaxis(table[:, :, first : self.whole.dimension], 2, 0))

    def of_variables(self, terms: Sequence[str] = (), system: str | None = None) -> Problem:
        """Return a problem without a model or a time: that of the variables, and of further standard normal `terms`."""
        whole = self.whole
        inputs = {name: value for name, value in whole.inputs.items() if name not in whole.processes}
        dependence: dict[str, Any] = {
            key: {names: link for names, link in getattr(whole, key).items() if names[0] in inputs}
            for key in ("correlation", "rank_correlation", "copulas")
        }
        return Problem(None, inputs | dict.fromkeys(terms, Normal(mean=0, std=1)), system=system, **dependence)

    def margins(self, outputs: Mapping[str, Array], points: Array) -> dict[str, Array]:
        """Return each mode of a series system, or else "g", in shape (runs, instants).

        Each instant has the least margin since the one before, over the solver's own steps. It is NaN where unknown.
        """
        names, grid = self.composition.outputs_read(outputs), self.grid
        if self.composition.lacking(outputs) or not names:
            return {"g": np.full((len(points), len(grid)), np.nan)}
        if len(names) > limits.HISTORIES:
            raise ModelError(
                f"The margin reads {len(names):,} histories, above the limit of {limits.HISTORIES:,}. Have the solver "
                "give only those that can govern, or the worst of them at each step."
            )
        margins = self.modes({name: steps.on_grid(outputs, name, grid) for name in names}, self.split(points))
        for row in steps.own_steps(outputs, names):
            own = {name: steps.series(name, steps.run_of(outputs, row), grid) for name in names}
            t = np.unique(np.concatenate([grid, *(np.clip(times, grid[0], grid[-1]) for times, _ in own.values())]))
            columns = [v if v.shape[1] == 1 else np.interp(t, grid, v[0])[None] for v in self.split(points[[row]])]
            starts = np.r_[0, np.searchsorted(t, grid[:-1], side="right")]
            for mode, (g,) in self.modes({name: steps.at_times(t, *own[name])[None] for name in own}, columns).items():
                seen = np.fmin.reduceat(g, starts)
                margins[mode][row] = np.where(seen <= 0, seen, np.minimum.reduceat(g, starts))
        return margins

    def margin(self, outputs: Mapping[str, Array], points: Array) -> Array:
        """Return the least of `margins` at each instant."""
        return least(np.stack(list(self.margins(outputs, points).values()), axis=-1))

    def modes(self, outputs: Mapping[str, Array], columns: Sequence[Array]) -> dict[str, Array]:
        """Return the modes of a series system, or else "g", instant by instant; NaN where an output is."""
        given, unknown = (
            self.parts.margin(outputs, columns),
            np.isnan(np.broadcast_arrays(*outputs.values())).any(axis=0),
        )
        if isinstance(given, Mapping) and not self.system:
            raise ModelError(f"The model gave {', '.join(given)}. Give it a margin of them, or the problem a system.")
        if not isinstance(given, Mapping):
            if self.system and (isinstance(given, Margin) or not np.isnan(given).all()):
                raise ModelError(f"With system={self.system!r} the model must return a dict of named margins.")
            given = {"g": difference(given)}
        elif self.system == "parallel":
            given = {"g": np.max(list(given.values()), axis=0)}
        return {name: np.where(unknown, np.nan, g) for name, g in given.items()}

    def replace(self, **changes: Any) -> Problem:
        return Runs.of(self.whole.replace(**changes))


class RunComposition(Composition):
    """What the evaluator needs of a composition, where each output has one row a run."""

    def __init__(self, runs: Runs) -> None:
        vars(self).update(vars(runs.parts), takes_time=False)
        reached, self._runs = set(runs.parts.reaching), runs
        self.names = tuple(dict.fromkeys([*runs.parts.names, "t"]))
        self.reaching = tuple(name for name in runs.columns if {name, name.rpartition("[")[0]} & reached)
        for name, process in runs.processes.items():
            step = runs.grid[1] - runs.grid[0]
            if isinstance(process, JumpProcess) and (process.brief or process.clock.hold < step * (1 - 1e-9)):
                raise InputError(
                    f"Input {name!r}: its values last about {process.clock.hold:g}, and a run sees it only at "
                    f"instants {step:g} apart. Give it a longer duration, or the time more nodes."
                )

    def outputs_read(self, available: Iterable[str]) -> list[str]:
        return super().outputs_read(steps.without_steps(list(available)))

    def complete(self, outputs: Mapping[str, Array], size: int) -> Mask:
        known = np.full(size, bool(outputs) and not self.lacking(outputs))
        for name in self.outputs_read(outputs):
            known &= ~np.isnan(steps.on_grid(outputs, name, self._runs.grid)).any(axis=1)
        return known

    def why(self, outputs: Mapping[str, Any], point: Array) -> str:
        runs, names = self._runs, self.outputs_read(outputs)
        if fault := next(filter(None, (steps.fault_of(name, outputs, runs.grid) for name in names)), ""):
            return fault
        histories = {name: np.atleast_2d(values) for name, values in outputs.items()}
        first = int(np.isnan(runs.margin(histories, point[None])[0]).argmax())
        then = {name: steps.on_grid(histories, name, runs.grid)[0, first] for name in names}
        if first and (ended := [name for name in names if np.isnan(then[name])]):
            fix = (
                f"The solver must run to the period's end at {runs.grid[-1]:g}, in the same unit of time."
                if ended[0] + steps.STEPS in outputs
                else "If the solver takes time steps of its own, give those too: as the output 't', or as time= of the "
                "Output."
            )
            lack = f"{ended[0]} has no value at t = {runs.grid[first]:g}"
            return f"The run stopped early and had not failed: {lack}. {fix}"
        return runs.parts.why(then, np.array([v[0, min(first, v.shape[1] - 1)] for v in runs.split(point[None])]))
