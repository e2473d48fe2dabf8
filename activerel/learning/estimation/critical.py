"""Each path of a pool, reduced to its critical instant in each of a few windows of time."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from activerel.learning.estimation.sums import Sums, last_slots, mode_means, over_chunks, predict_paths
from activerel.problem.arrays import Array, Indices, Mask
from activerel.sampling import Paths, PathSampler, Pool
from activerel.sampling.screen import Screen
from activerel.surrogate import Surrogate


def window_ends(instants: int, windows: int, targets: Indices) -> Indices:
    """Return the last grid index of each of about `windows` windows, with the targets among them."""
    return np.unique(np.r_[np.linspace(0, instants - 1, windows + 1)[1:].astype(int), targets])


@dataclass(frozen=True, eq=False)
class CriticalInstants:
    """A pool's paths, each reduced to its instant of least mean/std in each of the windows that close at `ends`.

    Attributes:
        points: shape (paths, windows, columns).
        scores: the mean/std there.
        verdicts: whether the MAP model's mean has failed by the end of each window.
        screened: the same, judged at the instants of `screen` alone.
        shape: the sums of the MAP model's verdicts at every instant that was swept.
        z: given observations, the standard normals of each path on which those depend.
        whole: given survival, the same with the failures before its end, which are left out here.
    """

    ends: Indices
    screen: Screen | None
    weights: Array
    points: Array
    scores: Array
    verdicts: Mask
    screened: Mask
    shape: Sums
    sampler: PathSampler
    z: Array
    whole: "CriticalInstants | None" = None

    @classmethod
    def of(cls, surrogate: Surrogate, pool: Pool, ends: Indices, quick: bool) -> "CriticalInstants":
        """Sweep the pool: at the screen's instants if `quick`, and otherwise at all."""
        if (survived := pool.sampler.survived) is None:
            return cls._swept(surrogate, pool, ends, quick)
        whole = cls._swept(surrogate, pool, np.union1d(ends, survived), quick)
        kept, past = whole.ends.searchsorted(ends), int(whole.ends.searchsorted(survived))
        verdicts, screened = (each[:, kept] & ~each[:, [past]] for each in (whole.verdicts, whole.screened))
        shape = whole.shape.after(whole.screen.ends[past] if whole.screen and quick else survived)
        later = {"points": whole.points[:, kept], "scores": whole.scores[:, kept], "shape": shape, "whole": whole}
        return replace(whole, ends=ends, verdicts=verdicts, screened=screened, **later)  # type: ignore[arg-type]

    @classmethod
    def _swept(cls, surrogate: Surrogate, pool: Pool, ends: Indices, quick: bool) -> "CriticalInstants":
        screen = Screen.of(pool, ends)

        def reduce(paths: Paths) -> tuple[Array, Array, Array, Mask, Mask, Array, Sums]:
            rows, listed = np.arange(len(paths))[:, None], screen.instants(paths) if screen else None
            closes = screen.ends if screen and quick else last_slots(paths, ends)
            if paths.instants == 1:  # there is no instant to choose
                z = surrogate.combine(mode_means(surrogate, paths))
            else:
                z = np.divide(*predict_paths(surrogate, paths, listed if quick else None))
            least = np.column_stack([a + z[:, a:b].argmin(axis=1) for a, b in pairwise([0, *(closes + 1)])])
            scores = z[rows, least]
            verdicts = screened = np.logical_or.accumulate(scores <= 0, axis=1)
            if screen and listed is not None and quick:
                least = listed[rows, least]
            elif screen:
                screened = np.logical_or.accumulate(z[rows, listed] <= 0, axis=1)[:, screen.ends]
            shape = Sums.of_first_failures(paths.weights, z <= 0)
            shape = shape if screen and quick else shape.at(last_slots(paths))
            observed = paths.x[:, :0] if paths.z is None else paths.z
            return paths.weights, paths.points(rows, least), scores, verdicts, screened, observed, shape

        *arrays, (head, *rest) = zip(*over_chunks(pool, reduce), strict=True)
        weights, points, scores, verdicts, screened, z = map(np.concatenate, arrays)
        return cls(ends, screen, weights, points, scores, verdicts, screened, sum(rest, head), pool.sampler, z)

    def contending(self, targets: Indices) -> Mask:
        """Return, shape (paths, windows), the two most critical windows up to each target, and those that may fail."""
        windows = np.arange(len(self.ends))
        ahead = np.sum(
            (self.scores[:, :, None] > self.scores[:, None]) & (windows <= self.target_of(targets)[:, None]), axis=2
        )
        return ((ahead < 2) | (self.scores < 3)) & (self.ends <= max(targets))

    def target_of(self, targets: Indices) -> Indices:
        """Return for each window the position of the first target that it counts for."""
        aims = np.searchsorted(self.ends, targets)
        return aims[np.minimum(np.searchsorted(aims, np.arange(len(self.ends))), len(aims) - 1)]

    def covariance(self, failure: np.ndarray) -> Array:
        """Return the sampling covariance, between the windows, of the mean of a figure for each path and window."""
        return np.atleast_2d(np.cov(self.weights * failure.T)) / len(self.weights)

    def sums(self, failure: np.ndarray) -> Sums:
        """Sum a figure for each path and window."""
        return Sums.of(len(self.weights), self.weights, 1.0 * failure)
