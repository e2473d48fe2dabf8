"""Any scikit-learn regressor that has `return_std`, in place of our Gaussian process."""

import inspect
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from activerel.errors import InputError
from activerel.problem import Problem
from activerel.problem.arrays import Array
from activerel.surrogate.coordinates import Coordinates
from activerel.surrogate.ensemble import Ensemble, predict_at


class _Fitted:
    """A clone of the estimator, fitted to standardised inputs and to g over its scatter."""

    noise = 0.0

    def __init__(self, estimator: Any, coordinates: Coordinates, points: Array, h: Array, width: float = 1) -> None:
        from sklearn.base import clone

        self.estimator, self.coordinates, self.points, self.h, self.width = estimator, coordinates, points, h, width
        self.offset, self.unit = h.mean(), h.std() or 1.0
        self.model = clone(estimator).fit(coordinates(points), (h - self.offset) / self.unit)

    def predict(self, columns: Sequence[Array], shape: tuple[int, int], std: bool = True) -> Array:
        points = np.column_stack([np.broadcast_to(column, shape).ravel() for column in columns])
        mean, spread = self.model.predict(self.coordinates(points), return_std=True)
        out = np.array([self.offset + self.unit * mean, self.unit * self.width * np.maximum(spread, 1e-12)])
        return out[: 1 + std].reshape(-1, *shape)

    def draw(self, points: Array, rng: np.random.Generator, count: int) -> Array:
        """Take the errors as fully correlated, which is the cautious reading of a standard deviation alone."""
        mean, std = predict_at(self, points)
        return mean + rng.standard_normal((count, 1)) * std

    def to_g(self, h: Array) -> Array:
        return h

    def _with(self, points: Array, h: Array, factor: float = 1) -> "_Fitted":
        return _Fitted(self.estimator, self.coordinates, points, h, self.width * factor)

    def believing(self, points: Array) -> "_Fitted":
        return self._with(np.vstack([self.points, points]), np.r_[self.h, predict_at(self, points)[0]])

    def widened(self, factor: float) -> "_Fitted":
        return self._with(self.points, self.h, factor)

    def leave_one_out(self) -> tuple[Array, Array]:
        others = ~np.eye(len(self.h), dtype=bool)
        mean, std = np.hstack([predict_at(self._with(self.points[o], self.h[o]), self.points[~o]) for o in others])
        return mean, std


@dataclass(frozen=True)
class Regressor:
    """Trains a clone of `estimator`, whose `predict` must take `return_std`."""

    estimator: Any

    def __post_init__(self) -> None:
        last = self.estimator
        while hasattr(last, "steps"):  # a pipeline passes any option on to its last step
            last = last.steps[-1][1]
        if not hasattr(last, "predict") or not hasattr(self.estimator, "get_params"):
            raise InputError(f"{self.estimator!r} is not a scikit-learn regressor with predict and get_params.")
        parameters = inspect.signature(last.predict).parameters
        if "return_std" not in parameters and not any(p.kind is p.VAR_KEYWORD for p in parameters.values()):
            raise InputError(
                f"{type(last).__name__} gives no standard deviation. Use a regressor whose predict takes "
                "return_std, such as GaussianProcessRegressor."
            )

    def fit(
        self,
        problem: Problem,
        points: Array,
        values: Array,
        rng: np.random.Generator,
        previous: Ensemble | None = None,
        device: str = "cpu",
    ) -> Ensemble:
        """Fit a fresh clone."""
        return Ensemble.single(_Fitted(self.estimator, Coordinates.of(problem), points, values))
