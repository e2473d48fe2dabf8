"""The maximum-entropy density with two fractional exponential moments, FEM-MEM (Zhang, Xu and Beer, section 3.2.2)."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from activerel.problem.arrays import Array

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(128)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2


@dataclass(frozen=True, eq=False)
class EntropyDensity:
    """The density of equation 23 on `low` ≤ z ≤ `high`, with the orders α and 2α.

    Its exponent is held as a parabola in y = (1 − exp(−αu))/α, standardised by `centre` and `scale`. That spans the
    same functions as exp(−αu) and exp(−2αu), and stays well conditioned as α → 0.
    """

    low: float
    high: float
    alpha: float
    centre: float
    scale: float
    multipliers: Array
    entropy: float

    @classmethod
    def fit(cls, z: Array, weights: Array) -> "EntropyDensity":
        """Solve equation 26: Newton's method for the multipliers, inside a search for α between −2 and 2."""
        mean = weights @ z
        std = math.sqrt(weights @ (z - mean) ** 2)
        skewness = weights @ ((z - mean) / std) ** 3
        low = min(mean - (5 - 2 * skewness) * std, z.min())  # equation 20, but never above a sample
        high = 1.2 * max(z.max(), std)
        best = optimize.minimize_scalar(
            lambda alpha: cls._of_order(alpha, z, weights, low, high).entropy,
            bounds=(-2, 2),
            method="bounded",
            options={"xatol": 1e-4},
        )
        return cls._of_order(best.x, z, weights, low, high)

    @classmethod
    def _of_order(cls, alpha: float, z: Array, weights: Array, low: float, high: float) -> "EntropyDensity":
        y = _exponential((z - low) / high, alpha)
        centre = float(weights @ y)
        scale = math.sqrt(weights @ (y - centre) ** 2)
        basis = _basis((_exponential(_NODES * (high - low) / high, alpha) - centre) / scale)
        widths = np.log(_WEIGHTS * (high - low))

        def entropy(multipliers: Array) -> float:
            exponent = widths - basis @ multipliers
            return exponent.max() + math.log(np.exp(exponent - exponent.max()).sum())

        multipliers = np.array([0, 0.5])
        for _ in range(50):
            level = entropy(multipliers)
            p = np.exp(widths - basis @ multipliers - level)
            mean = p @ basis
            if np.abs(mean).max() < 1e-7:
                break
            step = np.linalg.solve((basis - mean).T * p @ (basis - mean) + 1e-12 * np.eye(2), mean)
            while entropy(multipliers + step) > level + 1e-13:
                step /= 2
            multipliers = multipliers + step
        return cls(low, high, alpha, centre, scale, multipliers, entropy(multipliers))

    def pdf(self, z: Array) -> Array:
        """Return the density."""
        y = _exponential((np.clip(z, self.low, self.high) - self.low) / self.high, self.alpha)
        inside = (z >= self.low) & (z <= self.high)
        return np.where(inside, np.exp(-_basis((y - self.centre) / self.scale) @ self.multipliers - self.entropy), 0.0)

    def cdf(self, z: float) -> float:
        """Return the probability up to z."""
        width = min(max(z, self.low), self.high) - self.low
        return min(float(self.pdf(self.low + width * _NODES) @ _WEIGHTS * width), 1.0)


def _exponential(u: Array, alpha: float) -> Array:
    return u * special.exprel(-alpha * u)


def _basis(y: Array) -> Array:
    return np.stack([y, y * y - 1], axis=-1)
