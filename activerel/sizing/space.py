"""The designs that may be chosen: their variables, side conditions and cost, and the problem of each."""

import copy
import itertools
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import optimize
from scipy.stats import qmc

from activerel import checks, limits
from activerel.errors import InputError
from activerel.problem import Problem
from activerel.problem.arguments import WithoutInputs
from activerel.problem.arrays import Array, Mask
from activerel.problem.model import Arguments, unwrapped
from activerel.problem.pinned import Pinned
from activerel.problem.runs import has_histories

_CANDIDATES, _ALL_SIZES = 128, 512
_SPAN, _FEWEST = 12, 16
_ROUNDING, _AT_A_BOUND = 1e-9, 1e-7


@dataclass(frozen=True)
class Variable:
    """A design variable from `low` to `high`, which takes only its rising `sizes` if it has any."""

    name: str
    low: float
    high: float
    sizes: tuple[Any, ...] = ()

    @classmethod
    def of(cls, name: str, given: Any) -> "Variable":
        """Read a pair as bounds, and a set or a longer list as the available sizes."""
        if isinstance(given, str | Mapping) or not isinstance(given, Collection) or len(given) < 2:
            raise InputError("give its bounds, as in (150, 350), or its sizes, as in [200, 220, 240] or {200, 220}.")
        items = given.tolist() if isinstance(given, np.ndarray) else list(given)
        values = [checks.number("each value", item) for item in items]
        if len(values) == 2 and not isinstance(given, set | frozenset):
            if values[0] >= values[1]:
                raise InputError(f"its lower bound ({values[0]:g}) must be below its upper bound ({values[1]:g}).")
            return cls(name, *values)  # type: ignore[arg-type]
        checks.count("the number of different sizes", len(set(values)), 2, limits.SIZES)
        return cls(name, min(values), max(values), tuple(sorted(set(items))))

    def at(self, shares: Array) -> Array:
        """Return the values at these shares of the range, or of the list."""
        if not self.sizes:
            return np.clip((1 - shares) * self.low + shares * self.high, self.low, self.high)
        return np.array(self.sizes, dtype=float)[np.minimum(shares * len(self.sizes), len(self.sizes) - 1).astype(int)]


