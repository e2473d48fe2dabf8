"""Design points of one failure mode over time, each search starting from its neighbours' answers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import special

from activerel import checks
from activerel.problem.arrays import Array
from activerel.problem.distribution import LARGEST_U
from activerel.solvers.design_points.search import Plane, Search, Settings, search
from activerel.solvers.design_points.space import Space

_COARSE_INSTANTS = 17
_NEGLIGIBLE = 1e-2
_REGION_SEARCHES = 3
REGION_MARGIN = 6.0
"""A design point whose β² is larger by this much adds about 5% to Pf."""


@dataclass(frozen=True, eq=False)
class Track:
    """One plane for each of `times`. `other_regions` are the further failure regions seen at the worst instant."""

    times: Array
    planes: Sequence[Plane]
    mode: str | None
    stationary: bool = False
    other_regions: Sequence[Plane] = ()

    @cached_property
    def beta(self) -> Array:
        """The reliability index at each instant."""
        return np.array([plane.beta for plane in self.planes])

    @cached_property
    def alpha(self) -> Array:
        """The unit normal towards failure at each instant."""
        return np.array([plane.alpha for plane in self.planes])

    @property
    def worst(self) -> int:
        """The position of the lowest index, the last of several."""
        return len(self.planes) - 1 - int(np.argmin(np.nan_to_num(self.beta[::-1], nan=np.inf)))


class Tracker:
    """Runs the searches of one mode."""

    def __init__(self, space: Space, mode: str | None, settings: Settings) -> None:
        self.space, self.mode, self.settings = space, mode, settings
        self._least = math.inf

    def track(self, times: Array) -> Track:
        """Follow the design point from the last instant; look around at the worst one, and take a nearer point."""
        track = self.follow(times, len(times) - 1, self.from_origin(times[-1]))
        worst = track.worst
        other_regions = self._other_regions(times[worst], track.planes[worst])
        nearest = min((plane for plane in other_regions if plane.found), key=lambda plane: plane.beta, default=None)
        if nearest and nearest.beta < track.beta[worst] - 2 * self.settings.tolerance:
            other_regions = [track.planes[worst], *(plane for plane in other_regions if plane is not nearest)]
            other = self.follow(times, worst, nearest)
            pairs = zip(track.planes, other.planes, strict=True)
            track = replace(other, planes=[old if old.beta < new.beta else new for old, new in pairs])
        least = track.beta[worst] ** 2
        return replace(
            track, other_regions=[plane for plane in other_regions if not plane.beta**2 > least + REGION_MARGIN]
        )

    def follow(self, times: Array, anchor: int, plane: Plane) -> Track:
        """Carry the `plane` at position `anchor` to a few instants in turn, then to those between them in batches."""
        if self._stationary(times, anchor, plane):
            return Track(times, [plane] * len(times), self.mode, stationary=True)
        planes = {anchor: plane}
        coarse = np.unique(np.linspace(0, len(times) - 1, _COARSE_INSTANTS).round().astype(int)).tolist()
        for side in ([i for i in coarse[::-1] if i < anchor], [i for i in coarse if i > anchor]):
            for previous, i in pairwise([anchor, *side]):
                (planes[i],) = self.solve(times[[i]], [planes[previous]])
        while gaps := [(i, j) for i, j in pairwise(sorted(planes)) if j - i > 1]:
            middles = [(i + j) // 2 for i, j in gaps]
            starts = [between(planes[i], planes[j], (j - i) // 2 / (j - i)) for i, j in gaps]
            planes.update(zip(middles, self.solve(times[middles], starts), strict=True))
        return Track(times, _negligible_as_safe([planes[i] for i in range(len(times))]), self.mode)

    def solve(self, times: Array, starts: Sequence[Plane]) -> list[Plane]:
        """Search at each instant from the point of a plane, and from the origin where that fails."""
        return self._run([self._warm(start) for start in starts], times)

    def from_origin(self, t: float) -> Plane:
        """Search from the origin, then from other points: the gradient may be zero there, or lead nowhere."""
        size = len(self.space.origin)
        directions = np.vstack([np.ones(size), -np.ones(size), np.random.default_rng(0).standard_normal((2, size))])
        directions *= np.array([[1], [2], [3], [5]]) / np.linalg.norm(directions, axis=1, keepdims=True)
        (centre,) = self.space.values(self.space.origin[None], t, self.mode)
        failures = []
        for start in (self.space.origin, *directions):
            (plane,) = self._run([search(start, None, self.settings, LARGEST_U)], np.array([t]))
            if np.sign(centre) * plane.beta < -self.settings.tolerance:
                plane = Plane(math.nan, plane.alpha, plane.u, failure="it ended beyond a failure region", lowest=0)
            if not plane.failure:
                return plane
            failures.append(plane)
        return replace(failures[0], lowest=min(plane.lowest for plane in failures))

    def _run(self, searches: list[Search], times: Array) -> list[Plane]:
        planes = self.space.run(searches, times, self.mode)
        self._least = min([self._least, *(plane.beta for plane in planes if plane.found)])
        return planes

    def _warm(self, start: Plane) -> Search:
        # An instant that is e⁻²⁰ times as likely to fail as the worst needs no exact answer, nor calls so far out.
        reach = min(max(9.0, math.sqrt(self._least**2 + 40)), LARGEST_U)
        lowest = math.inf
        if not start.failure:
            plane = yield from search(start.u, start.hessian, self.settings, reach)
            if not plane.failure and (plane.found or plane.beta == start.beta):
                return plane
            lowest = plane.lowest
        plane = yield from search(self.space.origin, None, self.settings, reach)
        return replace(plane, lowest=min(lowest, plane.lowest))

    def _stationary(self, times: Array, anchor: int, plane: Plane) -> bool:
        """Whether g is the same at all instants: by its form, or by one call each at a point near the design point."""
        problem = self.space.problem
        if len(times) == 1 or not (problem.takes_time or any(not p.stationary for p in problem.processes.values())):
            return True
        point = plane.u + 0.3 * np.cos(np.arange(len(plane.u)) + 0.5)
        for sample in (times[[anchor, len(times) // 3]], times):
            values = self.space.values(np.tile(point, (len(sample), 1)), sample, self.mode)
            if np.any(values != values[0]) or math.isinf(values[0]):
                return False
        return plane.found

    def _other_regions(self, t: float, plane: Plane) -> list[Plane]:
        """Return failure regions on the safe side of the plane, as far as calls on the axes and opposite it show."""
        if not plane.found or plane.beta <= 0:
            return []
        probes = probes_around(plane)
        other_regions: list[Plane] = []
        for probe in probes[self.space.values(probes, t, self.mode) <= 0]:
            if len(other_regions) < _REGION_SEARCHES and not any(
                probe @ other.alpha >= other.beta for other in other_regions
            ):
                (other,) = self._run([search(probe, None, self.settings, LARGEST_U)], np.array([t]))
                distinct = all(np.linalg.norm(other.u - known.u) > 0.3 for known in (plane, *other_regions))
                unplaced = Plane(math.nan, probe / np.linalg.norm(probe), probe, failure="no design point")
                other_regions.append(other if other.found and other.beta > 0 and distinct else unplaced)
        return other_regions


@dataclass(frozen=True, kw_only=True)
class SearchOptions:
    """The options of the search for design points.

    Attributes:
        difference_step: the forward-difference step, in standard deviations. By default 0.001, or 0.01 or 0.1 if
            the model's output proves to be rounded.
        search_tolerance: a search ends at a move shorter than this, by default the difference step.
        max_iterations: the limit for one search.
    """

    difference_step: float | None = None
    search_tolerance: float | None = None
    max_iterations: int = 50

    def __post_init__(self) -> None:
        checks.set_option(self, "difference_step", checks.fraction)
        checks.set_option(self, "search_tolerance", checks.fraction)
        checks.set_option(self, "max_iterations", checks.count)

    def trackers(self, space: Space, t: float) -> list[Tracker]:
        """Return a tracker for each mode of a series system, or one for g as a whole."""
        step = self.difference_step or space.difference_step(t)
        settings = Settings(step, self.search_tolerance or step, self.max_iterations)
        space.values(np.vstack([space.origin, step * np.eye(len(space.origin))]), t)
        modes: Sequence[str | None] = space.modes if space.problem.system == "series" and space.modes else [None]
        return [Tracker(space, mode, settings) for mode in modes]


def probes_around(plane: Plane) -> Array:
    """Return points just past the radius β, on the safe side of a plane: first opposite it, then on the axes."""
    axes = np.eye(len(plane.u))
    probes = math.sqrt(plane.beta**2 + REGION_MARGIN) * np.vstack([-plane.alpha, axes, -axes])
    return probes[probes @ plane.alpha < 0.7 * plane.beta]


def between(first: Plane, second: Plane, share: float) -> Plane:
    """Return a start for a search at that share of the way between the instants of two planes."""
    if first.found and second.found and first.alpha @ second.alpha > 0.7:
        return replace(first, u=first.u + share * (second.u - first.u))
    return min(first, second, key=lambda plane: math.inf if plane.failure else abs(plane.beta))


def _negligible_as_safe(planes: list[Plane]) -> list[Plane]:
    """Count an instant as safe if its searches saw no failure and Pf at its solved neighbours is negligible.

    Such instants are common: before a load has begun to act, nothing can fail.
    """
    solved = np.flatnonzero([not plane.failure for plane in planes])
    pfs = special.ndtr([-planes[i].beta for i in solved])
    for i, plane in enumerate(planes):
        if plane.failure and plane.lowest > 0 and len(solved):
            after = int(np.searchsorted(solved, i))
            if pfs[max(after - 1, 0) : after + 1].max() < _NEGLIGIBLE * pfs.max():
                planes[i] = Plane(LARGEST_U, plane.alpha, plane.u)
    return planes
