"""The evaluator of the user's own model."""

from typing import Any

import numpy as np

from activerel.errors import InputError, ModelError
from activerel.evaluation.evaluator import Evaluator, Response
from activerel.problem import Problem
from activerel.problem.arrays import Array


class ModelEvaluator(Evaluator):
    """Calls the problem's model, one point at a time or vectorised, and counts the points."""

    def __init__(self, problem: Problem) -> None:
        if problem.model is None:
            raise InputError("The problem has no model. Give it one, or use ask and tell.")
        self.problem, self.model = problem, problem.model

    def respond(self, points: Array) -> Response:
        arguments = self.problem.arguments(points)
        if self.problem.vectorized and len(points):
            return self._call(arguments, len(points))
        columns = {name: column.tolist() for name, column in arguments.items()}
        return Response.join([self._call({k: v[i] for k, v in columns.items()}, 1) for i in range(len(points))])

    def _call(self, arguments: dict[str, Any], size: int) -> Response:
        self.calls += size
        try:
            with np.errstate(all="ignore"):
                output = self.model(**arguments)
        except Exception as error:
            raise ModelError(f"The model raised {type(error).__name__}: {error}") from error
        return Response.of(output, size, self.problem.system)
