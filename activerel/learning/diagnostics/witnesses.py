"""Calls that would bear out the surrogate's plainest claims, where learning at the limit state never goes."""

from collections.abc import Iterator

import numpy as np
from scipy import stats
from scipy.spatial.distance import cdist

from activerel.problem import Problem
from activerel.problem.arrays import Array, Indices
from activerel.resampling import systematic
from activerel.sampling.region import Region
from activerel.surrogate import Surrogate

_CANDIDATES, _STEPS = 200, 60
_ALIKE = 0.7  # failures belong to one side if they lie this share of the way to its centre, or further


def confirmation_points(
    surrogate: Surrogate, problem: Problem, predicted: Region, last: int, untested: float, rng: np.random.Generator
) -> Array:
    """Return such calls, the best first; none if others have borne the claims out.

    `untested` is the share of an irregular model's failures that may lie deeper than the calls, on any one side.
    """
    unseen = surrogate.response.values.min() > 0  # no call has shown failure
    if predicted.mass and (unseen or not surrogate.smooth):
        points = predicted.points(problem)[systematic(predicted.shares, _CANDIDATES, rng)]
        if unseen:
            return points[np.argsort(-surrogate.mean(points))[_CANDIDATES // 5 :]]  # clearly past the edge, but not far
        if len(deep := _beyond_the_calls(surrogate, problem, points, untested)):
            return deep
    if predicted.mass > 0.5 and len(surrogate.points) < 3 * surrogate.features + 6:
        # Where most of the mass fails, it is a safe region that can hide. Fill the gaps between the calls.
        u = rng.standard_normal((_CANDIDATES, problem.dimension)) * 0.8
        gaps = cdist(u, problem.to_normal(surrogate.points)).min(axis=1)
        order = np.argsort(-gaps * np.exp(-np.mean(u * u, axis=1) / 2))
        return problem.from_normal(u[order], rng.choice(problem.times[: last + 1], _CANDIDATES))
    return surrogate.points[:0]


def _beyond_the_calls(surrogate: Surrogate, problem: Problem, failures: Array, untested: float) -> Array:
    """Return deep failures of a side where too many lie deeper than the calls.

    A failure region may end again, as beyond a resonance, and calls at its near edge cannot show that. A call speaks
    for a failure if it fails too, lies further out on that side and further behind the edge, and is no outlier among
    the failures. A safe call out there shows that the region ends, but not where.
    """
    u, calls = problem.to_normal(failures), surrogate.points[surrogate.response.values <= 0]
    squares = np.sum(problem.to_normal(calls) ** 2, axis=1)
    for rows, centre in _sides(u):
        if len(rows) > untested * len(u):
            depths = _depths(surrogate, problem, failures[rows], centre)
            typical = calls[squares <= np.sum(u[rows] ** 2, axis=1).max() + 2]
            spoken_for = np.all(_depths(surrogate, problem, typical, centre)[:, None] >= depths, axis=2).any(axis=0)
            if np.sum(~spoken_for) > untested * len(u):
                order = np.argsort(-stats.rankdata(depths, axis=0).min(axis=1))
                return failures[rows[order[len(rows) // 50 :]]]  # the very deepest may be wild
    return failures[:0]


def _depths(surrogate: Surrogate, problem: Problem, points: Array, centre: Array) -> Array:
    """Return how far each point lies towards `centre`: from the origin, and from the first failure on the way."""
    if not len(points):
        return np.zeros((0, 2))
    u, back = problem.to_normal(points), np.linspace(0, 1, _STEPS)
    along = u @ centre / (centre @ centre + 1e-300)
    way = u[:, None] - np.multiply.outer(np.outer(along, back), centre)
    on_the_way = problem.from_normal(way.reshape(-1, len(centre)), np.repeat(problem.instants(points), _STEPS))
    fails = surrogate.mean(on_the_way).reshape(len(u), -1) <= 0
    return np.column_stack([along, along * np.max(back * fails, axis=1)])


def _sides(u: Array) -> Iterator[tuple[Indices, Array]]:
    """Yield the groups of standard normal points that lie on one side of the origin, each with its centre."""
    left = np.arange(len(u))
    while len(left):
        rest = u[left]
        centre = rest[np.argmin(np.sum(rest**2, axis=1))]
        for _ in range(4):
            along = rest @ centre
            own = along >= min(_ALIKE * centre @ centre, np.quantile(along, 0.9))
            centre = rest[own].mean(axis=0)
        yield left[own], centre
        left = left[~own]
