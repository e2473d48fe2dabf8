"""The search for one design point.

A search is a generator: it yields the standard normal points that it needs and receives g there. So many searches
can share each batch of model calls.
"""

import math
from collections.abc import Generator
from dataclasses import dataclass

import numpy as np

from activerel.problem.arrays import Array
from activerel.problem.distribution import LARGEST_U

_LONGEST_MOVE = 6.0
_HALVINGS = 8
_RADII = (1.0, 2.0, 3.0, 4.5, 6.0, 8.0)


@dataclass(frozen=True, eq=False)
class Plane:
    """The limit state linearised at the point `u`: g ≈ slope · (beta − alpha·u).

    `beta` is ±`LARGEST_U` where the surface lies out of reach. After a failed search it is NaN, `failure` gives
    the reason, and `lowest` is the least g that was seen.
    """

    beta: float
    alpha: Array
    u: Array
    slope: float = math.nan
    hessian: Array | None = None
    failure: str = ""
    lowest: float = math.inf

    @property
    def found(self) -> bool:
        """Whether `u` is a design point."""
        return abs(self.beta) < LARGEST_U


@dataclass(frozen=True)
class Settings:
    """The forward-difference step and the tolerance, both in standard deviations, and the iteration limit."""

    step: float
    tolerance: float
    iterations: int


Search = Generator[Array, Array, Plane]


def search(u: Array, hessian: Array | None, settings: Settings, reach: float) -> Search:
    """Minimise ‖u‖ on g = 0 within the radius `reach`, by sequential quadratic programming with a line search.

    The first step from the identity as `hessian` is that of Hasofer, Lind, Rackwitz and Fiessler. Later ones use
    the curvature that BFGS updates learn, which keeps the search from circling on a bent surface.
    """
    hessian = np.eye(len(u)) if hessian is None else hessian
    values = yield np.vstack([u, u + settings.step * np.eye(len(u))])
    g = lowest = values[0]
    if math.isinf(g):
        finite, lowest = yield from _with_finite_margin(u, g, reach)
        if finite is None:
            return _failed(u, "the margin is infinite at the start and all around it", lowest)
        u = finite
        values = yield np.vstack([u, u + settings.step * np.eye(len(u))])
        g = values[0]
    if math.isnan(g):
        return _failed(u, "the model gave no value at the start", -math.inf)
    gradient = yield from _gradient(u, g, values[1:], settings.step)
    for _ in range(settings.iterations):
        slope = math.sqrt(gradient @ gradient)
        if not slope > 0:
            return _failed(u, "the gradient is zero" if slope == 0 else "the model gave no gradient", lowest)
        normal, distance = -gradient / slope, g / slope
        beta = normal @ u + distance
        if abs(beta) > reach and math.copysign(1, beta) * (normal @ u) > 0.9 * reach:
            return Plane(math.copysign(LARGEST_U, beta), normal, u, slope)

        along_u, along_normal = np.linalg.solve(hessian, np.column_stack([u, normal])).T
        multiplier = (distance + normal @ along_u) / (normal @ along_normal)
        move = multiplier * along_normal - along_u
        length, sideways = np.linalg.norm(move), np.linalg.norm(u - (normal @ u) * normal)
        if length < settings.tolerance and sideways < 10 * settings.tolerance:
            u = u + move
            beta = math.copysign(np.linalg.norm(u), beta)
            return Plane(beta, u / beta if abs(beta) > 0.1 else normal, u, slope, hessian)

        penalty = 2 * max(abs(multiplier), np.linalg.norm(u)) / slope
        trusted = length < min(30 * settings.tolerance, 0.3)  # so near, the error of the gradient rules the merit
        move *= min(1, _LONGEST_MOVE / length)
        for _ in range(_HALVINGS):
            trial = (u + move) * reach / max(np.linalg.norm(u + move), reach)
            (value,) = yield trial[None]
            lowest = min(lowest, value)
            if trial @ trial / 2 + penalty * abs(value) < (math.inf if trusted else u @ u / 2 + penalty * abs(g)):
                break
            move /= 2
        else:
            return _failed(u, "the line search found no better point", lowest)

        values = yield trial + settings.step * np.eye(len(u))
        new_gradient = yield from _gradient(trial, value, values, settings.step)
        moved = trial - u
        if 3 * settings.step < np.linalg.norm(moved) < 1:
            hessian = _bfgs(hessian, moved, moved + beta / slope * (new_gradient - gradient))
        u, g, gradient = trial, value, new_gradient
    return _failed(u, f"it had not settled after {settings.iterations} iterations", lowest)


def _failed(u: Array, reason: str, lowest: float) -> Plane:
    return Plane(math.nan, np.zeros(len(u)), u, failure=reason, lowest=lowest)


def _with_finite_margin(u: Array, g: float, reach: float) -> Generator[Array, Array, tuple[Array | None, float]]:
    """Step away from an infinite `g` at `u`. Return a near point with a finite margin, if any, and the least g seen."""
    lowest, along = g, np.vstack([np.ones(len(u)), u]) if u.any() else np.ones((1, len(u)))
    directions = np.vstack([np.eye(len(u)), along / np.linalg.norm(along, axis=1, keepdims=True)])
    for radius in _RADII:
        points = u + radius * np.vstack([directions, -directions])
        if not len(points := points[np.linalg.norm(points, axis=1) <= reach]):
            break
        values = yield points
        lowest = np.fmin.reduce([lowest, *values])
        if np.isfinite(values).any():
            return points[np.argmin(np.where(np.isfinite(values), math.copysign(1, g) * values, np.inf))], lowest
        for far in points[values == -g][:1]:  # a finite margin lies between safe and failed, or nowhere
            near = u
            for _ in range(_HALVINGS):
                (value,) = yield (middle := (near + far) / 2)[None]
                if math.isfinite(value):
                    return middle, lowest
                near, far = (middle, far) if value == g else (near, middle)
    return None, lowest


def _gradient(u: Array, g: float, forward: Array, step: float) -> Generator[Array, Array, Array]:
    """Return forward differences, and backward ones where the model gave no finite value."""
    gradient = (forward - g) / step
    missing = ~np.isfinite(gradient)
    if missing.any():
        gradient[missing] = (g - (yield u - step * np.eye(len(u))[missing])) / step
    return np.where(np.isfinite(gradient), gradient, np.nan)


def _bfgs(hessian: Array, s: Array, y: Array) -> Array:
    """Return the update for the move s and the change of gradient y, with Powell's damping."""
    pushed = hessian @ s
    expected = s @ pushed
    if s @ y < 0.2 * expected:
        y = pushed + 0.8 * expected / (expected - s @ y) * (y - pushed)
    updated = hessian - np.outer(pushed, pushed) / expected + np.outer(y, y) / (s @ y)
    return updated if np.trace(updated) < 1e4 * len(s) and expected > 1e-4 * (s @ s) else np.eye(len(s))
