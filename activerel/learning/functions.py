"""Learning functions that score each candidate on its own. The highest score is called next."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from activerel import checks
from activerel.learning.time_rules import B, ramp
from activerel.problem import Problem
from activerel.problem.arrays import Array
from activerel.surrogate import Surrogate


@dataclass(frozen=True, eq=False)
class Candidates:
    """What a learning function gets: the points that could be called next. It returns a score for each.

    Attributes:
        problem, surrogate: those of the run.
        points: physical values, shape (n, columns).
        mean, std: the surrogate's prediction of the margin there, shape (n,). `std` is never zero.
        weights: those of the paths that the points lie on, shape (n,); all 1 in a plain pool.

    >>> import activerel as ar
    >>> def closest(candidates: Candidates):
    ...     return -abs(candidates.mean)
    >>> ar.ActiveLearning(learning=closest).parts.learning is closest
    True
    """

    problem: Problem
    points: Array
    mean: Array
    std: Array
    weights: Array
    surrogate: Surrogate | None = None

    @cached_property
    def log_density(self) -> Array:
        """The logarithm of the inputs' joint density."""
        return self.problem.log_density(self.points)


LearningFunction = Callable[[Candidates], Array]


@dataclass(frozen=True)
class BandWidth:
    """The logarithm of [Φ(−z + above) − Φ(−z − below)]·density, with z = mean/std.

    Dang, Valdebenito and Faes: L1 (equation 28) has below = b, L2 (29) has above = b, and L3 (26) has both.
    """

    below: float = B
    above: float = B

    def __post_init__(self) -> None:
        checks.positive("below + above", self.below + self.above)

    def __call__(self, candidates: Candidates) -> Array:
        # Mirrored into the lower tail, where the difference keeps its digits.
        middle = -np.abs((self.above - self.below) / 2 - candidates.mean / candidates.std)
        half = (self.above + self.below) / 2
        middle = np.maximum(middle, -1e6)
        upper, lower = special.log_ndtr(middle + half), special.log_ndtr(middle - half)
        return upper + np.log(-np.expm1(lower - upper)) + candidates.log_density


def u(candidates: Candidates) -> Array:
    """Minus U = |mean|/std (Echard, Gayton and Lemaire)."""
    return -np.abs(candidates.mean) / candidates.std


def eff(candidates: Candidates) -> Array:
    """The expected feasibility E[max(0, 2·std − |g|)] (Bichon, Eldred, Swiler, Mahadevan and McFarland)."""
    z = -np.abs(candidates.mean) / candidates.std
    return candidates.std * (ramp(z + 2) - 2 * ramp(z) + ramp(z - 2))


@dataclass(frozen=True)
class Acquisition:
    """A BoTorch acquisition function as a learning function.

    Args:
        make: a class or function that takes the surrogate as a BoTorch model, whose output fails at 0 and below.

    >>> import activerel as ar
    >>> from botorch.acquisition import UpperConfidenceBound
    >>> lowest = Acquisition(lambda model: UpperConfidenceBound(model, beta=4, maximize=False))
    >>> ar.ActiveLearning(learning=lowest).parts.learning is lowest
    True
    """

    make: Callable[[Any], Any]

    def __call__(self, candidates: Candidates) -> Array:
        from activerel.surrogate.adapters.from_botorch import acquisition_values

        assert candidates.surrogate
        return acquisition_values(self.make(candidates.surrogate.to_botorch()), candidates.points)


FUNCTIONS: dict[str, LearningFunction] = {
    "l1": BandWidth(above=0),
    "l2": BandWidth(below=0),
    "l3": BandWidth(),
    "u": u,
    "eff": eff,
}
