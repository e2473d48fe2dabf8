"""Samples of the inputs at one instant, given that a cheap function of them is at most zero."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from activerel.problem import Problem
from activerel.problem.arrays import Array, Indices, Mask

SMALLEST_MASS = 1e-14
_KEPT = 0.12
_MOVES = 2
_STRAYS, _TRIES = 20, 20
_WIDTHS = np.array([1.3, 1.9, 2.8])


@dataclass(frozen=True, eq=False)
class Region:
    """Standard normal samples `u` at grid `instants`, with `shares` that sum to 1.

    `mass` is the region's probability, averaged over the instants. Where that is below `SMALLEST_MASS`, it is 0 and
    the samples are those that came nearest. Given observations, `states` are the samples as the posterior has them.
    """

    u: Array
    instants: Indices
    shares: Array
    mass: float
    states: Array | None = None

    @classmethod
    def mixed(cls, parts: Sequence[tuple[float, "Region"]]) -> "Region":
        """Return the regions' samples together, each region counting by its weight."""
        total, states = sum(weight for weight, _ in parts), [r.states for _, r in parts if r.states is not None]
        return cls(
            np.vstack([region.u for _, region in parts]),
            np.concatenate([region.instants for _, region in parts]),
            np.concatenate([weight / total * region.shares for weight, region in parts]),
            sum(weight / total * region.mass for weight, region in parts),
            np.vstack(states) if states else None,
        )

    def points(self, problem: Problem) -> Array:
        """Return the samples as physical points."""
        return problem.from_normal(self.u, problem.times[self.instants])

    def outskirts(self) -> "Region":
        """Return the region with its unlikely parts raised: every sample counts alike, and far ones are drawn in.

        A part that holds a few percent of the probability is otherwise often left without a centre of its own.
        """
        radii = np.linalg.norm(self.u, axis=1, keepdims=True) + 1e-300
        usual = self.shares @ radii + 0.5
        shares = np.where(radii > usual, np.exp((usual - radii) / 2), 0.2)[:, 0]
        return replace(self, u=self.u * np.minimum(usual / radii, 1), shares=shares / shares.sum())

    def times(self, factors: Array | Mask) -> "Region":
        """Return the region with each sample's probability multiplied by its factor. It has mass 0 if none is left."""
        kept = float(self.shares @ factors)
        return replace(self, shares=self.shares * factors / kept if kept else self.shares, mass=self.mass * kept)


