"""The learning loop with a problem that follows the best design. It ends when that design is verified."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from activerel.evaluation import Response
from activerel.learning import proposals
from activerel.learning.audit.pinned import of_this_design
from activerel.learning.convergence import endings
from activerel.learning.convergence.goal import Goal
from activerel.learning.convergence.verdict import Counts, Verdict
from activerel.learning.estimation.support import failures_by, remoteness
from activerel.learning.loop import Learner, Memory
from activerel.learning.outcome import outcome
from activerel.learning.parts import Parts
from activerel.learning.state import State
from activerel.problem.arrays import Array
from activerel.sampling import PathSampler
from activerel.sizing.outcome import described
from activerel.sizing.plan import Plan
from activerel.sizing.space import DesignSpace, text
from activerel.sizing.targets import Target, check_modes
from activerel.solution import Solution
from activerel.surrogate.threads import single_threaded_libraries

_ROUNDS = 5
_SLACK = 0.012  # of Pf, for the sampling error of the next estimate; it doubles with each round
_CLOSE_ENOUGH = 0.0005, 0.03  # of the cost, or of Pf
_BINDS = 1.5  # a target binds if Pf may be within this factor of it
_REMOTE = 0.6

UNSETTLED = endings.Ending(
    False, "Not converged: the search and the verification do not agree on a design. Narrow the bounds, and run again."
)


@dataclass(frozen=True, eq=False)
class Review:
    """A plan, with the state of its best design as a whole and for each target.

    `points` are calls that it needs before anything else, and `lagging` is the state of a mode that does.
    """

    plan: Plan
    state: State
    each: list[State]
    points: Array | None = None
    lagging: State | None = None


class Designer(Learner):
    """Calls go to a cheaper design while one may be enough, and then to the best one, as they would in any run."""

    def __init__(
        self, space: DesignSpace, targets: tuple[Target, ...], parts: Parts, seed: int, budget: int, expansion: Any
    ) -> None:
        self.space, self.targets, self.expansion = space, targets, expansion
        self.tolerance = parts.stopping.tolerance
        self.review: Review | None = None
        sampler, goal = PathSampler(space.base, expansion), Goal.of(space.base, (), None, None)
        super().__init__(parts, sampler, goal, seed, budget, None)
        self.initial += len(space.names)
        self._design = self._spread(len(self._design) + len(space.names))

    def _spread(self, size: int) -> Array:
        """Return the usual first points, each for a design that lies far from those before it."""
        space, rng = self.space, np.random.default_rng([self.seed, 0])
        points = np.vstack([self.parts.design(self.sampler, n, rng) for n in (self.initial, size - self.initial)])
        shares = (space.candidates - space.low) / (space.high - space.low)
        chosen, gaps = [], np.full(len(shares), np.inf)
        for u, t in zip(space.base.to_normal(points), space.base.instants(points), strict=True):
            pick = rng.choice(np.flatnonzero(gaps >= 0.7 * gaps.max()))
            chosen.append(space.problem(space.candidates[pick]).from_normal(u, t))
            gaps = np.minimum(gaps, np.linalg.norm(shares - shares[pick], axis=1))
        return np.vstack(chosen)

    def tell(self, points: Array, response: Response) -> None:
        super().tell(points, response)
        if response.modes:
            check_modes(self.targets, response.modes)

    def judge(self, state: State, memory: Memory) -> Verdict:
        check_modes(self.targets, state.surrogate.modes)  # stored calls are not told
        aims = np.array([target.pf for target in self.targets]) / (1 + 0.7 * self.tolerance)
        plan = Plan.of(self.space, self.targets, aims, state.surrogate, state.rng("design"))
        review = self._states(plan, state)
        points = plan.challenge(review.state.allowed, state.rng("challenge"))
        if points is not None and self.calls.first_new(points, review.state.allowed) is not None:
            # Far past the edge, a cheaper design gives only a bound, which shows little. Calls at the best find it.
            bounds = any(each.censored for each in state.surrogate.fitted.learned.values())
            if bounds and not self.parts.stopping(review.state):
                self.review, verdict = self._verified(review, memory)
                if not verdict.ending:
                    return verdict
            self.review = replace(review, points=points)
            return Verdict(review.state, Counts(jumps=memory.counts.jumps))
        enough: tuple[Review, Verdict] | None = None
        for turn in range(_ROUNDS):
            self.review, verdict = self._verified(self._states(plan, state), memory)
            if not verdict.ending or not (verdict.ending.converged or verdict.ending is endings.NO_FAILURE):
                break
            highs = np.array([each.estimate.at(-1)[2] for each in self.review.each])
            better = plan.aimed(self._calibrated(plan, highs, _SLACK * 2**turn * self.tolerance / 0.05))
            if np.all(highs <= [target.pf for target in self.targets]):
                enough = self.review, verdict
                gains = plan.saving(better.best.cost), np.max(better.search.aims / plan.search.aims) - 1
                if turn > 1 or better.best.shortfall or np.less(gains, _CLOSE_ENOUGH).any():
                    break
            elif better.best.shortfall and (plan.best.shortfall or enough):
                break
            plan = better
        else:
            verdict = replace(verdict, ending=UNSETTLED)
        self.review, verdict = enough or (self.review, verdict)
        return verdict

    def _calibrated(self, plan: Plan, highs: Array, slack: float) -> Array:
        """Return the aims at which the search's own samples put the upper end of each interval just on its target."""
        aims = plan.search.aims.copy()
        for i, (target, sample, high) in enumerate(zip(self.targets, plan.search.samples, highs, strict=True)):
            if high > target.pf / 3:
                aims[i] = min(sample.probability(plan.best.design, high) * target.pf / high / (1 + slack), 0.5)
        return aims

    def _states(self, plan: Plan, state: State) -> Review:
        sampler = PathSampler(self.space.problem(plan.best.design), self.expansion)
        whole = replace(state, prior=sampler, earlier_pool=None, examined=False)
        each = [
            replace(whole, surrogate=target.of(state.surrogate), least_mass=target.pf / 4) if target.mode else whole
            for target in self.targets
        ]
        return Review(plan, whole, each)

    def _verified(self, review: Review, memory: Memory) -> tuple[Review, Verdict]:
        """Judge the design as any run would. Each target that binds also needs its tolerance, and a call near it."""
        whole, stopping, audit = review.state, self.parts.stopping, self.parts.audit
        going_on = Verdict(whole, Counts(jumps=memory.counts.jumps))
        binding = [s for s, t in zip(review.each, self.targets, strict=True) if _binds(s, t)]
        for state in (state for state in binding if state is not whole and not stopping(state)):
            return replace(review, lagging=state), going_on
        for state in binding if stopping(whole) else ():
            if self.calls.first_new(points := _unsupported(state), whole.allowed) is not None:
                return replace(review, points=points), going_on
        verdict = super().judge(whole, memory)
        if not verdict.ending:
            return review, verdict
        each = []
        for state, target in zip(review.each, self.targets, strict=True):
            audited = whole.problem.system == "series" and whole.progress()[1] <= 3 * target.pf
            if audit and state is not whole and not audited:
                probe = self.calls.first_new(audit.probes(state, 1), whole.allowed)
                if probe is not None:
                    return review, replace(verdict, ending=None, probe=probe)
            if state is not whole and state in binding and not stopping.confirm(state):
                return replace(review, lagging=state.as_examined()), replace(verdict, ending=None)
            each.append(state if state is whole or state in binding else _rough(state))
        return replace(review, each=each), verdict

    def rank(self, state: State) -> Array:
        """Beside pending calls, `state` is one that believes their forecasts."""
        review = self.review
        assert review
        believed = state.surrogate is not review.state.surrogate
        if review.points is not None and not believed:
            return review.points
        if review.points is not None:
            search = review.plan.search
            samples = [
                replace(s, surrogate=t.of(state.surrogate)) for s, t in zip(search.samples, self.targets, strict=True)
            ]
            plan = replace(review.plan, search=replace(search, samples=samples))
            points = plan.challenge(state.allowed, state.rng("challenge"))
            return proposals.rank(state) if points is None else points
        if review.lagging and believed:
            return proposals.rank(replace(state, surrogate=state.surrogate.only(*review.lagging.surrogate.modes)))
        return proposals.rank(review.lagging or state)

    def _next_beside_pending(self, state: State) -> Array | None:
        assert self.review
        if self.review.points is None and self.review.lagging is None:
            return super()._next_beside_pending(state)
        believed = state.changed(surrogate=state.surrogate.believer(self.calls.pending))
        return self.calls.first_new(self.rank(believed), believed.allowed)

    def adopt(self, state: State, memory: Memory) -> None:
        """The progress display also names the design."""
        show = self.progress
        self.progress = lambda step: show(replace(step, phase=f"{step.phase} at {text(self.values)}"))
        try:
            super().adopt(state, memory)
        finally:
            self.progress = show

    @property
    def values(self) -> dict[str, Any]:
        """The best design so far, by name."""
        return self.space.values(self.review.plan.best.design if self.review else self.space.middle)

    def result(self) -> Solution:
        """Return the result of the best design so far, with that design among its details."""
        if self.calls.good < self.initial:  # no design is chosen from part of the first points
            solution = outcome(None, self.ending or endings.UNFINISHED, self.calls, (), self.history, self.initial)
            return described(solution, self.space, self.targets, None, [])
        solution = super().result()
        assert self.review
        with single_threaded_libraries():
            review, each = self.review, []
            for state in review.each:
                if state is review.state:
                    each.append((*(solution.interval or (0, 1)), solution.pf))
                else:
                    wider = replace(_rough(state), surrogate=state.surrogate.inflated(self.parts.safeguards.unearned))
                    low, pf, high = (state if self.ending and self.ending.converged else wider).estimate.at(-1)
                    each.append((low, high, pf))
        return described(solution, self.space, self.targets, review.plan.best.design, each)


def _binds(state: State, target: Target) -> bool:
    low, _, high = state.progress()
    return high > target.pf / _BINDS and low < target.pf * _BINDS


def _rough(state: State) -> State:
    """Return the state of a target that does not bind, whose Pf is wanted only roughly."""
    return replace(state, parts=replace(state.parts, cov=0.03), effort=0.5)


def _unsupported(state: State) -> Array:
    """Return typical failures if no call of this design is near them, the most typical first."""
    failures, calls = failures_by(state.draws, len(state.draws.ends) - 1), state.surrogate.points
    calls, problem = calls[of_this_design(state.view)], state.problem
    if not len(failures):
        return failures
    if len(calls):
        figures = remoteness(problem, calls, failures, state.view.reaching, 1.0)
        if np.quantile(figures, 0.25) <= _REMOTE:
            return failures[:0]
    u = problem.to_normal(state.view.held(failures))
    return failures[np.argsort(cdist(u, u).sum(axis=1))]
