"""The ways in which the loop ends, each with a status that says what to do next."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from activerel.learning.estimate import FLOOR

if TYPE_CHECKING:
    from activerel.learning.learner import Learner
    from activerel.learning.state import State

_MOST_POOL_POINTS = 1.2e9
_MOST_POOL_PATHS = 2e7


@dataclass(frozen=True)
class Ending:
    """`doubt` multiplies the surrogate's standard deviation in the reported interval, where it has not been earned."""

    converged: bool
    status: str
    doubt: float = 1.0


UNFINISHED = Ending(False, "Not converged: the run has not ended yet, and this is its estimate so far.", 2.0)
NO_CANDIDATE = Ending(False, "Not converged: no point is left at which a call could help.", 2.0)


def out_of_budget(budget: int) -> Ending:
    """The calls are used up."""
    return Ending(False, f"Not converged: the budget of {budget} calls ran out. Raise max_calls to go on.", 2.0)


def settled(learner: "Learner") -> Ending:
    """The stopping rule is met, and the audit, if there is one, has nothing more to ask."""
    state = learner.state
    assert state
    if state.estimate.curve.pf[-1] < FLOOR:
        return Ending(False, f"Not converged: no failure was found. If the model can fail, Pf is below {FLOOR:g}.")
    if not hasattr(state.parts.stopping, "confirm"):
        return Ending(True, "Converged: the stopping rule is met.")
    width = f"Converged: the 95% interval is within ±{state.estimate.half_width(-1):.1%}"
    if state.parts.audit:
        return Ending(True, f"{width}, and the audit found no other failure.")
    return Ending(True, f"{width}, assuming that the model is smooth with one failure region (no audit).")


def hopeless(learner: "Learner") -> Ending | None:
    """Return an ending if more calls cannot help."""
    return None


def paths_to_add(state: "State") -> int:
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


def pool_too_small(state: "State") -> Ending:
    """The pool cannot grow enough."""
    if not state.regions[-1].mass:
        return Ending(False, "Not converged: no failure was found, and the surrogate sees none.")
    return Ending(
        False,
        f"Not converged: too few of the {len(state.pool):,} paths fail, and no pool within reach would give a CoV of "
        f"{state.parts.cov:.0%}. Use pool='weighted', or the method 'auto'.",
    )
