"""A shortlist of the instants at which a path is likely to be at its worst, found without the surrogate."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from activerel.problem.arrays import Array, Indices
from activerel.sampling.paths import Paths
from activerel.sampling.pool import Pool

_PIECES = 10
_PIECES_WITHOUT_PROCESS = 48


@dataclass(frozen=True, eq=False)
class Screen:
    """Cuts the period into pieces, and lists its start, and the end of each and where the processes peak in it.

    It is a guess, so an estimate that uses it must be corrected on paths swept in full.

    Attributes:
        edges: the position of each piece's first instant in a path, and one past the last.
        mixes: the weighted sums of processes whose peaks are listed, one a row.
        ends: for each window that the screen was made for, the position of its last instant in the shortlist.
    """

    edges: Indices
    mixes: Array
    ends: Indices

    @classmethod
    def of(cls, pool: Pool, ends: Indices) -> "Screen | None":
        """Return a screen whose pieces fit the windows that close at `ends`, or None if it would save little."""
        problem = pool.sampler.problem
        mixes = np.eye(len(problem.processes))
        if pool.centres is None:
            return None
        if len(mixes) > 1:
            scores = pool.centres.u[:, len(problem.variables) :]
            main = np.linalg.eigh(scores.T * pool.centres.shares @ scores)[1][:, -1]
            stated = problem.joint.stated(problem.times[-1])
            scales = [np.ptp(stated[name].from_normal([-1.0, 1.0])) or stated[name].std for name in problem.processes]
            mixes = np.vstack([mixes, main / np.maximum(scales, 1e-300)])
        length = len(problem.times) / (_PIECES if len(mixes) else _PIECES_WITHOUT_PROCESS)
        cuts = [np.linspace(a, b, max(1, round((b - a) / length)) + 1) for a, b in pairwise([0, *(ends + 1)])]
        edges, each = np.unique(np.concatenate(cuts).astype(int)), 2 * len(mixes) + 1
        if 2 * each * len(edges) > len(pool.sampler.grid):
            return None
        return cls(np.searchsorted(pool.sampler.grid, edges), mixes, np.searchsorted(edges, ends + 1) * each)

    def instants(self, paths: Paths) -> Indices:
        """Return the shortlist of each path as positions, piece after piece."""
        sums = paths.y if len(self.mixes) < 2 else np.tensordot(self.mixes, paths.y, 1)
        listed = [np.zeros(len(paths), dtype=int)]
        for a, b in pairwise(self.edges):
            for piece in sums[:, :, a:b]:
                listed += [a + piece.argmax(axis=1), a + piece.argmin(axis=1)]
            listed.append(np.full(len(paths), b - 1))
        return np.column_stack(listed)
