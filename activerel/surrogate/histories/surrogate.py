"""The surrogate of a model that gives whole histories: its runs, and what has been learned from them."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from activerel import checks
from activerel.errors import InputError
from activerel.evaluation import Response
from activerel.problem import Problem, steps
from activerel.problem.arrays import Array
from activerel.problem.runs import Runs, has_histories, least
from activerel.solution import plain
from activerel.surrogate.averaged import Averaged
from activerel.surrogate.censored.reading import with_collapse
from activerel.surrogate.histories.dynamics import Dynamics
from activerel.surrogate.histories.identification import Form
from activerel.surrogate.histories.reduction import Reduction
from activerel.surrogate.surrogate import Surrogate
from activerel.surrogate.threads import single_threaded_libraries
from activerel.tables import write_file

KIND, FORMAT = "histories", 1


@dataclass(frozen=True, eq=False)
class Static:
    """What is learned without a process: the `surrogate` of the `problem` that the `reduction` gives."""

    runs: Runs
    reduction: Reduction
    problem: Problem
    surrogate: Surrogate


@dataclass(frozen=True, eq=False)
class Course:
    """Draws of Pf at each instant, shape (models, draws, instants): with all errors, and with the surrogate's alone.

    An interval is the hull of those of the models.
    """

    draws: Array
    learned: Array


@dataclass(frozen=True, eq=False, repr=False)
class HistorySurrogate:
    """A stand-in for a model with `history=True`. It serves as `on=` and `start=`, like any `Surrogate`.

    Attributes:
        asked, inputs: for each run, the problem's inputs and what reached the solver, by name.
        response: the histories, and the least margins.
        collapse: whether a run that stopped counts as a failure.
        settings: plain data from which the fit is made again.
        forecasts: the outputs of the last runs as they were predicted before each was seen; NaN if they were not.
        fitted: None in a loaded surrogate, until `for_problem` gives it a margin.
    """

    asked: Mapping[str, Array]
    inputs: Mapping[str, Array]
    response: Response
    collapse: bool = False
    settings: Mapping[str, Any] = field(default_factory=dict)
    forecasts: Mapping[str, Array] = field(default_factory=dict)
    fingerprint: Mapping[str, Any] | None = None
    fitted: Static | Dynamics | None = None
    course: Course | None = None

    @classmethod
    def of(cls, fitted: Static | Dynamics, points: Array, response: Response, **more: Any) -> "HistorySurrogate":
        """Return the surrogate of a fit to these runs."""
        if isinstance(fitted, Static):
            settings = {"reduction": fitted.reduction, "surrogate": fitted.surrogate.to_dict()}
        else:
            settings = {"forms": fitted.forms}
        runs = fitted.runs
        inputs = runs.arguments(points), runs.solver_inputs(points, exact=True)
        return cls(*inputs, response, settings=plain(settings), fitted=fitted, **more)

    @property
    def outputs(self) -> tuple[str, ...]:
        """The names of the solver's outputs. `response.outputs` has their histories."""
        return tuple(steps.without_steps(self.response.outputs))

    @property
    def forms(self) -> dict[str, Form]:
        """The form of each output's recurrence; none without a process."""
        return {name: Form.of(fields) for name, fields in self.settings.get("forms", {}).items()}

    def calls_for(self, problem: Problem) -> tuple[Array, Response]:
        """Return all our runs as points of the runs of `problem`, with its margin."""
        if not has_histories(problem):
            raise InputError("The earlier calls are whole runs. They can serve only a model with history=True.")
        runs = Runs.of(problem)
        points = runs.points_for(self.inputs, self.asked)
        if np.isnan(points).any() or self.inputs.keys() != runs.solver_inputs(points[:1]).keys():
            raise InputError(
                f"The earlier runs gave the solver {', '.join(self.inputs)}, over {self.inputs['t'].shape[1]} "
                "instants. This problem has other inputs, constants, derived quantities or instants. "
                "Start a new analysis."
            )
        response = Response.of_outputs(runs, self.response.outputs, points)
        for name in runs.composition.lacking(self.response.outputs):
            raise InputError(f"The earlier runs have no output {name!r}. Start a new analysis.")
        return points, response

    def for_problem(self, problem: Problem) -> "HistorySurrogate":
        """Return the surrogate with the margin and the inputs of `problem`, whose solver must have made the runs."""
        if self.fitted and self.fitted.runs.whole is getattr(problem, "whole", problem):
            return self
        (points, response), runs = self.calls_for(problem), Runs.of(problem)
        with single_threaded_libraries():
            if runs.processes:
                fitted: Any = Dynamics.of(runs, points, response.outputs, self.forms)
            else:
                fitted = self._static(runs, points, response)
        if fitted is None:
            raise InputError("Too few of the earlier runs have the outputs that this margin reads.")
        anew = self.of(fitted, points, response)
        kept = {key: getattr(anew, key) for key in ("asked", "inputs", "response", "fitted", "course")}
        return replace(self, settings={**self.settings, **anew.settings}, **kept)

    def _static(self, runs: Runs, points: Array, response: Response) -> Static:
        reduction = Reduction.of(runs, points, response.outputs, len(runs.grid) - 1)
        problem, shown = reduction.problem(runs), reduction.response(runs, points, response.outputs)
        shown = with_collapse(shown, self.collapse)
        if self.settings.get("surrogate") and self.settings["reduction"] == plain(reduction):
            stored = Surrogate.from_dict(self.settings["surrogate"])
            same = np.array_equal(stored.response.values, shown.values[~np.isnan(shown.values)])
            if reduction.corners or (
                same and (stored.columns, stored.constants) == (problem.columns, problem.constants)
            ):
                return Static(runs, reduction, problem, stored.for_problem(problem))
        return Static(
            runs, reduction, problem, Surrogate.train(Averaged(), problem, points, shown, np.random.default_rng(0))
        )

    def predict(self, inputs: Mapping[str, ArrayLike], output: str | None = None) -> tuple[Array, Array]:
        """Return the least margin of runs, or an output, and its standard deviation.

        Args:
            inputs: values by name, with one entry for each run, or one path for each run of a process.
            output: with processes, any that the margin reads; the arrays then have the shape (runs, instants).
                Without, an extreme that has been learned, such as "max(steel)". Where the life has been learned in
                place of the margin, its logarithm over the period comes back, which has the same sign.
        """
        fitted = self.fitted
        if fitted is None:
            raise InputError("A saved surrogate has no margin formula. Use for_problem(problem) first.")
        if isinstance(fitted, Static):
            return fitted.surrogate.predict(inputs, output)
        runs, (points, response) = fitted.runs, self.calls_for(fitted.runs)
        new = _points(runs, inputs, runs.parts.reaching if output else runs.whole.names)
        if output is None:
            errors = least(runs.margin(fitted.left_out, points[fitted.rows])) - response.values[fitted.rows]
            return least(runs.margin(fitted(new), new)), np.full(len(new), np.sqrt(np.nanmean(errors**2)))
        if output not in fitted.outputs:
            raise InputError(f"The margin reads no output {output!r}. {checks.suggestion(output, fitted.outputs)}")
        errors = fitted.left_out[output] - steps.on_grid(response.outputs, output, runs.grid)[fitted.rows]
        square = np.sum(np.where(fitted.known, errors, 0) ** 2, axis=0) / np.maximum(fitted.known.sum(axis=0), 1)
        return fitted(new)[output], np.tile(np.sqrt(square), (len(new), 1))

    def to_dict(self) -> dict[str, Any]:
        """Return the surrogate as plain data."""
        arrays = {"asked": self.asked, "inputs": self.inputs, "outputs": self.response.outputs}
        arrays |= {"forecasts": self.forecasts, "response": {"values": self.response.values}}
        others = {key: getattr(self, key) for key in ("collapse", "settings", "fingerprint")}
        return {"kind": KIND, "format": FORMAT} | {k: as_text(part) for k, part in arrays.items()} | plain(others)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "HistorySurrogate":
        """Invert `to_dict`."""
        try:
            if data["format"] > FORMAT:
                raise InputError(f"This surrogate has format {data['format']}. Upgrade activerel to read it.")
            parts: dict[str, Any] = {key: from_text(data[key]) for key in ("asked", "inputs", "forecasts")}
            response = Response(from_text(data["response"])["values"], outputs=from_text(data["outputs"]))
            return cls(
                response=response, **parts, **{key: data[key] for key in ("collapse", "settings", "fingerprint")}
            )
        except InputError:
            raise
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            raise InputError(f"This is not a whole activerel surrogate ({type(error).__name__}: {error}).") from None

    def save(self, path: str | Path) -> None:
        """Write the surrogate as JSON, which `Surrogate.load` reads."""
        write_file(path, json.dumps(self.to_dict(), allow_nan=False) + "\n")

    def __repr__(self) -> str:
        return f"<Surrogate of the histories {', '.join(self.outputs)}, from {len(self.response.values)} runs>"


