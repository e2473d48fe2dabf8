"""How the pool of paths is drawn: plainly, or where the surrogate finds failure plausible."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Protocol

import numpy as np

from activerel.problem.arrays import Array
from activerel.sampling import Pool
from activerel.sampling.centres import centres_for, mixture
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
        for last, region in zip(state.horizons, state.regions, strict=True):
            # Most paths go where failure is likely, and the rest wherever it is plausible.
            likely = state.likely(region)
            shares = 0.3 * region.shares + 0.7 * likely / likely.sum() if likely.sum() > 0 else region.shares
            parts.append(centres_for(replace(region, shares=shares), last, rng))
        return Pool(state.sampler, int(rng.integers(2**62)), mixture(parts)).grown(size * len(parts))


def pessimistic(surrogate: Surrogate) -> Callable[[Array], Array]:
    """Return a function of points that is at most zero where some of the members find failure plausible."""
    scouts = []
    for mode in surrogate.modes.values():
        picked = np.unique(np.linspace(0, len(mode.members) - 1, _SCOUTS).astype(int))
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
