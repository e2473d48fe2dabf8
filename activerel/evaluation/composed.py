"""Calling a `Model` so that its outputs are kept beside the margin."""

import copy
from typing import Any

import numpy as np

from activerel.errors import ModelError
from activerel.evaluation.evaluator import Response
from activerel.problem import Problem
from activerel.problem.composition import output_columns
from activerel.problem.model import as_outputs


class _Responding:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def __call__(self, /, **inputs: Any) -> Response:
        problem, composition = self.problem, self.problem.composition
        assert composition
        given = {"t": problem.times[-1]} | inputs
        points = np.column_stack(np.broadcast_arrays(*(given[name] for name in problem.columns)))
        size = len(points) if problem.vectorized else None
        sent = dict(zip(composition.names, composition.inputs(list(points.T)), strict=True))
        sent |= {name: np.full(len(points), value) for name, value in composition.constants.items()}
        answer = composition.model.solve(**{name: v.copy() if size else v.item() for name, v in sent.items()})
        outputs = output_columns(as_outputs(answer, composition.model.declared), size)
        response = Response.of_outputs(problem, outputs, points)
        if len(points) == 1 and np.isnan(response.values[0]):
            raise ModelError(composition.why({name: v[0] for name, v in outputs.items()}, points[0]))
        return response

    def fingerprint(self) -> dict[str, Any]:
        return {"": self.problem.model}


def responding(problem: Problem) -> Problem:
    """Return the problem with a model that gives a whole `Response`, if it has outputs."""
    if not problem.composition:
        return problem
    changed = copy.copy(problem)
    changed.model = _Responding(problem)
    return changed
