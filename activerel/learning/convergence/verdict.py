"""After each fit: end the loop, make a checking call, or go on learning."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from activerel.learning.calls import Calls
from activerel.learning.convergence import endings
from activerel.learning.convergence.audit import EARLY, REJUDGING
from activerel.learning.convergence.goal import Goal
from activerel.learning.convergence.observed import hopeless, untested_sites
from activerel.learning.curve import unsupported
from activerel.learning.diagnostics.residuals import Residual
from activerel.learning.diagnostics.witnesses import confirmation_points
from activerel.learning.estimation.posterior import FLOOR
from activerel.learning.state import State
from activerel.learning.time_rules import B
from activerel.problem.arrays import Array
from activerel.surrogate.censored.jumps import largest_jump

_IDLE_CALLS = 6
_UNDECIDED_CALLS = 15
_MOST_POOL_POINTS = 1.2e9
_MOST_POOL_PATHS = 2e7


@dataclass(frozen=True)
class Counts:
    """What one verdict hands to the next.

    The fits in a row at which the stopping rule was `met`, `confirmed` or `undecided`, or the time rule `idle`; all
    fits that showed `jumps`; and the calls spent on `mapping` a non-computable region.
    """

    met: int = 0
    confirmed: int = 0
    undecided: int = 0
    idle: int = 0
    jumps: int = 0
    mapping: int = 0


@dataclass(frozen=True, eq=False)
class Verdict:
    """An `ending`, a `probe` to call, or neither. `state` may have a larger pool or other targets than it came with."""

    state: State
    counts: Counts
    ending: endings.Ending | None = None
    probe: Array | None = None


def judge(
    state: State, counts: Counts, residuals: Sequence[Residual], calls: Calls, goal: Goal, initial: int, budget: int
) -> Verdict:
    """Go through the checks from the cheapest to the dearest; the first that is not passed decides."""
    parts, surrogate, guards, can_call = state.parts, state.surrogate, state.parts.safeguards, calls.spent < budget
    jump, confirmed = max(map(largest_jump, surrogate.fitted.learned.values())), counts.confirmed
    holds = len(surrogate.points) >= initial and parts.stopping(state)
    counts = replace(counts, met=(counts.met + 1) * holds, jumps=counts.jumps + (jump > 0), confirmed=0)
    met = counts.met >= getattr(parts.stopping, "repeats", 1)
    if jump and (met or counts.jumps > guards.calls_after_a_jump):
        return Verdict(state, counts, endings.jump(jump))
    if not met:
        if parts.audit and can_call and audit_helps_to_learn(state, residuals):
            return Verdict(state, counts, probe=calls.first_new(parts.audit.probes(state, EARLY), state.allowed))
        counts = replace(counts, idle=(counts.idle + 1) * _time_rule_is_idle(state))
        return Verdict(state, counts, endings.WRONG_INSTANT if counts.idle >= _IDLE_CALLS else None)

    while hasattr(parts.estimator, "sums") and (cov := parts.estimator.sums(state).cov()) > parts.cov:
        plausible = state.failure_regions[-1].plausible.mass
        if not (more := _paths_to_add(state, cov, plausible)):
            return Verdict(state, counts, endings.pool_too_small(len(state.pool), parts.cov, plausible))
        state = state.grown(more)
        if not parts.stopping(state):
            return Verdict(state, replace(counts, met=0))

    if parts.audit:
        probe = calls.first_new(parts.audit.probes(state, 1 if budget else REJUDGING), state.allowed)
        # A model that has surprised, and shows no failure, may have a narrow peak that the next calls would climb.
        calm = guards.calm_calls * (1 if state.progress()[1] > FLOOR else 10)
        if probe is not None or guards.surprises([r for r in residuals if np.isfinite(r.score)][-calm:]):
            return Verdict(state, counts, probe=probe)
    if parts.guarded:
        region, tolerance = state.target_regions.predicted, getattr(parts.stopping, "tolerance", 0.05)
        last, rng = state.targets[-1], state.rng("witness")
        points = confirmation_points(surrogate, state.problem, region, last, guards.untested, rng)
        probe = calls.first_new(points, state.allowed) if budget else None
        if probe is not None or not guards.tested(surrogate, residuals, tolerance, bool(budget)):
            return Verdict(state, counts, probe=probe)
    if state.non_computable and can_call and counts.mapping < guards.mapping_calls:
        probe = calls.first_new(state.non_computable.probes(0.02 * state.progress()[1], state.rng("mapping")))
        if probe is not None:
            return Verdict(state, replace(counts, mapping=counts.mapping + 1), probe=probe)
    if (probe := calls.first_new(untested_sites(state), state.allowed)) is not None:
        return Verdict(state, counts, probe=probe)
    if ending := hopeless(state):
        return Verdict(state, counts, ending)
    if confirm := getattr(parts.stopping, "confirm", None):
        for target in state.targets[state.targets < state.horizons[-1]] if parts.guarded and budget else ():
            points, excess = unsupported(state, int(np.searchsorted(state.careful[1].ends, target)))
            if excess > 0 and (probe := calls.first_new(points[len(points) // 4 :], state.allowed)) is not None:
                return Verdict(state, counts, probe=probe)
        if (answer := confirm(state)) and not goal.reached(state.targets, state.estimate.curve.pf):
            state = state.changed(targets=goal.targets(state.estimate.curve.pf))
            answer = confirm(state) and goal.reached(state.targets, state.estimate.curve.pf)
        state, undecided = state.as_examined(), (counts.undecided + 1) * (answer is None)
        counts = replace(counts, confirmed=(confirmed + 1) * bool(answer), undecided=undecided)
        if counts.confirmed < getattr(parts.stopping, "confirmations", 1):
            return Verdict(state, counts, endings.NO_CANDIDATE if undecided > _UNDECIDED_CALLS else None)
    return Verdict(state, counts, endings.settled(state.estimate, state.targets[-1], bool(confirm), bool(parts.audit)))


def audit_helps_to_learn(state: State, residuals: Sequence[Residual]) -> bool:
    """Return whether to audit early: while slopes are unknown, which far corners give well, or once it can be aimed."""
    if len(state.surrogate.failed):
        return False  # far calls are the likeliest to fail, so learning goes first
    return len(state.surrogate.points) < state.surrogate.features or (len(residuals) >= 3 and state.half_width() < 3)


def _time_rule_is_idle(state: State) -> bool:
    """Return whether the instant that the time rule chooses holds next to none of the band's width."""
    if not state.parts.time_rule:
        return False
    candidates, (low, _, high) = state.at_best_instant, state.statistics.band(B)
    z = np.abs(candidates.mean / candidates.std)
    return bool(np.mean(candidates.weights * (special.ndtr(B - z) - special.ndtr(-B - z))) < 1e-4 * (high - low))


def _paths_to_add(state: State, cov: float, plausible: float) -> int:
    """Return by how many paths the pool should grow to meet its CoV, or 0 if no affordable pool would."""
    size, instants, wanted = len(state.pool), len(state.sampler.grid), state.parts.cov
    most = int(max(min(_MOST_POOL_POINTS / instants, _MOST_POOL_PATHS), size))
    if cov < 0.5:
        needed = size * (cov / wanted) ** 2
        return 0 if needed > most else int(min(max(1.05 * needed, 1.2 * size), most)) - size
    # Too few paths fail to tell. Boole's bound on the plausible failures says whether growing can help at all.
    if not plausible or (state.pool.centres is None and plausible * instants * most * wanted**2 < 1):
        return 0
    return min(4 * size, most) - size
