"""The mean curvature of a limit state, judged by the calls that looked for other failure regions.

Those lie on the axes, so they give the mean curvature and no more: a saddle goes unseen. g may also be far from
linear across a flat surface, so each value is first read as a distance, by how g rises along the normal.
"""

import math

import numpy as np
from scipy import optimize, special

from activerel.problem.arrays import Array
from activerel.solvers.binormal import hazard
from activerel.solvers.design_points.space import Space
from activerel.solvers.design_points.tracking import Track, probes_around

_LEAST_BETA = 0.1  # nearer, the value at the origin says nothing that the plane does not


def curvature_factor(space: Space, track: Track) -> float:
    """Return roughly the true Pf over the plane's at the worst instant, or 1 without evidence. It calls no model.

    Two unlike readings of the distances must agree on the direction, and the milder one counts.
    """
    plane = track.planes[track.worst]
    if not plane.found or plane.beta < _LEAST_BETA or len(plane.u) == 1 or track.other_regions:
        return 1.0
    probes = probes_around(plane)
    t, depth = track.times[track.worst], plane.beta - probes @ plane.alpha
    (centre,), values = (space.known(u, t, track.mode) / plane.slope for u in (space.origin[None], probes))
    if not (np.isfinite(values).all() and 0 < centre < values[0]):
        return 1.0
    sideways = np.sum(probes**2) - np.sum((probes @ plane.alpha) ** 2)
    logs = []
    for distances in (_by_exponential(values, depth[0]), _by_parabola(values, depth[0], centre, plane.beta)):
        kappa = 2 * np.sum(distances[1:] - depth[1:]) / sideways
        # Hohenbichler's formula, for equal curvatures
        logs.append(-(len(plane.u) - 1) / 2 * math.log(max(1 + float(kappa * hazard(plane.beta)), 0.02)))
    return math.exp(np.clip(np.median([0, *logs]), -50, 50))


def _by_exponential(values: Array, far: float) -> Array:
    """Return the distances d at which (exp(kd) − 1)/k has these values, where the first is at the distance `far`."""
    ratio = np.clip(values[0] / far, 0.02, 1e20)
    k = optimize.brentq(lambda x: special.exprel(x) - ratio, -60, 60) / far
    return np.log1p(np.maximum(k * values, -0.99)) / k if k else values


def _by_parabola(values: Array, far: float, centre: float, beta: float) -> Array:
    """Return the same where ln(value/d) is a parabola in d, which also has the value `centre` at the distance β."""
    coefficients = np.polyfit([0, beta / far, 1], np.log([1, centre / beta, values[0] / far]), 2)
    d = np.linspace(0, 2 * far, 401)
    rising = np.maximum.accumulate(d * np.exp(np.minimum(np.polyval(coefficients, np.minimum(d / far, 1)), 500)))
    return np.interp(values, rising, d)
