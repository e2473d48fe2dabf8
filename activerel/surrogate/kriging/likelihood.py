"""The marginal likelihood of the hyperparameters, with σ² and the constant eliminated in closed form."""

import numpy as np
from scipy.linalg import lapack
from scipy.spatial.distance import cdist

from activerel.problem.arrays import Array
from activerel.surrogate.kriging.coordinates import Coordinates
from activerel.surrogate.kriging.gp import Hyperparameters
from activerel.surrogate.kriging.kernels import Kernel
from activerel.surrogate.kriging.warp import bend_for, warp

JITTER = 2e-12  # on the diagonal, relative to it: keeps near-duplicate points safe and still interpolates
_IMPOSSIBLE = -1e12


class Likelihood:
    """ln p(values | θ), up to a constant that depends on the values alone.

    In the plain model θ is the logarithms of the length scales, and σ² and the constant take their likeliest values.
    In the `full` model they are integrated out, and θ goes on with the logarithms of the slopes' variances, the
    warp's log ratio, and the logarithm of the noise variance as a share of the values' variance.
    """

    def __init__(self, kernel: Kernel, coordinates: Coordinates, points: Array, values: Array, full: bool) -> None:
        self.kernel, self.coordinates, self.full = kernel, coordinates, full
        self.points, self.x = points, coordinates(points)
        self.n, self.d = self.x.shape
        self.unit = np.abs(values).max() or 1.0
        self.g = values / self.unit
        self.freedom = self.n - full

    def _matrix(self, theta: Array, gradient: bool = False) -> tuple[Array, Array, float]:
        """Return the covariance over σ², the kernel's decay, and the nugget."""
        scaled = self.x * np.exp(-theta[: self.d])
        r2 = cdist(scaled, scaled, "sqeuclidean")
        matrix, decay = self.kernel.with_decay(r2) if gradient else (self.kernel(r2), r2)
        nugget = JITTER
        if self.full:
            matrix = matrix + (self.x * np.exp(theta[self.d : -2])) @ self.x.T
            diagonal = matrix.trace() / self.n
            nugget = JITTER * diagonal + np.exp(theta[-1]) * max(diagonal - matrix.sum() / self.n**2, 0)
        else:
            matrix = matrix.copy()
        matrix.flat[:: self.n + 1] += nugget
        return matrix, decay, nugget

    def _warped(self, theta: Array, step: float = 0.0) -> tuple[Array, float]:
        """Return the centred warped values and the logarithm of the warp's Jacobian."""
        bend = bend_for(theta[-2] + step, self.g) if self.full else 0.0
        h = warp(self.g, bend)
        total = h.sum()
        return h - total / self.n, -bend * total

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
            share, by_nugget = np.exp(theta[-1]), w.trace()
            w -= share * by_nugget / self.n**2
            w.flat[:: self.n + 1] += (share + JITTER) * by_nugget / self.n
            slopes = np.exp(theta[self.d : -2])
            h_rate, jacobian_rate = self._warp_rates(theta)
            noise = nugget - JITTER * (1 + np.mean(x * x, axis=0) @ slopes)
            rest = [
                *slopes * np.sum(x * (w @ x), axis=0),
                jacobian_rate - over_variance * alpha @ h_rate,
                noise * by_nugget,
            ]
        w *= decay
        w.flat[:: self.n + 1] = 0
        by_lengths = 2 * (w.sum(axis=1) @ (x * x) - np.sum(x * (w @ x), axis=0)) * np.exp(-2 * theta[: self.d])
        return value, np.concatenate([by_lengths, rest])

    def information(self, theta: Array) -> Array:
        """Return the Fisher information of θ in the full model, with σ² eliminated."""
        matrix, decay, nugget = self._matrix(theta, gradient=True)
        value, lower, ones, residual = self._solve(matrix, *self._warped(theta))
        information = np.zeros((len(theta), len(theta)))
        if value == _IMPOSSIBLE or not self.freedom:
            return information
        precision, alpha = self._projection(lower, ones, residual)
        scaled, sloped = (self.x * np.exp(-theta[: self.d])).T, (self.x * np.exp(theta[self.d : -2] / 2)).T
        rates = np.zeros((len(theta), self.n, self.n))
        rates[: self.d] = precision @ (decay * (scaled[:, :, None] - scaled[:, None]) ** 2)
        rates[self.d : -2] = (sloped @ precision)[:, :, None] * sloped[:, None]
        rates[-1] = precision * max(nugget - JITTER * (1 + np.sum(sloped**2) / self.n), 0)
        traces = rates.trace(axis1=1, axis2=2)
        products = rates.reshape(len(theta), -1) @ rates.transpose(0, 2, 1).reshape(len(theta), -1).T
        information = (products - np.outer(traces, traces) / self.freedom) / 2
        h_rate, square = self._warp_rates(theta)[0], residual @ residual + 1e-300
        information[-2, -2] = (
            self.freedom * max(h_rate @ precision @ h_rate - (alpha @ h_rate) ** 2 / square, 0) / square
        )
        values, vectors = np.linalg.eigh((information + information.T) / 2)
        return (vectors * np.clip(values, 0, 1e10)) @ vectors.T

    def hyperparameters(self, theta: Array) -> Hyperparameters:
        """Return what θ stands for."""
        plain = (self.kernel, self.coordinates, np.exp(theta[: self.d]), float(self._matrix(theta)[2]))
        if not self.full:
            return Hyperparameters(*plain)
        return Hyperparameters(*plain, np.exp(theta[self.d : -2]), bend_for(theta[-2], self.g) / self.unit)
