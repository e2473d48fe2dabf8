"""The reliability problem: a model, its uncertain inputs and a period."""

import copy
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from activerel import checks, limits
from activerel.errors import InputError
from activerel.problem.arguments import WithoutInputs, check_arguments, not_taken
from activerel.problem.arrays import Array
from activerel.problem.composition import Composition
from activerel.problem.conditional import Conditional, Dependent
from activerel.problem.copulas import Copula
from activerel.problem.distribution import Distribution
from activerel.problem.families import as_distribution
from activerel.problem.field import with_terms
from activerel.problem.joint import Joint
from activerel.problem.labels import labels_of
from activerel.problem.model import model_in, solver_of
from activerel.problem.observations import Observation
from activerel.problem.observed import Observed
from activerel.problem.over_fields import over_fields
from activerel.problem.pinned import Pinned
from activerel.problem.process import MappedProcess, RandomProcess
from activerel.problem.slips import likely_slips
from activerel.problem.time import Time

_ARGUMENTS = (
    "model",
    "inputs",
    "time",
    "correlation",
    "rank_correlation",
    "copulas",
    "vectorized",
    "system",
    "name",
    "labels",
    "observations",
)


class Problem:
    """Failure is `model(...) <= 0` at some instant of the period.

    Args:
        model: called with the inputs by name, and with `t` if there is a period and it takes one. It returns a
            number, a `Margin`, or a dict of named failure modes. A `Model` parts it into a solver and a margin of the
            solver's outputs. None serves for ask and tell.
        inputs: distributions, processes, fields and constants by name.
        time: the period, or None for a time-invariant problem.
        correlation: Pearson correlations between variables, or between like processes, as `{("a", "b"): 0.5}`.
        rank_correlation: Spearman's rank correlations likewise. They may be 1 or -1.
        copulas: other kinds of dependence, as `{("a", "b"): GumbelCopula(tau=0.5)}`.
        vectorized: whether the model, or the solver of a `Model`, takes equal-length 1-D arrays in place of one point.
        system: "series" (any mode fails) or "parallel" (all fail at one instant), for a model with named modes.
        name: a title for reports.
        labels: units and descriptions by input, as `{"span": {"unit": "m"}}`, for inputs that do not carry their own.
        observations: what has been seen of this structure; see `given`.

    A *point* is a row of physical values in the order of `columns`: variables, processes, then t if there is a period.

    >>> import activerel as ar
    >>> load = ar.Process(ar.Normal(mean=3, std=0.5), ar.SquaredExponential(2))
    >>> inputs = {"R": ar.Normal(mean=6, std=1), "S": load, "c": 0.01}
    >>> problem = Problem(lambda R, S, c, t: R * (1 - c * t) - S, inputs, ar.Time(0, 10))
    >>> problem.columns, problem.from_normal([[-2, 1]], t=10).tolist()
    (('R', 'S', 't'), [[4.0, 3.5, 10.0]])
    """

    def __init__(
        self,
        model: Callable[..., Any] | None,
        inputs: Mapping[str, Any],
        time: Time | None = None,
        *,
        correlation: Mapping[tuple[str, str], float] | None = None,
        rank_correlation: Mapping[tuple[str, str], float] | None = None,
        copulas: Mapping[tuple[str, ...], Copula] | None = None,
        vectorized: bool = False,
        system: str | None = None,
        name: str = "",
        labels: Mapping[str, Mapping[str, str]] | None = None,
        observations: Sequence[Observation] = (),
    ) -> None:
        if time is not None and not isinstance(time, Time):
            raise InputError(f"time must be Time(start, stop, nodes=...) or None, not {time!r}.")
        if not isinstance(inputs, Mapping):
            raise InputError("inputs must be a dict of names and distributions, as in {'R': Normal(mean=5, std=1)}.")
        for key, pairs in (("correlation", correlation), ("rank_correlation", rank_correlation), ("copulas", copulas)):
            if not isinstance(pairs, Mapping | None):
                example = "GumbelCopula(tau=0.5)" if key == "copulas" else 0.5
                raise InputError(f"{key} must be a dict of pairs of names, as in {{('a', 'b'): {example}}}.")
        self.observations = _listed(observations)
        self.span: tuple[Problem, ...] = ()
        """The problems of other designs, over all of which its surrogate is scaled."""
        inputs, self.fields = with_terms(inputs)
        checks.count("The number of inputs", len(inputs), most=limits.INPUTS)
        self.inputs, self.time, self.name = dict(inputs), time, name
        self.correlation, self.rank_correlation = dict(correlation or {}), dict(rank_correlation or {})
        self.copulas, self._given_labels = dict(copulas or {}), labels or {}
        self.vectorized = checks.flag("vectorized", vectorized)
        self.system = system and checks.one_of("system", system, ("series", "parallel"))

        self.constants: dict[str, Any] = {key: value for key, value in inputs.items() if isinstance(value, Real)}
        self.pinned = {key: value for key, value in inputs.items() if isinstance(value, Pinned)}
        self.parents: set[str] = set()
        random, dependents = {}, dict[str, Dependent]()
        for key, value in inputs.items():
            with checks.about(f"Input {key!r}"):
                self._check_name(key)
                if key in self.constants:
                    checks.number("a constant", value)
                else:
                    random[key] = self._random(key, value, dependents)
        if not random:
            raise InputError("No input is random. Give at least one a distribution, such as Normal(mean=5, std=1).")
        self.labels = labels_of(self.inputs | random | self.fields, self._given_labels)
        processes = {key: value for key, value in random.items() if isinstance(value, RandomProcess)}
        self.times = time.grid(processes) if time else np.zeros(1)
        self.joint = Joint(random, dependents, self.times, self.correlation, self.rank_correlation, self.copulas)
        self.variables, self.names = self.joint.variables, self.joint.names
        self.processes: dict[str, Any] = self.joint.processes
        self.columns = (*self.names, "t") if time else self.names
        self.normal_correlation, self.cholesky = self.joint.of_variables.matrix, self.joint.of_variables.factor
        self.warnings = (
            *likely_slips(self.joint.stated(self.times[-1])),
            *self.joint.warnings,
            *(text for key, field in self.fields.items() for text in field.warnings(key)),
            *(time.warnings(self.processes, self.times) if time else ()),
        )
        model = over_fields(model.__wrapped__ if isinstance(model, WithoutInputs) else model, self.fields)
        aside = self.parents.union(*(observation.takes.names for observation in self.observations))
        left_out = not_taken(model, [key for key in inputs if key in aside])
        self.takes_time = check_arguments(model, [key for key in inputs if key not in left_out], timed=bool(time))
        self.model = WithoutInputs(model, left_out) if model and left_out else model
        self.composition = Composition.of(self.model, self, self.system, self.parents)
        self.takes_time = self.composition.takes_time if self.composition else self.takes_time
        if self.observations and getattr(model_in(self.model), "history", False):
            raise InputError("A model with history=True takes no observations. Have its solver take t instead.")
        self.observed = Observed(self.observations, self) if self.observations else None
        self.warnings += tuple(self.observed.warnings) if self.observed else ()

    def _check_name(self, key: str) -> None:
        if not isinstance(key, str) or not key:
            raise InputError("its name must be text.")
        if key == "t" and self.time:
            raise InputError("the name t is kept for time. Rename the input.")

    def _random(self, key: str, value: Any, dependents: dict[str, Dependent]) -> Any:
        """Return a distribution, a process, or a `Conditional` on random inputs, which then joins `dependents`."""
        if isinstance(value, Conditional):
            value = self._with_constants(key, value, dependents, timed=False)
        if isinstance(value, RandomProcess):
            if not self.time:
                raise InputError("a process needs a period. Give the problem time=Time(start, stop).")
            if isinstance(value, MappedProcess) and isinstance(value.marginal, Conditional):
                value = copy.copy(value)
                value.marginal = self._with_constants(key, value.marginal, dependents, timed=True)
            return value
        if key not in dependents and (value := as_distribution(value)).varying:
            raise InputError("parameters that vary with time need a process: Process(marginal, correlation=...).")
        return value

    def _with_constants(self, key: str, source: Conditional, dependents: dict[str, Dependent], timed: bool) -> Any:
        """Return what `source` gives if it takes only constants, and else note its random parents."""
        takes = source.takes(self.inputs)
        for name in takes:
            if name == "t" and self.time and not timed:
                raise InputError("only a process's marginal may depend on t, as in Process(Conditional(...), ...).")
            if name not in self.inputs and not (name == "t" and timed):
                raise InputError(f"it depends on {name!r}, which is no input. {checks.suggestion(name, self.inputs)}")
        self.parents.update(takes)
        fixed = self.constants | {name: pinned.value for name, pinned in self.pinned.items()}
        constants = {name: fixed[name] for name in takes if name in fixed}
        if parents := tuple(name for name in takes if name not in constants):
            dependents[key] = Dependent(source, parents, constants)
            return source
        found = source.call(constants)
        found = copy.copy(found if isinstance(found, RandomProcess) and not timed else as_distribution(found))
        found._label(source.unit, source.description, found)
        return found

    @property
    def solver(self) -> Callable[..., Any] | None:
        """The expensive part of the model, which is all of a plain one. It is None for ask and tell."""
        return solver_of(self.model)

    @property
    def dimension(self) -> int:
        """The number of random inputs at one instant: variables and processes."""
        return len(self.names)

    def marginals(self, t: ArrayLike = 0.0) -> list[Distribution]:
        """Return the distribution of each of `names` at the instants `t`. That of a `Conditional` is approximate."""
        return [*self.variables.values(), *(process.at(t) for process in self.processes.values())]

    def variables_from_normal(self, u: Array) -> Array:
        """Map the independent standard normals `u`, shape (n, variables), to the physical variables."""
        return self.joint.variables_from_normal(u)

    def from_normal(self, u: ArrayLike, t: ArrayLike = 0.0) -> Array:
        """Map independent standard normals `u`, shape (n, dimension), at the instants `t` to points (n, columns)."""
        u = np.atleast_2d(np.asarray(u, dtype=float))
        points = np.empty((len(u), len(self.columns)))
        points[:, : self.dimension] = self.joint.from_normal(u, t)
        if self.time:
            points[:, -1] = t
        return points

    def instants(self, points: Array) -> Array:
        """Return the time of each of the `points`, shape (n,). It is 0 in a time-invariant problem."""
        return points[:, -1] if self.time else np.zeros(len(points))

    def to_normal(self, points: ArrayLike) -> Array:
        """Map `points`, shape (n, columns), to independent standard normals, shape (n, dimension).

        Values at or beyond the end of a support give a large finite score.
        """
        points = np.atleast_2d(np.asarray(points, dtype=float))
        return self.joint.to_normal(points, self.instants(points))

    def log_density(self, points: Array) -> Array:
        """Return the logarithm of the joint density of the inputs at each of the `points`, shape (n,)."""
        return self.joint.log_density(points, self.instants(points))

    def arguments(self, points: Array) -> dict[str, Array]:
        """Return what the model takes for these `points`: by name, a new array of shape (n,), constants included."""
        named = {name: points[:, i].copy() for i, name in enumerate(self.columns)}
        named |= {name: np.full(len(points), value) for name, value in self.constants.items()}
        return {name: named[name] for name in (*self.inputs, *(["t"] if self.takes_time else []))}

    def replace(self, **changes: Any) -> "Problem":
        """Return the problem with other arguments.

        Args:
            changes: any arguments of `Problem`. `inputs` changes only the names that it gives.
        """
        for key in changes.keys() - set(_ARGUMENTS):
            raise InputError(f"A problem has no {key!r}. {checks.suggestion(key, _ARGUMENTS)}")
        changes["inputs"] = self.inputs | dict(changes.get("inputs", {}))
        own = {key: getattr(self, key) for key in _ARGUMENTS} | {"labels": self._given_labels}
        changed = Problem(**(own | changes))
        changed.span = self.span if changed.columns == self.columns and "model" not in changes else ()
        return changed

    def given(self, *observations: Observation, inputs: Mapping[str, Any] | None = None) -> "Problem":
        """Return the problem of a structure of which this has been seen, besides all earlier observations.

        Args:
            observations: `Measured`, `Positive`, `Likelihood` or `Survived`, one by one or in a list.
            inputs: further inputs that only the observations take, such as the bias of an instrument.

        >>> import activerel as ar
        >>> problem = ar.Problem(lambda R, S: R - S, {"R": ar.Normal(mean=5, std=1), "S": ar.Normal(mean=2, std=1)})
        >>> problem.given(ar.Measured("R", value=4.2, std=0.3))
        <Problem of R, S, given 1 observation>
        """
        if not (new := _listed(observations)):
            raise InputError("given needs an observation, such as Measured('R', value=6, std=1).")
        return self.replace(observations=(*self.observations, *new), inputs=inputs or {})

    def describe(self) -> dict[str, Any]:
        """Return the problem as understood, in plain data for results and reports."""
        known = self.variables | self.processes | self.constants
        period = None
        if self.time:
            period = {"start": self.time.start, "stop": self.time.stop, "nodes": len(self.times)}
            period |= {"jumps": True} if self.joint.jumps else {}
        optional: dict[str, Any] = {
            "rank_correlation": [[*pair, value] for pair, value in self.rank_correlation.items()],
            "copulas": [[*group, str(copula)] for group, copula in self.copulas.items()],
            "labels": self.labels,
            "observations": [observation.describe() for observation in self.observations],
        }
        return {
            "name": self.name,
            "inputs": {
                getattr(v, "owner", key): str(getattr(v, "field", known[key])) for key, v in self.inputs.items()
            },
            "correlation": [[*pair, value] for pair, value in self.correlation.items()],
            "time": period and period | {"unit": self.time and self.time.unit},
            "system": self.system,
        } | {key: value for key, value in optional.items() if value}

    def __repr__(self) -> str:
        period = f", {len(self.times)} instants from {self.time.start:g} to {self.time.stop:g}" if self.time else ""
        count = len(self.observations)
        seen = f", given {count} observation{'s' * (count > 1)}" * bool(count)
        return f"<Problem of {', '.join(self.inputs)}{period}{seen}>"


def _listed(observations: Any) -> tuple[Observation, ...]:
    if isinstance(observations, Observation):
        return (observations,)
    if not isinstance(observations, list | tuple):
        raise InputError(
            f"An observation must be Measured, Positive, Likelihood or Survived, not {observations!r:.60}."
        )
    return tuple(each for item in observations for each in _listed(item))
