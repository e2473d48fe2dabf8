"""A classical method on the surrogate of a model of histories."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from activerel.evaluation import Evaluator, Response
from activerel.learning.histories.counting import Predicted
from activerel.learning.histories.course import course_of
from activerel.learning.histories.errors import Errors
from activerel.learning.parts import Parts
from activerel.problem import Problem
from activerel.problem.arrays import Array
from activerel.problem.runs import Runs
from activerel.sampling import PathSampler
from activerel.solution import Curve, Solution
from activerel.surrogate import SurrogateEvaluator
from activerel.surrogate.evaluator import with_error
from activerel.surrogate.histories.dynamics import Dynamics
from activerel.surrogate.histories.surrogate import HistorySurrogate, Static
from activerel.surrogate.threads import single_threaded_libraries


class PredictedRuns(Evaluator):
    """Answers with the histories that the recurrences give, and never calls the true model."""

    def __init__(self, surrogate: HistorySurrogate, problem: Problem) -> None:
        self.surrogate, self.problem = surrogate.for_problem(problem), Runs.of(problem)

    def respond(self, points: Array) -> Response:
        assert isinstance(self.surrogate.fitted, Dynamics)
        return Response.of_outputs(self.problem, self.surrogate.fitted(points), points)

    def reviewed(self, solve: Callable[[Evaluator], Solution], parts: Parts) -> Solution:
        """Return what `solve` makes of the surrogate, with the surrogate's own error.

        Without a process, its evaluator is that of the problem without a time, and the curve is added afterwards.
        """
        surrogate, runs, end = self.surrogate, Runs.of(self.problem), len(Runs.of(self.problem).grid) - 1
        fitted, (points, response) = surrogate.fitted, surrogate.calls_for(runs)
        if isinstance(fitted, Static):
            evaluator = SurrogateEvaluator(fitted.surrogate, fitted.problem)
            result, course = evaluator.review(solve(evaluator)), None
            curve = Curve(runs.grid[-1:], result.curve.pf, result.curve.low, result.curve.high)
            if result.interval and result.pf > 0:
                known = {end: (result.interval[0], result.pf, result.interval[1])}
                with single_threaded_libraries():
                    curve, course = course_of(fitted, points, response.outputs, surrogate.collapse, known, parts, 0)
            return replace(result, curve=curve, surrogate=replace(surrogate, course=course))
        assert fitted
        result = replace(solve(self), surrogate=replace(surrogate, course=None))
        if not result.pf > 0:
            return replace(result, status=f"{result.status} This was on a surrogate, which may differ from the model.")
        slope = Predicted(fitted, PathSampler(runs.whole)).failures(end, np.random.default_rng(0)).slope
        errors = Errors.of(fitted, points, response, surrogate.forecasts, end, slope, surrogate.collapse)
        error = errors.half_width + abs(slope * errors.bias) + errors.spreading
        return with_error(result, 3.0 if len(errors.surprises) else min(error, 10))
