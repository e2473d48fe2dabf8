"""The loop for runs without a process: the usual one, on the problem of failure up to each target."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from activerel.learning import checkpoint
from activerel.learning.convergence import endings
from activerel.learning.convergence.goal import Goal
from activerel.learning.histories.base import RunLearner
from activerel.learning.histories.course import course_of
from activerel.learning.histories.timing import Timing
from activerel.learning.loop import Learner, Memory
from activerel.learning.parts import Parts
from activerel.problem import Problem
from activerel.problem.arrays import Array
from activerel.problem.runs import Runs
from activerel.sampling import PathSampler
from activerel.solution import Curve, Solution, Step
from activerel.surrogate.histories.reduction import Reduction
from activerel.surrogate.histories.surrogate import HistorySurrogate, Static
from activerel.surrogate.threads import single_threaded_libraries

_ROUGHLY = 0.5  # the relative half-width at which the curve is first searched for the service life
_MOST_MOVES, _MOST_PROBES = 5, 6


class WithoutProcesses(RunLearner):
    """Holds a `Learner` for each target, and tells all of them every run."""

    def __init__(self, parts: Parts, runs: Runs, goal: Goal, seed: int, budget: int, initial: int | None) -> None:
        super().__init__(parts, runs, goal, seed, budget)
        self._initial, self._targets, self._moves = initial, goal.first.tolist(), 0
        self._learners: dict[int, tuple[Reduction, Learner]] = {}
        self._lent: Static | None = None
        self._kept: tuple[Any, Solution] | None = None
        self.initial = self._learner(goal.last).initial

    def start_from(self, surrogate: Any) -> None:
        super().start_from(surrogate)
        self._lent = surrogate.for_problem(self.problem).fitted

    def snapshot(self) -> dict[str, Any]:
        fitted = [(reduction, learner) for reduction, learner in self._learners.values() if learner.fitted]
        each = [
            {"reduction": reduction, "probed": one.calls.probed, **checkpoint.of_fit(one)} for reduction, one in fitted
        ]
        return {"targets": self._targets, "moves": self._moves, "learners": each}

    def restorer(self, data: dict[str, Any], memory: Memory) -> Callable[[], None]:
        targets, moves, fits = list(data["targets"]), int(data["moves"]), []
        for each in data["learners"]:
            reduction = Reduction.from_dict(each["reduction"])
            learner = self._static(reduction.problem(self.problem))
            learner.calls.spent = each["memory"]["spent"]
            learner.calls.probed = np.reshape(each["probed"], (-1, self.problem.dimension)).astype(float)
            fits.append((reduction, learner, each["memory"]["fitted"], checkpoint.to_fit(learner, each)))

        def restore() -> None:
            for reduction, learner, count, adopt in fits:
                self._level(reduction, learner, count)
                adopt()
                self._learners[reduction.last] = reduction, learner
            self._targets, self._moves = targets, moves
            self.memory, self.history, self.fitted = memory, memory.history, True
            self.progress(self.history[-1])

        return restore

    def result(self) -> Solution:
        key = len(self.calls.points), self.ending, tuple(self._targets)
        if not self._kept or self._kept[0] != key:
            with single_threaded_libraries():
                self._kept = key, self._result()
        return self._kept[1]

    def _result(self) -> Solution:
        calls, runs, end = self.calls, self.problem, self.goal.last
        results = {last: self._learner(last).result() for last in sorted({*self._targets, end})}
        whole, (reduction, learner) = results[end], self._learners[end]
        if whole.surrogate is None:
            return self._solution(None, None)
        static = Static(runs, reduction, learner.problem, whole.surrogate)
        known = {k: (r.interval[0], r.pf, r.interval[1]) for k, r in results.items() if r.interval and r.surrogate}
        curve, course = course_of(
            static, calls.points, calls.response.outputs, calls.collapse, known, self.parts, self.seed
        )
        if whole.interval == (0, 1):
            curve = Curve.unbounded(curve.times, curve.pf)
        surrogate = HistorySurrogate.of(static, calls.points, calls.response, collapse=calls.collapse, course=course)
        details = {**whole.details, "learned": reduction.kind}
        if reduction.kind == "life":
            details.pop("leave_one_out", None)
        return self._solution(curve, surrogate, details=details, warnings=whole.warnings)

    def _next(self) -> Array | None:
        while True:
            self.ending, rough = None, self.goal.level is not None and not self._moves
            for last in reversed(self._targets):
                learner = self._learner(last)
                point = learner.ask()
                if rough and learner.verdict and learner.verdict.state.half_width() < _ROUGHLY:
                    break
                if len(point):
                    return point[0]
                if not (learner.ending and learner.ending.converged):
                    if rough and learner.ending and learner.fitted and self.budget > self.calls.spent:
                        break
                    self.ending = learner.ending
                    return None
            if self._moved():
                continue
            if not len(early := self._overlooked()):
                self.ending = self._converged()
            elif len(self.calls.probed) >= _MOST_PROBES or self.calls.spent >= self.budget:
                self.ending = endings.UNLEARNED
            elif not len(self.calls.pending):
                return self.calls.as_probe(early[0])
            return None

    def _overlooked(self) -> Array:
        """Return points that fail by an early target, if their timing makes Pf there far higher than was learned."""
        calls, end = self.calls, self.goal.last
        if self._targets == [end] or not (whole := self._learner(end).result()).surrogate:
            return calls.points[:0]
        reduction, learner = self._learners[end]
        static = Static(self.problem, reduction, learner.problem, whole.surrogate)
        timing = Timing.of(static, calls.points, calls.response.outputs, self.parts, self.seed)
        for last in self._targets:
            _, _, high = self._learners[last][1].verdict.state.progress()  # type: ignore[union-attr]
            if timing and np.quantile(timing.shares[:, last], 0.1) * whole.pf > 2 * high and any(timing.first <= last):
                return timing.samples[timing.first <= last]
        return calls.points[:0]

    def _moved(self) -> bool:
        """Aim at the end of the service life by the latest curve, unless a target lies there."""
        if self.goal.level is None:
            return False
        pf = self.result().curve.pf
        if self._moves and (self._moves >= _MOST_MOVES or self.goal.reached(np.array(self._targets), pf)):
            return False
        self._targets, self._moves = self.goal.targets(pf).tolist(), self._moves + 1
        return True

    def _converged(self) -> endings.Ending | None:
        last, grid = self._targets[-1], self.problem.grid
        ending = self._learners[last][1].ending
        if self._moves >= _MOST_MOVES and not self.goal.reached(np.array(self._targets), self.result().curve.pf):
            return endings.UNLEARNED
        interval = endings.interval_up_to(grid, last)
        return ending and replace(ending, status=ending.status.replace("95% interval", interval))

    def _learner(self, last: int) -> Learner:
        """Return the learner of failure up to the grid index `last`, level with all runs."""
        calls, (reduction, learner) = self.calls, self._learners.get(last, (None, None))
        if learner is None or len(learner.calls.points) != len(calls.points):
            wanted = (
                Reduction.of(self.problem, calls.points, calls.response.outputs, last)
                if calls.good
                else self._guess(last)
            )
            if learner is None or wanted != reduction:
                reduction, learner = wanted, self._static(wanted.problem(self.problem))
                if self._lent and self._lent.reduction == reduction:
                    learner.lend(self._lent.surrogate)
                self._learners[last] = reduction, learner
            self._level(wanted, learner, len(calls.points))
        learner.calls.pending, learner.calls.spent, learner.calls.collapse = calls.pending, calls.spent, calls.collapse
        learner.progress = lambda step: self._heard(step, last)
        return learner

    def _static(self, problem: Problem) -> Learner:
        goal = Goal.of(problem, (), None, None)
        return Learner(self.parts, PathSampler(problem), goal, self.seed, self.budget, self._initial)

    def _guess(self, last: int) -> Reduction:
        """Return a reduction for the first runs. They are spread over what reaches the solver if extremes may serve."""
        parts = self.problem.parts
        extremes = parts.model.margin and set(parts.reaching) - {"t"}
        return Reduction(last, "extremes", ((("", 1),),)) if extremes else Reduction(last, "margin")

    def _level(self, reduction: Reduction, learner: Learner, count: int) -> None:
        points, response = self.calls.points[:count], self.calls.response.take(slice(count))
        learner.calls.points, learner.calls.collapse = points, self.calls.collapse
        learner.calls.response = (
            reduction.response(self.problem, points, response.outputs)
            if self.calls.good and response.outputs
            else response
        )

    def _heard(self, step: Step, last: int) -> None:
        if last != self._targets[-1] and self.history:
            step = replace(self.history[-1], calls=step.calls, phase=step.phase)
        self.history, self.fitted = (*(s for s in self.history if s.calls < step.calls), step), True
        self.memory = Memory(len(self.calls.points), self.calls.spent, history=self.history)
        self.progress(step)
