"""A problem's observations as functions of its points: where each was made, what it depends on, and its values."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from activerel import checks, limits
from activerel.errors import InputError, ModelError
from activerel.problem.arrays import Array, Indices
from activerel.problem.jumps import JumpProcess, is_fleeting
from activerel.problem.model import Arguments, array_of
from activerel.problem.observations import Likelihood, Observation, Survived
from activerel.problem.over_fields import over_fields
from activerel.problem.pointwise import Pointwise

MARGIN = "(margin)"
"""The name under which the model's own margin stands among the outputs."""


class Quantity:
    """The function of one observation within a problem.

    Attributes:
        outputs: what it takes from the model: the solver's outputs, or the `MARGIN`.
        columns: the problem's columns on which it depends, without those that `under` gives.
        sites: for each reading, the position of its site in `Observed.times`.
    """

    sites: Indices

    def __init__(self, observation: Observation, problem: Any) -> None:
        self.observation, self._columns, parts = observation, problem.columns, problem.composition
        self._model, self._constants = parts and parts.model, dict(problem.constants)
        self._steps: dict[str, tuple[Pointwise, list[str]]] = {}
        function, under = over_fields(observation.function, problem.fields), observation.under
        takes = Arguments.of(function, "Its function") if function else Arguments()
        self._known = [*problem.columns, *problem.constants, *(parts.model.derived if parts else ()), *under]
        self._names = takes.among(dict.fromkeys(self._known))
        self.outputs = [name for name in takes.needs if name not in self._known] if function else [MARGIN]
        self._check_outputs()
        used = set().union(*map(self._roots, self._names))
        for name in under.keys() - {*problem.names}:
            if name == "t" or name not in used or name in (parts.model.derived if parts else ()):
                fix = checks.suggestion(name, problem.names)
                raise InputError(f"under has {name!r}, which is no random input and no argument of its function. {fix}")
            if name in problem.constants and self.outputs:
                raise InputError(f"the model is run with one value of the constant {name}. Remove it from under.")
        if self.outputs:
            whole = problem.columns[: problem.dimension + problem.takes_time]
            used |= {*(whole if self.outputs == [MARGIN] else parts.reaching)}
        for name in under.keys() - used:
            raise InputError(f"it does not depend on {name}. Remove that from under.")
        self.columns = [name for name in problem.columns if name in used and name not in under]
        if function:
            self._steps[""] = self._step(function, self._names, repr(observation))

    def _check_outputs(self) -> None:
        declared = [array_of(name)[0] for name in self._model.declared or ()] if self._model else []
        for name in (name for name in self.outputs if name != MARGIN):
            if name == "t":
                raise InputError("it takes t. Give the problem a period: time=Time(start, stop).")
            if not self._model or (declared and name not in declared):
                split = " To observe an output, give the problem a Model with a margin." * (not self._model)
                fix = checks.suggestion(name, [*self._known, *declared])
                raise InputError(f"it takes {name!r}, which is neither an input nor an output. {fix}{split}")

    def _roots(self, name: str) -> set[str]:
        """Return the inputs behind a name, and note the derived quantities on the way."""
        if not self._model or name not in self._model.derived:
            return {name}
        sources = self._model.sources[name].among([*self._columns, *self._constants, *self._model.derived])
        self._steps[name] = self._step(self._model.derived[name], sources, f"The derived quantity {name}")
        return set().union(*map(self._roots, sources))

    def _step(self, function: Any, names: list[str], what: str) -> tuple[Pointwise, list[str]]:
        fixed = {k: self._constants[k] for k in names if k in self._constants and k not in self.observation.under}
        return Pointwise(function, fixed, what), [name for name in names if name not in fixed]

    def __call__(self, columns: Sequence[Array], outputs: Mapping[str, Array]) -> Array:
        """Return the function at each reading, from `columns` and `outputs` whose last axis runs over all sites."""

        def own(array: Array) -> Array:
            return array if array.shape[-1] == 1 else array[..., self.sites]

        if self.outputs == [MARGIN]:
            return own(outputs[MARGIN])
        known: dict[str, Any] = {k: own(v) for k, v in zip(self._columns, columns, strict=True) if k in self.columns}
        known |= self.observation.under
        given: dict[str, Any] = {}
        for column in outputs:
            if (item := array_of(column))[0] in self.outputs:
                given[item[0]] = (
                    own(outputs[column]) if item[1] is None else [*given.get(item[0], ()), own(outputs[column])]
                )

        def value(name: str, more: Mapping[str, Any]) -> Any:
            if name not in known:
                step, sources = self._steps[name]
                values = {source: value(source, {}) for source in sources} | dict(more)
                shapes = (np.shape(v[0] if isinstance(v, list) else v) for v in values.values())
                known[name] = step(values, np.broadcast_shapes((1, 1), *shapes))
                if not isinstance(known[name], np.ndarray):
                    raise ModelError(f"{step.what} must give a number.")
            return known[name]

        return value("", given)


