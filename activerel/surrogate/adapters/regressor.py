"""A model of another library in place of our Gaussian process."""

import copy
import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from activerel.errors import InputError
from activerel.problem import Problem
from activerel.problem.arrays import Array
from activerel.surrogate.ensemble import Ensemble, predict_at
from activerel.surrogate.kriging.coordinates import Coordinates
from activerel.surrogate.kriging.space import Space


class Foreign:
    """A member whose `model` is what `train` makes of standardised inputs and standardised values."""

    noise, inflation = 0.0, 1.0

    def __init__(self, train: Callable[[Array, Array], Any], coordinates: Coordinates, points: Array, h: Array) -> None:
        self.train, self.coordinates, self.points, self.h = train, coordinates, points, h
        self.offset, self.unit = h.mean(), h.std() or 1.0
        self.model = train(coordinates(points), (h - self.offset) / self.unit)

    def predict(self, columns: Sequence[Array], shape: tuple[int, int], std: bool = True) -> Array:
        """Return the mean and, if asked, the standard deviation."""
        points = np.column_stack([np.broadcast_to(column, shape).ravel() for column in columns])
        mean, spread = self.model.predict(self.coordinates(points), return_std=True)
        out = np.array([self.offset + self.unit * mean, self.unit * self.inflation * np.maximum(spread, 1e-12)])
        return out[: 1 + std].reshape(-1, *shape)

    def draw(self, points: Array, rng: np.random.Generator, count: int) -> Array:
        """Without a covariance, take the errors as fully correlated, which is the cautious reading."""
        mean, std = predict_at(self, points)
        if not hasattr(self.model, "covariance"):
            return mean + rng.standard_normal((count, 1)) * std
        values, vectors = np.linalg.eigh(self.model.covariance(self.coordinates(points)))
        factor = vectors * np.sqrt(np.maximum(values, 0)) * self.unit * self.inflation
        return mean + rng.standard_normal((count, len(mean))) @ factor.T

    def to_g(self, h: Array, columns: Any = None) -> Array:
        """Return `h`: there is no warp."""
        return h

    def _with(self, points: Array, h: Array) -> "Foreign":
        return Foreign(self.train, self.coordinates, points, h).inflated(self.inflation)

    def believer(self, points: Array) -> "Foreign":
        """Return the Kriging believer."""
        return self._with(np.vstack([self.points, points]), np.r_[self.h, predict_at(self, points)[0]])

    def inflated(self, factor: float) -> "Foreign":
        """Return the member with its standard deviation multiplied by `factor`."""
        wider = copy.copy(self)
        wider.inflation *= factor
        return wider

    def leave_one_out(self) -> tuple[Array, Array]:
        """Train anew without each call, and predict it."""
        others = ~np.eye(len(self.h), dtype=bool)
        mean, std = np.hstack([predict_at(self._with(self.points[o], self.h[o]), self.points[~o]) for o in others])
        return mean, std


@dataclass(frozen=True)
class Regressor:
    """Trains a user's own model of the margin.

    Args:
        estimator: a scikit-learn regressor whose `predict` takes `return_std`; a GPyTorch kernel; or a class or
            function that makes a BoTorch model from `(train_X, train_Y)`. Each sees standardised inputs and values.

    >>> import activerel as ar
    >>> from sklearn.gaussian_process import GaussianProcessRegressor
    >>> ar.ActiveLearning(kernel=GaussianProcessRegressor()).parts.trainer
    Regressor(estimator=GaussianProcessRegressor())
    """

    estimator: Any

    def __post_init__(self) -> None:
        last = self.estimator
        if callable(last):
            return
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

    def _train(self, x: Array, y: Array) -> Any:
        if callable(self.estimator):
            from activerel.surrogate.adapters.from_botorch import FittedModel

            return FittedModel(self.estimator, x, y)
        from sklearn.base import clone

        return clone(self.estimator).fit(x, y)

    def fit(self, problem: Problem | Space, points: Array, values: Array, *unused: Any) -> Ensemble:
        """Fit a fresh copy."""
        return Ensemble.single(Foreign(self._train, Space.of(problem).physical, points, values))
