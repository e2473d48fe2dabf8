"""The time to failure of runs in which damage only grows.

Where growth has no bound, the last margin leaps from safe to far beyond failure, while the life stays smooth.
"""

import numpy as np

from activerel.problem.arrays import Array

_RUNAWAY = 4.0  # times the first margin
_RESOLVED = 8  # steps
_OVERLAP, _FARTHEST = 0.1, 4.0  # of a run's length
_TESTED_AT, _TOLERANCE = 0.75, 0.12


def runs_away(margins: Array) -> bool:
    """Whether no margin rises before failure, every safe one still falls, and a failed one stopped or ran off."""
    with np.errstate(invalid="ignore"):
        falls, failed = -np.diff(margins, axis=1), np.any(margins <= 0, axis=1)
        rises = (falls < -1e-9 * np.abs(margins[:, :1])) & (margins[:, :-1] > 0)
        wild = ~(falls[:, -1] > 0) | (margins[:, -1] < -_RUNAWAY * margins[:, 0])
    return bool(not rises.any() and not np.any(falls[~failed, -1] <= 0) and np.any(wild & failed & (margins[:, 0] > 0)))


def lives(margins: Array, output: Array | None) -> Array:
    """Return each run's life in steps of the grid: inf if it is only known to outlast them, and NaN if unknown.

    A safe run is continued along the `output` of a failed one, at its own pace. That is done only if it gives the
    lives of the other failed runs from their first three quarters.
    """
    life, last = np.where(np.isnan(margins).any(axis=1), np.nan, np.inf), margins.shape[1] - 1
    for row in np.flatnonzero(np.any(margins <= 0, axis=1)).tolist():
        step = int(np.argmax(margins[row] <= 0))
        before, after = margins[row, [step - 1, step]]
        life[row] = step and step - (after / (after - before) if np.isfinite(after - before) else 0.5)
    guides = [row for row in np.argsort(-life).tolist() if _RESOLVED <= life[row] <= last]
    if output is None or len(guides) < 2:
        return life
    y = output * np.sign(output[guides[0], int(life[guides[0]])] - output[guides[0], 0])

    def continued(row: int, end: int) -> float:
        found = (_remaining(y[row, : end + 1], margins[row, : end + 1], y[g], life[g]) for g in guides if g != row)
        return end + next((time for time in found if time > 0), np.inf)

    ends = {row: int(_TESTED_AT * life[row]) for row in guides}
    errors = np.array([abs(continued(row, end) - life[row]) / (life[row] - end + 4) for row, end in ends.items()])
    if np.isfinite(errors).any() and errors[np.isfinite(errors)].max() <= _TOLERANCE:
        for row in np.flatnonzero(life == np.inf).tolist():
            life[row] = longer if (longer := continued(row, last)) < _FARTHEST * last else np.inf
    return life


def _remaining(y: Array, margin: Array, guide: Array, life: float) -> float:
    """Return the steps that `y` still needs if it goes on like `guide`; NaN if the two do not overlap."""
    end, steps = len(y) - 1, np.arange(int(np.ceil(life)) + 1)
    guide, start = guide[steps], max(y[end // 2], guide[0])
    span = end - np.interp(start, y, np.arange(end + 1))
    if not (
        span >= _OVERLAP * end and np.all(np.diff(guide) > 0) and y[-1] < guide[-1] < np.inf and margin[-2] > margin[-1]
    ):
        return np.nan
    limit = y[-1] + margin[-1] * (y[-1] - y[-2]) / (margin[-2] - margin[-1])
    begun, now, failing = np.interp([start, y[-1], limit], guide, steps)
    failing += max(limit - guide[-1], 0) / (guide[-1] - guide[-2])
    return float((failing - now) * span / (now - begun))
