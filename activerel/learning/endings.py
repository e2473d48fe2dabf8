"""The ways in which the loop ends, each with a status that says what to do next."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from activerel.learning.audit import REJUDGING
from activerel.learning.estimate import FLOOR

if TYPE_CHECKING:
    from activerel.learning.learner import Learner
    from activerel.learning.state import State

_UNEARNED = 2.0


@dataclass(frozen=True)
class Ending:
    """`doubt` multiplies the surrogate's standard deviation in the reported interval, where trust is not earned."""

    converged: bool
    status: str
    doubt: float = 1.0


UNFINISHED = Ending(False, "Not converged: the run has not ended yet, and this is its estimate so far.", _UNEARNED)
NO_CANDIDATE = Ending(False, "Not converged: no point is left at which a call could help.", _UNEARNED)
NO_FAILURE = Ending(
    False, f"Not converged: no failure was found. Pf is below {FLOOR:g}, unless the model fails where no call has been."
)
WRONG_INSTANT = Ending(
    False,
    "Not converged: the time rule keeps choosing instants at which nothing is in doubt, while others are. "
    "Use the method 'auto', which picks the instant and the point together.",
    _UNEARNED,
)


def out_of_budget(learner: "Learner") -> Ending:
    """The calls are used up, or none were allowed."""
    state, audit = learner.state, learner.parts.audit
    if learner.budget or state is None:
        status = f"the budget of {learner.budget} call{'s' * (learner.budget != 1)} ran out. Raise max_calls to go on."
    elif audit and learner.streak and len(audit.probes(state, REJUDGING)):
        status = (
            "the calls leave room for a failure region that none of them has seen. Refine it with start=result and a "
            "few calls, or use the method 'lean' if the model is smooth with one failure region."
        )
    else:
        status = (
            "this answer leans on a region that the surrogate has not learned, and is not to be trusted beyond its "
            "interval. Refine it with start=result and a few calls."
        )
    return Ending(False, f"Not converged: {status}", _UNEARNED)


def jump(size: float) -> Ending:
    """The model is not continuous."""
    return Ending(
        False,
        f"Not converged: g jumps by about {size:.2g} between neighbouring calls, and a surrogate cannot be trusted "
        "across a jump. Return a continuous margin, or each branch as a failure mode of its own.",
        _UNEARNED,
    )


def pool_too_small(state: "State") -> Ending:
    """The pool cannot grow enough."""
    if not state.regions[-1].mass:
        return Ending(False, "Not converged: no failure was found, and the surrogate sees none.", _UNEARNED)
    return Ending(
        False,
        f"Not converged: too few of the {len(state.pool):,} paths fail, and no pool within reach would give a CoV of "
        f"{state.parts.cov:.0%}. Use pool='weighted', or the method 'auto'.",
        _UNEARNED,
    )


def settled(state: "State") -> Ending:
    """The stopping rule is met, and the audit, if there is one, has nothing more to ask."""
    last = state.targets[-1]
    if state.estimate.curve.pf[-1] < FLOOR:
        return NO_FAILURE
    if not hasattr(state.parts.stopping, "confirm"):
        return Ending(True, "Converged: the stopping rule is met.")
    when = "" if last == state.horizons[-1] else f" of Pf up to t = {state.problem.times[last]:.4g}"
    width = f"Converged: the 95% interval{when} is within ±{state.estimate.half_width(last):.1%}"
    if state.parts.audit:
        return Ending(True, f"{width}, and the audit found no further failure region.")
    return Ending(True, f"{width}, assuming that the model is smooth with one failure region (no audit).")
