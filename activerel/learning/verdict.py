"""After each fit: end the loop, make a checking call, or go on learning."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from activerel.learning import endings
from activerel.learning.audit import EARLY, REJUDGING
from activerel.learning.endings import Ending
from activerel.learning.estimate import FLOOR
from activerel.learning.jumps import largest_jump
from activerel.learning.state import State
from activerel.learning.time_rules import B
from activerel.learning.witness import witnesses
from activerel.problem.arrays import Array

if TYPE_CHECKING:
    from activerel.learning.learner import Learner

_SPARE_CALLS = 4  # beyond one for each input: with fewer, nothing has tested the slopes' fit
_CALM_CALLS = 2
_CALLS_AFTER_A_JUMP = 15
_MAPPING_CALLS = 12
_IDLE_CALLS = 6
_MOST_POOL_POINTS = 1.2e9
_MOST_POOL_PATHS = 2e7


@dataclass(frozen=True, eq=False)
class Verdict:
    """`state` may have a larger pool or other targets than it came with; `reopened` says that this undid the stop."""

    state: State
    ending: Ending | None = None
    probe: Array | None = None
    reopened: bool = False


@dataclass
class Counts:
    """What the verdicts remember: fits that showed a jump, idle calls in a row, and calls that mapped failed ones."""

    jumps: int = 0
    idle: int = 0
    mapping: int = 0


def judge(learner: "Learner") -> Verdict:
    """Go through the checks from the cheapest to the dearest; the first that is not passed decides."""
    state, parts, counts = learner.state, learner.parts, learner.counts
    assert state
    met, jump = learner.streak >= getattr(parts.stopping, "repeats", 1), largest_jump(state.surrogate)
    counts.jumps += jump > 0
    if jump and (met or counts.jumps > _CALLS_AFTER_A_JUMP):
        return Verdict(state, endings.jump(jump))
    can_call = learner.calls.spent < learner.budget
    if not met:
        if parts.audit and can_call and audit_helps_to_learn(learner, state):
            return Verdict(state, probe=learner.calls.first_new(parts.audit.probes(state, EARLY), state))
        counts.idle = (counts.idle + 1) * _time_rule_is_idle(state)
        return Verdict(state, endings.WRONG_INSTANT if counts.idle >= _IDLE_CALLS else None)

    while parts.estimator != "posterior" and state.tally.cov() > parts.cov:
        if not (more := _paths_to_add(state)):
            return Verdict(state, endings.pool_too_small(state))
        state = state.grown(more)
        if not parts.stopping(state):
            return Verdict(state, reopened=True)

    if parts.audit:
        probe = learner.calls.first_new(parts.audit.probes(state, 1 if learner.budget else REJUDGING), state)
        calm = _CALM_CALLS * (1 if state.progress()[1] > FLOOR else 4)  # to find no failure at all is itself suspect
        valued = [finding for finding in learner.findings if np.isfinite(finding.score)]
        if probe is not None or any(finding.surprising for finding in valued[-calm:]):
            return Verdict(state, probe=probe)
    confirm = getattr(parts.stopping, "confirm", None)
    if confirm:
        probe = learner.calls.first_new(witnesses(state), state) if learner.budget else None
        if probe is not None or not _tested(learner, state):
            return Verdict(state, probe=probe)
    if state.unknown and can_call and counts.mapping < _MAPPING_CALLS:
        probe = learner.calls.first_new(state.unknown.probes(0.02 * state.progress()[1], state.rng("mapping")))
        if probe is not None:
            counts.mapping += 1
            return Verdict(state, probe=probe)
    if confirm and confirm(state) and not learner.goal.reached(state):
        state = state.changed(targets=learner.goal.next_targets(state))
    if confirm and not (confirm(state) and learner.goal.reached(state)):
        return Verdict(state)
    return Verdict(state, endings.settled(state))


def audit_helps_to_learn(learner: "Learner", state: State) -> bool:
    """Return whether to audit early: while slopes are unknown, which far corners give well, or once it can be aimed."""
    if len(state.surrogate.failed):
        return False  # far calls are the likeliest to fail, so learning goes first
    return len(state.surrogate.points) < state.surrogate.features or (
        len(learner.findings) >= 3 and state.half_width() < 3
    )


def _tested(learner: "Learner", state: State) -> bool:
    """Return whether enough ordinary calls have tested the fit, so that its narrow interval is no passing luck.

    An irregular model must have been nearly settled before each of the last two.
    """
    surrogate, ordinary = state.surrogate, [finding for finding in learner.findings if not finding.audit]
    calls, audits = len(surrogate.points), len(learner.findings) - len(ordinary)
    if calls < surrogate.features + _SPARE_CALLS or calls - audits < 1.25 * surrogate.features:
        return False
    nearly = 3 * getattr(state.parts.stopping, "tolerance", 0.05)
    last, limit = (1, max(nearly, 1)) if surrogate.smooth else (2, nearly)
    return not learner.budget or all(finding.half_width <= limit for finding in ordinary[-last:])


def _time_rule_is_idle(state: State) -> bool:
    """Return whether the instant that the time rule chooses holds next to none of the band's width."""
    if not state.parts.time_rule:
        return False
    candidates, (low, _, high) = state.at_best_instant, state.survey.band(B)
    z = np.abs(candidates.mean / candidates.std)
    return np.mean(candidates.weights * (special.ndtr(B - z) - special.ndtr(-B - z))) < 1e-4 * (high - low)


def _paths_to_add(state: State) -> int:
    """Return by how many paths the pool should grow to meet its CoV, or 0 if no affordable pool would."""
    size, instants = len(state.pool), len(state.problem.times)
    most = int(max(min(_MOST_POOL_POINTS / instants, _MOST_POOL_PATHS), size))
    cov = state.tally.cov()
    if cov < 0.5:
        needed = size * (cov / state.parts.cov) ** 2
        return 0 if needed > most else int(min(max(1.05 * needed, 1.2 * size), most)) - size
    # Too few paths fail to tell. Boole's bound on the plausible failures says whether growing can help at all.
    bound = state.regions[-1].mass * instants
    if not bound or (state.pool.centres is None and bound * most * state.parts.cov**2 < 1):
        return 0
    return min(4 * size, most) - size
