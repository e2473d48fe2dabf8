"""Where the surrogate finds failure at one instant, and the centres of an importance sampler that is aimed there."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from activerel.problem.arrays import Indices
from activerel.sampling import Centres, PathSampler
from activerel.sampling.region import Region
from activerel.surrogate import Surrogate


@dataclass(frozen=True)
class Sampling:
    """The settings of the search for failure regions and of the posterior draws of Pf.

    Attributes:
        plausible: failure is plausible where a member's mean is less than this many standard deviations above zero.
        chains: the samples of subset simulation in the plausible region; the predicted one has two thirds of that.
        shares: the parts of the pool that are aimed where failure is plausible, likely, and predicted.
        windows, points, draws: at each step, the spans of time, the uncertain points and the joint draws of Pf.
        final_windows, final_points, final_draws: the same for the reported estimate.
        decided: a path whose probability of the other outcome is below this is not drawn.

    >>> import activerel as ar
    >>> from activerel.learning import Posterior
    >>> ar.ActiveLearning(estimator=Posterior(Sampling(chains=1200))).parts.estimator.sampling.chains
    1200
    """

    plausible: float = 2.3
    chains: int = 600
    shares: tuple[float, float, float] = (0.25, 0.4, 0.35)
    windows: int = 4
    points: int = 240
    draws: int = 800
    final_windows: int = 10
    final_points: int = 600
    final_draws: int = 1600
    decided: float = 2e-4


@dataclass(frozen=True, eq=False)
class FailureRegions:
    """Samples up to one instant: where failure is `plausible`; those weighed by how `likely` it is; and where the MAP
    model has `predicted` it."""

    last: int
    plausible: Region
    likely: Region
    predicted: Region


def failure_regions(
    surrogate: Surrogate, sampler: PathSampler, horizons: Indices, settings: Sampling, *rngs: np.random.Generator
) -> list[FailureRegions]:
    """Search up to each of the grid indices `horizons`, with one generator for each of the two searches."""
    level, found = partial(surrogate.margin.pessimistic, deviations=settings.plausible), []
    for last in horizons.tolist():
        plausible = sampler.explore(level, last, settings.chains, rngs[0])
        points = plausible.points(sampler.centred)
        predicted = plausible.times(surrogate.mean(points) <= 0)
        if predicted.mass < 0.08 * plausible.mass:  # a vague member has swamped it
            predicted = sampler.explore(surrogate.mean, last, 2 * settings.chains // 3, rngs[1])
        found.append(FailureRegions(last, plausible, plausible.times(surrogate.probability(points)), predicted))
    return found


def aimed_at(
    sampler: PathSampler, regions: Sequence[FailureRegions], settings: Sampling, rng: np.random.Generator
) -> Centres:
    """Return centres that serve all horizons alike."""
    parts, (plausible, likely, predicted) = [], settings.shares
    for r in regions:
        aims = [(likely * bool(r.likely.mass), r.likely), (predicted * bool(r.predicted.mass), r.predicted)]
        parts.append(
            (Region.mixed([(plausible / 2, r.plausible), (plausible / 2, r.plausible.outskirts()), *aims]), r.last)
        )
    return sampler.aim(parts, rng)
