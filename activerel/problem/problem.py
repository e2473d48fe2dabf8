"""The reliability problem: a model, its uncertain inputs and a period."""

from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from activerel import checks, limits
from activerel.errors import InputError
from activerel.problem.arguments import check_arguments
from activerel.problem.arrays import Array
from activerel.problem.distribution import LARGEST_U, Distribution
from activerel.problem.families import as_distribution
from activerel.problem.nataf import normal_correlation_matrix
from activerel.problem.process import AnyProcess
from activerel.problem.slips import likely_slips
from activerel.problem.time import Time


class Problem:
    """Failure is `model(...) <= 0` at some instant of the period.

    Args:
        model: called with the inputs by name, and with `t` if there is a period and it takes one. It returns a
            number, a `Margin`, or a dict of named failure modes. None serves for ask and tell.
        inputs: distributions, processes and constants by name.
        time: the period, or None for a time-invariant problem.
        correlation: Pearson correlations between random variables, as `{("a", "b"): 0.5}`.
        vectorized: whether the model takes equal-length 1-D arrays in place of one point.
        system: "series" (any mode fails) or "parallel" (all fail at one instant), for a model with named modes.
        name: a title for reports.

    A *point* is a row of physical values in the order of `columns`: variables, processes, then t if there is a period.
    """

    def __init__(
        self,
        model: Callable[..., Any] | None,
        inputs: Mapping[str, Any],
        time: Time | None = None,
        *,
        correlation: Mapping[tuple[str, str], float] | None = None,
        vectorized: bool = False,
        system: str | None = None,
        name: str = "",
    ) -> None:
        if time is not None and not isinstance(time, Time):
            raise InputError(f"time must be Time(start, stop, nodes=...) or None, not {time!r}.")
        if not isinstance(inputs, Mapping):
            raise InputError("inputs must be a dict of names and distributions, as in {'R': Normal(mean=5, std=1)}.")
        if not isinstance(correlation, Mapping | None):
            raise InputError("correlation must be a dict of pairs of names, as in {('a', 'b'): 0.5}.")
        checks.count("The number of inputs", len(inputs), most=limits.INPUTS)
        self.model, self.inputs, self.time, self.name = model, dict(inputs), time, name
        self.correlation = dict(correlation or {})
        self.vectorized = checks.flag("vectorized", vectorized)
        self.system = system and checks.one_of("system", system, ("series", "parallel"))

        self.variables: dict[str, Distribution] = {}
        self.processes: dict[str, AnyProcess] = {}
        self.constants: dict[str, Any] = {}
        for key, value in inputs.items():
            with checks.about(f"Input {key!r}"):
                self._add(key, value)
        self.names = (*self.variables, *self.processes)
        if not self.names:
            raise InputError("No input is random. Give at least one a distribution, such as Normal(mean=5, std=1).")
        self.columns = (*self.names, "t") if time else self.names
        self.times = time.grid(self.processes) if time else np.zeros(1)
        for key, process in self.processes.items():
            with checks.about(f"Input {key!r}"):
                process.check(self.times)
        marginals = dict(zip(self.names, self.marginals(self.times[-1]), strict=True))
        self.warnings = (*likely_slips(marginals), *(time.warnings(self.processes, self.times) if time else ()))
        self.normal_correlation = normal_correlation_matrix(self.variables, self.correlation)
        self.cholesky = np.linalg.cholesky(self.normal_correlation)
        self.takes_time = check_arguments(model, list(inputs), timed=time is not None)

    def _add(self, key: str, value: Any) -> None:
        if not isinstance(key, str) or not key:
            raise InputError("its name must be text.")
        if key == "t" and self.time:
            raise InputError("the name t is kept for time. Rename the input.")
        if isinstance(value, Real):
            checks.number("a constant", value)
            self.constants[key] = value
        elif isinstance(value, AnyProcess):
            if not self.time:
                raise InputError("a process needs a period. Give the problem time=Time(start, stop).")
            self.processes[key] = value
        else:
            self.variables[key] = as_distribution(value)
            if self.variables[key].varying:
                raise InputError("parameters that vary with time need a process: Process(marginal, correlation=...).")

    @property
    def dimension(self) -> int:
        """The number of random inputs at one instant: variables and processes."""
        return len(self.names)

    def marginals(self, t: ArrayLike = 0.0) -> list[Distribution]:
        """Return the distribution of each of `names` at the instants `t`."""
        return [*self.variables.values(), *(process.at(t) for process in self.processes.values())]

    def variables_from_normal(self, u: Array) -> Array:
        """Map independent standard normals, shape (n, variables), to the physical variables."""
        scores = u @ self.cholesky.T if self.correlation else u
        x = np.empty(u.shape)
        for i, variable in enumerate(self.variables.values()):
            x[:, i] = variable.from_normal(scores[:, i])
        return x

    def from_normal(self, u: ArrayLike, t: ArrayLike = 0.0) -> Array:
        """Map independent standard normals, shape (n, dimension), at the instants `t` to points."""
        u = np.atleast_2d(np.asarray(u, dtype=float))
        points, first = np.empty((len(u), len(self.columns))), len(self.variables)
        points[:, :first] = self.variables_from_normal(u[:, :first])
        for i, process in enumerate(self.processes.values(), first):
            points[:, i] = process.at(t).from_normal(u[:, i])
        if self.time:
            points[:, -1] = t
        return points

    def instants(self, points: Array) -> Array:
        """Return the time of each point, which is 0 in a time-invariant problem."""
        return points[:, -1] if self.time else np.zeros(len(points))

    def _scores(self, points: Array) -> Array:
        scores = [m.to_normal(points[:, i]) for i, m in enumerate(self.marginals(self.instants(points)))]
        return np.clip(np.column_stack(scores), -LARGEST_U, LARGEST_U)

    def _decorrelated(self, scores: Array) -> Array:
        u, first = scores.copy(), len(self.variables)
        if self.correlation:
            u[:, :first] = linalg.solve_triangular(self.cholesky, scores[:, :first].T, lower=True).T
        return u

    def to_normal(self, points: ArrayLike) -> Array:
        """Invert `from_normal`. Values at or beyond the end of a support give a large finite score."""
        return self._decorrelated(self._scores(np.atleast_2d(np.asarray(points, dtype=float))))

    def log_density(self, points: Array) -> Array:
        """Return the logarithm of the joint physical density of the inputs at each point's instant."""
        total = np.zeros(len(points))
        for i, marginal in enumerate(self.marginals(self.instants(points))):
            total += np.minimum(marginal.logpdf(points[:, i]), 700)  # a gamma density is infinite at zero
        if self.correlation:
            scores = self._scores(points)
            total += np.sum(scores**2 - self._decorrelated(scores) ** 2, axis=1) / 2
            total -= np.log(np.diag(self.cholesky)).sum()
        return total

    def arguments(self, points: Array) -> dict[str, Array]:
        """Return what the model takes for these points: one fresh array a name, constants included."""
        named = {name: points[:, i].copy() for i, name in enumerate(self.columns)}
        named |= {name: np.full(len(points), value) for name, value in self.constants.items()}
        return {name: named[name] for name in (*self.inputs, *(["t"] if self.takes_time else []))}

    def replace(self, **changes: Any) -> "Problem":
        """Return the problem with some arguments changed. `inputs` changes only the names that it gives."""
        keys = ("model", "inputs", "time", "correlation", "vectorized", "system", "name")
        for key in changes.keys() - set(keys):
            raise InputError(f"A problem has no {key!r}. {checks.suggestion(key, keys)}")
        changes["inputs"] = self.inputs | dict(changes.get("inputs", {}))
        return Problem(**({key: getattr(self, key) for key in keys} | changes))

    def describe(self) -> dict[str, Any]:
        """Return the problem as understood, in plain data for results and reports."""
        known = self.variables | self.processes | self.constants
        period = None
        if self.time:
            period = {"start": self.time.start, "stop": self.time.stop, "nodes": len(self.times)}
        return {
            "name": self.name,
            "inputs": {name: str(known[name]) for name in self.inputs},
            "correlation": [[*pair, value] for pair, value in self.correlation.items()],
            "time": period and period | {"unit": self.time and self.time.unit},
            "system": self.system,
        }

    def __repr__(self) -> str:
        period = f", {len(self.times)} instants from {self.time.start:g} to {self.time.stop:g}" if self.time else ""
        return f"<Problem of {', '.join(self.inputs)}{period}>"
