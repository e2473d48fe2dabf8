"""A rising curve between the instants of its grid: straight in the logarithm, or just straight where it leaves zero.

Under deterioration Pf can grow severalfold in one step, and a straight line would then lie far above it.
"""

import math

import numpy as np

from activerel.problem.arrays import Array


def curve_at(wanted: Array, times: Array, values: Array) -> Array:
    """Return the curve at the times `wanted`."""
    before = np.clip(np.searchsorted(times, wanted, side="right") - 1, 0, len(times) - 2)
    low, high = values[before], values[before + 1]
    along = (wanted - times[before]) / (times[before + 1] - times[before])
    return np.where(low > 0, np.abs(low) ** (1 - along) * np.abs(high) ** along, along * high)


def crossing(times: Array, values: Array, level: float) -> float:
    """Return the first time at which the curve reaches `level`; inf if it never does."""
    reached = values >= level
    if not reached.any():
        return math.nan if np.isnan(values).any() else math.inf
    i = int(reached.argmax())
    if not i:
        return float(times[0])
    low, high = values[i - 1 : i + 1]
    along = np.interp(np.log(level), np.log([low, high]), [0, 1]) if low > 0 else level / high
    return float(times[i - 1] + along * (times[i] - times[i - 1]))