class Observed:
    """All the observations of a problem. A *site* is a time, with the inputs that were known then.

    Attributes:
        quantities: one for each observation but those of time in service.
        times: the time of each site. The first `modelled` sites are those that need the model.
        last: the time of the latest observation.
        survived: the grid index up to which the structure is known to have stood, or None.
        variables: the random variables whose standard normals decide the quantities.
        processes: likewise for each such process, the times at which it counts.
        outputs: what the quantities take from the model.
    """

    def __init__(self, observations: Sequence[Observation], problem: Any) -> None:
        self._problem, self.quantities, self.warnings = problem, list[Quantity](), list[str]()
        self.survived: int | None = None
        self.last = float(problem.times[0])
        sites: dict[tuple[Any, ...], int] = {}
        when: dict[str, set[float]] = {}
        for observation in observations:
            with checks.about(repr(observation)):
                if isinstance(observation, Survived) and observation.until is not None:
                    self._survive(observation.until)
                else:
                    self.quantities.append(Quantity(observation, problem))
        self.modelled = 0
        for quantity in sorted(self.quantities, key=lambda quantity: not quantity.outputs):
            with checks.about(repr(observation := quantity.observation)):
                linked, times = self._linked(quantity.columns), self._times(quantity)
                for name in linked:
                    when.setdefault(name, set()).update(times.tolist())
                    self._check_load(name, when[name])
                under = {name: values for name, values in observation.under.items() if name in problem.names}
                keys = [(t, *((name, v[i]) for name, v in under.items())) for i, t in enumerate(times.tolist())]
                quantity.sites = np.array([sites.setdefault(key, len(sites)) for key in keys])
                self.modelled = len(sites) if quantity.outputs else self.modelled
        if self.modelled > limits.OBSERVED_SITES:
            raise InputError(
                f"The model's outputs are observed at {self.modelled:,} times or test conditions, above the limit of "
                f"{limits.OBSERVED_SITES}. Give the mean of each group of close readings, with its smaller std."
            )
        self.times = np.array([key[0] for key in sites])
        self._given = {
            problem.columns.index(name): np.array([dict(key[1:]).get(name, np.nan) for key in sites])
            for name in {name for key in sites for name, _ in key[1:]}
        }
        self.variables = [name for name in problem.variables if name in when]
        self.processes = {name: np.array(sorted(when[name])) for name in problem.processes if name in when}
        self.outputs = list(dict.fromkeys(name for quantity in self.quantities for name in quantity.outputs))
        self._try_out()

    def _survive(self, until: float) -> None:
        times = self._problem.times
        if not self._problem.time or not times[0] <= until < times[-1]:
            raise InputError("until must lie within the period and before its end. Give the problem a longer period.")
        index = int(np.searchsorted(times, until + 1e-9 * np.ptp(times), side="right")) - 1
        self.survived, self.last = max(index, self.survived or 0), max(until, self.last)
        if until - times[index] > 1e-6 * np.ptp(times):
            self.warnings.append(
                f"Survival until {until:g} counts only up to t = {times[index]:.6g}, the last instant of the grid "
                "before it, which raises Pf. Choose nodes so that it is an instant."
            )

    def _times(self, quantity: Quantity) -> Array:
        problem, observation = self._problem, quantity.observation
        at, varies = observation.data.get("at"), {"t", *problem.processes} & {*quantity.columns}
        if not quantity.columns and not quantity.outputs:
            raise InputError("it depends on no random input, and so cannot change Pf. Remove it.")
        if at is None:
            if varies and problem.time:
                raise InputError("it changes with time. Give the time at which it was made, as in at=20.")
            return np.full(observation.count, problem.times[-1])
        if not problem.time:
            raise InputError("at has no use in a problem without a period. Remove it.")
        inside = problem.times[0] <= at.min() and at.max() <= problem.times[-1]
        if not inside and (varies - {"t"} or quantity.outputs):
            raise InputError(f"at must lie within the period, from {problem.times[0]:g} to {problem.times[-1]:g}.")
        if np.abs(at - at.clip(problem.times[0], problem.times[-1])).max() > np.ptp(problem.times):
            self.warnings.append(
                f"{observation!r} lies far outside the period, from {problem.times[0]:g} to {problem.times[-1]:g}. "
                "Check that at is on that scale, and is no calendar year."
            )
        self.last = max(self.last, float(at.max()))
        return at

    def _linked(self, columns: Iterable[str]) -> set[str]:
        """Return the inputs among `columns`, their parents, and all that are correlated with one of those."""
        problem, found = self._problem, set[str]()
        groups = [*problem.correlation, *problem.rank_correlation, *problem.copulas]
        new = {*columns}
        while new := (new & {*problem.names}) - found:
            found |= new
            parents = (problem.joint.dependents[name].parents for name in new if name in problem.joint.dependents)
            new = set().union(*parents, *(group for group in groups if new & {*group}))
        return found

    def _check_load(self, name: str, times: Collection[float]) -> None:
        load = self._problem.processes.get(name)
        if is_fleeting(load):
            raise InputError(f"it depends on {name}, which is too brief to be observed. Give its value in under.")
        if isinstance(load, JumpProcess) and not load.clock.interval and len(times) > 1:
            raise InputError(f"the renewed load {name} can be observed at one time only. Give its values in under.")

    def _try_out(self) -> None:
        """Refuse a function of the inputs that has a slip, before any model call."""
        problem = self._problem
        u = np.random.default_rng(0).standard_normal((30, problem.dimension))
        columns = self.columns(list(problem.from_normal(u, problem.times[-1]).T[: problem.dimension, :, None]))
        for quantity in (quantity for quantity in self.quantities if not quantity.outputs):
            observation = quantity.observation
            try:
                values = quantity(columns, {})
            except ModelError as error:
                fix = "Say that R is above 0.9 as Positive(lambda R: R - 0.9)."
                raise InputError(str(error).replace("Return the margin itself, not whether it fails.", fix)) from None
            if np.isnan(values).all():
                raise InputError(f"{observation!r}: its function gives no number for typical inputs.")
            if isinstance(observation, Likelihood) and not observation.log and np.nanmin(values) < -1e-12:
                raise InputError(f"{observation!r}: a likelihood cannot be negative. For its logarithm, add log=True.")

    def columns(self, values: Sequence[Array]) -> list[Array]:
        """Return the problem's columns at the sites, from each input's `values`; all broadcast to (samples, sites)."""
        columns = [*values, *[self.times[None]] * bool(self._problem.time)]
        for i, given in self._given.items():
            columns[i] = np.where(np.isnan(given), columns[i], given)
        return columns

    def outputs_read(self, available: Iterable[str]) -> list[str]:
        """Return those of the `available` columns of outputs that some observation takes."""
        return [column for column in available if array_of(column)[0] in self.outputs]
