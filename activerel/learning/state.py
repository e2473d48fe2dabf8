"""Everything that follows from one surrogate, each piece computed when a part first asks for it."""

import zlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from activerel.learning.belief import Belief, Reduced, believe, window_ends
from activerel.learning.estimate import Estimate, careful_belief, posterior_estimate, published_estimate
from activerel.learning.pools import WeightedPool, pessimistic
from activerel.learning.survey import Survey
from activerel.learning.sweep import Tally
from activerel.learning.time_rules import B
from activerel.problem import Problem
from activerel.problem.arrays import Array, Indices, Mask
from activerel.sampling import PathSampler, Pool
from activerel.sampling.region import Region, explore
from activerel.surrogate import Surrogate
from activerel.surrogate.averaged import K
from activerel.surrogate.ensemble import predict_at

if TYPE_CHECKING:
    from activerel.learning.parts import Parts


@dataclass(frozen=True, eq=False)
class State:
    """What a learning function or stopping rule can see at one step.

    Attributes:
        surrogate: fitted to all calls so far; `surrogate.points` and `surrogate.response.values` are the calls.
        targets: the grid indices up to which Pf is wanted, the last instant among them.
        size: the number of paths in the pool.
    """

    sampler: PathSampler
    parts: "Parts"
    surrogate: Surrogate
    seed: int
    targets: Indices
    size: int
    earlier_pool: Pool | None = None
    earlier_survey: Survey | None = None

    @property
    def problem(self) -> Problem:
        """The problem."""
        return self.sampler.problem

    def rng(self, purpose: str, *keys: int) -> np.random.Generator:
        """Return a stream that depends only on the seed, the number of calls and the purpose."""
        calls = len(self.surrogate.points) + len(self.surrogate.failed)
        return np.random.default_rng([self.seed, calls, zlib.crc32(purpose.encode()), *keys])

    def predicted(self, points: Array) -> Array:
        """Return the likeliest value of g at `points`."""
        modes = self.surrogate.modes.values()
        return self.surrogate.combine([m.lead.to_g(predict_at(m.lead, points, std=False)[0]) for m in modes])

    def allowed(self, points: Array) -> Mask:
        """Return whether the model is expected to give a value at `points`."""
        return np.ones(len(points), dtype=bool)

    @cached_property
    def regions(self) -> list[Region]:
        """For each target, samples of where failure is plausible at one instant."""
        level, rng = pessimistic(self.surrogate), self.rng("regions")
        return [explore(level, self.problem, int(last), 600, rng) for last in self.targets]

    @cached_property
    def pool(self) -> Pool:
        """The method's pool of paths."""
        return self.parts.pool(self, self.size)

    def weighted_pool(self, size: int) -> Pool:
        """Return a fresh pool of `size` paths for each target, aimed at failure whatever the method's own is."""
        own = self.pool.centres if isinstance(self.parts.pool, WeightedPool) else None
        if own is None:
            return WeightedPool()(self, size)
        return Pool(self.sampler, int(self.rng("pool", size).integers(2**62)), own).grown(size * len(self.targets))

    def grown(self, paths: int) -> "State":
        """Return the state with more paths in its pool; what is known of the others is kept."""
        size = self.size + paths // (len(self.pool) // self.size)
        state = replace(self, size=size, earlier_survey=self.survey)
        state.__dict__["pool"] = self.pool.grown(paths)
        return state

    def with_surrogate(self, surrogate: Surrogate) -> "State":
        """Return the state of another surrogate."""
        return replace(self, surrogate=surrogate, earlier_pool=self.pool, earlier_survey=None)

    @cached_property
    def survey(self) -> Survey:
        """The lead process's pass over the pool."""
        return Survey.of(self.surrogate, self.pool, self.parts.time_rule, self.earlier_survey)

    @property
    def best_instant(self) -> int:
        """The grid index that the time rule chooses."""
        return int(np.argmax(self.survey.utility))

    @cached_property
    def belief(self) -> Belief:
        """Posterior draws of Pf on the pool."""
        ends = window_ends(len(self.problem.times), 4, self.targets)
        pool = self.pool
        if len(self.problem.times) == 1 and pool.centres is not None:
            pool = pool.grown(3 * len(pool))  # with one instant, paths are cheap
        extra = None
        if K("extra", 0):

            def extra(points: Array) -> Array:
                if len(points) < 2:
                    return points[:0]
                rng = self.rng("extra")
                u = self.problem.to_normal(points)
                i = rng.integers(len(u), size=80)
                centre = self.regions[-1].shares @ self.regions[-1].u
                return self.problem.from_normal(
                    centre + (u[i] - centre) * rng.choice([0, 0.4, K("extra", 0)], (80, 1), p=[0.1, 0.4, 0.5]),
                    self.problem.instants(points)[i],
                )

        paths = Reduced.of(self.surrogate, pool, ends, quick=True)
        return believe(self.surrogate, paths, self.targets, self.rng("belief"), 240, 800, extra)

    @cached_property
    def careful(self) -> tuple[Pool, Belief]:
        """A larger pool, and posterior draws of the whole curve on it."""
        return careful_belief(self)

    @property
    def best_belief(self) -> Belief:
        """The careful belief if it has been worked out, and otherwise the quick one."""
        return self.careful[1] if "careful" in self.__dict__ else self.belief

    @property
    def tally(self) -> Tally:
        """The sums behind a published estimator."""
        return self.survey.signs if self.parts.estimator == "sign" else self.survey.expected

    def progress(self) -> tuple[float, float, float]:
        """Return a quick (low, Pf, high)."""
        if self.parts.estimator == "posterior":
            low, pf, high = np.minimum(self.belief.quantiles(self.targets[-1]), 1).tolist()
            return low, pf, high
        low, _, high = self.survey.band(B)
        return low, float(self.tally.pf[-1]), high

    @cached_property
    def estimate(self) -> Estimate:
        """The figures to report."""
        if self.parts.estimator != "posterior":
            return published_estimate(self, self.tally)
        low, pf, high = self.careful[1].quantiles(self.targets[-1])
        # Sampling far below the surrogate's own error would buy nothing.
        return posterior_estimate(self, max(self.parts.cov, min(0.06 * (high - low) / max(pf, 1e-300), 0.05)))
