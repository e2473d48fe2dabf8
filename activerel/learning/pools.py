"""How the pool of paths is drawn: plainly, or where the surrogate finds failure plausible."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

import numpy as np

from activerel.problem.arrays import Array
from activerel.sampling import Pool
from activerel.sampling.centres import centres_for, mixture
from activerel.sampling.region import Region
from activerel.surrogate import Surrogate
from activerel.surrogate.ensemble import predict_at

if TYPE_CHECKING:
    from activerel.learning.state import State

_PLAUSIBLE = 2.3  # standard deviations
_SCOUTS = 4


class PoolRule(Protocol):
    """The part that draws the pool. `samples` is its first size."""

    @property
    def samples(self) -> int: ...

    def __call__(self, state: "State", size: int) -> Pool: ...


@dataclass(frozen=True)
class PlainPool:
    """Plain Monte Carlo paths, the same at every step."""

    samples: int = 100_000

    def __call__(self, state: "State", size: int) -> Pool:
        earlier = state.earlier_pool
        pool = earlier if earlier is not None and earlier.centres is None else Pool(state.sampler, state.seed)
        return pool.grown(size - len(pool)) if size > len(pool) else pool


@dataclass(frozen=True)
class WeightedPool:
    """Importance samples of whole paths, aimed afresh at each step, whose cost hardly depends on Pf."""

    samples: int = 2_500

    def __call__(self, state: "State", size: int) -> Pool:
        rng, parts = state.rng("centres", size), []
        for last, region, likely, core in zip(state.horizons, state.regions, state.likely, state.cores, strict=True):
            # Most paths go where failure is likely or the lead predicts it, and the rest wherever it is plausible.
            aims = [(0.25, region), (0.4 * bool(likely.mass), likely), (0.35 * bool(core.mass), core)]
            parts.append(centres_for(Region.mixed(aims), last, rng))
        return Pool(state.sampler, int(rng.integers(2**62)), mixture(parts)).grown(size * len(parts))


def pessimistic(surrogate: Surrogate) -> Callable[[Array], Array]:
    """Return a function of points that is at most zero where some of the members find failure plausible."""
    scouts = []
    for mode in surrogate.modes.values():
        # Members of one form share a weight. Each form that could move the interval has a scout.
        weights, first, counts = np.unique(mode.weights, return_index=True, return_counts=True)
        picked = first[weights * counts > 0.02].tolist()
        picked += np.linspace(
            len(mode.members) - 1, 0, max(_SCOUTS - len(picked), 0), endpoint=False, dtype=int
        ).tolist()
        scale = np.std(mode.lead.to_g(mode.lead.h)) or 1.0
        scouts.append((scale, dict.fromkeys([mode.lead, *(mode.members[i] for i in picked)])))

    def level(points: Array) -> Array:
        margins = []
        for scale, members in scouts:
            bounds = [m.to_g(np.dot([1, -_PLAUSIBLE], predict_at(m, points))) for m in members]
            margins.append(np.min(bounds, axis=0) / scale)
        return surrogate.combine(margins)

    return level


POOLS: dict[str, PoolRule] = {"plain": PlainPool(), "weighted": WeightedPool()}
