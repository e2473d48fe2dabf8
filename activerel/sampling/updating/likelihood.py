"""The likelihood of a problem's observations, as a function of the standard normals `z` that decide them."""

from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np
from scipy import special

from activerel import limits
from activerel.errors import InputError
from activerel.problem.arrays import Array
from activerel.problem.jumps import JumpProcess
from activerel.problem.observations import Likelihood, Measured
from activerel.problem.observed import Observed, Quantity
from activerel.sampling.sampler import PathSampler
from activerel.sampling.updating.anchors import Anchors, JumpAnchors, anchors_for

_BLUR = 1.5
_BLOCK = 2**18


class Predict(Protocol):
    """What stands for the model. `ranges` are those in which the calls make each output credible."""

    ranges: Mapping[str, tuple[float, float]]

    def __call__(self, columns: list[Array]) -> Sequence[Mapping[str, Array]]:
        """Return the predicted outputs, followed by the same with errors of about one standard deviation."""


class ObservedNormals:
    """The `size` standard normals on which the observations depend: variables first, then the anchors of processes.

    Attributes:
        variables: the positions of those variables among the inputs.
        anchors: by the position of each observed process, its anchors and where they lie in `z`.
        free: the positions of all inputs but those variables.
    """

    def __init__(self, sampler: PathSampler) -> None:
        self.problem = problem = sampler.problem
        assert problem.observed
        self.observed: Observed = problem.observed
        self.variables = [problem.names.index(name) for name in self.observed.variables]
        self.free = [i for i in range(problem.dimension) if i not in self.variables]
        self.anchors: dict[int, tuple[Anchors, slice]] = {}
        size, generators = len(self.variables), dict(zip(sampler.gridded, sampler.generators, strict=True))
        for name, at in self.observed.processes.items():
            load = problem.processes[name]
            jumps = isinstance(load, JumpProcess)
            own = JumpAnchors(name, load, problem.times, at) if jumps else anchors_for(generators[name], at)
            self.anchors[problem.names.index(name)], size = (own, slice(size, size + own.size)), size + own.size
        if size > limits.OBSERVED_NORMALS:
            raise InputError(
                f"The observations depend on {size:,} random numbers, above the limit of {limits.OBSERVED_NORMALS}. "
                "Observe fewer inputs, or a process at fewer times."
            )
        self.size = max(size, 1)

    def normals(self, z: Array, rest: Array, t: Array) -> Array:
        """Return the problem's standard normals at the instants `t`, with `rest` for the `free` inputs."""
        u = np.empty((len(z), self.problem.dimension))
        u[:, self.free], u[:, self.variables] = rest, z[:, : len(self.variables)]
        for i, (anchors, part) in self.anchors.items():
            u[:, i] = anchors.score(z[:, part], u[:, [i]], t[:, None])[:, 0]
        return u

    def columns(self, z: Array) -> list[Array]:
        """Return the problem's columns at the sites. An input that no observation needs is at its median."""
        problem, times = self.problem, self.observed.times
        u = np.zeros((len(z), problem.dimension))
        u[:, self.variables] = z[:, : len(self.variables)]
        if not self.anchors:
            medians = problem.from_normal(np.zeros((len(times), len(u.T))), times) if problem.processes else u[:0]
            first = len(problem.variables)
            variables = problem.variables_from_normal(u[:, :first]).T[:, :, None]
            return self.observed.columns([*variables, *medians.T[first : problem.dimension, None]])
        u = np.repeat(u, len(times), axis=0)
        for i, (anchors, part) in self.anchors.items():
            u[:, i] = anchors.score(z[:, part], np.zeros((1, 1)), times[None]).ravel()
        points = problem.from_normal(u, np.tile(times, len(z)))
        return self.observed.columns(list(points.T[: problem.dimension].reshape(-1, len(z), len(times))))


class LogLikelihood:
    """ln L of `z`. Where outputs are only predicted, L is blurred enough to cover whatever their true values give."""

    def __init__(self, space: ObservedNormals, predict: Predict | None = None) -> None:
        self.space, self.predict, self.quantities = space, predict, space.observed.quantities
        # The errors at many sites may all lean the same way.
        self._blur = _BLUR * np.sqrt(sum(q.observation.count for q in self.quantities if q.outputs))
        self.measurements = sum(q.observation.count for q in self.quantities if isinstance(q.observation, Measured))
        self._edges = dict.fromkeys(self.quantities, 1.0)
        for quantity, values, _, _ in self.values(np.random.default_rng(0).standard_normal((64, space.size))):
            sizes = np.abs(values[np.isfinite(values) & (values != 0)])
            self._edges[quantity] = 1e-10 * float(np.median(sizes)) if len(sizes) else 1e-10

    def value(self, quantity: Quantity, columns: list[Array], outputs: Mapping[str, Array]) -> Array:
        """Return the quantity. An output outside its range, such as a depth below 0, raises no likelihood above 1."""
        values, seen = quantity(columns, outputs), quantity.observation
        if not (self.predict and quantity.outputs and isinstance(seen, Likelihood) and np.any(values > 1 - seen.log)):
            return values
        held = {name: np.clip(outputs[name], *ends) for name, ends in self.predict.ranges.items()}
        return np.minimum(values, np.fmax(quantity(columns, held), 1 - seen.log))

    def values(self, z: Array) -> list[tuple[Quantity, Array, list[Array], Array | float]]:
        """Return for each quantity its values, those with errors in the outputs, and the blur that follows.

        Even an exact quantity has a trace of blur, so that a broken inequality shows by how much it is broken.
        """
        columns = self.space.columns(z) if self.quantities else []
        outputs, *wrong = self.predict(columns) if self.predict else [{}]
        found = []
        for quantity in self.quantities:
            values = np.broadcast_to(self.value(quantity, columns, outputs), (len(z), quantity.observation.count))
            moved = [
                np.broadcast_to(self.value(quantity, columns, each), values.shape) for each in wrong if quantity.outputs
            ]
            blur: Array | float = self._edges[quantity]
            if moved:
                with np.errstate(invalid="ignore"):
                    blur = blur + self._blur * np.nan_to_num(np.minimum(np.fmax.reduce(np.abs(moved - values)), 1e100))
            found.append((quantity, values, moved, blur))
        return found

    def __call__(self, z: Array) -> Array:
        rows = max(_BLOCK // max(len(self.space.observed.times), 1), 1)
        if len(z) > rows:
            return np.concatenate([self(z[start : start + rows]) for start in range(0, len(z), rows)])
        return sum((blurred(*each) for each in self.values(z)), np.zeros(len(z)))

    def residuals(self, z: Array) -> Array:
        """Return the errors of all measurements in standard deviations, shape (samples, measurements)."""
        each = [
            quantity.observation.residuals(values, blur)
            for quantity, values, _, blur in self.values(z)
            if isinstance(quantity.observation, Measured)
        ]
        return np.hstack([z[:, :0], *each])


def blurred(quantity: Quantity, values: Array, moved: list[Array], blur: Array | float) -> Array:
    """Return ln L of all the readings of one quantity, which lie on the last axis. No value has no likelihood."""
    observation = quantity.observation
    with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
        each = observation.log_likelihood(values, blur)
        if moved and isinstance(observation, Likelihood):
            tries = np.fmax([each, *(observation.log_likelihood(other, blur) for other in moved)], -np.inf)
            each = special.logsumexp(tries, axis=0) - np.log(len(tries))
        return np.minimum(np.fmax(each.sum(axis=-1), -np.inf), 1e300)
