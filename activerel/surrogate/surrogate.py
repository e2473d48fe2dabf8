"""The surrogate of a whole model: the calls, and what has been learned from them."""

import json
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Protocol

import numpy as np

from activerel import checks
from activerel.errors import ActiveRelWarning, InputError
from activerel.evaluation import Response
from activerel.problem import Problem
from activerel.problem.arrays import Array
from activerel.surrogate import storage, transfer
from activerel.surrogate.averaged import Averaged
from activerel.surrogate.censored.fitting import Fitting
from activerel.surrogate.composite.model import COLLAPSE, Composite
from activerel.surrogate.composite.training import fit_outputs, observed_outputs
from activerel.surrogate.direct import Direct, combine, fit_margins
from activerel.surrogate.ensemble import Ensemble
from activerel.surrogate.kriging.gp import GaussianProcess
from activerel.surrogate.kriging.space import Space
from activerel.surrogate.points import Points, rows_of
from activerel.surrogate.threads import single_threaded_libraries, spread
from activerel.tables import write_file

_CHUNK = 2**15


class Trainer(Protocol):
    """The part that fits one output; `previous` is its own last fit, for a warm start."""

    def fit(
        self,
        problem: Problem,
        points: Array,
        values: Array,
        rng: np.random.Generator,
        previous: Ensemble | None,
        device: str,
        /,
    ) -> Ensemble: ...


