"""A problem in standard normals that are centred on its posterior, so that the audit looks where that may fail."""

import numpy as np
from numpy.typing import ArrayLike

from activerel.problem import Problem
from activerel.problem.arrays import Array
from activerel.sampling.updating.likelihood import ObservedNormals

_NARROWEST = 0.3  # else every call would seem far out in a measured direction, and rule out too much
_INSTANTS, _SAMPLES = 101, 300


class Centred(Problem):
    """`from_normal` and `to_normal` follow a normal approximation of the posterior. Pf never rests on them."""

    def __init__(self, space: ObservedNormals, z: Array, rng: np.random.Generator) -> None:
        vars(self).update(vars(space.problem))
        self._observed, own = space.variables, z[:, : len(space.variables)]
        self._mean = own.mean(axis=0)
        variances, axes = np.linalg.eigh((own - self._mean).T @ (own - self._mean) / len(z))
        stds = np.sqrt(np.maximum(variances, _NARROWEST**2))
        self._root, self._inverse = axes * stds @ axes.T, axes / stds @ axes.T
        self._instants = np.unique(self.times[np.linspace(0, len(self.times) - 1, _INSTANTS).round().astype(int)])
        some, self._moments = z[:: max(len(z) // _SAMPLES, 1)], {}
        for i, (anchors, part) in space.anchors.items():
            scores = anchors.score(some[:, part], rng.standard_normal((len(some), 1)), self._instants[None]).clip(-9, 9)
            self._moments[i] = scores.mean(axis=0), np.maximum(scores.std(axis=0), _NARROWEST)

    def from_normal(self, u: ArrayLike, t: ArrayLike = 0.0) -> Array:
        u = np.array(u, dtype=float, ndmin=2)
        u[:, self._observed] = self._mean + u[:, self._observed] @ self._root
        for i, moments in self._moments.items():
            mean, std = (np.interp(np.asarray(t, dtype=float), self._instants, each) for each in moments)
            u[:, i] = mean + std * u[:, i]
        return super().from_normal(u, t)

    def to_normal(self, points: ArrayLike) -> Array:
        points = np.atleast_2d(np.asarray(points, dtype=float))
        return self.centred(super().to_normal(points), self.instants(points))

    def centred(self, u: Array, t: Array) -> Array:
        """Return the prior's standard normals `u` at the instants `t` as ours."""
        u = u.copy()
        u[:, self._observed] = (u[:, self._observed] - self._mean) @ self._inverse
        for i, moments in self._moments.items():
            mean, std = (np.interp(t, self._instants, each) for each in moments)
            u[:, i] = (u[:, i] - mean) / std
        return u