class Walk:
    """How the search draws and moves its states, each of which stands for `dimension` standard normals."""

    def __init__(self, dimension: int) -> None:
        self.dimension = dimension

    def start(self, size: int, rng: np.random.Generator) -> Array:
        """Return independent states."""
        return rng.standard_normal((size, self.dimension))

    def moved(self, states: Array, step: float, rng: np.random.Generator) -> Array:
        """Return the states after a move that keeps their distribution. A `step` of 1 is a fresh draw."""
        return np.sqrt(1 - step**2) * states + step * rng.standard_normal(states.shape)

    def scattered(self, normals: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return a state for each row of standard normals, and its weight."""
        return normals, np.ones(len(normals))


def _in_normals(level: Callable[[Array], Array], problem: Problem) -> Callable[[Array, Indices], Array]:
    return lambda u, instants: level(problem.from_normal(u, problem.times[instants]))


def explore(
    level: Callable[[Array], Array], problem: Problem, last: int, size: int, rng: np.random.Generator
) -> Region:
    """Sample where `level` of a point is at most zero, over the instants up to `last`."""
    return search(_in_normals(level, problem), Walk(problem.dimension), last, size, rng)


def level_at(
    level: Callable[[Array], Array], problem: Problem, mass: float, size: int, rng: np.random.Generator
) -> float:
    """Return about the value below which `level` has the probability `mass`, averaged over all instants."""
    at, levels = _in_normals(level, problem), int(np.log(mass) / np.log(_KEPT))
    region = _subset(at, Walk(problem.dimension), len(problem.times) - 1, size, rng, -np.inf, 1.01 * _KEPT**levels)
    return float(np.quantile(at(region.u, region.instants), min(mass / _KEPT**levels, 1)))


def search(at: Callable[[Array, Indices], Array], walk: Walk, last: int, size: int, rng: np.random.Generator) -> Region:
    """Return the states and instants where `at` is at most zero.

    Subset simulation follows the level downhill in any dimension, but can lose a part that is steep and shows late.
    Plain samples with widened scatter find such parts by their distance alone, in few dimensions. Both take part.
    """
    followed = _subset(at, walk, last, size, rng)
    if walk.dimension > 12:
        return followed
    scattered = _widened(at, walk, last, 3 * size, rng)
    if scattered is None:
        return followed
    effective = 1 / np.sum(scattered.shares**2)
    trust = min(effective / (effective + 30) + (scattered.mass > 10 * followed.mass), 0.6 if followed.mass else 1)
    both = Region.mixed([(1 - trust, followed), (trust, scattered)])
    if effective > 30 or not followed.mass or type(walk) is not Walk:
        return both
    anchors = followed.u[:: max(size // 60, 1)]

    def apart(u: Array) -> Mask:  # not behind the tangent plane at any sample that was followed
        return np.all(u @ anchors.T < 0.6 * np.sum(anchors**2, axis=1), axis=1)

    lost = np.flatnonzero(apart(scattered.u))[:_STRAYS]
    if not len(lost) or not (more := _around(at, scattered.u[lost], scattered.instants[lost], last, size, rng)):
        return both
    parts = [part for part in (both.times(~apart(both.u)), more.times(apart(more.u))) if part.mass] or [both]
    return replace(Region.mixed([(part.mass, part) for part in parts]), mass=sum(part.mass for part in parts))


def _around(
    at: Callable[[Array, Indices], Array], u: Array, instants: Indices, last: int, size: int, rng: np.random.Generator
) -> Region | None:
    """Sample the parts of the region in which a few far samples lie. Each first moves towards the origin by itself."""
    rows = np.arange(len(u))
    for step in (0.3, 0.2, 0.15, 0.1):
        shrunk = 1 - step * rng.random((len(u), _TRIES, 1))
        tried = shrunk * u[:, None] + 3 * step * rng.standard_normal((len(u), _TRIES, u.shape[1]))
        tried[:, 0] = u
        inside = at(tried.reshape(-1, u.shape[1]), np.repeat(instants, _TRIES)).reshape(len(u), -1) <= 0
        u = tried[rows, np.where(inside, np.sum(tried**2, axis=2), np.inf).argmin(axis=1)]
    own = np.resize(rows, size)
    drawn = u[own] + rng.standard_normal((size, u.shape[1]))
    times = np.where(rng.random(size) < 0.5, instants[own], rng.integers(last + 1, size=size))
    inside = (at(drawn, times) <= 0) & (np.abs(drawn).max(axis=1) < 8.5)
    drawn, times = drawn[inside], times[inside]
    timing = (1 + (last + 1) * (times[:, None] == instants)) / 2
    weights = 1 / size / np.mean(timing * np.exp(drawn @ u.T - np.sum(u * u, axis=1) / 2), axis=1)
    return Region(drawn, times, weights / weights.sum(), float(weights.sum())) if len(drawn) else None


def _subset(
    at: Callable[[Array, Indices], Array],
    walk: Walk,
    last: int,
    size: int,
    rng: np.random.Generator,
    edge: float = 0.0,
    least: float = SMALLEST_MASS,
) -> Region:
    u, instants = walk.start(size, rng), rng.integers(last + 1, size=size)
    values, mass, step = at(u, instants), 1.0, 0.7
    threshold = np.inf
    while threshold > edge and mass > least:
        threshold = max(np.partition(values, int(_KEPT * size))[int(_KEPT * size)], edge)
        inside = np.flatnonzero(values <= threshold)
        mass *= len(inside) / size if threshold == edge else _KEPT
        seeds = np.resize(rng.permutation(inside), size)
        u, instants, values = u[seeds], instants[seeds], values[seeds]
        for _ in range(_MOVES):
            # Half the chains also move in time, by near and far jumps on a ring, which keeps the move symmetric.
            reach = (last + 1) * rng.choice([0.0, 0.0, 0.02, 0.3], size)
            new_instants = (instants + np.rint(reach * rng.standard_normal(size)).astype(int)) % (last + 1)
            new_u = walk.moved(u, step, rng)
            new_values = at(new_u, new_instants)
            moved = new_values <= threshold
            u[moved], instants[moved], values[moved] = new_u[moved], new_instants[moved], new_values[moved]
            step = min(step * np.exp(moved.mean() - 0.35), 0.95)
    return Region(u, instants, np.full(size, 1 / size), mass if threshold == edge and mass > least else 0.0)


def _widened(
    at: Callable[[Array, Indices], Array], walk: Walk, last: int, size: int, rng: np.random.Generator
) -> Region | None:
    u = rng.standard_normal((size, walk.dimension)) * np.resize(_WIDTHS, size)[:, None]
    instants, (states, factors) = rng.integers(last + 1, size=size), walk.scattered(u, rng)
    inside = (at(states, instants) <= 0) & (np.abs(u).max(axis=1) < 8.5) & (factors > 1e-12)
    u, instants = u[inside], instants[inside]
    square = np.sum(u * u, axis=1)[:, None]
    log_ratio = special.logsumexp(square / 2 * (1 - _WIDTHS**-2) - walk.dimension * np.log(_WIDTHS), axis=1)
    weights = np.exp(-log_ratio) * len(_WIDTHS) / size * factors[inside]
    mass = float(weights.sum())
    return Region(states[inside], instants, weights / mass, mass) if mass > SMALLEST_MASS else None
