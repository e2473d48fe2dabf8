"""Which stored calls a learner should start from."""

import numpy as np

from activerel.problem import Problem
from activerel.problem.arrays import Array, Indices
from activerel.problem.runs import FARTHEST

_MOST = 200
_CLOSEST = 0.02  # nearer than this, two calls are a finite difference and teach no more than one
_CANDIDATES = 20_000


def worth_learning(problem: Problem, points: Array, values: Array) -> Indices:
    """Return the rows that lie in the problem's range, thinned to what a Gaussian process can take.

    Of too many, half are spread over those nearest to the limit state, and the rest over all.
    """
    t, times = problem.instants(points), problem.times
    rows = np.flatnonzero((t >= times[0]) & (t <= times[-1]))
    if not len(rows):
        return rows
    scores = problem.to_normal(points[rows])
    # A gamma process starts with no scatter, so there only its median lies in range.
    medians = problem.from_normal(0 * scores, t[rows])
    inside = np.all((np.abs(scores) < FARTHEST) | (points[rows] == medians)[:, : problem.dimension], axis=1)
    rows, scores = rows[inside], np.clip(scores[inside], -FARTHEST, FARTHEST)
    if problem.takes_time:
        scores = np.column_stack([scores, 4 * t[rows] / np.ptp(times)])
    order = np.argsort(np.abs(values[rows]), kind="stable")
    order = np.r_[order[: 5 * _MOST], order[5 * _MOST :: len(order) // _CANDIDATES + 1]]
    rows, scores = rows[order], scores[order]
    gaps, chosen = np.full(len(rows), np.inf), list[int]()
    for most, among in ((_MOST // 2, 5 * _MOST), (_MOST, len(rows))):
        while len(chosen) < most and gaps[:among].max(initial=0) > _CLOSEST:
            chosen.append(int(np.argmax(gaps[:among])))
            gaps = np.minimum(gaps, np.linalg.norm(scores - scores[chosen[-1]], axis=1))
    return np.sort(rows[chosen])
