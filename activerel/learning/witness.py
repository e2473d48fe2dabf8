"""Calls that bear out the plainest claims of a surrogate, however sure it is of them."""

from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial.distance import cdist

from activerel.problem.arrays import Array
from activerel.sampling.centres import systematic

if TYPE_CHECKING:
    from activerel.learning.state import State

_CANDIDATES = 200


def witnesses(state: "State") -> Array:
    """Return points to call, the best first, or none if the calls so far are witness enough."""
    problem, surrogate, core, rng = state.problem, state.surrogate, state.cores[state.aim], state.rng("witness")
    if core.mass and surrogate.response.values.min() > 0:  # failure is claimed, but no call has shown it
        points = state.points_of(core)[systematic(core.shares, _CANDIDATES, rng)]
        return points[np.argsort(-state.predicted(points))[_CANDIDATES // 5 :]]  # clearly past the edge, but not far
    if core.mass > 0.5 and len(surrogate.points) < 3 * surrogate.features + 6:
        # Where most of the mass fails, it is a safe region that can hide. Fill the gaps between the calls.
        u = rng.standard_normal((_CANDIDATES, problem.dimension)) * 0.8
        gaps = cdist(u, problem.to_normal(surrogate.points)).min(axis=1)
        order = np.argsort(-gaps * np.exp(-np.mean(u * u, axis=1) / 2))
        return problem.from_normal(u[order], rng.choice(problem.times[: state.targets[-1] + 1], _CANDIDATES))
    return surrogate.points[:0]
