"""From samples of a region to the centres of an importance-sampling mixture."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage
from scipy.spatial.distance import cdist

from activerel.problem.arrays import Array, Indices
from activerel.sampling.region import Region
from activerel.sampling.sampler import Centres

_CLUSTERS = 12
_UNSHIFTED = 0.08  # this share of plain paths bounds every weight
_EVEN_IN_TIME = 0.12


def systematic(shares: Array, count: int, rng: np.random.Generator | None) -> Indices:
    """Return `count` indices in proportion to `shares`, evenly spread. With no `rng` they are the midpoints."""
    edges, offset = np.cumsum(shares), rng.random() if rng else 0.5
    return np.searchsorted(edges[:-1], (np.arange(count) + offset) / count * edges[-1], side="right")


def centres_for(region: Region, last: int, rng: np.random.Generator) -> Centres:
    """Return centres that cover the region at the instants up to `last`.

    Single samples would make poor centres in many dimensions, since each carries noise in every direction that does
    not matter. Cluster means carry little, and those that differ from the overall mean only by noise fall back to it.
    """
    picked = systematic(region.shares, 1500, rng)
    u, instants = region.u[picked], region.instants[picked]
    labels, means = _clusters(u, 2.0 * instants / max(last, 1), rng)
    counts, overall = np.bincount(labels), u.mean(axis=0)
    distinct = np.bincount(labels[np.unique(picked, return_index=True)[1]], minlength=len(counts))
    noise = min(0.3 * u.shape[1], 1.5) + 3 * u.shape[1] / np.maximum(distinct, 1)
    keep = np.maximum(1 - (noise / (np.sum((means - overall) ** 2, axis=1) + 1e-12)) ** 2, 0)
    means = overall + keep[:, None] * (means - overall)

    table = np.zeros((last + 1, len(means)))
    np.add.at(table, (instants, labels), counts[labels] ** -0.25)  # small parts get more than their share
    table = ndimage.gaussian_filter1d(table, max(0.015 * last, 0.5), axis=0)
    table += _EVEN_IN_TIME * table.mean(axis=0)
    table /= table.sum()
    most = int(np.clip(1.3 * last, 300, 1800))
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


def _clusters(u: Array, time: Array, rng: np.random.Generator) -> tuple[Indices, Array]:
    """Return labels and means by a few steps of k-means, from starts far apart so that a small part gets its own."""
    x = np.column_stack([u, time])
    means, distance = [x[rng.integers(len(x))]], np.full(len(x), np.inf)
    for _ in range(_CLUSTERS - 1):
        distance = np.minimum(distance, np.sum((x - means[-1]) ** 2, axis=1))
        means.append(x[systematic(distance**2 + 1e-300, 1, rng)[0]])
    centres = np.array(means)
    for _ in range(4):
        labels = np.unique(cdist(x, centres, "sqeuclidean").argmin(axis=1), return_inverse=True)[1]
        member = labels == np.arange(labels.max() + 1)[:, None]
        centres = member @ x / member.sum(axis=1, keepdims=True)
    return labels, centres[:, :-1]
