"""The one ask/tell loop."""

from typing import TYPE_CHECKING

import numpy as np

from activerel.errors import InputError
from activerel.evaluation import Response
from activerel.learning import endings, proposals
from activerel.learning.calls import Calls
from activerel.learning.endings import Ending
from activerel.learning.findings import Finding, surprise_at
from activerel.learning.outcome import outcome
from activerel.learning.state import State
from activerel.problem import Problem
from activerel.problem.arrays import Array, Indices
from activerel.result import Progress, Result, Step
from activerel.sampling import PathSampler
from activerel.surrogate import Surrogate
from activerel.surrogate.averaged import K
from activerel.surrogate.threads import single_threaded_libraries

if TYPE_CHECKING:
    from activerel.learning.method import ActiveLearning

_LOOK_BACK = 2


class Learner:
    """Says where to call the model next, and learns from the answers, in any order and with any number pending.

    It holds nothing that cannot be rebuilt: a new learner that is told the same calls goes on from there.
    """

    def __init__(self, method: "ActiveLearning", problem: Problem, seed: int) -> None:
        self.method, self.parts, self.problem, self.seed = method, method.parts, problem, seed
        self.sampler = PathSampler(problem, method.expansion)  # type: ignore[arg-type]
        self.targets = _targets(problem, method.times)
        self.budget = max(150, 8 * problem.dimension) if method.max_calls is None else method.max_calls
        self.initial = method.initial or max(problem.dimension + problem.takes_time + int(K("n0", 1)), 3)
        if method.device != "cpu":
            from activerel.surrogate.blocks import check_device

            check_device(method.device)
        self.calls = Calls(problem)
        self.history: list[Step] = []
        self.findings: list[Finding] = []
        self.progress: Progress = lambda step: None
        self.state: State | None = None
        self.ending: Ending | None = None
        self._design = self.parts.design(self.sampler, self.initial, np.random.default_rng([seed, 0]))
        self._assessed = 0
        self._streak = 0
        self._auditing = False
        self._probes = np.empty((0, len(problem.columns)))

    # What comes in

    def recall(self, points: Array, response: Response) -> None:
        """Learn from calls that were made earlier and do not count against the budget."""
        self.calls.add(points, response, spent=False)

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
        with single_threaded_libraries():
            self._catch_up()
            return outcome(self)

    # The loop

    def _next(self) -> Array | None:
        calls = self.calls
        left = self.budget - calls.spent - len(calls.pending)
        if left > 0 and calls.good + len(calls.pending) < self.initial:
            return self._next_of_design()
        if calls.good < self.initial - len(calls.pending) // 2 and len(calls.pending):
            return None
        self._catch_up()
        if self.ending:
            return None
        if left <= 0 or self.state is None:
            self.ending = None if len(calls.pending) else endings.out_of_budget(self.budget)
            return None
        state = self.state
        if len(calls.pending):
            state = state.with_surrogate(state.surrogate.believing(calls.pending))
        if self._auditing and not len(calls.pending):
            point = calls.first_new(self._probes, state)
            if point is not None:
                return point
        if self._streak and len(calls.pending):
            return None  # the pending calls may well be the last
        point = calls.first_new(proposals.rank(state), state)
        if point is None and not len(calls.pending):
            self.ending = endings.NO_CANDIDATE
        return point

    def _next_of_design(self) -> Array | None:
        calls = self.calls
        point = calls.first_new(self._design)
        if point is None:  # some of the design failed: go on nearer to the median
            rng = np.random.default_rng([self.seed, len(calls.points) + len(calls.pending)])
            u = rng.standard_normal((8, self.problem.dimension))
            point = calls.first_new(self.problem.from_normal(u, rng.choice(self.problem.times, 8)))
        return point

    def _catch_up(self) -> None:
        """Assess the calls, if there are new ones. A fresh learner looks back, so as to know how the last ones went."""
        total = len(self.calls.points)
        if total == self._assessed:
            return
        first = total - _LOOK_BACK if self.state is None else total
        for size in range(max(first, 1), total + 1):
            good = np.count_nonzero(np.isfinite(self.calls.response.values[:size]))
            if good >= (2 if size == total else self.initial):
                self._assess(size, last=size == total)
        self._assessed = total

    def _assess(self, size: int, last: bool) -> None:
        points, response = self.calls.points[:size], self.calls.response.take(slice(size))
        earlier, phase = self.state, "audit" if self._auditing else "learning"
        if earlier:
            seen = len(earlier.surrogate.points) + len(earlier.surrogate.failed)
            self.findings += [surprise_at(earlier, i, points, response, self._auditing) for i in range(seen, size)]
        rng = np.random.default_rng([self.seed, size, 0])
        surrogate = Surrogate.train(
            self.parts.trainer,
            self.problem,
            points,
            response,
            rng,
            earlier and earlier.surrogate,
            device=self.method.device,
        )
        if earlier:
            self.state = earlier.with_surrogate(surrogate)
        else:
            size = self.method.samples or self.parts.pool.samples
            self.state = State(self.sampler, self.parts, surrogate, self.seed, self.targets, size)
        self.ending, self._auditing = None, False
        enough = len(surrogate.points) >= self.initial
        self._streak = self._streak + 1 if enough and self.parts.stopping(self.state) else 0
        if last:
            self.ending = self._judge()
            low, pf, high = self.state.progress()
            self.history.append(Step(self.calls.spent, pf, low, high, phase))
            self.progress(self.history[-1])

    def _judge(self) -> Ending | None:
        """Return why the loop ends here, or None to go on."""
        assert self.state
        stopping = self.parts.stopping
        if self._streak < getattr(stopping, "repeats", 1):
            return endings.hopeless(self)
        if hasattr(stopping, "confirm") and len(self.state.surrogate.points) < len(self.problem.columns) + K(
            "least", 3
        ):
            return None
        while self.parts.estimator != "posterior" and self.state.tally.cov() > self.parts.cov:
            more = endings.paths_to_add(self.state)
            if not more:
                return endings.pool_too_small(self.state)
            self.state = self.state.grown(more)
            if not stopping(self.state):
                self._streak = 0
                return None
        if self.parts.audit:
            self._probes = self.parts.audit.probes(self.state)
            self._auditing = self.calls.first_new(self._probes, self.state) is not None
            if self._auditing or any(finding.surprising for finding in self.findings[-int(K("calm", 2)) :]):
                return None
        if hasattr(stopping, "confirm") and not stopping.confirm(self.state):
            return None
        return endings.settled(self)


def _targets(problem: Problem, times: tuple[float, ...] | object) -> Indices:
    wanted, grid = np.array(times, dtype=float), problem.times
    if len(wanted) and not problem.time:
        raise InputError("times has no use in a time-invariant problem. Remove it.")
    if np.any((wanted < grid[0]) | (wanted > grid[-1])):
        raise InputError(f"times must lie within the period, from {grid[0]:g} to {grid[-1]:g}.")
    slack = 1e-9 * (grid[-1] - grid[0])
    return np.unique(np.r_[np.searchsorted(grid, wanted + slack, side="right") - 1, len(grid) - 1])
