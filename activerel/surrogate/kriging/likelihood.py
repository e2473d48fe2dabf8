"""The marginal likelihood of the hyperparameters, with σ² and the constant eliminated in closed form."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import lapack
from scipy.spatial.distance import cdist

from activerel.problem.arrays import Array
from activerel.surrogate.kriging.coordinates import Coordinates
from activerel.surrogate.kriging.gp import Hyperparameters
from activerel.surrogate.kriging.kernels import Kernel
from activerel.surrogate.kriging.warp import WarpFamily, bend_for, divided, log_slope, warp

JITTER = 2e-12  # on the diagonal, relative to it: keeps near-duplicate points safe and still interpolates
_IMPOSSIBLE = -1e12


class Likelihood:
    """ln p(values | θ), up to a constant that depends on the values alone.

    In the plain model θ is the logarithms of the length scales, and σ² and the constant take their likeliest values.
    In the `full` model they are integrated out, and θ goes on with the logarithms of the slopes' variances, perhaps
    the direction of a ridge, the warp's parameter, and the logarithm of the noise variance over that of the values.
    """

    def __init__(
        self,
        kernel: Kernel,
        coordinates: Coordinates,
        points: Array,
        values: Array,
        full: bool,
        family: WarpFamily | None = None,
    ) -> None:
        self.kernel, self.coordinates, self.full = kernel, coordinates, full
        self.points, self.x = points, coordinates(points)
        self.n, self.d = self.x.shape
        self.unit = np.abs(values).max() or 1.0
        self.g = values / self.unit
        self.freedom, self.family = self.n - full, family or WarpFamily()
        self._scaled = self._divided(self.family)

    def _matrix(self, theta: Array, gradient: bool = False) -> tuple[Array, Array, float]:
        """Return the covariance over σ², the kernel's decay, and the nugget."""
        scaled = self.x * np.exp(-theta[: self.d])
        if len(theta) > 2 * self.d + 2:
            scaled = np.column_stack([scaled, self.x @ theta[2 * self.d : -2]])
        r2 = cdist(scaled, scaled, "sqeuclidean")
        matrix, decay = self.kernel.with_decay(r2) if gradient else (self.kernel(r2), r2)
        nugget = JITTER
        if self.full:
            matrix = matrix + (self.x * np.exp(theta[self.d : 2 * self.d])) @ self.x.T
            diagonal = matrix.trace() / self.n
            noise = np.exp(theta[-1]) * max(diagonal - matrix.sum() / self.n**2, 0)
            nugget = JITTER * diagonal + noise
        else:
            matrix = matrix.copy()
        matrix.flat[:: self.n + 1] += nugget
        return matrix, decay, nugget

    def _divided(self, family: WarpFamily) -> tuple[Array, float, list[int]]:
        """Return the values that a family warps, the log Jacobian of that, and the rows of the extreme ones."""
        factor = divided(self.points.T, family.divisor, family.reference)
        g = self.g * factor
        ends = np.argsort(g)[[0, 1, -1, -2]].tolist() if family.spacings and self.n > 3 else []
        return g, float(np.sum(np.log(factor))), ends

    def _shape(self, family: WarpFamily, g: Array, parameter: float) -> tuple[float, float]:
        return (bend_for(parameter, g), family.power) if family.bend is None else (family.bend * self.unit, parameter)

    def _warp(
        self, family: WarpFamily, scaled: tuple[Array, float, list[int]], parameter: float
    ) -> tuple[Array, float, float]:
        """Return the warped values, the logarithm of the Jacobian, and what spacings add to that."""
        g, log_jacobian, ends = scaled
        shape, extra = self._shape(family, g, parameter), 0.0
        h = warp(g, *shape)
        if not (shape[1] or ends):
            return h, log_jacobian - shape[0] * h.sum(), extra
        slopes = log_slope(g, *shape)
        for i, j in zip(ends[::2], ends[1::2], strict=True):
            if abs(g[i] - g[j]) > 1e-14 and h[i] != h[j]:
                extra += min(math.log((h[i] - h[j]) / (g[i] - g[j])) - slopes[i], 0)
        return h, log_jacobian + slopes.sum(), extra

    def _warped(self, theta: Array, step: float = 0.0) -> tuple[Array, float]:
        """Return the centred warped values and the logarithm of the warp's Jacobian."""
        h, *parts = self._warp(self.family, self._scaled, theta[-2] + step) if self.full else (self.g, 0.0)
        return h - h.sum() / self.n, sum(parts)

    def by_spacings(self, theta: Array) -> float:
        """Return the part of the value that comes from counting the extreme values by their spacings."""
        return self._warp(self.family, self._scaled, theta[-2])[2]

    def by_warp(self, theta: Array, options: Sequence[tuple[WarpFamily, Sequence[float]]]) -> list[Array]:
        """Return the value, up to a constant, at θ with other warps: a row for each family, over its parameters."""
        value, lower, ones, _ = self._solve(self._matrix(theta)[0], self.g, 0.0)
        warped = []
        for family, parameters in options:
            scaled = self._divided(family)
            warped += [self._warp(family, scaled, parameter) for parameter in parameters]
        values = np.zeros(len(warped))
        if value != _IMPOSSIBLE:
            white = lapack.dtrtrs(lower, np.array([h - h.sum() / self.n for h, *_ in warped]).T, lower=1)[0]
            squares = np.sum((white - np.outer(ones, ones @ white)) ** 2, axis=0)
            values = np.array([sum(parts) for _, *parts in warped]) - self.freedom / 2 * np.log(squares + 1e-300)
        return np.split(values, np.cumsum([len(parameters) for _, parameters in options])[:-1])

    def _solve(self, matrix: Array, h: Array, log_jacobian: float) -> tuple[float, Array, Array, Array]:
        """Return the value, the Cholesky factor, and the whitened constant and residual."""
        lower, failed = lapack.dpotrf(matrix.T, lower=1, overwrite_a=1)
        if failed:
            return _IMPOSSIBLE, lower, h, h
        ones, white = lapack.dtrtrs(lower, np.array([np.ones(self.n), h]).T, lower=1)[0].T
        norm = ones @ ones
        residual = white - ones * (ones @ white / norm)
        value = -self.freedom / 2 * np.log(residual @ residual + 1e-300) - np.log(lower.diagonal()).sum()
        return value + log_jacobian - self.full * np.log(norm) / 2, lower, ones / np.sqrt(norm), residual

    def __call__(self, theta: Array) -> float:
        return self._solve(self._matrix(theta)[0], *self._warped(theta))[0]

    def _projection(self, lower: Array, ones: Array, residual: Array) -> tuple[Array, Array]:
        """Return the precision matrix, less the constant's part in the full model, and its product with h."""
        inverse = lapack.dtrtri(lower, lower=1)[0]
        alpha = inverse.T @ residual
        if self.full:
            inverse = inverse - np.outer(ones, ones @ inverse)
        return inverse.T @ inverse, alpha

    def _warp_rates(self, theta: Array) -> tuple[Array, float]:
        (up, jacobian_up), (down, jacobian_down) = self._warped(theta, 1e-4), self._warped(theta, -1e-4)
        return (up - down) / 2e-4, (jacobian_up - jacobian_down) / 2e-4

    def with_gradient(self, theta: Array) -> tuple[float, Array]:
        """Return the value and its gradient."""
        matrix, decay, nugget = self._matrix(theta, gradient=True)
        value, lower, ones, residual = self._solve(matrix, *self._warped(theta))
        if value == _IMPOSSIBLE:
            return value, np.zeros(len(theta))
        precision, alpha = self._projection(lower, ones, residual)
        over_variance = self.freedom / (residual @ residual + 1e-300)
        w = (over_variance * np.outer(alpha, alpha) - precision) / 2  # d value = Σ w·d matrix
        x, rest = self.x, []
        if self.full:
            diagonal = w.diagonal().copy()
            by_variance = np.exp(theta[-1]) * diagonal.sum()
            w -= by_variance / self.n**2
            w.flat[:: self.n + 1] += (by_variance + JITTER * diagonal.sum()) / self.n
            slopes = np.exp(theta[self.d : 2 * self.d])
            h_rate, jacobian_rate = self._warp_rates(theta)
            noise = nugget - JITTER * (1 + np.mean(x * x, axis=0) @ slopes)
            rest = [
                *slopes * np.sum(x * (w @ x), axis=0),
                jacobian_rate - over_variance * alpha @ h_rate,
                (noise * diagonal).sum(),
            ]
        w *= decay
        w.flat[:: self.n + 1] = 0
        by_lengths = 2 * (w.sum(axis=1) @ (x * x) - np.sum(x * (w @ x), axis=0)) * np.exp(-2 * theta[: self.d])
        if len(theta) > 2 * self.d + 2:
            along = x @ theta[2 * self.d : -2]
            rest[self.d : self.d] = -2 * (w.sum(axis=1) * along - w @ along) @ x
        return value, np.concatenate([by_lengths, rest])

    def information(self, theta: Array) -> Array:
        """Return the Fisher information of θ in the full model, with σ² eliminated."""
        matrix, decay, nugget = self._matrix(theta, gradient=True)
        value, lower, ones, residual = self._solve(matrix, *self._warped(theta))
        information = np.zeros((len(theta), len(theta)))
        if value == _IMPOSSIBLE or not self.freedom:
            return information
        precision, alpha = self._projection(lower, ones, residual)
        scaled, sloped = (self.x * np.exp(-theta[: self.d])).T, (self.x * np.exp(theta[self.d : 2 * self.d] / 2)).T
        rates = np.zeros((len(theta), self.n, self.n))
        rates[: self.d] = precision @ (decay * (scaled[:, :, None] - scaled[:, None]) ** 2)
        rates[self.d : 2 * self.d] = (sloped @ precision)[:, :, None] * sloped[:, None]
        if len(theta) > 2 * self.d + 2:
            along = self.x @ theta[2 * self.d : -2]
            rates[2 * self.d : -2] = precision @ (
                decay * (along - along[:, None]) * (self.x.T[:, :, None] - self.x.T[:, None])
            )
        rates[-1] = precision * np.maximum(nugget - JITTER * (1 + np.sum(sloped**2) / self.n), 0)
        traces = rates.trace(axis1=1, axis2=2)
        products = rates.reshape(len(theta), -1) @ rates.transpose(0, 2, 1).reshape(len(theta), -1).T
        information = (products - np.outer(traces, traces) / self.freedom) / 2
        h_rate, square = self._warp_rates(theta)[0], residual @ residual + 1e-300
        information[-2, -2] = (
            self.freedom * max(h_rate @ precision @ h_rate - (alpha @ h_rate) ** 2 / square, 0) / square
        )
        return np.nan_to_num((information + information.T) / 2, posinf=1e10, neginf=-1e10)

    def hyperparameters(self, theta: Array) -> Hyperparameters:
        """Return what θ stands for."""
        nugget, family = float(self._matrix(theta)[2]), self.family
        coordinates, lengths = self.coordinates, np.exp(theta[: self.d])
        if not self.full:
            return Hyperparameters(self.kernel, coordinates, lengths, nugget)
        bend, power = self._shape(family, self._scaled[0], theta[-2])
        shape = bend / self.unit, float(power), family.divisor, family.reference
        slopes = np.exp(theta[self.d : 2 * self.d])
        if ridge := tuple(theta[2 * self.d : -2].tolist()):
            coordinates, lengths, slopes = replace(coordinates, ridge=ridge), np.r_[lengths, 1], np.r_[slopes, 1e-14]
        return Hyperparameters(self.kernel, coordinates, lengths, nugget, slopes, *shape)