@dataclass(frozen=True, eq=False, repr=False)
class Surrogate:
    """A probabilistic stand-in for the model, as a function of physical points. A learning method's result has one.

    Attributes:
        columns, constants, system: those of the problem that it was trained on.
        points, response: the calls that it learned from.
        fitted: the model of the margin itself, or of the solver's outputs from which that is computed.
        failed: the points at which the model gave no value.
        fingerprint: plain data that identifies the model which made the calls, where that is known.
        spaces: the scales of all inputs, and of what reaches the solver, for fits that are made on demand.
        inputs: what reached the solver at each call, where the model has a solver and a margin.

    >>> import activerel as ar
    >>> problem = ar.Problem(lambda R, S: R - S, {"R": ar.Normal(mean=7, std=1), "S": ar.Normal(mean=3, std=1)})
    >>> surrogate = ar.analyze(problem, "lean", tolerance=0.2, rng=0).surrogate
    >>> mean, std = surrogate.predict({"R": [6, 5], "S": 4})
    >>> mean.round(1).tolist(), std.shape
    ([2.0, 1.0], (2,))
    """

    columns: tuple[str, ...]
    constants: Mapping[str, float]
    system: str | None
    points: Array
    response: Response
    fitted: Direct | Composite
    failed: Array = field(default_factory=lambda: np.empty((0, 0)))
    fingerprint: Mapping[str, Any] | None = None
    spaces: tuple[Space, Space] | None = None
    inputs: Array | None = None
    kinds: ClassVar[dict[str, Callable[[Mapping[str, Any]], Any]]] = {}
    """What reads the saved surrogates of other kinds, such as those of histories."""

    @classmethod
    def train(
        cls,
        trainer: Trainer,
        problem: Problem,
        points: Array,
        response: Response,
        rng: np.random.Generator,
        previous: "Surrogate | None" = None,
        *,
        sides: bool = False,
        device: str = "cpu",
    ) -> "Surrogate":
        """Fit to the calls that gave a value or a bound.

        `Averaged` learns the outputs where the calls have them. Otherwise each mode is learned, and with `sides`
        also resistance and load.
        """
        good = ~np.isnan(response.values)
        failed, points, response = points[~good], points[good], response.take(good)
        fitting, earlier = Fitting(trainer, problem, rng, device), previous.fitted.learned if previous else {}
        fitted: Direct | Composite | None = None
        with single_threaded_libraries():
            if isinstance(trainer, Averaged):
                fitted = fit_outputs(fitting, problem, points, response, earlier)
            if fitted is None:
                earlier = earlier if previous and isinstance(previous.fitted, Direct) else {}
                fitted = fit_margins(fitting, problem.system, points, response, earlier)
        spaces, inputs = (Space.of(problem), Space.of_solver(problem)), None
        if problem.composition and problem.composition.names:
            inputs = np.column_stack(problem.composition.inputs(list(points.T)))
        surrogate = cls(
            problem.columns, problem.constants, problem.system, points, response, fitted, failed, None, spaces, inputs
        )
        return surrogate.with_sides(fitting) if sides else surrogate

    def with_sides(self, fitting: Fitting) -> "Surrogate":
        """Add the ensembles of resistance and load, where only their difference has been learned."""
        if not isinstance(self.fitted, Direct) or self.fitted.sides:
            return self
        whole = {name: values for name, values in self.response.sides.items() if np.isfinite(values).all()}
        sides = {name: fitting.output(self.points, values, None) for name, values in whole.items()}
        return replace(self, fitted=replace(self.fitted, sides=sides))

    # What has been learned

    @cached_property
    def margin(self) -> Direct | Composite:
        """The model of g. A loaded surrogate of outputs has no formula for it, and falls back on the calls' margins."""
        if isinstance(self.fitted, Direct) or self.fitted.composition:
            return self.fitted
        text = "A saved surrogate has no margin formula, so g is fitted as a black box. Use for_problem(problem)."
        warnings.warn(text, ActiveRelWarning, stacklevel=4)
        return self._black_box

    @cached_property
    def _black_box(self) -> Direct:
        if isinstance(self.fitted, Direct):
            return self.fitted
        with single_threaded_libraries():
            return fit_margins(self._fitting(0), self.system, self.points, self.response, {})

    def _fitting(self, space: int) -> Fitting:
        assert self.spaces
        return Fitting(Averaged(), self.spaces[space], np.random.default_rng(0), "cpu")

    @property
    def modes(self) -> Mapping[str, Any]:
        """The model of each failure mode; a model with one margin has the one mode "g"."""
        return self.margin.modes

    @property
    def sides(self) -> Mapping[str, Ensemble]:
        """The ensembles of resistance and load, where the model returned a `Margin`."""
        return self.fitted.sides

    @property
    def outputs(self) -> tuple[str, ...]:
        """The names of the solver's outputs, which `predict` can give."""
        return tuple(self.response.outputs or self.response.sides)

    def output(self, name: str) -> Ensemble:
        """Return the ensemble of one output, over what reaches the solver. It is fitted now if need be."""
        if name not in self.outputs:
            raise InputError(f"The model has no output {name!r}. {checks.suggestion(name, self.outputs)}")
        fitted = vars(self).setdefault(
            "_outputs", dict(self.fitted.sides if isinstance(self.fitted, Direct) else self.fitted.learned)
        )
        if name not in fitted:
            values = {**self.response.sides, **self.response.outputs}[name]
            rows, known = self.points if self.inputs is None else self.inputs, ~np.isnan(values)
            if known.sum() < 2:
                raise InputError(f"The output {name!r} is known at fewer than two calls.")
            with single_threaded_libraries():
                fitted[name] = self._fitting(1).output(rows[known], values[known], None)
        return fitted[name]

    @property
    def features(self) -> int:
        """The number of quantities over which it is learned."""
        if isinstance(self.fitted, Composite):
            return len(self.fitted.names)
        model = next(iter(self.fitted.learned.values())).unsplit
        if isinstance(model, GaussianProcess):
            return len(model.prior.coordinates)
        return len(self.spaces[0] if self.spaces else self.columns)

    @property
    def smooth(self) -> bool:
        """Whether the calls give no clear sign of a kink, a swift change, or failure on several sides."""
        return all(ensemble.roughness < 0.9 for ensemble in self.fitted.learned.values())

    @property
    def noise(self) -> float:
        """The largest standard deviation of noise that was fitted."""
        return max(e.map_model.noise for name, e in self.fitted.learned.items() if name != COLLAPSE)

    # For another problem

    def order_in(self, problem: Problem) -> list[int]:
        """Return where each of our columns stands in `problem`, which must have the same model and inputs."""
        return transfer.order_in(self, problem)

    def calls_for(self, problem: Problem) -> tuple[Array, Response]:
        """Return all our calls, the failed ones first, as points of `problem`, and with its margin if it has one."""
        return transfer.calls_for(self, problem)

    def for_problem(self, problem: Problem) -> "Surrogate":
        """Return the surrogate with the margin of `problem`, whose solver must be the one that made the calls.

        A loaded surrogate of outputs needs this before it can give g exactly, since no code is saved with it.
        """
        if not transfer.has_new_margin(self, problem):
            self.order_in(problem)
            return self
        assert isinstance(self.fitted, Composite) and problem.composition
        points, response = self.calls_for(problem)
        good, model, composition = ~np.isnan(response.values), self.fitted, problem.composition
        read = {*model.learned, *(model.rest.names if model.rest else ())} - {COLLAPSE}
        wanted = {*composition.outputs_read(response.outputs), *observed_outputs(problem, response.take(good))}
        if model.names != composition.names or read != wanted:
            anew = self.train(Averaged(), problem, points, response, np.random.default_rng(0))
            return replace(anew, fingerprint=self.fingerprint)
        modes, sided = tuple(response.modes) or ("g",), bool(response.sides)
        model = replace(model, composition=composition, system=problem.system, mode_names=modes, sided=sided)
        spaces, inputs = (Space.of(problem), Space.of_solver(problem)), model.rows(points[good])
        own = problem.columns, problem.constants, problem.system, points[good], response.take(good)
        return Surrogate(*own, model, points[~good], self.fingerprint, spaces, inputs)

    # Predictions

    def combine(self, margins: Any) -> Array:
        """Return the system's margin from those of its modes, which come first."""
        return combine(margins, self.system)

    def deciding(self, means: Array, stds: Array) -> tuple[Array, Array]:
        """Return the mean and deviation of the mode that decides whether the system fails; modes come first."""
        if len(means) == 1:
            return means[0], stds[0]
        pick = (np.argmax if self.system == "parallel" else np.argmin)(means / stds, axis=0)[None]
        return np.take_along_axis(means, pick, 0)[0], np.take_along_axis(stds, pick, 0)[0]

    def as_points(self, points: Points) -> Array:
        """Return rows in the order of `columns`, from such rows or from values by name."""
        used = len(self.spaces[0]) if self.spaces else self.features
        return rows_of(points, self.columns, self.columns[used:], self.constants)

    def solver_rows(self, points: Points) -> Array:
        """Return what reaches the solver, from points or from its own inputs by name."""
        model, columns = self.fitted, set(self.columns)
        if self.inputs is None:
            return self.as_points(points)
        if not isinstance(model, Composite):
            raise InputError("This surrogate has learned only the margin. Use the method 'auto' to learn outputs.")
        if model.composition and not (isinstance(points, Mapping) and set(model.names) <= set(points)):
            return model.rows(rows_of(points, self.columns, columns - set(model.composition.reaching), self.constants))
        named = (
            points if isinstance(points, Mapping) else dict(zip(self.columns, self.as_points(points).T, strict=True))
        )
        return rows_of(named, model.names, columns - set(model.names), self.constants)

    def predict(self, points: Points, output: str | None = None) -> tuple[Array, Array]:
        """Return the predicted g or an output, and its standard deviation, in bounded memory and on all cores.

        Args:
            points: values by name, or rows in the order of `columns`. An output needs only what reaches the solver.
            output: the name of one of the solver's outputs.

        Returns:
            Two arrays of shape (points,).
        """
        ensemble = self.output(output) if output else None
        rows, margin = (self.solver_rows(points), None) if ensemble else (self.as_points(points), self.margin)
        out = np.empty((2, len(rows)))

        def chunk(start: int) -> None:
            part = slice(start, start + _CHUNK)
            if ensemble:
                out[:, part] = ensemble.moments(rows[part])
            elif margin:
                moments = margin.moments(rows[part])
                out[:, part] = self.combine(moments[:, 0]), self.deciding(moments[:, 0], moments[:, 1])[1]

        spread(chunk, range(0, len(rows), _CHUNK))
        return margin.as_called(self.response.values, *out) if isinstance(margin, Direct) else (out[0], out[1])

    def mean(self, points: Array) -> Array:
        """Return the MAP model's g at `points`, shape (n, columns), as an array of shape (n,)."""
        return self.margin.respond(points).values

    def probability(self, points: Array) -> Array:
        """Return the probability that g ≤ 0 at each of the `points`, which have the shape (n, columns)."""
        return self.margin.probability(points)

    def draw(self, points: Array, rng: np.random.Generator, count: int) -> Array:
        """Return `count` joint posterior draws at `points` (n, columns), from `rng`: shape (modes, count, n)."""
        return self.margin.draw(points, rng, count)[0]

    def only(self, mode: str) -> "Surrogate":
        """Return the surrogate of one `mode` of a system."""
        return replace(self, fitted=self.margin.only(mode))

    def believer(self, points: Array) -> "Surrogate":
        """Return the Kriging believer: the surrogate as if calls at `points` had come back as predicted."""
        if not len(points):
            return self
        model, rows = self.margin, self.margin.rows(points)
        believed = model.respond(points)
        if isinstance(model, Composite):
            believed = replace(
                believed, outputs={k: v for k, v in model.outputs(points).items() if k in self.response.outputs}
            )
        calls = {"points": np.vstack([self.points, points]), "response": Response.join([self.response, believed])}
        return replace(self, fitted=model.changed(lambda member: member.believer(rows)), **calls)  # type: ignore[arg-type]

    def inflated(self, factor: float) -> "Surrogate":
        """Return the surrogate with its standard deviations multiplied by `factor`."""
        return (
            replace(self, fitted=self.fitted.changed(lambda member: member.inflated(factor))) if factor != 1 else self
        )

    believing, widened = believer, inflated  # their earlier names

    def to_botorch(self, mode: str | None = None) -> Any:
        """Return the likeliest process as a BoTorch model of physical points, for its acquisition functions.

        Where the surrogate has kinks or outputs, this is the likeliest process of g without them. Its output times
        its attribute `unit` is g, or a warp of g that has the same sign. For a system, name one `mode`.
        """
        from activerel.surrogate.adapters.from_botorch import model_of

        modes = self._black_box.learned
        if (mode is None and len(modes) > 1) or (mode is not None and mode not in modes):
            raise InputError(f"Name one mode of: {', '.join(modes)}.")
        return model_of(modes[mode or next(iter(modes))])

    # Saving

    def to_dict(self, warm: bool = False) -> dict[str, Any] | None:
        """Return the surrogate as plain data, or None if it holds a user's own regressor.

        With `warm`, that has what the trainer needs to go on exactly.
        """
        return storage.to_dict(self, warm)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Surrogate":
        """Return the surrogate for the `data` that `to_dict` gave."""
        if isinstance(data, Mapping) and (read := cls.kinds.get(str(data.get("kind")))):
            return read(data)
        return cls(**storage.fields_from(data))

    def save(self, path: str | Path) -> None:
        """Write the surrogate to `path` as JSON: its calls and hyperparameters, and no code."""
        data = self.to_dict()
        if data is None:
            raise InputError("A surrogate of your own regressor cannot be saved as plain data. Keep a store instead.")
        write_file(path, json.dumps(data, allow_nan=False) + "\n")

    @classmethod
    def load(cls, path: str | Path) -> "Surrogate":
        """Return the surrogate that `save` wrote to `path`."""
        try:
            return cls.from_dict(json.loads(Path(path).read_bytes()))
        except (OSError, ValueError) as error:
            raise InputError(f"{path} cannot be read as a surrogate: {error}") from None

    def __repr__(self) -> str:
        names = self.fitted.names if isinstance(self.fitted, Composite) else self.columns
        return f"<Surrogate of {', '.join(self.fitted.learned)} over {', '.join(names)}, from {len(self.points)} calls>"
