"""The one ask/tell loop."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from activerel.evaluation import Response
from activerel.learning import endings, proposals
from activerel.learning.audit import EARLY
from activerel.learning.calls import Calls
from activerel.learning.endings import Ending
from activerel.learning.findings import Finding, forecast_score, widening
from activerel.learning.goal import Goal
from activerel.learning.outcome import outcome
from activerel.learning.state import State
from activerel.learning.unknown import Unknown
from activerel.learning.verdict import Counts, Verdict, audit_helps_to_learn, judge
from activerel.problem import Problem
from activerel.problem.arrays import Array
from activerel.result import Progress, Result, Step
from activerel.sampling import PathSampler
from activerel.surrogate import Averaged, Surrogate
from activerel.surrogate.threads import single_threaded_libraries

if TYPE_CHECKING:
    from activerel.learning.method import ActiveLearning

_LOOK_BACK = 2


class Learner:
    """Says where to call the model next, and learns from the answers, in any order and with any number pending.

    It holds nothing that cannot be rebuilt: a new learner that is given the same `probed` points, and assesses the same
    calls in the same groups, goes on in the same way.
    """

    def __init__(self, method: "ActiveLearning", problem: Problem, seed: int) -> None:
        self.method, self.parts, self.problem, self.seed = method, method.parts, problem, seed
        self.sampler = PathSampler(problem, method.expansion)  # type: ignore[arg-type]
        self.goal = Goal.of(problem, method.times, method.target_pf, method.target_beta)
        self.budget = default_budget(problem) if method.max_calls is None else method.max_calls
        features = problem.dimension + problem.takes_time
        self.initial = method.initial or _initial(features, bool(self.parts.audit))
        if method.device != "cpu":
            from activerel.surrogate.blocks import check_device

            check_device(method.device)
        self.calls = Calls(problem)
        self.history: list[Step] = []
        self.findings: list[Finding] = []
        self.progress: Progress = lambda step: None
        self.state: State | None = None
        self.ending: Ending | None = None
        self.streak = 0  # how many times in a row the stopping rule has been met
        self.counts = Counts()
        self.probed: list[Array] = []  # the points that were asked for as a check
        # The second part of the default design keeps workers busy that would otherwise wait for the first.
        sizes = [self.initial] if method.initial else [self.initial, max(features + 2 - self.initial, 2)]
        rng = np.random.default_rng([seed, 0])
        self._design = np.vstack([self.parts.design(self.sampler, size, rng) for size in sizes])
        self._assessed = 0
        self._lent: Surrogate | None = None
        self._widening = 1.0
        self._verdict: Verdict

    # What comes in

    def recall(self, points: Array, response: Response) -> None:
        """Learn from calls that were made earlier and do not count against the budget."""
        self.calls.add(points, response, spent=False)

    def start_from(self, surrogate: Surrogate) -> None:
        """Recall the calls of an earlier surrogate, and begin the search for kinks at those that it found."""
        self.recall(*surrogate.calls_for(self.problem))
        if isinstance(self.parts.trainer, Averaged):
            # Without its trainer's memory, it serves alike whether it was just fitted or loaded.
            self._lent = replace(surrogate, modes={k: replace(e, memory=None) for k, e in surrogate.modes.items()})

    def tell(self, points: Array, response: Response) -> None:
        """Learn from calls, asked for or not. NaN marks one that failed."""
        self.calls.add(points, response, spent=True)

    def hold(self, points: Array) -> None:
        """Mark points as pending, as `ask` does with those that it returns."""
        self.calls.hold(points)

    def release(self, points: Array) -> None:
        """Give up on pending points."""
        self.calls.release(points)

    # What goes out

    def ask(self, count: int = 1) -> Array:
        """Return up to `count` new points, and mark them as pending.

        None come back when the loop has ended, which `ending` shows, or when it must first hear of pending points.
        """
        before = len(self.calls.pending)
        with single_threaded_libraries():
            for _ in range(count):
                point = self._next()
                if point is None:
                    break
                self.calls.hold(point[None])
        return self.calls.pending[before:].copy()

    def result(self) -> Result:
        """Return the result so far, which is marked as not converged until the loop has ended well."""
        self.assess()
        with single_threaded_libraries():
            return outcome(self)

    def assess(self) -> None:
        """Fit to the calls so far and judge them, as `ask` and `result` do first."""
        with single_threaded_libraries():
            self._catch_up()

    # The loop

    def _next(self) -> Array | None:
        calls = self.calls
        left = self.budget - calls.spent - len(calls.pending)
        if left > 0 and calls.good + len(calls.pending) < self.initial:
            return self._next_of_design()
        if calls.good <= self.initial // 2 and len(calls.pending):
            return calls.first_new(self._design) if left > 0 else None
        self._catch_up()
        if self.ending:
            return None
        if left <= 0 or self.state is None:
            self.ending = None if len(calls.pending) else endings.out_of_budget(self)
            return None
        if len(calls.pending):
            return self._next_beside_pending(self.state)
        if self._verdict.probe is not None:
            self.probed.append(self._verdict.probe)
            return self._verdict.probe
        point = calls.first_new(proposals.rank(self.state), self.state)
        self.ending = endings.NO_CANDIDATE if point is None else None
        return point

    def _next_beside_pending(self, state: State) -> Array | None:
        """Choose as if the pending calls had come back as predicted. If they may well be the last, audit or wait.

        The audit's calls hardly depend on each other's values, so they go first where it helps to learn.
        """
        believed = state.changed(surrogate=state.surrogate.believing(self.calls.pending))
        early = self.parts.audit and audit_helps_to_learn(self, state)
        if early and (point := self._probe(believed, EARLY)) is not None:
            return point
        if self.parts.stopping(believed):
            return self._probe(believed, 1)
        return self.calls.first_new(proposals.rank(believed), believed)

    def _probe(self, state: State, factor: float) -> Array | None:
        point = self.calls.first_new(self.parts.audit.probes(state, factor), state) if self.parts.audit else None
        self.probed += [] if point is None else [point]
        return point

    def _next_of_design(self) -> Array | None:
        calls = self.calls
        point = calls.first_new(self._design)
        if point is None:  # some of the design failed: make up for it at random, away from those calls
            rng = np.random.default_rng([self.seed, len(calls.points) + len(calls.pending)])
            u = rng.standard_normal((30, self.problem.dimension))
            points, good = (
                self.problem.from_normal(u, rng.choice(self.problem.times, 30)),
                np.isfinite(calls.response.values),
            )
            if good.any() and not good.all():
                risk = Unknown.of(self.problem, calls.points[good], calls.points[~good], rng).probability(points)
                points = points[np.argsort(risk > 0.2, kind="stable")]
            point = calls.first_new(points)
        return point

    def _catch_up(self) -> None:
        """Assess the calls, if there are new ones. A fresh learner looks back, so as to know how the last ones went."""
        total = len(self.calls.points)
        if total == self._assessed or self.calls.good < 2:
            return
        for size in range(max(total - _LOOK_BACK, 1) if self.state is None else total, total):
            if np.isfinite(self.calls.response.values[:size]).sum() >= self.initial:
                self._assess(size)
        self._assess(total)
        self._assessed, self._verdict = total, judge(self)
        self.state, self.ending = self._verdict.state, self._verdict.ending
        self.streak *= not self._verdict.reopened
        low, pf, high = self.state.progress()
        phase = "audit" if self.findings and self.findings[-1].audit else "learning"
        self.history.append(Step(self.calls.spent, pf, low, high, phase))
        self.progress(self.history[-1])

    def _assess(self, size: int) -> None:
        """Fit to the first `size` calls, after testing the last fit's forecasts of those that are new."""
        points, response, earlier = self.calls.points[:size], self.calls.response.take(slice(size)), self.state
        rng, previous = np.random.default_rng([self.seed, size, 0]), earlier.surrogate if earlier else self._lent
        surrogate = Surrogate.train(
            self.parts.trainer, self.problem, points, response, rng, previous, device=self.method.device
        )
        if earlier is None:
            paths = self.method.samples or self.parts.pool.samples
            self.state = State(self.sampler, self.parts, surrogate, self.seed, self.goal.first_targets(), paths)
        else:
            probed = self.calls.among(points, np.reshape(self.probed, (-1, points.shape[1])))
            for i in range(len(earlier.surrogate.points) + len(earlier.surrogate.failed), size):
                score = forecast_score(earlier.surrogate, points[i], response.take(i))
                self.findings.append(Finding(score, bool(probed[i]), self._widening, earlier.half_width()))
            if self.parts.estimator == "posterior":
                self._widening = widening(self.findings, surrogate.smooth)
                surrogate = surrogate.widened(self._widening)
            self.state = earlier.changed(surrogate=surrogate, targets=self.goal.next_targets(earlier))
        met = len(surrogate.points) >= self.initial and self.parts.stopping(self.state)
        self.streak = self.streak + 1 if met else 0


def default_budget(problem: Problem) -> int:
    """Return the most calls that a method makes if it is given no `max_calls`."""
    return max(150, 8 * problem.dimension)


def _initial(features: int, audited: bool) -> int:
    """Return the default size of the design. The audit's first calls add to it, up to one for each feature."""
    return max(features // 2, 4) - audited * (1 if features < 5 else 2)
