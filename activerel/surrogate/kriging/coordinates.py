"""The coordinates in which a surrogate sees physical points, free of units."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from activerel.problem import Problem
from activerel.problem.arrays import Array

_SCORES = np.array([-4.5, -2.0, 0.0, 2.0])


@dataclass(frozen=True, eq=False)
class Coordinates:
    """Feature i is (x − centre)/scale of column i, after x → asinh(x/knee) where the knee is above zero.

    That is a logarithm for x well above the knee, and stays defined below it. Columns past the last feature are
    ignored, which drops the time for a model that takes none. The features listed in `rates` are then
    multiplied by the age, from 0 at the start to 2 at the end, so that they have no effect at first.
    """

    centre: Array
    scale: Array
    knee: Array
    rates: tuple[int, ...] = ()

    @classmethod
    def of(cls, problem: Problem, logarithmic: bool = False) -> "Coordinates":
        """Scale each input to unit scatter; if `logarithmic`, first take the logarithm of those that keep a sign."""
        rows = []
        for marginal in problem.marginals(problem.times[:: max(1, (len(problem.times) - 1) // 20), None]):
            far, low, median, high = np.atleast_2d(marginal.from_normal(_SCORES)).T
            knee = 0.0
            if logarithmic and (low.min() > 0.25 * median.max() or far.min() > 0):
                knee = 0.05 * far.min() if far.min() > 0.02 * median.min() else 0.1 * median.min()
            low, high = _bend(low.min(), knee), _bend(high.max(), knee)
            rows.append(((low + high) / 2, (high - low) / 4 or 1.0, knee))
        if problem.takes_time:
            rows.append((problem.times[[0, -1]].mean(), np.ptp(problem.times) / 4, 0.0))
        centre, scale, knees = np.array(rows, dtype=float).T
        return cls(centre, scale, knees)

    def __len__(self) -> int:
        return len(self.centre)

    def columns(self, columns: Sequence[Any], xp: Any = np) -> list[Any]:
        """Return the features for physical columns that broadcast with each other. `xp` is NumPy or torch."""
        x = [(_bend(columns[i], self.knee[i], xp) - self.centre[i]) / self.scale[i] for i in range(len(self))]
        return [column * (1 + x[-1] / 2) if i in self.rates else column for i, column in enumerate(x)]

    def __call__(self, points: Array) -> Array:
        """Return the features of points, shape (n, features)."""
        return np.column_stack(self.columns(list(points.T)))


def _bend(x: Any, knee: float, xp: Any = np) -> Any:
    if not knee:
        return x
    x = x / knee
    return xp.copysign(xp.log(xp.abs(x) + xp.sqrt(x * x + 1)), x)  # asinh, at a third of the cost of NumPy's
