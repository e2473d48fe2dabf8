"""A surrogate trained for one solver: solve, call the model where the answer is most in doubt, and repeat."""

import copy
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from activerel import checks, limits
from activerel.errors import InputError
from activerel.evaluation import Evaluator
from activerel.learning import endings
from activerel.learning.calls import Calls
from activerel.learning.driver import drive
from activerel.learning.learner import default_budget
from activerel.learning.method import ActiveLearning
from activerel.learning.outcome import with_sides
from activerel.problem.arrays import Array
from activerel.result import Curve, Progress, Result, Step
from activerel.surrogate import Averaged, Surrogate, SurrogateEvaluator
from activerel.surrogate.reliance import Doubt, Reliance
from activerel.surrogate.threads import single_threaded_libraries

_TOLERANCES = {"values": 0.01, "sides": 0.01, "signs": 0.05}
_ROUGH_TOLERANCE = 0.2
_CONFIRMATIONS = 2
_MOST_CALLS_BETWEEN_SOLVES = 5
_PATIENCE = 15
_FARTHEST = 8.0


@dataclass(frozen=True)
class TrainedFor:
    """Runs `solver` on a surrogate that is trained until the answer settles.

    It starts from the calls of the method "auto", since a solver cannot see a failure region that the surrogate lacks.
    It has settled when the surrogate's 95% error in Pf is within 1%, and stays so while two more calls move Pf by
    less than that. A solver that counts failing samples settles at 5%.

    Attributes:
        solver: any method that solves through an evaluator. Its `uses` says whether it needs the "signs" of g (the
            default), its "values", or also the "sides" of a `Margin`.
        max_calls: the budget of model calls; by default 150, or 8 for each input if that is more.
    """

    solver: Any
    max_calls: int | None = None

    def __post_init__(self) -> None:
        if self.max_calls is not None:
            object.__setattr__(self, "max_calls", checks.count("max_calls", self.max_calls, 2, limits.LEARNING_CALLS))

    @property
    def name(self) -> str:
        """The solver's name."""
        return self.solver.name

    def solve(self, evaluator: Evaluator, rng: np.random.Generator, progress: Progress) -> Result:
        """Train on `evaluator`. Each solve gets a copy of `rng`, so it draws what it would on the true model."""
        if hasattr(self.solver, "check"):
            self.solver.check(evaluator.problem)
        budget = self.max_calls or default_budget(evaluator.problem)
        return _Training(self.solver, evaluator, budget, rng, progress).run()


