"""Where importance sampling should aim: the design points over time, and whatever else a random search finds."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from activerel.problem.arrays import Array, Indices
from activerel.problem.distribution import LARGEST_U
from activerel.sampling import Centres
from activerel.solvers.design_points.search import Plane
from activerel.solvers.design_points.space import Space
from activerel.solvers.design_points.tracking import REGION_MARGIN, Tracker

_PROBES = 400
_MOST_REGIONS = 10
_UNSHIFTED = 0.1


def find_centres(space: Space, trackers: list[Tracker], rng: np.random.Generator) -> Centres | None:
    """Return centres with shares in proportion to their Φ(−β), or None if no failure is found.

    Probes go in random directions to just past the lowest β so far. One that fails on the safe side of all known
    planes reveals a region, which is followed over time like the first.
    """
    times = space.problem.times
    regions: list[Array] = []  # for each, β·α at every instant; NaN where it has no point
    for tracker in trackers:
        track = tracker.track(times)
        regions.append(_points(track.planes))
        regions += [_points(tracker.follow(times, track.worst, r).planes) for r in track.other_regions if r.found]
    whole = Tracker(space, None, trackers[0].settings)
    for radius in (3.0, 5.0, 8.0, 12.0):
        nearest = np.fmin.reduce(np.linalg.norm(regions, axis=2).ravel(), initial=np.inf)
        reach = math.sqrt(nearest**2 + 2 * REGION_MARGIN)
        u, instants = _failing_probes(space, rng, min(reach, 1.3 * radius if nearest > 8 else math.inf))
        for _ in range(_MOST_REGIONS):
            new = np.flatnonzero(~_covered(u, np.array(regions)[:, instants]))
            if not len(new):
                break
            regions.append(_region(whole, u[new[0]], instants[new[0]]))
            u, instants = u[new[1:]], instants[new[1:]]
        if nearest <= 8 or len(u) or reach < 1.3 * radius:
            break

    region, instants = np.nonzero(np.isfinite(regions).all(axis=2))
    if not len(region):
        return None
    u = np.array(regions)[region, instants]
    pfs = special.softmax(special.log_ndtr(-np.linalg.norm(u, axis=1)))
    early = pfs / np.maximum(np.cumsum(np.bincount(instants, pfs))[instants], 1e-300)  # for the start of the curve
    shares = (1 - _UNSHIFTED) * (0.85 * pfs + 0.15 * early / early.sum())
    keep = shares > 1e-7
    shares = np.r_[shares[keep], 1 - shares[keep].sum()]
    return Centres(np.vstack([u[keep], space.origin]), np.r_[instants[keep], 0], shares)


def _points(planes: Sequence[Plane]) -> Array:
    return np.array([max(p.beta, 0) * p.alpha if p.beta < LARGEST_U else p.alpha * np.nan for p in planes])


def _covered(u: Array, centres: Array) -> np.ndarray:
    """Whether each point lies about beyond the plane of one of the centres at its instant."""
    beta = np.linalg.norm(centres, axis=2)
    return np.any(np.sum(centres * u, axis=2) >= beta * (0.85 * beta - 0.2), axis=0)


def _failing_probes(space: Space, rng: np.random.Generator, radius: float) -> tuple[Array, Indices]:
    """Return the failing ones of random points out to `radius`, nearest first, and their grid positions."""
    u = rng.standard_normal((_PROBES, len(space.origin)))
    u *= radius * np.linspace(0.65, 1, _PROBES)[:, None] / np.linalg.norm(u, axis=1, keepdims=True)
    instants = rng.integers(len(space.problem.times), size=_PROBES)
    fails = space.values(u, space.problem.times[instants]) <= 0
    return u[fails], instants[fails]


def _region(tracker: Tracker, u: Array, instant: int) -> Array:
    """Return the design points that a search from a failing point leads to, or else the edge of failure on its ray."""
    space, times = tracker.space, tracker.space.problem.times
    (plane,) = tracker.solve(times[[instant]], [Plane(0.0, u, u)])
    if plane.found and _covered(u[None], _points([plane])[None])[0]:
        return _points(tracker.follow(times, instant, plane).planes)
    safe, failing = 0.0, 1.0
    for _ in range(5):
        middle = (safe + failing) / 2
        safe, failing = (safe, middle) if space.values(middle * u[None], times[instant])[0] <= 0 else (middle, failing)
    near = space.values(np.tile(1.2 * failing * u, (len(times), 1)), times) <= 0
    near[instant] = True
    return np.where(near[:, None], failing * u, np.nan)
