"""The surrogate of a whole model: the calls, and what is believed about each output."""

import json
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from activerel import checks
from activerel.errors import ActiveRelWarning, InputError
from activerel.evaluation import Response
from activerel.problem import Problem
from activerel.problem.arrays import Array
from activerel.surrogate import storage
from activerel.surrogate.adapters.regressor import Foreign
from activerel.surrogate.ensemble import Ensemble, Member
from activerel.surrogate.kriging.gp import GaussianProcess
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
    """A probabilistic stand-in for the model, as a function of physical points.

    Attributes:
        columns, constants, system: those of the problem that it was trained on.
        points, response: the calls that it learned from.
        modes: the ensemble of each failure mode; a model with one margin has the one mode "g".
        sides: those of resistance and load, where the model returned a `Margin`.
        failed: the points at which the model gave no value.
        fingerprint: plain data that identifies the model which made the calls, where that is known.
    """

    columns: tuple[str, ...]
    constants: Mapping[str, float]
    system: str | None
    points: Array
    response: Response
    modes: Mapping[str, Ensemble]
    sides: Mapping[str, Ensemble] = field(default_factory=dict)
    failed: Array = field(default_factory=lambda: np.empty((0, 0)))
    fingerprint: Mapping[str, Any] | None = None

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
        """Fit each mode, and with `sides` also resistance and load, to the calls that gave a value."""
        good = np.isfinite(response.values)
        failed, points, response = points[~good], points[good], response.take(good)

        def fitted(outputs: Mapping[str, Array], earlier: Mapping[str, Ensemble]) -> dict[str, Ensemble]:
            whole = {name: values for name, values in outputs.items() if np.isfinite(values).all()}
            return {name: trainer.fit(problem, points, v, rng, earlier.get(name), device) for name, v in whole.items()}

        with single_threaded_libraries():
            modes = fitted(response.modes or {"g": response.values}, previous.modes if previous else {})
            both = fitted(response.sides, previous.sides if previous else {}) if sides else {}
        return cls(problem.columns, problem.constants, problem.system, points, response, modes, both, failed)

    def order_in(self, problem: Problem) -> list[int]:
        """Return where each of our columns stands in `problem`, which must have the same model and inputs."""
        if set(problem.columns) != set(self.columns):
            raise InputError(
                f"The earlier calls vary {', '.join(self.columns)}, but this problem varies "
                f"{', '.join(problem.columns)}. They can serve only a problem with the same random inputs."
            )
        for name in {*self.constants, *problem.constants}:
            if self.constants.get(name) != problem.constants.get(name):
                raise InputError(
                    f"The earlier calls had {name} = {self.constants.get(name)}, and this problem has "
                    f"{problem.constants.get(name)}. They know nothing of another value: start a new analysis."
                )
        if problem.system != self.system:
            raise InputError(f"The earlier calls are of system={self.system!r}, not of system={problem.system!r}.")
        return [problem.columns.index(name) for name in self.columns]

    def calls_for(self, problem: Problem) -> tuple[Array, Response]:
        """Return all our calls, the failed ones first, as points of `problem`."""
        failed = self.failed.reshape(-1, len(self.columns))
        points = np.vstack([failed, self.points])[:, np.argsort(self.order_in(problem))]
        return points, Response.join([Response(np.full(len(failed), np.nan)), self.response])

    def combine(self, margins: Any, axis: int = 0) -> Array:
        """Return the system's margin from those of its modes along `axis`."""
        if len(self.modes) == 1 and axis == 0:
            return margins[0]
        return np.max(margins, axis=axis) if self.system == "parallel" else np.min(margins, axis=axis)

    def deciding(self, means: Array, stds: Array) -> tuple[Array, Array]:
        """Return the mean and deviation of the mode that decides whether the system fails; modes come first."""
        if len(means) == 1:
            return means[0], stds[0]
        pick = (np.argmax if self.system == "parallel" else np.argmin)(means / stds, axis=0)[None]
        return np.take_along_axis(means, pick, 0)[0], np.take_along_axis(stds, pick, 0)[0]

    def as_points(self, points: ArrayLike | Mapping[str, ArrayLike]) -> Array:
        """Return rows in the order of `columns`, from such rows or from values by name."""
        if isinstance(points, Mapping):
            for name in set(points) - set(self.columns):
                if name not in self.constants:
                    raise InputError(f"The surrogate has no input {name!r}. {checks.suggestion(name, self.columns)}")
                if np.any(np.not_equal(points[name], self.constants[name])):
                    raise InputError(f"The surrogate knows only {name} = {self.constants[name]}. Leave it out.")
            unused = set(self.columns[self.features :])
            for name in set(self.columns) - set(points) - unused:
                raise InputError(f"The surrogate needs a value for {name!r}.")
            points = np.column_stack(np.broadcast_arrays(*(np.ravel(points.get(name, 0.0)) for name in self.columns)))
        rows = np.atleast_2d(np.asarray(points, dtype=float))
        if rows.ndim != 2 or rows.shape[1] != len(self.columns):
            raise InputError(f"Points need one column each for {', '.join(self.columns)}; got {rows.shape}.")
        return rows

    @property
    def ensembles(self) -> tuple[Any, ...]:
        """The tables of all that was fitted."""
        return self.modes, self.sides

    @property
    def features(self) -> int:
        """The number of columns that it depends on: all, or all but the time for a model that takes none."""
        model = next(iter(self.modes.values())).unsplit
        return len(model.prior.lengths) if isinstance(model, GaussianProcess) else len(self.columns)

    @property
    def smooth(self) -> bool:
        """Whether the calls give no clear sign of a kink, a swift change, or failure on several sides."""
        return all(mode.roughness < 0.9 for mode in self.modes.values())

    def mean(self, points: Array) -> Array:
        """Return the MAP model's value of g at rows of points."""
        return self.combine([mode.mean(points) for mode in self.modes.values()])

    def predict(self, points: ArrayLike | Mapping[str, ArrayLike]) -> tuple[Array, Array]:
        """Return the predicted g and its standard deviation, in bounded memory and on all cores."""
        rows = self.as_points(points)
        out = np.empty((2, len(rows)))

        def chunk(start: int) -> None:
            part = slice(start, start + _CHUNK)
            moments = np.array([mode.moments(rows[part]) for mode in self.modes.values()])
            out[:, part] = self.combine(moments[:, 0]), self.deciding(moments[:, 0], moments[:, 1])[1]

        spread(chunk, range(0, len(rows), _CHUNK))
        return out[0], out[1]

    def probability(self, points: Array) -> Array:
        """Return the probability of failure at each point, with the modes' errors independent."""
        each = np.array([mode.probability(points) for mode in self.modes.values()])
        if len(each) == 1 or self.system == "parallel":
            return np.prod(each, axis=0)
        return 1 - np.prod(1 - each, axis=0)

    def draw(self, points: Array, rng: np.random.Generator, count: int) -> Array:
        """Return joint posterior draws of each mode: shape (modes, count, points)."""
        return np.array([mode.draw(points, rng, count) for mode in self.modes.values()])

    def _changed(self, change: Callable[[Member], Member]) -> "Surrogate":
        modes, sides = ({name: e.changed(change) for name, e in part.items()} for part in (self.modes, self.sides))
        return replace(self, modes=modes, sides=sides)

    def believer(self, points: Array) -> "Surrogate":
        """Return the Kriging believer: the surrogate as if calls at `points` had come back as predicted."""
        if not len(points):
            return self
        modes = {name: mode.mean(points) for name, mode in self.modes.items()}
        believed = Response(self.combine(list(modes.values())), modes=modes if self.system else {})
        changed = self._changed(lambda member: member.believer(points))
        return replace(
            changed, points=np.vstack([self.points, points]), response=Response.join([self.response, believed])
        )

    def inflated(self, factor: float) -> "Surrogate":
        """Return the surrogate with its standard deviations multiplied by `factor`."""
        return self._changed(lambda member: member.inflated(factor)) if factor != 1 else self

    believing, widened = believer, inflated  # their earlier names

    def to_botorch(self, mode: str | None = None) -> Any:
        """Return the likeliest process as a BoTorch model of physical points, for its acquisition functions.

        Where the surrogate has kinks, this is the likeliest process without them. Its output times its attribute
        `unit` is g, or a warp of g that has the same sign.
        """
        from activerel.surrogate.adapters.from_botorch import FittedModel, PhysicalModel
        from activerel.surrogate.adapters.to_botorch import BoTorchSurrogate

        if (mode is None and len(self.modes) > 1) or (mode is not None and mode not in self.modes):
            raise InputError(f"Name one mode of: {', '.join(self.modes)}.")
        ensemble = self.modes[mode or next(iter(self.modes))]
        if isinstance(ensemble.map_model, Foreign) and isinstance(ensemble.map_model.model, FittedModel):
            return PhysicalModel(ensemble.map_model)
        if not isinstance(ensemble.unsplit, GaussianProcess):
            raise InputError("Only a Gaussian-process surrogate can become a BoTorch model.")
        if ensemble.whole:
            text = "The surrogate has kinks, which the BoTorch model lacks: it may differ, even in the sign of g."
            warnings.warn(text, ActiveRelWarning, stacklevel=2)
        return BoTorchSurrogate(ensemble.unsplit)

    def to_dict(self) -> dict[str, Any] | None:
        """Return the surrogate as plain data, or None if it holds a user's own regressor."""
        return storage.to_dict(self)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Surrogate":
        """Invert `to_dict`."""
        return cls(**storage.fields_from(data))

    def save(self, path: str | Path) -> None:
        """Write the surrogate as JSON."""
        data = self.to_dict()
        if data is None:
            raise InputError("A surrogate of your own regressor cannot be saved as plain data. Keep a store instead.")
        write_file(path, json.dumps(data, allow_nan=False) + "\n")

    @classmethod
    def load(cls, path: str | Path) -> "Surrogate":
        """Read what `save` wrote."""
        try:
            return cls.from_dict(json.loads(Path(path).read_bytes()))
        except (OSError, ValueError) as error:
            raise InputError(f"{path} cannot be read as a surrogate: {error}") from None

    def __repr__(self) -> str:
        return f"<Surrogate of {', '.join(self.modes)} over {', '.join(self.columns)}, from {len(self.points)} calls>"