class _Training:
    def __init__(
        self, solver: Any, evaluator: Evaluator, budget: int, rng: np.random.Generator, progress: Progress
    ) -> None:
        self.solver, self.evaluator, self.problem = solver, evaluator, evaluator.problem
        self.budget, self.solver_rng, self.progress = budget, rng, progress
        self.rng = np.random.default_rng([int(copy.deepcopy(rng).integers(2**62)), 1])
        self.uses = getattr(solver, "uses", "signs")
        self.calls = Calls(self.problem)
        self.history: list[Step] = []
        self.unfinished = ""

    def run(self) -> Result:
        surrogate, tolerance = self._start(), _TOLERANCES[self.uses]
        if surrogate is None:
            nothing = Curve(self.problem.times, np.full(len(self.problem.times), np.nan))
            return Result(math.nan, nothing, False, "Not converged: too few calls gave a value. Check the model.")
        needed = 0 if self.uses == "signs" else _CONFIRMATIONS
        calm: list[float] = []  # ln Pf at each of the latest fits that were within the tolerance
        fruitless = 0
        while True:
            stand_in = SurrogateEvaluator(surrogate, self.problem)
            result, solved_at = self._solve(stand_in), self.calls.spent
            if isinstance(result, InputError) or not result.pf > 0:
                fruitless, calm, error = fruitless + 1, [], None
                if fruitless > _PATIENCE or not self._call(self._unsure(stand_in)):
                    break
                surrogate = self._fit(surrogate)
                continue

            basis = stand_in.basis()
            doubt = self._doubt(basis, surrogate)
            error, level = doubt.error, math.log(result.pf)
            self._report(result.pf, error)
            calm = [*(v for v in calm if abs(v - level) < tolerance), level] if error < tolerance else []
            if len(calm) > needed:
                return self._finished(stand_in, result, error, settled=True)
            # Solving is dear, so go on from this answer's points for as long as they are still in doubt.
            while self._call(self._telling(basis, doubt, surrogate)):
                surrogate = self._fit(surrogate)
                if calm or error > 0.5 or self.calls.spent - solved_at >= _MOST_CALLS_BETWEEN_SOLVES:
                    break
                if (doubt := self._doubt(basis, surrogate)).error < tolerance:
                    break
            if self.calls.spent == solved_at:
                return self._finished(stand_in, result, error, settled=bool(calm) and solved_at < self.budget)
        if isinstance(result, InputError):
            raise result
        return self._finished(stand_in, result, error, settled=False)

    def _start(self) -> Surrogate | None:
        """Make the calls of "auto", and return their surrogate."""
        tolerance = None if self.uses == "signs" else _ROUGH_TOLERANCE
        learner = ActiveLearning(tolerance=tolerance, max_calls=self.budget).learner(self.problem, self.rng)
        learner.calls = self.calls
        learned = drive(learner, self.evaluator, self.progress)
        # A solver that follows values can reach probabilities too small for "auto" to find.
        beyond = self.uses != "signs" and learner.ending is endings.NO_FAILURE
        self.history, self.unfinished = list(learned.history), "" if learned.converged or beyond else learned.status
        return learned.surrogate

    def _call(self, points: Array) -> bool:
        """Call the model at the first of `points` that is new, and return whether there was one, and a budget."""
        point = self.calls.first_new(points) if len(points) else None
        if point is None or self.calls.spent >= self.budget or self.calls.spent - self.calls.good > 2 * _PATIENCE:
            return False
        self.calls.add(point[None], self.evaluator.respond(point[None]), spent=True)
        return True

    def _fit(self, previous: Surrogate | None) -> Surrogate:
        response = self.calls.response
        response = replace(response, sides={k: v for k, v in response.sides.items() if k == "load"})
        points, sides = self.calls.points, self.uses == "sides"
        return Surrogate.train(Averaged(), self.problem, points, response, self.rng, previous, sides=sides)

    def _solve(self, stand_in: SurrogateEvaluator) -> Result | InputError:
        """Return the solver's result, or its refusal of a model that may be only the surrogate's fancy."""
        try:
            return self.solver.solve(stand_in, copy.deepcopy(self.solver_rng), lambda step: None)
        except InputError as refusal:
            return refusal

    def _doubt(self, basis: Reliance, surrogate: Surrogate) -> Doubt:
        with single_threaded_libraries():
            return basis.doubt(surrogate, self.rng)

    def _telling(self, basis: Reliance, doubt: Doubt, surrogate: Surrogate) -> Array:
        """Return the points of an answer, those first that would tell most; places where calls failed tell nothing."""
        if len(surrogate.failed):
            doubt = self._doubt(basis, surrogate.believing(surrogate.failed))
        return doubt.points[doubt.ranking()]

    def _unsure(self, stand_in: SurrogateEvaluator) -> Array:
        """Return the points of a solve that gave no answer, by falling doubt and favouring the likely ones."""
        radius = np.linalg.norm(self.problem.to_normal(stand_in.asked), axis=1)
        points, radius = stand_in.asked[radius < _FARTHEST], radius[radius < _FARTHEST]
        mean, std = stand_in.surrogate.believing(stand_in.surrogate.failed).predict(points)
        return points[np.argsort(-std / (std + np.abs(mean) + 1e-300) / (1 + radius), kind="stable")]

    def _report(self, pf: float, error: float) -> None:
        factor = math.exp(min(error, 50))
        self.history.append(Step(self.calls.spent, pf, pf / factor, min(pf * factor, 1), "training"))
        self.progress(self.history[-1])

    def _finished(self, stand_in: SurrogateEvaluator, result: Result, error: float | None, settled: bool) -> Result:
        result, calls = stand_in.review(result, error), self.calls
        if result.converged and (self.unfinished or not settled):
            fix = "Raise max_calls." if calls.spent >= self.budget else "Solve on the true model."
            status = self.unfinished or f"Not converged: the answer had not settled after {calls.spent} calls. {fix}"
            result = replace(result, converged=False, status=status)
        good = np.isfinite(calls.response.values)
        surrogate = replace(stand_in.surrogate, response=calls.response.take(good))
        return replace(
            result,
            history=tuple(self.history),
            points=self.problem.arguments(calls.points[good]),
            values=surrogate.response.values,
            surrogate=with_sides(surrogate, Averaged(), self.problem, self.rng),
        )
