"""What the values themselves show of how they came about: rounding, plateaus and gaps."""

from dataclasses import replace

import numpy as np

from activerel.evaluation import Response
from activerel.problem.arrays import Array, Mask

_FINEST_STEP = 2e-3  # of the values' scatter; finer rounding passes as noise
_NEAREST = 3


def rounding_step(values: Array) -> float:
    """Return the step to which all values are rounded, or 0. The even first calls must not pass for it."""
    levels = np.unique(values[np.isfinite(values)])
    if len(levels) < 4 or (len(levels) == len(values) and len(levels) < 5):
        return 0.0
    gaps = np.diff(levels)
    for step in gaps.min() / np.arange(1, 21):
        if step > _FINEST_STEP * levels.std() and np.abs(gaps / step - np.rint(gaps / step)).max() < 1e-6:
            return float(step)
    return 0.0


def plateaus(values: Array, points: Array, step: float) -> tuple[Mask, Mask]:
    """Return the calls that are infinite or share the greatest value, and the same for the least.

    Calls that have an input in common may share a value because the other inputs have no effect, which is no plateau.
    """
    varied = np.ptp(points, axis=0) > 0

    def shared(side: int) -> Mask:
        endless, rest = side * values == np.inf, values[np.isfinite(values)]
        if step or not len(rest):
            return endless
        same = values == side * np.max(side * rest)
        apart = same.sum() > 1 and np.all(np.ptp(points[same][:, varied], axis=0) > 0)
        return endless | (same & apart)

    return shared(1), shared(-1)


def gap_at(values: Array, level: float) -> float:
    """Return the gap in the values at `level`, over the spread of the few next to it; 0 if a side has too few."""
    above, below = np.sort(values[values > level]), np.sort(values[values <= level])
    fewer, more = sorted([len(above), len(below)])
    if fewer < 2 or more < _NEAREST + 2:
        return 0.0
    spread = np.ptp(above[:_NEAREST]) + np.ptp(below[-_NEAREST:])
    return float((above[0] - below[-1]) / (spread * (1 if fewer >= _NEAREST else 2) + 1e-300))


def with_collapse(response: Response, collapse: bool) -> Response:
    """Return the response with −inf for a call that gave no value, if that counts as `collapse`."""
    values = response.values
    return replace(response, values=np.where(np.isnan(values), -np.inf, values)) if collapse else response
