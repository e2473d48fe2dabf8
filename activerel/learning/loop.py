"""The one ask/tell loop."""

import copy
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from activerel.evaluation import Response
from activerel.learning import proposals
from activerel.learning.calls import Calls
from activerel.learning.convergence import endings
from activerel.learning.convergence.audit import EARLY, REJUDGING
from activerel.learning.convergence.goal import Goal
from activerel.learning.convergence.verdict import Counts, Verdict, audit_helps_to_learn, judge
from activerel.learning.diagnostics.residuals import Residual, forecast_score, leave_one_out
from activerel.learning.estimation.posterior import relative_half_width
from activerel.learning.non_computable import NonComputable
from activerel.learning.outcome import outcome
from activerel.learning.parts import Parts
from activerel.learning.state import State
from activerel.problem.arrays import Array
from activerel.sampling import PathSampler
from activerel.solution import Progress, Solution, Step
from activerel.surrogate import Averaged, Surrogate
from activerel.surrogate.kriging.space import Space
from activerel.surrogate.threads import single_threaded_libraries


@dataclass(frozen=True)
class Memory:
    """All that a fit knows of earlier ones: it had `fitted` calls, of which `spent` count against the budget."""

    fitted: int = 0
    spent: int = 0
    residuals: tuple[Residual, ...] = ()
    inflation: float = 1.0
    counts: Counts = Counts()  # noqa: RUF009  (it is frozen)
    history: tuple[Step, ...] = ()


def effort(history: tuple[Step, ...]) -> float:
    """Return the share of the usual paths and draws for the step after these. A vague Pf needs fewer."""
    width = relative_half_width(history[-1].low, history[-1].pf, history[-1].high) if history else 0.0
    return 0.3 if width > 1 else 0.6 if width > 0.2 else 1.0


class Loop(ABC):
    """Says where to call the model next, and learns from the answers, in any order and with any number pending.

    Its next step follows from the `calls`, the `memory` and what was `fitted` alone, which a checkpoint keeps.
    """

    initial: int

    def __init__(self, parts: Parts, calls: Calls, goal: Goal, seed: int, budget: int) -> None:
        self.parts, self.calls, self.goal, self.seed, self.budget = parts, calls, goal, seed, budget
        self.problem, self.memory = calls.problem, Memory()
        self.progress: Progress = lambda step: None
        self.fitted: Any = None
        self.ending: endings.Ending | None = None
        self.history: tuple[Step, ...] = ()

    def tell(self, points: Array, response: Response) -> None:
        """Learn from calls, asked for or not. NaN marks one that failed."""
        self.calls.add(points, response, spent=True)

    def release(self, points: Array) -> None:
        """Give up on pending points."""
        self.calls.release(points)

    def ask(self, count: int = 1) -> Array:
        """Return up to `count` new points, and mark them as pending.

        None come back when the loop has ended, which `ending` shows, or when it must first hear of pending points.
        """
        before = len(self.calls.pending)
        with single_threaded_libraries():
            while len(self.calls.pending) < before + count and (point := self._next()) is not None:
                self.calls.hold(point[None])
        return self.calls.pending[before:].copy()

    @abstractmethod
    def start_from(self, surrogate: Any) -> None:
        """Learn from the calls of an earlier surrogate, free of the budget."""

    @abstractmethod
    def result(self) -> Solution:
        """Return the result so far, which is marked as not converged until the loop has ended well."""

    @abstractmethod
    def _next(self) -> Array | None: ...


