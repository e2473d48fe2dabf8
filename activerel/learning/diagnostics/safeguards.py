"""Checks before convergence is claimed, whatever the stopping rule."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from activerel.learning.diagnostics.residuals import Residual
from activerel.surrogate import Surrogate


@dataclass(frozen=True)
class Safeguards:
    """The settings of the checks on the surrogate. With d inputs, time among them:

    Attributes:
        spare_calls: d and this many calls are needed, so that something has tested the fit of the slopes.
        ordinary_calls: this many times d calls must be no audit's.
        surprise: a standardised forecast residual above this is a surprise.
        calm_calls: after a surprise, an audit needs this many calls without one; ten times as many if nothing fails.
        recent: the number of residuals from which the variance is inflated.
        chance: the root mean square of residuals that a regular model may have without inflation.
        least_inflation, most_inflation: the limits of the factor on the standard deviation of an irregular model.
        unearned: the factor on the standard deviation in the interval of a run that did not converge.
        mapping_calls: the most calls that are spent on the edge of a non-computable region.
        reach: the share of the period over which a call supports the curve: for a regular and an irregular model.
        supported: the remoteness of failures from the calls, between 0 and 1, up to which they count as supported.
        discrepancy: the standard deviation of β for each unit of remoteness beyond that; regular and irregular.
        untested: the share of an irregular model's failures that may lie deeper than the calls, on any one side.
        calls_after_a_jump: how often a jump may show before the run ends.

    >>> import activerel as ar
    >>> ar.ActiveLearning(safeguards=Safeguards(spare_calls=10)).parts.safeguards.spare_calls
    10
    """

    spare_calls: int = 4
    ordinary_calls: float = 1.25
    surprise: float = 3.0
    calm_calls: int = 2
    recent: int = 8
    chance: float = 1.45
    least_inflation: float = 1.3
    most_inflation: float = 3.0
    unearned: float = 2.0
    mapping_calls: int = 12
    reach: tuple[float, float] = (0.25, 0.12)
    supported: float = 0.3
    discrepancy: tuple[float, float] = (0.15, 1.1)
    untested: float = 0.12
    calls_after_a_jump: int = 15

    def inflation(self, residuals: Sequence[Residual], smooth: bool) -> float:
        """Return the factor by which the standard deviations of the last few forecasts should have been larger.

        One great surprise is capped, since the refit answers for it; a run of misses is what shows overconfidence. A
        smooth model's misses in the audit's far corners do not count. An irregular one is always inflated a little,
        since it was picked from so many candidates.
        """
        counted = [r for r in residuals if np.isfinite(r.score) and not (smooth and r.audit)]
        recent = np.array([min(abs(r.score), 3.5) * r.inflation for r in counted[-self.recent :]])
        scatter = np.sqrt((recent @ recent + 3) / (len(recent) + 3))
        factor = max(scatter / self.chance, 1) if smooth else max(scatter, self.least_inflation)
        return float(min(factor, self.most_inflation))

    def surprises(self, residuals: Sequence[Residual]) -> int:
        """Return how many of the forecasts were clearly wrong."""
        return sum(abs(residual.score) > self.surprise for residual in residuals)

    def tested(self, surrogate: Surrogate, residuals: Sequence[Residual], tolerance: float, can_call: bool) -> bool:
        """Return whether enough ordinary calls have tested the fit, so that its narrow interval is no passing luck.

        An irregular model must have been nearly settled before each of the last two.
        """
        ordinary, d = [residual for residual in residuals if not residual.audit], surrogate.features
        calls, audits = len(surrogate.points), len(residuals) - len(ordinary)
        if calls < d + self.spare_calls or calls - audits < self.ordinary_calls * d:
            return False
        last, limit = (1, max(3 * tolerance, 1)) if surrogate.smooth else (2, 3 * tolerance)
        return not can_call or all(residual.half_width <= limit for residual in ordinary[-last:])
