"""Importance sampling of whole paths under the posterior.

The observed standard normals come from a mixture, and all else is tilted as it is without observations.
"""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from activerel.problem.arrays import Array, Indices
from activerel.resampling import systematic
from activerel.sampling.centres import Centres, centres_for, mixture
from activerel.sampling.paths import Paths
from activerel.sampling.region import Region, Walk, search
from activerel.sampling.sampler import PathSampler, weights_of
from activerel.sampling.updating.anchors import GridAnchors, JumpAnchors
from activerel.sampling.updating.centred import Centred
from activerel.sampling.updating.mixture import Mixture
from activerel.sampling.updating.posterior import Posterior

_RELATED = 3  # samples of a Markov chain that count as one
_SPARE = 4
_REFUSED = 0.3  # the most moves that the posterior should refuse


@dataclass(frozen=True, eq=False)
class Groups(Centres):
    """Centres, each of which draws the observed standard normals from the one of `mixtures` that `groups` names."""

    groups: Indices
    mixtures: Sequence[Mixture]


class UpdatedSampler(PathSampler):
    """Its weights are the posterior density over the proposal's, and each path has its observed normals as `z`.

    Attributes:
        factor: on all weights. It is 1 over the probability of the survival that has been observed.
    """

    def __init__(self, prior: PathSampler, posterior: Posterior, rng: np.random.Generator) -> None:
        vars(self).update(vars(prior))
        self.posterior, self.space, self.error = posterior, posterior.target.likelihood.space, posterior.error
        self.factor, self._rest = 1.0, copy.copy(prior)
        self.centred: Centred = Centred(self.space, posterior.z, rng)
        anchored = {self.problem.names[i]: anchors for i, (anchors, _) in self.space.anchors.items()}
        self._rest.generators = [
            own if isinstance(own := anchored.get(name), GridAnchors) else generator
            for name, generator in zip(self.gridded, self.generators, strict=True)
        ]
        origin = np.zeros((1, self.problem.dimension)), np.zeros(1, dtype=int), np.ones(1)
        self.unshifted = Groups(*origin, np.zeros(1, dtype=int), [posterior.mixture])

    def from_normal(self, latent: Array) -> Paths:
        raise NotImplementedError("The posterior has no map from standard normals.")

    def draw(self, rng: np.random.Generator, size: int) -> Paths:
        """Return equally likely paths, resampled from several times as many."""
        paths = self.draw_around(self.unshifted, rng, _SPARE * size)
        return replace(paths.take(rng.permutation(systematic(paths.weights, size, rng))), weights=np.ones(size))

    def tilts(self, centres: Centres) -> int:
        return self._rest.tilts(centres)

    def draw_around(self, centres: Centres, rng: np.random.Generator, size: int) -> Paths:
        assert isinstance(centres, Groups)
        u, draws, states, own, log_ratio = self._rest.tilted(centres, rng, size)
        groups = np.zeros(log_ratio.shape[1], dtype=int) if self.timeline else centres.groups
        v = np.empty((size, self.space.size))
        for group, each in enumerate(centres.mixtures):
            v[groups[own] == group] = each.draw(rng, int(np.sum(groups[own] == group)))
        logs = np.column_stack([each.log_density(v) for each in centres.mixtures])
        (z, density), top = self.posterior.at(v), logs.max(axis=1)
        log_ratio += np.maximum(logs - top[:, None], -1e30).astype(np.float32).take(groups, axis=1)
        u[:, self.space.variables] = z[:, : len(self.space.variables)]
        for i, (anchors, part) in self.space.anchors.items():
            if isinstance(anchors, GridAnchors):
                position = list(self.gridded).index(self.problem.names[i])
                draws[position] = anchors.joined(draws[position], z[:, part])
            elif isinstance(anchors, JumpAnchors) and states:
                states = anchors.joined(states, z[:, part])
        weights = self.factor * weights_of(log_ratio) * np.exp(np.minimum(density - top, 200))
        return replace(self._paths(u, draws, states, weights), z=z)

    def explore(self, level: Callable[[Array], Array], last: int, size: int, rng: np.random.Generator) -> Region:
        """The region's `u` are those of `centred`, and its `states` the free normals followed by `v`."""
        walk, times = _PosteriorWalk(self.posterior), self.times

        def normals(states: Array, instants: Indices) -> Array:
            return self.space.normals(states[:, walk.z], states[:, walk.rest], times[instants])

        def at(states: Array, instants: Indices) -> Array:
            return level(self.problem.from_normal(normals(states, instants), times[instants]))

        found = search(at, walk, last, size, rng)
        u = self.centred.centred(normals(found.u, found.instants), times[found.instants])
        return replace(found, u=u, states=found.u[:, : walk.dimension])

    def aim(self, regions: Sequence[tuple[Region, int]], rng: np.random.Generator) -> Centres:
        parts, groups, mixtures = [], [np.zeros(1, dtype=int)], [self.posterior.mixture]
        overall = self.posterior.overall
        for region, last in regions:
            assert region.states is not None
            rest, v = np.split(region.states, [len(self.space.free)], axis=1)
            white = np.hstack([rest, overall.whitened(v, 0)])
            centres = centres_for(replace(region, u=white), last, rng)
            means, own = np.unique(centres.u, axis=0, return_inverse=True)
            distances = cdist(white, means)
            groups.append(own + len(mixtures))
            for k, column in enumerate(distances.T):
                near = (distances.argmin(axis=1) == k) & (region.shares > 0)
                shares = np.where(near, region.shares, 0) if near.any() else 1.0 * (column == column.min())
                shares = shares / shares.sum()
                centre = overall.means[0] + means[k, rest.shape[1] :] * overall.roots[1][0] @ overall.roots[0][0].T
                mixtures.append(
                    self.posterior.mixture.around(
                        np.array([centre, region.shares @ v]), v, shares, 1 / (shares @ shares) / _RELATED, rng
                    )
                )
            u = np.zeros((len(centres.u), self.problem.dimension))
            u[:, self.space.free] = centres.u[:, : rest.shape[1]]
            parts.append(replace(centres, u=u))
        whole, labels = mixture(parts), np.concatenate(groups)
        if self.timeline:  # it turns the centres into aims of its own, so all get the same mixture
            labels, mixtures = (
                0 * labels,
                [Mixture.joined([*zip(np.bincount(labels, whole.shares), mixtures, strict=True)])],
            )
        return Groups(whole.u, whole.instants, whole.shares, labels, mixtures)


