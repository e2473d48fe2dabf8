"""After each fit: end the loop, make a checking call, or go on learning."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from activerel.learning import endings
from activerel.learning.endings import Ending
from activerel.learning.estimate import relative_half_width
from activerel.learning.jumps import largest_jump
from activerel.learning.state import State
from activerel.learning.time_rules import B
from activerel.problem.arrays import Array

if TYPE_CHECKING:
    from activerel.learning.learner import Learner

SPARE_CALLS = 3  # beyond one for each input: with fewer, nothing has tested the slopes' fit
_ROUGH_HALF_WIDTH = 0.5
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


def judge(learner: "Learner") -> Verdict:
    """Go through the checks from the cheapest to the dearest; the first that is not passed decides."""
    state, parts = learner.state, learner.parts
    assert state
    met, jump = learner.streak >= getattr(parts.stopping, "repeats", 1), largest_jump(state.surrogate)
    learner.tally["jump"] += jump > 0
    if jump and (met or learner.tally["jump"] > _CALLS_AFTER_A_JUMP):
        return Verdict(state, endings.jump(jump))
    can_call = learner.calls.spent < learner.budget
    if not met:
        if parts.audit and can_call and _roughly_known(state):
            return Verdict(state, probe=learner.calls.first_new(parts.audit.probes(state), state))
        learner.tally["idle"] = (learner.tally["idle"] + 1) * _time_rule_is_idle(state)
        return Verdict(state, endings.WRONG_INSTANT if learner.tally["idle"] >= _IDLE_CALLS else None)

    confirm = getattr(parts.stopping, "confirm", None)
    while parts.estimator != "posterior" and state.tally.cov() > parts.cov:
        if not (more := _paths_to_add(state)):
            return Verdict(state, endings.pool_too_small(state))
        state = state.grown(more)
        if not parts.stopping(state):
            return Verdict(state, reopened=True)

    if parts.audit:
        probe = learner.calls.first_new(parts.audit.probes(state, lenient=not can_call), state)
        if probe is not None or any(finding.surprising for finding in learner.findings[-_CALM_CALLS:]):
            return Verdict(state, probe=probe)
    if confirm and len(state.surrogate.points) < state.surrogate.features + SPARE_CALLS:
        return Verdict(state)
    if state.unknown and can_call and learner.tally["mapping"] < _MAPPING_CALLS:
        probe = learner.calls.first_new(state.unknown.probes(0.02 * state.progress()[1], state.rng("mapping")))
        if probe is not None:
            learner.tally["mapping"] += 1
            return Verdict(state, probe=probe)
    if confirm and confirm(state) and not learner.goal.reached(state):
        state = state.changed(targets=learner.goal.next_targets(state))
    if confirm and not (confirm(state) and learner.goal.reached(state)):
        return Verdict(state)
    return Verdict(state, endings.settled(state))


def _roughly_known(state: State) -> bool:
    """Return whether Pf is known well enough to aim the audit. Made early, its calls also help to learn."""
    return relative_half_width(*state.progress()) < _ROUGH_HALF_WIDTH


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
