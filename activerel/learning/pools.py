"""How the pool of paths is drawn: plainly, or where the surrogate finds failure plausible."""

from dataclasses import dataclass

from activerel.learning.state import State
from activerel.sampling import Pool


@dataclass(frozen=True)
class PlainPool:
    """Plain Monte Carlo paths, the same at every step."""

    samples: int = 100_000

    def __call__(self, state: State, size: int) -> Pool:
        earlier = state.earlier_pool
        pool = earlier if earlier is not None and earlier.centres is None else Pool(state.sampler, state.seed)
        return pool.grown(size - len(pool)) if size > len(pool) else pool


@dataclass(frozen=True)
class WeightedPool:
    """Importance samples of whole paths, aimed afresh at each step, whose cost hardly depends on Pf."""

    samples: int = 2_500

    def __call__(self, state: State, size: int) -> Pool:
        return state.aimed_pool(size)


POOLS = {"plain": PlainPool(), "weighted": WeightedPool()}
