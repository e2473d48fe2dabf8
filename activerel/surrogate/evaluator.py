"""A surrogate as an evaluator, so that any solver runs on it."""

import numpy as np

from activerel.evaluation import Evaluator, Response
from activerel.problem import Problem
from activerel.problem.arrays import Array
from activerel.result import Result
from activerel.surrogate.ensemble import Ensemble, predict_at
from activerel.surrogate.surrogate import Surrogate
from activerel.surrogate.threads import spread

_CHUNK = 2**15


class SurrogateEvaluator(Evaluator):
    """Answers with the likeliest process's mean, and never calls the true model."""

    def __init__(self, surrogate: Surrogate, problem: Problem) -> None:
        self.surrogate, self.problem = surrogate, problem
        self.order = surrogate.order_in(problem)

    def respond(self, points: Array) -> Response:
        rows = points[:, self.order]
        modes = {name: _mean(mode, rows) for name, mode in self.surrogate.modes.items()}
        sides = {name: _mean(side, rows) for name, side in self.surrogate.sides.items()}
        return Response(self.surrogate.combine(list(modes.values())), sides, modes if self.surrogate.system else {})

    def review(self, result: Result) -> Result:
        """Return the solver's result with what the surrogate has to add."""
        return result


def _mean(ensemble: Ensemble, points: Array) -> Array:
    parts = spread(lambda i: predict_at(ensemble.lead, points[i : i + _CHUNK], False)[0], range(0, len(points), _CHUNK))
    return ensemble.lead.to_g(np.concatenate([np.empty(0), *parts]))
