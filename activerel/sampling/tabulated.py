"""A distribution's map from normal scores as a spline, since some quantile functions take microseconds a value."""

import numpy as np
from scipy import interpolate

from activerel.problem import Distribution
from activerel.problem.arrays import Array

_REACH, _STEP = 8.0, 1 / 256
_ERROR = 1e-5  # of a step, so 4e-8 in the score


class Tabulated:
    """Maps scores by a cubic spline in the steps where that was found accurate, and exactly elsewhere."""

    def __init__(self, marginal: Distribution) -> None:
        self.marginal = marginal
        z = np.arange(-_REACH, _REACH + _STEP / 2, _STEP)
        x, middles = marginal.from_normal(z), z[1:] - _STEP / 2
        spline = interpolate.CubicSpline(z, x)
        accurate = np.abs(spline(middles) - marginal.from_normal(middles)) < _ERROR * np.diff(x)
        self._coefficients, self._accurate = spline.c, accurate & (not marginal.discrete)

    def __call__(self, z: Array) -> Array:
        """Return the values for a 1-D array of scores."""
        step = np.clip((z + _REACH) / _STEP, 0, len(self._accurate) - 1).astype(np.intp)
        offset, x = z + _REACH - step * _STEP, np.zeros(len(z))
        for coefficients in self._coefficients:
            x = x * offset + coefficients[step]
        rest = ~self._accurate[step] | (np.abs(z) > _REACH)
        x[rest] = self.marginal.from_normal(z[rest])
        return x
