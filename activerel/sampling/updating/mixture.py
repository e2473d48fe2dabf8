"""Mixtures of normal densities with heavy tails: the proposals for a posterior, and for failure under it."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from activerel.problem.arrays import Array, Indices
from activerel.resampling import systematic

_TAIL_SHARES, _TAIL_WIDTHS = np.array([0.78, 0.16, 0.06]), np.array([0.03, 0.7, 2.2])
_COMPONENTS = (2, 4, 8, 16)
_FITTED, _FEW_DIMENSIONS = 1500, 4
_WORTH = 0.04  # the gain in mean log density for which more components are taken
_THINNEST = 1e-18  # a variance


@dataclass(frozen=True, eq=False)
class Mixture:
    """Components with `shares`, `means` and `covariances`. Each comes in three widths, which bounds the weights."""

    shares: Array
    means: Array
    covariances: Array

    @classmethod
    def normal(cls, x: Array, weights: Array) -> "Mixture":
        """Return the one component that has the moments of weighted samples, shape (samples, dimension)."""
        mean = weights @ x
        return cls(np.ones(1), mean[None], ((x - mean).T * weights @ (x - mean))[None])

    @classmethod
    def fit(cls, x: Array, weights: Array, effective: float, rng: np.random.Generator) -> "Mixture":
        """Return as many components as samples that are worth `effective` independent ones call for."""
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.mixture import GaussianMixture

        best, size = cls.normal(x, weights), x.shape[1]
        x, each = x[systematic(weights, _FITTED, rng)], (size + 1) * (size + 2) / 2 / min(effective, _FITTED)
        score = -0.5 * size * np.log(2 * np.pi * np.e) - np.log(best.roots[1]).sum() - 1.5 * each
        for count in (count for count in _COMPONENTS if count * each < 0.15):
            seed, floor = int(rng.integers(2**31)), 1e-6 * best.roots[1].min() ** 2
            model = GaussianMixture(
                count, tol=3e-3, reg_covar=floor, max_iter=40, init_params="k-means++", random_state=seed
            )
            try:
                with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
                    found = model.fit(x).lower_bound_ - 1.5 * count * each
            except ValueError:  # a component has shrunk to one sample
                break
            if found < score + _WORTH:
                break
            best, score = cls(model.weights_, model.means_, model.covariances_), found
        return best

    @classmethod
    def joined(cls, parts: Sequence[tuple[float, "Mixture"]]) -> "Mixture":
        """Return the mixture of mixtures, each counting by its weight."""
        shares = np.concatenate([weight * part.shares for weight, part in parts])
        means, covariances = (np.concatenate([getattr(p, key) for _, p in parts]) for key in ("means", "covariances"))
        return cls(shares / shares.sum(), means, covariances)

    @cached_property
    def roots(self) -> tuple[Array, Array]:
        """Each component's principal axes as columns, and its standard deviation along them."""
        variances, axes = np.linalg.eigh(self.covariances)
        return axes, np.sqrt(np.maximum(variances, np.maximum(1e-15 * variances[:, -1:], _THINNEST)))

    @property
    def _widths(self) -> Array:
        return 1 + _TAIL_WIDTHS / np.sqrt(self.means.shape[1])

    def whitened(self, x: Array, component: int) -> Array:
        """Return the coordinates in which one component is standard normal."""
        return (x - self.means[component]) @ (self.roots[0][component] / self.roots[1][component])

    def parts(self, x: Array) -> Array:
        """Return the log of each width of each component's part in the density: shape (samples, 3·components)."""
        size, widths = x.shape[1], self._widths
        squares = np.column_stack([np.square(self.whitened(x, k)).sum(axis=1) for k in range(len(self.shares))])
        heights = np.log(self.shares + 1e-300) - np.log(self.roots[1]).sum(axis=1) - size / 2 * np.log(2 * np.pi)
        logs = squares[:, :, None] * (-0.5 / widths**2) + (heights[:, None] + np.log(_TAIL_SHARES / widths**size))
        return logs.reshape(len(x), logs.shape[1] * len(widths))

    def log_density(self, x: Array) -> Array:
        """Return it for each row."""
        logs = self.parts(x)
        top = logs.max(axis=1)
        return top + np.log(np.exp(np.maximum(logs - top[:, None], -60)).sum(axis=1))

    def pick(self, size: int, rng: np.random.Generator) -> Indices:
        """Return a column of `parts` for each of `size` samples."""
        return rng.permutation(systematic(np.outer(self.shares, _TAIL_SHARES).ravel(), size, rng))

    def scattered(self, normals: Array, parts: Indices) -> Array:
        """Return standard `normals` with the scatter of their `parts`, and no mean."""
        (axes, stds), (components, widths) = self.roots, np.divmod(parts, len(_TAIL_SHARES))
        x = normals * self._widths[widths, None]
        for k in np.unique(components):
            x[components == k] = x[components == k] * stds[k] @ axes[k].T
        return x

    def mean_of(self, parts: Indices) -> Array:
        """Return the mean of each of `parts`."""
        return self.means[parts // len(_TAIL_SHARES)]

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        """Return samples, shape (size, dimension)."""
        parts = self.pick(size, rng)
        return self.mean_of(parts) + self.scattered(rng.standard_normal((size, self.means.shape[1])), parts)

    def moved(self, x: Array, step: Array, rng: np.random.Generator) -> Array:
        """Return Crank and Nicolson's step within each sample's component, which leaves the mixture as it is."""
        edges = np.cumsum(special.softmax(self.parts(x), axis=1), axis=1)
        parts = np.sum(edges[:, :-1] < rng.random((len(x), 1)), axis=1)
        means, noise = self.mean_of(parts), self.scattered(rng.standard_normal(x.shape), parts)
        return means + np.sqrt(1 - step**2) * (x - means) + step * noise

    def around(self, centres: Array, x: Array, weights: Array, effective: float, rng: np.random.Generator) -> "Mixture":
        """Return a proposal for the part of this posterior that has the samples `x`.

        Each fitted component keeps the posterior's own scatter in every direction where it differs only by noise. It
        also has a twin that is nowhere narrower than the posterior. In many dimensions the samples are too few to fit
        anything, and the posterior is only moved to each of the `centres`.
        """
        if x.shape[1] > _FEW_DIMENSIONS and effective < 4 * x.shape[1] ** 2:
            hosts = self.parts(centres).argmax(axis=1) // len(_TAIL_SHARES)
            return Mixture(np.full(len(centres), 1 / len(centres)), centres, self.covariances[hosts])
        own = Mixture.fit(x, weights, effective, rng) if len(self.shares) > 1 else Mixture.normal(x, weights)
        hosts, (axes, stds), shapes = self.parts(own.means).argmax(axis=1) // len(_TAIL_SHARES), self.roots, []
        for share, covariance, host in zip(own.shares, own.covariances, hosts, strict=True):
            whitening = axes[host] / stds[host]
            variances, turned = np.linalg.eigh(whitening.T @ covariance @ whitening)
            noise = np.sqrt(2 * len(variances) / max(effective * share, 1))  # by Marchenko and Pastur's law
            clear = (variances > (1 + noise) ** 2) | (variances < (1 - noise) ** 2) * (noise < 0.7)
            variances, back = np.where(clear, 1.3 * variances, 1), axes[host] * stds[host] @ turned
            shapes.append([back * floor @ back.T for floor in (np.maximum(variances, 1e-4), np.maximum(variances, 1))])
        return Mixture(own.shares.repeat(2) / 2, own.means.repeat(2, axis=0), np.concatenate(shapes))
