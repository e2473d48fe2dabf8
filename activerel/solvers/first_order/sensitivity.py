"""How the Pf of a method that linearises at design points responds to errors in g."""

import numpy as np
from scipy import linalg, special

from activerel.problem import Problem
from activerel.problem.arrays import Array
from activerel.resampling import systematic
from activerel.solvers.binormal import hazard
from activerel.solvers.design_points.tracking import Track

_PLANES = 24
_OFFSET = 0.5
_TYPICAL_TILT = 0.1


def sensitivity(problem: Problem, tracks: list[Track], pf: float, curved: bool) -> tuple[Array, Array]:
    """Return points, and rows of roughly ∂ ln Pf / ∂g at them.

    In the first row, the worst plane accounts for its own probability. The rest of Pf comes from crossings, in
    proportion to each instant's probability and to the length of α among the processes. The other rows are the tilts
    of the worst plane, which move the design point, and its curvature for a method that is `curved`.
    """
    pairs = [(t, plane) for track in tracks for t, plane in zip(track.times, track.planes, strict=True) if plane.found]
    pairs.sort(key=lambda pair: pair[1].beta)
    pfs = special.ndtr([-plane.beta for _, plane in pairs])
    crossing = max(1 - pfs[0] / pf, 0.0)
    picks = systematic(pfs, _PLANES)

    t, worst = pairs[0]
    points, slopes = [problem.from_normal(worst.u, t)], [[-(1 - crossing) * hazard(worst.beta) / worst.slope]]
    for i, count in zip(*np.unique(picks, return_counts=True), strict=True):
        instant, plane = pairs[i]
        loads = np.where(np.arange(problem.dimension) < len(problem.variables), 0, plane.alpha)
        turn = (loads - plane.alpha * (loads @ loads)) / (loads @ loads + 0.01)
        length = np.linalg.norm(turn)
        offset, tilt = _OFFSET * turn / (length or 1), length / (2 * _OFFSET)
        points.append(problem.from_normal([plane.u, plane.u + offset, plane.u - offset], instant))
        slopes.append(crossing * count / _PLANES / plane.slope * np.array([-hazard(plane.beta), -tilt, tilt]))

    tangents = linalg.null_space(worst.alpha[None]).T
    around = problem.from_normal(worst.u + _OFFSET * np.vstack([tangents, -tangents, 0 * worst.u]), t)
    # A tilt θ costs β²θ²/2, which is taken as linear up to a typical θ.
    tilts = np.hstack([np.eye(len(tangents)), -np.eye(len(tangents)), np.zeros((len(tangents), 1))])
    tilts *= hazard(worst.beta) ** 2 * _TYPICAL_TILT / (4 * _OFFSET)
    curvature = np.r_[np.ones(2 * len(tangents)), -2 * len(tangents)] * -hazard(worst.beta) / (2 * _OFFSET**2) * curved
    rows = linalg.block_diag(np.concatenate(slopes), np.vstack([tilts, curvature]) / worst.slope)
    return np.vstack([*points, around]), rows