Surrogate.kinds[KIND] = HistorySurrogate.from_dict


def as_text(arrays: Mapping[str, Array]) -> dict[str, Any]:
    """Return arrays for strict JSON, with text for what is not finite."""
    return {name: np.where(np.isfinite(v), v.astype(object), v.astype(str)).tolist() for name, v in arrays.items()}


def from_text(data: Mapping[str, Any]) -> dict[str, Array]:
    """Invert `as_text`."""
    return {name: np.array(values, dtype=object).astype(float) for name, values in data.items()}


def _points(runs: Runs, inputs: Mapping[str, ArrayLike], needed: tuple[str, ...]) -> Array:
    for name in inputs.keys() - {*runs.inputs, "t"}:
        raise InputError(f"The surrogate has no input {name!r}. {checks.suggestion(name, runs.inputs)}")
    for name in set(needed) - {*inputs, "t"}:
        raise InputError(f"The surrogate needs a value for {name!r}.")
    try:
        given = {
            k: np.reshape(v, (-1, *runs.shape(k))).astype(float) for k, v in inputs.items() if k in runs.whole.names
        }
        size = max(map(len, given.values()), default=1)
        return runs.located({k: np.broadcast_to(v, (size, *runs.shape(k))) for k, v in given.items()}, size)
    except ValueError:
        raise InputError(f"Give each run one value of a variable, and {len(runs.grid)} of a process.") from None