class _PosteriorWalk(Walk):
    """A state holds the free normals, `v`, `z`, and the logarithm of the posterior density over the mixture's."""

    def __init__(self, posterior: Posterior) -> None:
        self.posterior, self.mixture, space = posterior, posterior.mixture, posterior.target.likelihood.space
        super().__init__(len(space.free) + space.size)
        self.rest, self.v = slice(len(space.free)), slice(len(space.free), self.dimension)
        self.z, self._longest = slice(self.dimension, -1), 1.0

    def _states(self, rest: Array, v: Array) -> Array:
        z, density = self.posterior.at(v)
        return np.column_stack([rest, v, z, density - self.mixture.log_density(v)])

    def start(self, size: int, rng: np.random.Generator) -> Array:
        return self._states(rng.standard_normal((size, self.rest.stop)), rng.choice(self.posterior.v, size))

    def moved(self, states: Array, step: float, rng: np.random.Generator) -> Array:
        v = self.mixture.moved(states[:, self.v], np.full((1, 1), min(step, self._longest)), rng)
        new = self._states(super().moved(states[:, self.rest], step, rng), v)
        refused = np.log(rng.random(len(new))) + states[:, -1] >= new[:, -1]
        self._longest = min(step, self._longest) * np.exp(2 * (_REFUSED - refused.mean()))
        new[refused, self.rest.stop :] = states[refused, self.rest.stop :]
        return new

    def scattered(self, normals: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        parts = self.mixture.pick(len(normals), rng)
        v = self.mixture.mean_of(parts) + self.mixture.scattered(normals[:, self.v], parts)
        states = self._states(normals[:, self.rest], v)
        return states, np.exp(np.minimum(states[:, -1], 200))
