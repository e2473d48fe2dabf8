"""From samples of a region to the centres of an importance-sampling mixture."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy import ndimage
from scipy.spatial.distance import cdist
from threadpoolctl import ThreadpoolController

from activerel.problem.arrays import Array, Indices
from activerel.resampling import systematic
from activerel.sampling.region import Region

_CLUSTERS = 16
_SAME_PART = 0.8  # standard deviations
_UNSHIFTED = 0.08  # this share of plain paths bounds every weight
_EVEN_IN_TIME = 0.12


@dataclass(frozen=True, eq=False)
class Centres:
    """Where importance sampling aims: standard normal values `u`, shape (centres, dimension), at grid `instants`.

    `shares` are the probabilities of the centres and sum to 1. A centre at the origin leaves its paths unshifted,
    but for those that it gives a pulse.
    """

    u: Array
    instants: Indices
    shares: Array


def centres_for(region: Region, last: int, rng: np.random.Generator) -> Centres:
    """Return centres that cover the region at the instants up to `last`.

    Single samples would make poor centres in many dimensions, since each carries noise in every direction that does
    not matter. Cluster means carry little, and those that differ from the overall mean only by noise fall back to it.
    """
    picked, copies = np.unique(systematic(region.shares, 1500, rng), return_counts=True)
    u, instants = region.u[picked], region.instants[picked]
    labels = _clusters(np.column_stack([u, 1.5 * instants / max(last, 1)]), copies, rng)
    counts, distinct, overall = np.bincount(labels, copies), np.bincount(labels), copies @ u / copies.sum()
    means = (labels == np.arange(len(counts))[:, None]) * copies @ u / counts[:, None]
    noise = min(0.3 * u.shape[1], 1.5) + 3 * u.shape[1] / np.maximum(distinct, 1)
    keep = np.maximum(1 - (noise / (np.sum((means - overall) ** 2, axis=1) + 1e-12)) ** 2, 0)
    means = overall + keep[:, None] * (means - overall)
    # Clusters that have come close are one part of the region, and share a centre.
    parts = np.unique(np.argmax(cdist(means, means) < _SAME_PART, axis=1), return_inverse=True)[1]
    joined = (parts == np.arange(parts.max() + 1)[:, None]) * counts
    labels, counts = parts[labels], joined.sum(axis=1)
    means, distinct = joined @ means / counts[:, None], np.bincount(labels)

    table = np.zeros((last + 1, len(means)))
    np.add.at(table, (instants, labels), copies * counts[labels] ** -0.25)  # small parts get more than their share
    table = ndimage.gaussian_filter1d(table, max(0.015 * last, 0.5), axis=0)
    # A part with few samples says little about when it fails, and takes the timing of the whole.
    trust = distinct / (distinct + 40)
    table = trust * table + (1 - trust) * np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
    table += _EVEN_IN_TIME * table.mean(axis=0)
    table /= table.sum()
    most = int(np.clip(0.65 * last * max(len(means), 2), 300, 1800))
    if table.size <= most:
        instants, labels = np.nonzero(table)
        return Centres(means[labels], instants, table[instants, labels])
    instants = systematic(table.sum(axis=1), most, rng)
    turns = (np.arange(most) * (np.sqrt(5) - 1) / 2 + rng.random()) % 1
    edges = np.cumsum(table[instants], axis=1)
    labels = np.sum(edges[:, :-1] < turns[:, None] * edges[:, -1:], axis=1)
    return Centres(means[labels], instants, np.full(most, 1 / most))


def mixture(parts: Sequence[Centres]) -> Centres:
    """Return the even mixture of `parts`, with a share of unshifted paths."""
    return Centres(
        np.vstack([np.zeros(parts[0].u.shape[1]), *(part.u for part in parts)]),
        np.concatenate([[0], *(part.instants for part in parts)]),
        np.concatenate([[_UNSHIFTED], *((1 - _UNSHIFTED) / len(parts) * part.shares for part in parts)]),
    )


@cache
def _libraries() -> Any:
    return ThreadpoolController()


def _clusters(x: Array, counts: Indices, rng: np.random.Generator) -> Indices:
    """Return labels from a few steps of k-means, whose starts lie far apart so that a small part gets its own."""
    from sklearn.cluster import KMeans

    size = min(_CLUSTERS, len(np.unique(x[:, 0])))
    if size == 1:
        return np.zeros(len(x), dtype=int)
    means = KMeans(size, n_init=1, max_iter=4, random_state=int(rng.integers(2**31)), algorithm="elkan")
    with _libraries().limit(limits=1, user_api="openmp"):  # sums over threads would depend on their number
        return np.unique(means.fit_predict(x, sample_weight=counts), return_inverse=True)[1]
