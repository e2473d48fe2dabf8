"""The loop's record of calls: finished, failed and pending."""

from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist

from activerel.errors import ModelError
from activerel.evaluation import Response
from activerel.problem import Problem
from activerel.problem.arrays import Array, Mask
from activerel.surrogate.censored.reading import with_collapse
from activerel.surrogate.kriging.space import Space

_SAME = 1e-7  # standard deviations


class Calls:
    """`points` and their `response` in the order told, of which `spent` count against the budget.

    `probed` are the points that were asked for as a check.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self._coordinates = problem, Space.of_solver(problem).physical
        self.points = np.empty((0, len(problem.columns)))
        self.pending = self.probed = self.points
        self.response = Response(np.empty(0))
        self.spent, self.collapse = 0, False

    @property
    def observed(self) -> Response:
        """The response, in which a failed call is −inf if it counts as `collapse`."""
        return with_collapse(self.response, self.collapse)

    @property
    def good(self) -> int:
        """The number of calls that gave a value or a bound."""
        return int(np.count_nonzero(~np.isnan(self.observed.values)))

    def among(self, points: Array, others: Array) -> Mask:
        """Return which of `points` are the same as one of `others`."""
        distances = cdist(self._position(points), self._position(others), "chebyshev")
        return np.any(distances < _SAME, axis=1)

    def _position(self, points: Array) -> Array:
        composition = self.problem.composition
        return self._coordinates(np.column_stack(composition.inputs(list(points.T))) if composition else points)

    def add(self, points: Array, response: Response, spent: bool) -> None:
        """Record finished calls."""
        valued = [(~np.isnan(each.values)).any() for each in (self.response, response)]
        if all(valued) and set(response.modes) != set(self.response.modes):
            raise ModelError(
                f"The model returned the modes {', '.join(response.modes)} after {', '.join(self.response.modes)}. "
                "It must return the same modes at every call."
            )
        self.release(points)
        self.points, self.response = np.vstack([self.points, points]), Response.join([self.response, response])
        self.spent += len(points) * spent

    def hold(self, points: Array) -> None:
        """Record pending calls."""
        self.pending = np.vstack([self.pending, points])

    def release(self, points: Array) -> None:
        """Forget pending calls."""
        self.pending = self.pending[~self.among(self.pending, points)]

    def as_probe(self, point: Array | None) -> Array | None:
        """Note a point as asked for as a check, and return it."""
        self.probed = self.probed if point is None else np.vstack([self.probed, point])
        return point

    def probes(self) -> Mask:
        """Return which of the finished calls were checks."""
        return self.among(self.points, self.probed)

    def first_new(self, points: Array, allowed: Callable[[Array], Mask] | None = None) -> Array | None:
        """Return the first of `points` that was never called or asked for, and that is `allowed`."""
        fresh = ~self.among(points, np.vstack([self.points, self.pending]))
        if allowed:
            fresh &= allowed(points)
        return points[np.argmax(fresh)] if fresh.any() else None
