"""What a call can show of a hidden failure mode."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from activerel.problem import Problem
from activerel.problem.arrays import Array, Mask
from activerel.surrogate import Surrogate
from activerel.surrogate.piecewise.member import Piecewise


@dataclass(frozen=True, eq=False)
class View:
    """A mode can hide only in what reaches the solver. Every other input is held at its median."""

    surrogate: Surrogate
    problem: Problem

    @cached_property
    def reaching(self) -> Mask:
        """Which of the problem's columns reach the solver."""
        columns, composition = self.problem.columns, getattr(self.surrogate.fitted, "composition", None)
        return np.isin(columns, composition.reaching if composition else columns[: self.surrogate.features])

    @cached_property
    def timed(self) -> bool:
        """Whether the solver takes the time itself, so that it may hide a transient."""
        return (
            self.problem.takes_time
            and "t" in getattr(self.surrogate.fitted, "names", ("t",))
            and bool(self.problem.time)
        )

    @property
    def kinks(self) -> int:
        """The most kinks that have been found in the margin, or in one output."""
        models = [ensemble.map_model for ensemble in self.surrogate.fitted.learned.values()]
        return max(len(model.pieces) - 1 if isinstance(model, Piecewise) else 0 for model in models)

    @cached_property
    def axes(self) -> Array:
        """For each random quantity that reaches the solver, its unit gradient in standard normal space."""
        problem, d = self.problem, self.problem.dimension
        if not self.problem.composition or not hasattr(self.surrogate.fitted, "composition"):
            return np.eye(d)
        up, down = (self.surrogate.margin.rows(problem.from_normal(s * np.eye(d), problem.times[-1])) for s in (2, -2))
        lengths = np.linalg.norm(up - down, axis=0)
        return ((up - down)[:, lengths > 0] / lengths[lengths > 0]).T if lengths.any() else np.eye(d)

    def held(self, points: Array) -> Array:
        """Return the points with the other inputs at their medians, and the time at its end if it does not reach."""
        if self.reaching[: self.problem.dimension + self.problem.takes_time].all():
            return points
        return np.where(
            self.reaching, points, self.problem.from_normal(np.zeros(self.problem.dimension), self.problem.times[-1])
        )

    @cached_property
    def calls(self) -> tuple[Array, Array, Array]:
        """The standard normal values and the instants of the calls, and the margins that they showed."""
        points = self.held(self.surrogate.points)
        values = self.surrogate.response.values if points is self.surrogate.points else self.surrogate.mean(points)
        return self.problem.to_normal(points), self.problem.instants(points), self._shown(values)

    @cached_property
    def _shortfalls(self) -> Array:
        """How far each call lies below a surrogate that does not pass through it."""
        foreseen, shown = self._shown(self.surrogate.mean(self.held(self.surrogate.points))), self.calls[2]
        finite = np.isfinite(foreseen) & np.isfinite(shown)
        short = np.where(finite, foreseen, 0) - np.where(finite, shown, 0)
        return np.where(short > 0.05 * np.abs(shown), short, 0)

    def predicted(self, points: Array) -> Array:
        """Return the margin that a call at each point is expected to show."""
        points = self.held(points)
        values = self._shown(self.surrogate.mean(points))
        if (low := self._shortfalls > 0).any():
            nearness = np.exp(-cdist(self.problem.to_normal(points), self.calls[0][low], "sqeuclidean") / 8)
            values = values - np.max(nearness * self._shortfalls[low], axis=1)
        return values

    def _shown(self, values: Array) -> Array:
        """A call that gives only a bound shows no more than that bound."""
        ensembles = self.surrogate.fitted.learned.values()
        if not any(ensemble.censored for ensemble in ensembles):
            return values
        return np.where(values > 0, np.minimum(values, min(ensemble.ceiling for ensemble in ensembles)), -np.inf)
