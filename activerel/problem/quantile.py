"""The maximum-entropy quantile function of a sample, after Li, Li, Jia and He. Each row of an array is one sample."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from activerel.problem.arrays import Array

HIGHEST_ORDER = 10
_NODES, _WEIGHTS = legendre.leggauss(64)  # in q = 2p − 1
_WEIGHTS = _WEIGHTS / 2


def weighted_moments(samples: Array, order: int) -> Array:
    """Return the unbiased probability-weighted moments b[0], ..., b[order] (equation 5)."""
    size = samples.shape[-1]
    factors = (np.arange(size)[:, None] - np.arange(order)) / (size - 1 - np.arange(order))
    return np.sort(samples) @ np.column_stack([np.ones(size), np.cumprod(factors, axis=1)]) / size


@dataclass(frozen=True, eq=False)
class QuantileFit:
    """x(p) = exp(Σ λ[k] P_k(2p − 1)) − shift with Legendre polynomials P_k: equation 13 in a well-conditioned basis.

    A row of `multipliers` is NaN where no such function has the sample's moments.
    """

    multipliers: Array
    shift: Array

    @classmethod
    def of(cls, samples: Array, order: int) -> "QuantileFit":
        """Fit each row, none of them constant. One that comes near zero is lifted to a deviation above it."""
        shift = np.maximum(samples.std(axis=1) - samples.min(axis=1), 0)
        moments = weighted_moments(samples, order) + shift[:, None] / np.arange(1, order + 2)
        powers = np.zeros((order + 1, order + 1))
        for k in range(order + 1):
            powers[: k + 1, k] = legendre.Legendre.basis(k, (0, 1)).convert(kind=np.polynomial.Polynomial).coef
        multipliers = _newton(moments / moments[:, :1] @ powers)
        multipliers[:, 0] += np.log(moments[:, 0])
        return cls(multipliers, shift)

    def cumulants(self) -> Array:
        """Return the first four cumulants, shape (4, rows) (equations 17 to 20 and 24)."""
        x = np.exp(legendre.legval(_NODES, self.multipliers.T))
        mean = x @ _WEIGHTS
        c2, c3, c4 = ((x - mean[:, None]) ** power @ _WEIGHTS for power in (2, 3, 4))
        return np.array([mean - self.shift, c2, c3, c4 - 3 * c2**2])


def _newton(targets: Array) -> Array:
    """Minimise the convex ∫x(p)dp − λ·targets for each row."""
    basis = legendre.legvander(_NODES, targets.shape[1] - 1)
    multipliers = np.zeros(targets.shape)
    for _ in range(60):
        x = np.exp(np.clip(multipliers @ basis.T, -25, 25)) * _WEIGHTS
        residual = x @ basis - targets
        if np.abs(residual).max(initial=0) < 1e-14:
            break
        hessian = (basis.T * x[:, None, :]) @ basis + 1e-13 * np.eye(basis.shape[1])
        step = np.linalg.solve(hessian, residual[..., None])[..., 0]
        multipliers -= step / np.maximum(np.abs(step @ basis.T).max(axis=1, keepdims=True), 1)
    return np.where(np.abs(residual).max(axis=1, keepdims=True) < 1e-9, multipliers, np.nan)
