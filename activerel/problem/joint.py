"""The joint distribution of all random inputs at one instant, as a map from independent standard normals."""

import copy
import graphlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import special
from scipy.sparse import csgraph
from scipy.stats import qmc

from activerel import checks
from activerel.errors import InputError
from activerel.problem.arrays import Array
from activerel.problem.conditional import Dependent, Unconditional
from activerel.problem.copulas import Copula
from activerel.problem.dependence import Dependence, Pairs, check_copulas, score_correlations
from activerel.problem.distribution import LARGEST_U, Distribution
from activerel.problem.jumps import JumpProcess, scheduled
from activerel.problem.nataf import normal_correlation
from activerel.problem.process import MappedProcess, Process, RandomProcess

_REACHES = (LARGEST_U, 12.0, 8.5, 7.0, 6.0, 5.0, 4.5)  # standard deviations
_UNREMARKED_REACH = 7.0
_WIDER = 2.0


class Joint:
    """Independent normals become scores by the dependence, and scores become values, each input after its parents.

    Attributes:
        names: the variables, then the processes.
        order: the same names, each after those on which it depends.
        of_variables, of_processes: the dependence within each of the two kinds. There is none between them.
        jumps: the names of each set of block, renewal or pulse loads that change together.
    """

    def __init__(
        self,
        inputs: Mapping[str, Any],
        dependents: Mapping[str, Dependent],
        times: Array,
        pearson: Pairs,
        spearman: Pairs,
        copulas: Mapping[tuple[str, ...], Copula],
    ) -> None:
        self.processes: dict[str, RandomProcess] = {k: v for k, v in inputs.items() if isinstance(v, RandomProcess)}
        self.variables: dict[str, Distribution] = {k: v for k, v in inputs.items() if k not in self.processes}
        self.names, self.dependents, self._times = (*self.variables, *self.processes), dependents, times
        self.order = self._ordered()
        for name, process in self.processes.items():
            with checks.about(f"Input {name!r}"):
                process.check(times)
        pairs = score_correlations(pearson, spearman, self._check_partners, self._nataf)
        check_copulas(copulas, pairs, self._check_copula)
        self.of_variables = Dependence.of(list(self.variables), pairs, copulas)
        self.of_processes = Dependence.of(list(self.processes), pairs, copulas)
        self._partners = self._linked([*pairs, *copulas])
        jumping = [name for name, process in self.processes.items() if isinstance(process, JumpProcess)]
        self.jumps = list(dict.fromkeys(self._partners[name] for name in jumping))
        loads = scheduled(self.processes, self.jumps, times)
        self.processes |= loads
        self._instantaneous = [self._columns(group) for group in self.jumps if not loads[group[0]].clock.duration]
        self.warnings: list[str] = []
        for name in filter(dependents.__contains__, self.order):
            with checks.about(f"Input {name!r}"):
                self._survey(name)

    def _columns(self, names: Iterable[str]) -> list[int]:
        return [self.names.index(name) for name in names]

    def _parents(self, name: str) -> list[str]:
        return [p for p in self.dependents[name].parents if p in self.names] if name in self.dependents else []

    def _ordered(self) -> list[str]:
        for name in self.variables:
            for parent in set(self._parents(name)) & self.processes.keys():
                raise InputError(
                    f"Input {name!r}: a variable has one value, so it cannot depend on the process {parent}. "
                    "Make it the marginal of a process."
                )
        try:
            return list(graphlib.TopologicalSorter({name: self._parents(name) for name in self.names}).static_order())
        except graphlib.CycleError as error:
            circle = " on ".join(reversed(error.args[1]))
            raise InputError(f"The inputs depend on each other in a circle: {circle}. Remove one link.") from None

    def _linked(self, groups: Sequence[Sequence[str]]) -> dict[str, tuple[str, ...]]:
        """Return for each input all that a chain of correlations and copulas joins it with, itself included."""
        links = np.eye(len(self.names))
        for group in groups:
            links[self.names.index(group[0]), self._columns(group)] = 1
        labels = csgraph.connected_components(links, directed=False)[1]
        members = [tuple(self.names[i] for i in np.flatnonzero(labels == label)) for label in range(labels.max() + 1)]
        return {name: members[label] for name, label in zip(self.names, labels, strict=True)}

    def _check_partners(self, names: Sequence[str]) -> None:
        for name in names:
            if name not in self.names:
                raise InputError(f"{name!r} is not a random input. {checks.suggestion(name, self.names)}")
            if name in self.dependents:
                raise InputError(f"{name} has parameters that depend on other inputs. Put all its dependence there.")
        first, *others = (self.processes.get(name) for name in names)
        for name, other in zip(names[1:], others, strict=True):
            if (first is None) != (other is None):
                raise InputError(
                    f"{name if other else names[0]!r} is not a random variable but a process, which can be correlated "
                    "only with a process. Let its parameters depend on the variable instead, as with Conditional."
                )
            if first and other and not (isinstance(first, MappedProcess) and first.in_step_with(other, self._times)):
                raise InputError(
                    f"{names[0]} and {name} must change alike: give both the same correlation function and expansion, "
                    "the same interval, or the same rate and duration."
                )

    def _check_copula(self, names: Sequence[str]) -> None:
        self._check_partners(names)
        if isinstance(self.processes.get(names[0]), Process):
            raise InputError("Gaussian processes take a correlation or a rank_correlation, and no other copula.")

    def _nataf(self, first: str, second: str, pearson: float) -> float:
        instants = self._times[[0, len(self._times) // 2, -1]] if first in self.processes else self._times[:1]
        found = [normal_correlation(self.level(first, {}, t), self.level(second, {}, t), pearson) for t in instants]
        if np.ptp(found) > 1e-3:
            raise InputError("it cannot hold at all times, as the marginals change shape. Give a rank_correlation.")
        return found[len(found) // 2]

    def _survey(self, name: str) -> None:
        """Find how far out a dependent input has a distribution, and give it an approximate marginal."""
        dependent, before = self.dependents[name], self.order[: self.order.index(name)]
        causes = {name}
        for other in reversed([*before, name]):
            causes.update(self._parents(other) if other in causes else ())
        columns = sorted(self._columns({partner for cause in causes for partner in self._partners[cause]}))
        sobol = special.ndtri(qmc.Sobol(len(columns), rng=0).random_base2(13))

        def parents(rows: Array) -> dict[str, Any]:
            u = np.zeros((len(rows), len(self.names)))
            u[:, columns], t = rows, self._times[np.arange(len(rows)) * 7919 % len(self._times)]
            return self._at_parameter_time(name, self._values(self._scores(u), t, before), t)

        dependent.try_arrays(parents(sobol[:8].clip(-2, 2)))
        text = f"Conditional on {', '.join(dependent.parents)}, as in {self._typical(name, parents(0 * sobol[:1]))}"
        sobol = sobol if dependent.on_arrays else sobol[:1024]
        around = np.vstack([np.eye(len(columns)), -np.eye(len(columns)), sobol[:64]])
        for reach in _REACHES:
            try:
                far = parents(reach * around / np.linalg.norm(around, axis=1, keepdims=True))
                dependent.given(far)
                break
            except InputError as error:
                if reach == _REACHES[-1]:
                    raise InputError(f"{error} Bound its inputs with low and high, or change the formula.") from None
        if reach < LARGEST_U:
            dependent.ranges = {key: (far[key].min(), far[key].max()) for key in self._parents(name)}
        if reach < _UNREMARKED_REACH:
            self.warnings.append(
                f"The input {name} has no distribution where {' and '.join(dependent.ranges)} lie over {reach:g} "
                f"standard deviations out, so it is held there. That can change Pf by {2 * special.ndtr(-reach):.0e}."
            )
        sobol[len(sobol) // 2 :] *= _WIDER
        radii = np.linalg.norm(sobol, axis=1)
        weights = special.expit(len(columns) * np.log(_WIDER) - radii**2 / 2 * (1 - _WIDER**-2))
        given = dependent.given(parents(sobol * np.minimum(reach / radii, 1)[:, None]))
        values = given.from_normal(sobol[:, columns.index(self.names.index(name))])
        marginal = Unconditional(values, weights, text, given.discrete, varying="t" in dependent.parents)
        if name in self.variables:
            self.variables[name] = marginal
        else:
            self.processes[name] = process = copy.copy(self.processes[name])
            process.marginal = marginal  # type: ignore[attr-defined]

    def _typical(self, name: str, medians: Mapping[str, Array]) -> str:
        dependent = self.dependents[name]
        return f"{dependent.one([float(np.ravel(medians[key])[0]) for key in dependent.parents])!r} at the medians"

    def _at_parameter_time(self, name: str, values: Mapping[str, Any], t: Any) -> dict[str, Any]:
        process = self.processes.get(name)
        return {**values, "t": process.parameter_time(t)} if isinstance(process, MappedProcess) else dict(values)

    def level(self, name: str, values: Mapping[str, Any], t: Any) -> Distribution:
        """Return the distribution from which a value of the input is drawn, given the `values` of its parents."""
        if name in self.dependents:
            return self.dependents[name].given(self._at_parameter_time(name, values, t))
        return self._stated(name, t)

    def _stated(self, name: str, t: Any) -> Distribution:
        if (process := self.processes.get(name)) is None:
            return self.variables[name]
        return process.marginal.at(process.parameter_time(t)) if isinstance(process, MappedProcess) else process.at(t)

    def stated(self, t: float) -> dict[str, Distribution]:
        """Return each input's distribution as the user stated it. For a pulse load it is that of the heights."""
        return {name: self._stated(name, t) for name in self.names}

    def at_instant(self, name: str, values: Mapping[str, Any], t: Any) -> Distribution:
        """Return the distribution of the value that matters at the instants `t`, given the `values` of its parents."""
        level, process = self.level(name, values, t), self.processes.get(name)
        return process.point_in_time(level) if isinstance(process, MappedProcess) else level

    def followers(self, values: Mapping[str, Array], name: str, moved: Array, t: Any) -> dict[str, Array]:
        """Return the inputs that depend on `name` after that has `moved`. Each keeps its score given its parents."""
        if not any(name in self._parents(other) for other in self.dependents):
            return {}
        own = self.at_instant(name, values, t)
        changed = {name: own.from_normal(np.clip(own.to_normal(moved), -9, 9))}  # a value that it can have
        for other in self.order:
            if changed.keys() & self._parents(other):
                before, after = (self.at_instant(other, given, t) for given in (values, {**values, **changed}))
                score = np.clip(before.to_normal(values[other]), -9, 9)
                changed[other] = values[other] + after.from_normal(score) - before.from_normal(score)
        return {other: x for other, x in changed.items() if other != name}

    def _scores(self, u: Array) -> dict[str, Array]:
        first = len(self.variables)
        scores = [*self.of_variables.scores(u[:, :first]).T, *self.of_processes.scores(u[:, first:]).T]
        return dict(zip(self.names, scores, strict=True))

    def _values(self, scores: Mapping[str, Array], t: Any, names: Iterable[str]) -> dict[str, Any]:
        values: dict[str, Any] = {}
        for name in names:
            values[name] = self.at_instant(name, values, t).from_normal(scores[name])
        return values

    def variables_from_normal(self, u: Array) -> Array:
        """Map independent standard normals, shape (n, variables), to the variables."""
        scores = dict(zip(self.variables, self.of_variables.scores(u).T, strict=True))
        values, x = self._values(scores, 0.0, filter(scores.__contains__, self.order)), np.empty(u.shape)
        for i, name in enumerate(self.variables):
            x[:, i] = values[name]
        return x

    def from_normal(self, u: Array, t: Any) -> Array:
        """Map independent standard normals, shape (n, names), to the values at the instants `t`."""
        values = self._values(self._scores(u), t, self.order)
        x = np.column_stack([values[name] for name in self.names])
        if len(self._instantaneous) > 1:  # independent ones never coincide, so only the most extreme stays
            sizes = [np.max(np.abs(u[:, group]) - 1e3 * (x[:, group] == 0), axis=1) for group in self._instantaneous]
            for i, group in enumerate(self._instantaneous):
                x[np.ix_(np.argmax(sizes, axis=0) != i, group)] = 0
        return x

    def _at_points(self, x: Array, t: Array) -> list[tuple[Distribution, Array]]:
        values = dict(zip(self.names, x.T, strict=False))
        return [(self.at_instant(name, values, t), values[name]) for name in self.names]

    def _scores_of(self, each: list[tuple[Distribution, Array]]) -> list[Array]:
        scores = np.clip(np.column_stack([marginal.to_normal(x) for marginal, x in each]), -LARGEST_U, LARGEST_U)
        return np.split(scores, [len(self.variables)], axis=1)

    def to_normal(self, x: Array, t: Array) -> Array:
        """Invert `from_normal`."""
        first, second = self._scores_of(self._at_points(x, t))
        return np.hstack([self.of_variables.independent(first), self.of_processes.independent(second)])

    def log_density(self, x: Array, t: Array) -> Array:
        """Return the logarithm of the density of those inputs that do not fully depend on others."""
        each, total = self._at_points(x, t), np.zeros(len(x))
        for (marginal, values), free in zip(each, [*self.of_variables.free, *self.of_processes.free], strict=True):
            total += np.minimum(marginal.logpdf(values), 700) if free else 0  # a gamma density is infinite at zero
        if self.of_variables or self.of_processes:
            for dependence, scores in zip((self.of_variables, self.of_processes), self._scores_of(each), strict=True):
                total += dependence.log_density(scores) if dependence else 0
        return total
