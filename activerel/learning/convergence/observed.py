"""What a run must pass besides, if its problem has observations."""

from functools import partial

import numpy as np

from activerel.learning.convergence.endings import Ending
from activerel.learning.estimation.interval import Z95
from activerel.learning.estimation.support import remoteness
from activerel.learning.state import State
from activerel.problem.arrays import Array
from activerel.sampling.updating.sampler import UpdatedSampler

_CLOSE = 0.05, 0.25  # the share of the period over which a call counts, and the remoteness that is allowed then

IMPOSSIBLE = Ending(
    False,
    "Not converged: the model gives the observations no probability, so they could not be used. Check their units "
    "and signs, and the inputs.",
)
UNSAMPLED = Ending(
    False,
    "Not converged: the sampling error under these observations exceeds the tolerance, and calls cannot lower it. "
    "Raise tolerance. Give a sharp likelihood as Measured, and check that the model makes the survival plausible.",
)


def untested_sites(state: State) -> Array:
    """Return points at which the model was observed and no call is near, the remotest first.

    At each site they are those of the mean structure, and of the mean one that fails. A surrogate may be sure of an
    output there only on the strength of its smoothness. So each of the two also needs a close call at one site.
    """
    sampler = state.sampler
    if not isinstance(sampler, UpdatedSampler) or not sampler.likelihood:
        return state.surrogate.points[:0]
    paths, failing = state.draws.paths, state.draws.paths.weights * state.draws.so_far[:, -1]
    z = [sampler.posterior.z.mean(axis=0), *[failing @ paths.z / (failing.sum() or 1)] * bool(failing.sum())]
    points = sampler.likelihood.outputs.points(sampler.space.columns(np.array(z)))
    calls = np.vstack([state.surrogate.points, state.surrogate.failed.reshape(-1, points.shape[1])])
    guards, remote = state.parts.safeguards, partial(remoteness, sampler.problem, calls, points, state.view.reaching)
    figures, close = remote(guards.reach[not state.surrogate.smooth]), remote(_CLOSE[0]).reshape(len(z), -1)
    untested = (figures > guards.supported) | np.repeat(close.min(axis=1) > _CLOSE[1], close.shape[1])
    return points[untested][np.argsort(-figures[untested])]


def hopeless(state: State) -> Ending | None:
    """Return the ending of a run whose surrogate is good enough, but whose observations defeat the sampling."""
    sampler, tolerance = state.sampler, getattr(state.parts.stopping, "tolerance", None)
    if not isinstance(sampler, UpdatedSampler) or not tolerance:
        return None
    if not sampler.posterior.possible:
        return IMPOSSIBLE
    if Z95 * sampler.error > 0.8 * tolerance:
        return UNSAMPLED
    if max(map(state.careful[1].half_width, state.targets)) > tolerance / 2:
        return None
    estimate = state.estimate
    covs = [estimate.covs[np.searchsorted(estimate.ends, t)] for t in state.targets if estimate.half_width(t)]
    return UNSAMPLED if Z95 * max(covs, default=0) > tolerance else None
