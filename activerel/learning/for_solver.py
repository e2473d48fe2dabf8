"""A surrogate trained for one solver: a stopping rule and a learning function that follow the solver's answer."""

import copy
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from activerel import checks, limits
from activerel.errors import InputError
from activerel.evaluation import Evaluator
from activerel.learning.convergence import endings
from activerel.learning.driver import drive
from activerel.learning.method import ActiveLearning
from activerel.learning.proposals import VarianceReduction
from activerel.learning.state import State
from activerel.learning.stopping import Interval
from activerel.problem.arrays import Array
from activerel.solution import Progress, Solution
from activerel.surrogate import SurrogateEvaluator
from activerel.surrogate.reliance import SolverError

_FARTHEST = 8.0


@dataclass(frozen=True, eq=False)
class FollowSolver:
    """Learns as "auto" does, since a solver cannot see a failure region that the surrogate lacks; then for the solver.

    Attributes:
        rng: each solve gets a copy, so it draws what it would on the true model.
        tolerance: that of "auto".
        error: the surrogate's 95% error in the solver's ln Pf, which must hold at `confirmations` fits in a row.
    """

    solver: Any
    rng: np.random.Generator
    uses: str
    tolerance: float
    error: float
    confirmations: int

    def solved(self, state: State) -> tuple[SurrogateEvaluator, Solution | InputError, SolverError | None]:
        """Return the solver's result and its error, or its refusal of what may be only the surrogate's fancy."""
        stand_in = SurrogateEvaluator(state.surrogate, state.problem)
        try:
            result = self.solver.solve(stand_in, copy.deepcopy(self.rng), lambda step: None)
        except InputError as refusal:
            return stand_in, refusal, None
        return stand_in, result, stand_in.basis().error(state.surrogate, state.rng("solver")) if result.pf > 0 else None

    def __call__(self, state: State) -> bool:
        return Interval(self.tolerance)(state)

    def confirm(self, state: State) -> bool | None:
        """Return whether the solver's answer has settled, or None if it has none."""
        error = state.once(self.solved)[2]
        return error.size < self.error if error else None

    def rank(self, state: State) -> Array:
        """Return the points of the solver's answer, those first that would tell most."""
        if not state.examined:
            return VarianceReduction().rank(state)
        stand_in, _, error = state.once(self.solved)
        surrogate = state.surrogate.believer(state.surrogate.failed)  # places where calls failed tell nothing
        if error:
            error = stand_in.basis().error(surrogate, state.rng("solver"))
            others = state.target_regions.plausible.points(state.problem)  # in case all of its own have been called
            return np.vstack([error.points[error.ranking()], others])
        radius = np.linalg.norm(state.problem.to_normal(stand_in.asked), axis=1)
        points, radius = stand_in.asked[radius < _FARTHEST], radius[radius < _FARTHEST]
        mean, std = surrogate.predict(points)
        return points[np.argsort(-std / (std + np.abs(mean) + 1e-300) / (1 + radius), kind="stable")]


@dataclass(frozen=True)
class TrainedFor:
    """Runs `solver` on a surrogate that is trained until the answer settles.

    It has settled when the surrogate's 95% error in Pf is within 1% at three fits in a row. A solver that counts
    failing samples settles at 5%, once.

    Attributes:
        solver: any method that solves through an evaluator. Its `uses` says whether it needs the "signs" of g (the
            default), its "values", or also the "sides" of a `Margin`.
        max_calls: the budget of model calls; by default 150, or 8 for each input if that is more.
    """

    solver: Any
    max_calls: int | None = None

    def __post_init__(self) -> None:
        checks.set_option(self, "max_calls", checks.count, 2, limits.LEARNING_CALLS)

    @property
    def name(self) -> str:
        """The solver's name."""
        return self.solver.name

    def solve(self, evaluator: Evaluator, rng: np.random.Generator, progress: Progress) -> Solution:
        """Train on `evaluator`, and return the solver's result on the last surrogate."""
        if hasattr(self.solver, "check"):
            self.solver.check(evaluator.problem)
        uses = getattr(self.solver, "uses", "signs")
        guide = FollowSolver(self.solver, rng, uses, *((0.05, 0.05, 1) if uses == "signs" else (0.2, 0.01, 3)))
        method = ActiveLearning(learning=guide, stopping=guide, max_calls=self.max_calls)
        learner = method.learner(evaluator.problem, np.random.default_rng([int(copy.deepcopy(rng).integers(2**62)), 1]))
        learned = drive(learner, evaluator, progress)
        if learner.verdict is None:
            return replace(learned, pf=math.nan, status="Not converged: too few calls gave a value. Check the model.")
        stand_in, result, error = learner.verdict.state.once(guide.solved)
        if isinstance(result, InputError):
            raise result
        result = stand_in.review(result, error.size if error else None)
        # A solver that follows values can reach probabilities too small for "auto" to find.
        if result.converged and not (learned.converged or (uses != "signs" and learner.ending is endings.NO_FAILURE)):
            result = replace(result, converged=False, status=learned.status)
        return replace(result, **{key: getattr(learned, key) for key in ("history", "points", "values", "surrogate")})