class Learner(Loop):
    """The loop for a model whose call is one point at one instant."""

    fitted: State | None

    def __init__(
        self, parts: Parts, sampler: PathSampler, goal: Goal, seed: int, budget: int, initial: int | None
    ) -> None:
        super().__init__(parts, Calls(problem := sampler.problem), goal, seed, budget)
        self.sampler = sampler
        features = len(Space.of_solver(problem)) if isinstance(parts.trainer, Averaged) else len(Space.of(problem))
        # The audit's first calls add to the default design, up to one for each feature.
        self.initial = initial or max(features // 2, 4) - bool(parts.audit) * (1 if features < 5 else 2)
        self.verdict: Verdict | None = None
        # The second part of the default design keeps workers busy that would otherwise wait for the first.
        sizes = [self.initial] if initial else [self.initial, max(features + 2 - self.initial, 2)]
        rng = np.random.default_rng([seed, 0])
        self._design = np.vstack([parts.design(sampler, size, rng) for size in sizes])
        self._lent: Surrogate | None = None

    def start_from(self, surrogate: Surrogate) -> None:
        self.calls.add(*surrogate.calls_for(self.problem), spent=False)
        self.lend(surrogate)

    def lend(self, surrogate: Surrogate) -> None:
        """Begin the first fit at the kinks that an earlier surrogate found."""
        if isinstance(self.parts.trainer, Averaged):
            # Without its warm start, it serves alike whether it was just fitted or loaded.
            learned = {name: replace(e, warm_start=None, known=None) for name, e in surrogate.fitted.learned.items()}
            self._lent = replace(surrogate, fitted=replace(surrogate.fitted, learned=learned))

    def result(self) -> Solution:
        # A fit to part of the initial design is not kept, lest it steer the later calls.
        loop = self if self.calls.good >= self.initial else copy.copy(self)
        with single_threaded_libraries():
            loop._catch_up()
            state, ending = loop.verdict.state if loop.verdict else None, loop.ending or endings.UNFINISHED
            return outcome(state, ending, loop.calls, loop.memory.residuals, loop.history, loop.initial)

    def train(self, previous: Surrogate | None) -> Surrogate:
        """Return the surrogate of all calls."""
        calls, parts = self.calls, self.parts
        rng = np.random.default_rng([self.seed, len(calls.points), 0])
        options = {"sides": getattr(parts.stopping, "uses", "") == "sides"}
        return Surrogate.train(
            parts.trainer, self.problem, calls.points, calls.observed, rng, previous, device=parts.device, **options
        )

    def judge(self, state: State, memory: Memory) -> Verdict:
        """Return what follows from a fit."""
        return judge(state, memory.counts, memory.residuals, self.calls, self.goal, self.initial, self.budget)

    def rank(self, state: State) -> Array:
        """Return candidates for the next ordinary call, the best first."""
        return proposals.rank(state)

    def adopt(self, state: State, memory: Memory) -> None:
        """Judge a fit to all calls, and go on from it."""
        verdict = self.judge(state, memory)
        judged, last = verdict.state, verdict.state.targets[-1]
        low, pf, high = judged.estimate.at(last) if verdict.ending and judged.examined else judged.progress()
        phase = "audit" if memory.residuals and memory.residuals[-1].audit else "learning"
        self.fitted, self.memory, self.verdict, self.ending = state, memory, verdict, verdict.ending
        self.history = (*memory.history, Step(memory.spent, pf, low, high, phase))
        self.progress(self.history[-1])

    def _next(self) -> Array | None:
        calls = self.calls
        left = self.budget - calls.spent - len(calls.pending)
        if left > 0 and calls.good + len(calls.pending) < self.initial:
            return self._next_of_design()
        if calls.good <= self.initial // 2 and len(calls.pending):
            return calls.first_new(self._design) if left > 0 else None
        self._catch_up()
        verdict = self.verdict
        if self.ending:
            return None
        if left <= 0 or verdict is None:
            self.ending = None if len(calls.pending) else self._out_of_budget()
            return None
        if len(calls.pending):
            return self._next_beside_pending(verdict.state)
        if verdict.probe is not None:
            return calls.as_probe(verdict.probe)
        point = calls.first_new(self.rank(verdict.state), verdict.state.allowed)
        self.ending = endings.NO_CANDIDATE if point is None else None
        return point

    def _out_of_budget(self) -> endings.Ending:
        verdict, audit = self.verdict, self.parts.audit
        if self.budget or verdict is None:
            return endings.out_of_budget(self.budget)
        unaudited = audit and verdict.counts.met and len(audit.probes(verdict.state, REJUDGING))
        return endings.UNAUDITED if unaudited else endings.UNLEARNED

    def _next_beside_pending(self, state: State) -> Array | None:
        """Choose as if the pending calls had come back as predicted. If they may well be the last, audit or wait.

        The audit's calls hardly depend on each other's values, so they go first where it helps to learn.
        """
        calls, audit, stopping = self.calls, self.parts.audit, self.parts.stopping
        believed = state.changed(surrogate=state.surrogate.believer(calls.pending))

        def probe(factor: float) -> Array | None:
            return calls.as_probe(calls.first_new(audit.probes(believed, factor), believed.allowed)) if audit else None

        if audit_helps_to_learn(state, self.memory.residuals) and (point := probe(EARLY)) is not None:
            return point
        if stopping(believed):
            if (point := probe(1)) is not None or not state.examined or stopping.confirm(believed):
                return point
            believed = believed.as_examined()
        return calls.first_new(self.rank(believed), believed.allowed)

    def _next_of_design(self) -> Array | None:
        calls, problem = self.calls, self.problem
        point = calls.first_new(self._design)
        if point is None:  # some of the design failed: make up for it at random, away from those calls
            rng = np.random.default_rng([self.seed, len(calls.points) + len(calls.pending)])
            points = problem.from_normal(rng.standard_normal((30, problem.dimension)), rng.choice(problem.times, 30))
            good = ~np.isnan(calls.observed.values)
            if good.any() and not good.all():
                risk = NonComputable.of(problem, calls.points[good], calls.points[~good], rng).probability(points)
                points = points[np.argsort(risk > 0.2, kind="stable")]
            point = calls.first_new(points)
        return point

    def _catch_up(self) -> None:
        """Fit to the calls if there are new ones, after testing the last fit's forecasts of those."""
        calls, memory, verdict = self.calls, self.memory, self.verdict
        if len(calls.points) == memory.fitted or calls.good < 2:
            return
        surrogate, probes = self.train(verdict.state.surrogate if verdict else self._lent), calls.probes()
        if verdict:
            earlier, counts = verdict.state, verdict.counts
            new = range(memory.fitted, len(calls.points))
            scores = {i: forecast_score(earlier.surrogate, calls.points[i], calls.observed.take(i)) for i in new}
            state = earlier.changed(surrogate=surrogate, targets=self.goal.next_targets(earlier))
        else:
            # With no earlier fit, the last calls and the probes are tested by leaving each out.
            earlier = state = State(self.sampler, self.parts, surrogate, self.seed, self.goal.first, self.parts.samples)
            rows, check = np.flatnonzero(~np.isnan(calls.observed.values))[self.initial :], leave_one_out(surrogate)
            left_out = dict(zip(rows, check["scores"][self.initial :].tolist() if check else (), strict=False))
            scores = {i: score for i, score in left_out.items() if probes[i] or i in rows[-2:]}
            counts = Counts(met=min(len(rows), 2))
        tested = [Residual(z, bool(probes[i]), memory.inflation, earlier.half_width()) for i, z in scores.items()]
        state = replace(state, effort=effort(self.history))
        residuals, inflation = (*memory.residuals, *tested), 1.0
        if residuals and not hasattr(self.parts.estimator, "sums"):
            inflation = self.parts.safeguards.inflation(residuals, surrogate.smooth)
            state = replace(state, surrogate=surrogate.inflated(inflation))
        self.adopt(state, Memory(len(calls.points), calls.spent, residuals, inflation, counts, self.history))
