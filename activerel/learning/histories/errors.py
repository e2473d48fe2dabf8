"""How far a recurrence misses the least margin of runs that it has not seen, and what that does to Pf.

The rows of one run are not independent, so each run gives one error.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from activerel.evaluation import Response
from activerel.learning.estimation.interval import Z95
from activerel.problem.arrays import Array, Indices
from activerel.surrogate.histories.dynamics import Dynamics

FORECASTS = 6
"""So many runs near failure must have been forecast before they were made."""

_NEAR = 3.0  # the factor in ln Pf by which a run may lie from the limit state
_RECENT = 12
_SHARED = 0.5  # of the error that comes from the fit, the part that all paths near failure may have in common
_SURPRISE = 0.4  # of the predicted margin


@dataclass(frozen=True, eq=False)
class Errors:
    """The true least margin less the predicted one, near failure up to one instant.

    Attributes:
        bias, scatter: its mean and standard deviation.
        doubt, freedom: the standard error of `bias`, and its degrees of freedom.
        misfit: the root mean square that is left in runs that the fit has seen, which more runs would not lower.
        forecast: that of the last runs, each predicted before it was made, and `tested` their number.
        surprises: runs that came much nearer to failure than the others suggest.
        slope: the rise of ln Pf when all margins fall by 1.
        by_instant: for each instant, the root mean square of the error of the least margin so far.
    """

    bias: float
    scatter: float
    doubt: float
    freedom: int
    misfit: float
    forecast: float
    tested: int
    surprises: Indices
    slope: float
    by_instant: Array

    @classmethod
    def of(
        cls,
        dynamics: Dynamics,
        points: Array,
        response: Response,
        forecasts: Mapping[str, Array],
        last: int,
        slope: float,
        collapse: bool,
    ) -> "Errors":
        """Compare the runs with their predictions up to the grid index `last`.

        With `collapse`, a run that stopped counts as a failure, which no recurrence foresees.
        """
        rows, known, fitted = dynamics.rows, dynamics.known, dynamics.margin(points)

        def so_far(margins: Array, own: np.ndarray | slice = slice(None)) -> Array:
            return np.minimum.accumulate(np.where(known[own], np.nan_to_num(margins, nan=-1), 1e6), axis=1)

        true = so_far(dynamics.margin(points, response.outputs)[rows])
        left_out = so_far(dynamics.margin(points[rows], dynamics.left_out))
        errors, predicted = (true - left_out)[:, last], left_out[:, last]
        distance = slope * np.minimum(np.abs(predicted), np.abs(true[:, last]))
        near = np.flatnonzero(distance <= max(_NEAR, np.sort(distance)[:3].max()))
        near = near[-max(_RECENT, len(near) * 2 // 3) :]

        missed = np.empty(0)
        if forecasts.keys() >= dynamics.outputs.keys():
            index = rows - len(points) + len(first := next(iter(forecasts.values())))
            own = np.flatnonzero((index >= 0) & (distance <= _NEAR))
            own = own[~np.isnan(first[index[own], 0])][-FORECASTS:]
            if len(own):
                foreseen = {name: forecasts[name][index[own]] for name in dynamics.outputs}
                missed = (true[own] - so_far(dynamics.margin(points[rows[own]], foreseen), own))[:, last]
        size, misfit = max(_rms(errors[near]), _rms(missed)), _rms((true - so_far(fitted[rows]))[near, last])
        bias = float(errors[near].mean())
        doubt = np.sqrt(size**2 / len(near) + _SHARED**2 * max(size**2 - misfit**2, 0))

        surprising = (-errors > np.maximum(_SURPRISE * predicted, 4 * size)) & (slope * -errors > 1)
        surprises = np.union1d(rows[surprising], np.flatnonzero(np.isnan(response.values) & collapse))
        by_instant = np.sqrt(np.mean((true - left_out)[near] ** 2, axis=0))
        scatter = float(np.sqrt(max(size**2 - bias**2, 0)))
        return cls(bias, scatter, doubt, len(near), misfit, _rms(missed), len(missed), surprises, slope, by_instant)

    @property
    def spreading(self) -> float:
        """What the scatter adds to ln Pf. All of it counts as uncertain, since its tails are not known."""
        return min((self.slope * self.scatter) ** 2 / 2, 1.5)

    @property
    def half_width(self) -> float:
        """The 95% error of ln Pf."""
        return float(np.hypot(special.stdtrit(self.freedom, 0.975) * self.slope * self.doubt, Z95 * self.spreading))

    def at_best(self, runs: int) -> float:
        """Return the 95% error that the misfit alone would leave after so many runs."""
        return Z95 * float(np.hypot(self.slope * self.misfit / np.sqrt(runs), (self.slope * self.misfit) ** 2 / 2))


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2))) if len(values) else 0.0
