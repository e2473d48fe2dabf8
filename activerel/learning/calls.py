"""The loop's record of calls: finished, failed and pending."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial.distance import cdist

from activerel.errors import ModelError
from activerel.evaluation import Response
from activerel.problem import Problem
from activerel.problem.arrays import Array, Mask
from activerel.surrogate.coordinates import Coordinates

if TYPE_CHECKING:
    from activerel.learning.state import State

_SAME = 1e-7  # standard deviations


class Calls:
    """`points` and their `response` in the order told, of which `spent` count against the budget."""

    def __init__(self, problem: Problem) -> None:
        self._coordinates = Coordinates.of(problem)
        self.points = np.empty((0, len(problem.columns)))
        self.pending = self.points
        self.response = Response(np.empty(0))
        self.spent = 0

    @property
    def good(self) -> int:
        """The number of calls that gave a value."""
        return int(np.isfinite(self.response.values).sum())

    def among(self, points: Array, others: Array) -> Mask:
        """Return which of `points` are the same as one of `others`."""
        distances = cdist(self._coordinates(points), self._coordinates(others), "chebyshev")
        return np.any(distances < _SAME, axis=1)

    def add(self, points: Array, response: Response, spent: bool) -> None:
        """Record finished calls."""
        if self.good and np.isfinite(response.values).any() and set(response.modes) != set(self.response.modes):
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

    def first_new(self, points: Array, state: "State | None" = None) -> Array | None:
        """Return the first of `points` that was never called or asked for, and that `state` allows."""
        fresh = ~self.among(points, np.vstack([self.points, self.pending]))
        if state:
            fresh &= state.allowed(points)
        return points[np.argmax(fresh)] if fresh.any() else None
