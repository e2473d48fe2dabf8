"""Stopping rules. Each says whether the surrogate is good enough; the loop wants that `repeats` times in a row."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from activerel import checks
from activerel.learning.estimation.interval import Z95
from activerel.learning.estimation.statistics import SURE
from activerel.learning.state import State
from activerel.learning.time_rules import B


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

    def __call__(self, state: State) -> bool:
        low, pf, high = state.statistics.band(self.b)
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

    def __call__(self, state: State) -> bool:
        swept, noise = state.statistics, state.surrogate.noise
        # Where the deviation is down to the nugget's, as at a call, no further call can lower it.
        return bool(np.all((np.abs(swept.mean) >= self.threshold * swept.std) | (swept.std <= noise)))


@dataclass(frozen=True)
class Budget:
    """Never satisfied, so that the run spends all of `max_calls`: for comparisons at equal cost."""

    def __call__(self, state: State) -> bool:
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

    def __call__(self, state: State) -> bool:
        """Judge on the small pool, which is quick, with room for its noise; `confirm` has the last word."""
        return max(map(state.draws.half_width, state.targets)) <= 1.2 * self.tolerance

    def confirm(self, state: State) -> bool:
        """Judge on the interval that would be reported."""
        draws = state.careful[1]
        if draws.degenerate[np.searchsorted(draws.ends, state.targets)].any():
            return False
        within = max(map(draws.half_width, state.targets)) <= self.tolerance
        return within and max(map(state.estimate.half_width, state.targets)) <= self.tolerance


STOPPING_RULES: dict[str, Callable[[State], bool]] = {
    "band-lower": Band("lower"),
    "band-upper": Band("upper"),
    "band": Band(),
    "min-u": MinimumU(),
    "budget": Budget(),
    "interval": Interval(),
}
