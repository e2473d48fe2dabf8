"""The ways in which the loop ends, each with a status that says what to do next."""

from dataclasses import dataclass

from activerel.learning.estimation.interval import Estimate
from activerel.learning.estimation.posterior import FLOOR
from activerel.problem.arrays import Array


@dataclass(frozen=True)
class Ending:
    """Whether the run converged, and the same in words."""

    converged: bool
    status: str


UNFINISHED = Ending(False, "Not converged: the run has not ended yet, and this is its estimate so far.")
NO_CANDIDATE = Ending(False, "Not converged: no point is left at which a call could help.")
NO_FAILURE = Ending(
    False,
    "Not converged: no failure was found. The calls cannot rule out a narrow failure region, and the upper end of the "
    "interval is the bound that they support.",
)
WRONG_INSTANT = Ending(
    False,
    "Not converged: the time rule keeps choosing instants at which nothing is in doubt, while others are. "
    "Use the method 'auto', which picks the instant and the point together.",
)
UNAUDITED = Ending(
    False,
    "Not converged: the calls leave room for a failure region that none of them has seen. Refine it with start=result "
    "and a few calls, or use the method 'lean' if the model is smooth with one failure region.",
)
UNLEARNED = Ending(
    False,
    "Not converged: this answer leans on a region that the surrogate has not learned, and is not to be trusted beyond "
    "its interval. Refine it with start=result and a few calls.",
)


def out_of_budget(budget: int) -> Ending:
    """The calls are used up."""
    calls = f"{budget} call{'s' * (budget != 1)}"
    return Ending(False, f"Not converged: the budget of {calls} ran out. Raise max_calls to go on.")


def jump(size: float) -> Ending:
    """The model is not continuous."""
    return Ending(
        False,
        f"Not converged: g jumps by about {size:.2g} between neighbouring calls, and a surrogate cannot be trusted "
        "across a jump. Return a continuous margin, or each branch as a failure mode of its own.",
    )


def pool_too_small(paths: int, cov: float, plausible: float) -> Ending:
    """The pool cannot grow enough. `plausible` is the probability of the region where the surrogate may fail."""
    if not plausible:
        return Ending(False, "Not converged: no failure was found, and the surrogate sees none.")
    return Ending(
        False,
        f"Not converged: too few of the {paths:,} paths fail, and no pool within reach would give a CoV of {cov:.0%}. "
        "Use pool='weighted', or the method 'auto'.",
    )


def interval_up_to(times: Array, last: int) -> str:
    """Name the interval of Pf up to the grid index `last`."""
    return "95% interval" + f" of Pf up to t = {times[last]:.4g}" * bool(last < len(times) - 1)


def settled(estimate: Estimate, last: int, by_interval: bool, audited: bool) -> Ending:
    """The stopping rule is met up to the grid index `last`, and the checks have nothing more to ask."""
    if estimate.curve.pf[-1] < FLOOR:
        return NO_FAILURE
    if not by_interval:
        return Ending(True, "Converged: the stopping rule is met.")
    width = f"Converged: the {interval_up_to(estimate.curve.times, last)} is within ±{estimate.half_width(last):.1%}"
    if audited:
        return Ending(True, f"{width}, and the audit found no further failure region.")
    return Ending(True, f"{width}, assuming that the model is smooth with one failure region (no audit).")
