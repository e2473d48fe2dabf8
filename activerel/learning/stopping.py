"""Stopping rules. Each says whether the surrogate is good enough; the loop wants that `repeats` times in a row."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

import numpy as np

from activerel import checks
from activerel.learning.estimate import Z95, relative_half_width
from activerel.learning.survey import SURE
from activerel.learning.time_rules import B

if TYPE_CHECKING:
    from activerel.learning.state import State


class StoppingRule(Protocol):
    """A function of the state. It may have the attribute `repeats`, which is 1 otherwise."""

    def __call__(self, state: "State") -> bool: ...


@dataclass(frozen=True)
class Band:
    """The band from P⁻ to P⁺ is narrow against P (Dang, Valdebenito and Faes).

    `side` is "lower" for their first rule (inequality 14), "upper" for the second (15), and "both" for the third (13).
    """

    side: str = "both"
    tolerance: float = 0.10
    b: float = B
    repeats: int = 2

    def __post_init__(self) -> None:
        object.__setattr__(self, "side", checks.one_of("side", self.side, ("lower", "upper", "both")))
        checks.count("repeats", self.repeats)
        checks.fraction("tolerance", self.tolerance)
        checks.fraction("b / 2.5", self.b / 2.5)

    def __call__(self, state: "State") -> bool:
        low, pf, high = state.survey.band(self.b)
        if state.pool.centres is None and high * len(state.pool) < 1e-3:
            return True  # nothing is left to learn from this pool: it has to grow
        width = {"lower": pf - low, "upper": high - pf, "both": high - low}[self.side]
        return width <= self.tolerance * pf


@dataclass(frozen=True)
class MinimumU:
    """Every path is decided: U = |mean|/std is at least `threshold` where it is most in doubt."""

    threshold: float = SURE
    repeats: int = 1

    def __post_init__(self) -> None:
        checks.positive("threshold", self.threshold)
        checks.count("repeats", self.repeats)

    def __call__(self, state: "State") -> bool:
        survey, noise = state.survey, max(mode.lead.noise for mode in state.surrogate.modes.values())
        # Where the deviation is down to the nugget's, as at a call, no further call can lower it.
        return bool(np.all((np.abs(survey.mean) >= self.threshold * survey.std) | (survey.std <= noise)))


@dataclass(frozen=True)
class Budget:
    """Never satisfied, so that the run spends all of `max_calls`: for comparisons at equal cost."""

    def __call__(self, state: "State") -> bool:
        return False


@dataclass(frozen=True)
class Interval:
    """The 95% interval of Pf, sampling error included, has a relative half-width of at most `tolerance`."""

    tolerance: float = 0.05
    repeats: int = 1

    def __post_init__(self) -> None:
        checks.fraction("tolerance", self.tolerance)
        checks.count("repeats", self.repeats)

    @property
    def cov(self) -> float:
        """The sampling error that is aimed at, which takes up a tenth of the variance allowed."""
        return 0.33 * self.tolerance / Z95

    def __call__(self, state: "State") -> bool:
        """Judge on the small pool, which is quick, with room for its noise; `confirm` has the last word."""
        widths = [relative_half_width(*state.belief.quantiles(target)) for target in state.targets]
        return bool(np.max(widths) <= 1.2 * self.tolerance)

    def confirm(self, state: "State") -> bool:
        """Judge on the interval that would be reported."""
        belief = state.careful[1]
        if belief.degenerate[np.searchsorted(belief.ends, state.targets)].any():
            return False
        widths = [relative_half_width(*belief.quantiles(target)) for target in state.targets]
        return max(widths) <= self.tolerance and max(map(state.estimate.half_width, state.targets)) <= self.tolerance


STOPPING_RULES: dict[str, StoppingRule] = {
    "band-lower": Band("lower"),
    "band-upper": Band("upper"),
    "band": Band(),
    "min-u": MinimumU(),
    "budget": Budget(),
    "interval": Interval(),
}