class DesignSpace:
    """A *design* is a row with a value for each of `variables`.

    Attributes:
        candidates: designs that are spread over the bounds and keep the side conditions.
        cost_range: how much their costs differ.
        base: the problem whose calls and surrogate serve all designs.
        shapes_inputs: whether some input's distribution depends on the design.
    """

    def __init__(self, problem: Problem, variables: Any, cost: Any, constraints: Any) -> None:
        _check(problem, variables)
        self.given, self.variables = problem, list[Variable]()
        for name, given in variables.items():
            with checks.about(f"Design variable {name!r}"):
                if name not in problem.constants:
                    fix = f"Give it a number, and let the mean follow: Conditional(lambda {name}_mean: Normal(...))."
                    fix = fix if name in problem.inputs else checks.suggestion(name, problem.constants)
                    raise InputError(f"it must be a constant among the inputs. {fix}")
                self.variables.append(Variable.of(name, given))
        self.names = [variable.name for variable in self.variables]
        self.low, self.high = (np.array([getattr(v, end) for v in self.variables]) for end in ("low", "high"))
        self.continuous = np.array([not variable.sizes for variable in self.variables])
        if cost is None and len(self.names) > 1:
            raise InputError(f"Several design variables need a cost, as in cost=lambda {', '.join(self.names)}: ...")
        self._cost = self._bound("The cost", cost) if cost is not None else lambda values: values[self.names[0]]
        listed = constraints if isinstance(constraints, list | tuple) else [constraints]
        self._conditions = [self._bound(f"Side condition {i + 1}", each) for i, each in enumerate(listed)]
        self._scales = np.ones(len(self._conditions))
        self.candidates = self._candidates()
        self.costs = np.array([self.cost(each) for each in self.candidates])
        self.cost_range = float(np.ptp(self.costs)) or 1.0

        left_out = problem.model.left_out if isinstance(problem.model, WithoutInputs) else []
        used = getattr(unwrapped(problem.model), "used", self.names)  # a formula is given even what it does not use
        self._pinned = [v for v in self.variables if v.name not in left_out and v.name in used]
        self.shapes_inputs = bool(problem.parents & {*self.names})
        self._span: tuple[Problem, ...] = ()
        self._problem = lru_cache(maxsize=2 * _ALL_SIZES)(self._build)
        ends = np.r_[self.candidates.argmin(axis=0), self.candidates.argmax(axis=0)]
        spanning = np.unique(np.vstack([self.candidates[ends], self.candidates[:_SPAN]]), axis=0)
        self._span = tuple(self._build(tuple(each)) for each in spanning.tolist())
        for each in self.candidates if self.shapes_inputs else ():
            self.problem(each)
        self.middle = self.candidates[np.argmin(self.distances(self.candidates, (self.low + self.high) / 2))]
        unpinned = {name: problem.constants[name] for name in self.names if all(v.name != name for v in self._pinned)}
        self.base = self.problem(self.middle)
        if unpinned:  # the store notes them with each call, so they keep the user's values
            self.base = copy.copy(self.base)
            self.base.constants = self.base.constants | unpinned

    def _bound(self, what: str, function: Any) -> Callable[[Mapping[str, Any]], float]:
        """Return a function of a design's values, which also gets the constants that it names."""
        takes, known = Arguments.of(function, what), self.given.constants
        for name in set(takes.needs) - known.keys():
            raise InputError(f"{what} takes {name!r}, which is no design variable. {checks.suggestion(name, known)}")
        if not takes.among(self.names):
            raise InputError(f"{what} must take a design variable by name: {', '.join(self.names)}.")

        def bound(values: Mapping[str, Any]) -> float:
            own = {
                name: values.get(name, known[name]) for name in known if name in (*takes.names, *takes.among(values))
            }
            with checks.about(f"{what} at {text(values)}"):
                try:
                    found = np.asarray(function(**own)).item()
                except Exception as error:
                    raise InputError(f"it raised {type(error).__name__}: {error}") from error
                if isinstance(found, bool):
                    raise InputError("it must be a number, not true or false. Write h <= 2 * b as 2 * b - h.")
                return checks.number("it", found)

        return bound

    def _candidates(self) -> Array:
        count = math.prod(len(variable.sizes) or _ALL_SIZES + 1 for variable in self.variables)
        if count <= _ALL_SIZES:
            every = np.array(list(itertools.product(*(variable.sizes for variable in self.variables))), dtype=float)
            spread, most = np.random.default_rng(0).permutation(every), _ALL_SIZES
        else:
            most = _CANDIDATES // 4 * min(len(self.names) ** 2, 8)
            shares = qmc.Sobol(len(self.names), rng=0).random(16 * _CANDIDATES if self._conditions else 2 * _CANDIDATES)
            spread = self.at(np.vstack([np.zeros(len(self.names)), np.ones(len(self.names)), shares]))
        if self._conditions:
            self._scales = np.std([self.conditions(each) for each in spread[:_CANDIDATES]], axis=0) + 1e-300
        kept = spread[self.allowed(spread)][:most]
        if len(kept) < _FEWEST and self.continuous.any():
            moved = np.array([self._nearest_allowed(each) for each in spread[: 2 * _FEWEST]])
            kept = np.vstack([kept, moved[self.allowed(moved)]])
        if not len(kept):
            raise InputError("No design within the bounds keeps the side conditions. Each must be 0 or above.")
        return kept

    def _nearest_allowed(self, design: Array) -> Array:
        start = self.shares(design)
        limit = {"type": "ineq", "fun": lambda x: self.conditions(self.moved(design, x))}
        found = optimize.minimize(
            lambda x: np.sum((x - start) ** 2),
            start,
            bounds=[(0, 1)] * len(start),
            constraints=limit,
            options={"maxiter": 8},
        )
        return self.moved(design, found.x)

    def at(self, shares: Array) -> Array:
        """Return designs from rows of the unit cube."""
        return np.column_stack([variable.at(column) for variable, column in zip(self.variables, shares.T, strict=True)])

    def shares(self, design: Array) -> Array:
        """Return where its continuous variables lie in their ranges, from 0 to 1."""
        return ((design - self.low) / (self.high - self.low))[self.continuous]

    def moved(self, design: Array, shares: Array) -> Array:
        """Return the design with its continuous variables at these `shares`."""
        moved, free = design.copy(), self.continuous
        shares = np.where(np.abs(shares - 0.5) > 0.5 - _AT_A_BOUND, shares > 0.5, shares)
        moved[free] = (1 - shares) * self.low[free] + shares * self.high[free]
        return moved

    def neighbours(self, design: Array, pairs: bool) -> Array:
        """Return the designs with one variable, or with `pairs` also two, at the next size up or down."""
        steps = []
        for i, variable in enumerate(self.variables):
            place = np.searchsorted(variable.sizes, design[i])
            steps += [(i, variable.sizes[k]) for k in (place - 1, place + 1) if 0 <= k < len(variable.sizes)]
        changes = [dict([step]) for step in steps] + [dict(two) for two in itertools.combinations(steps, 2)] * pairs
        return np.array([[change.get(i, x) for i, x in enumerate(design)] for change in changes]).reshape(
            -1, len(design)
        )

    def distances(self, designs: Array, other: Array) -> Array:
        """Return the largest difference in any variable, as a share of its range."""
        return np.max(np.abs(designs - other) / (self.high - self.low), axis=-1)

    def values(self, design: Sequence[float] | Array) -> dict[str, Any]:
        """Return a design by name, with each size as the user gave it."""
        pairs = zip(self.variables, np.asarray(design).tolist(), strict=True)
        return {v.name: v.sizes[v.sizes.index(x)] if v.sizes else x for v, x in pairs}

    def cost(self, design: Array) -> float:
        """Return the user's cost."""
        return float(self._cost(self.values(design)))

    def conditions(self, design: Array) -> Array:
        """Return the side conditions, each over its scatter among the designs."""
        return np.array([condition(self.values(design)) for condition in self._conditions]) / self._scales

    def allowed(self, designs: Array) -> Mask:
        """Return which designs keep the side conditions."""
        return np.array([np.all(self.conditions(design) >= -_ROUNDING) for design in designs], dtype=bool)

    def problem(self, design: Array) -> Problem:
        """Return the problem of a design. A variable that the model takes stays one of its columns."""
        return self._problem(tuple(design.tolist()))

    def _build(self, design: tuple[float, ...]) -> Problem:
        values = self.values(design)
        pinned = {v.name: Pinned(values[v.name], v.low, v.high) for v in self._pinned}
        with checks.about(f"At {text(values)}"):
            problem = self.given.replace(inputs=values | pinned)
            if self._span and (problem.columns, len(problem.times)) != (
                self._span[0].columns,
                len(self._span[0].times),
            ):
                raise InputError("the time grid is not that of other designs. Give the period its nodes.")
        problem.span = self._span
        return problem

    def set_in(self, points: Array, design: Array) -> Array:
        """Return the points with the design in the columns that hold it."""
        points = points.copy()
        for variable in self._pinned:
            points[:, self.base.columns.index(variable.name)] = design[self.names.index(variable.name)]
        return points


def text(values: Mapping[str, Any]) -> str:
    """Return a design in one line."""
    return ", ".join(f"{name} = {value:.5g}" for name, value in values.items())


def _check(problem: Any, variables: Any) -> None:
    if not isinstance(problem, Problem):
        raise InputError(f"design takes a Problem, not {problem!r:.60}.")
    if problem.observations:
        raise InputError("design cannot take a problem's observations. Check each size with analyze instead.")
    if has_histories(problem):
        raise InputError("design cannot take a model with history=True. Check each size with analyze instead.")
    if not isinstance(variables, Mapping) or not variables:
        raise InputError("Give the design variables as a dict of bounds or sizes, as in {'b': (150, 350)}.")
    checks.count("The number of design variables", len(variables), most=limits.DESIGN_VARIABLES)
