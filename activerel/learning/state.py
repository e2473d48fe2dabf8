"""Everything that follows from one surrogate, each piece computed when a part first asks for it."""

import zlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from activerel.learning.belief import Belief, Reduced, believe, window_ends
from activerel.learning.estimate import (
    Estimate,
    careful_belief,
    posterior_estimate,
    published_estimate,
    relative_half_width,
)
from activerel.learning.functions import Candidates
from activerel.learning.pools import WeightedPool, pessimistic
from activerel.learning.rivals import Rivals
from activerel.learning.survey import Survey
from activerel.learning.sweep import Tally, over_chunks
from activerel.learning.time_rules import B
from activerel.learning.unknown import Unknown
from activerel.problem import Problem
from activerel.problem.arrays import Array, Indices, Mask
from activerel.sampling import PathSampler, Pool
from activerel.sampling.region import Region, explore
from activerel.surrogate import Surrogate
from activerel.surrogate.ensemble import predict_at

if TYPE_CHECKING:
    from activerel.learning.parts import Parts


@dataclass(frozen=True, eq=False)
class State:
    """What a learning function or stopping rule can see at one step.

    Attributes:
        surrogate: fitted to all calls so far; `surrogate.points` and `surrogate.response.values` are the calls.
        targets: the grid indices up to which Pf is wanted within the tolerance, in rising order.
        size: the number of paths in the pool.
        marks: further grid indices at which the estimate gives draws.
    """

    sampler: PathSampler
    parts: "Parts"
    surrogate: Surrogate
    seed: int
    targets: Indices
    size: int
    marks: tuple[int, ...] = ()
    earlier_pool: Pool | None = None
    earlier_survey: Survey | None = None

    @property
    def problem(self) -> Problem:
        """The problem."""
        return self.sampler.problem

    @property
    def horizons(self) -> Indices:
        """The targets and the last instant: the pool is aimed at failure up to each."""
        return np.union1d(self.targets, len(self.problem.times) - 1)

    @property
    def aim(self) -> int:
        """The position of the last target among the horizons."""
        return len(self.targets) - 1

    def rng(self, purpose: str, *keys: int) -> np.random.Generator:
        """Return a stream that depends only on the seed, the number of calls and the purpose."""
        calls = len(self.surrogate.points) + len(self.surrogate.failed)
        return np.random.default_rng([self.seed, calls, zlib.crc32(purpose.encode()), *keys])

    def predicted(self, points: Array) -> Array:
        """Return the likeliest value of g at `points`."""
        return self.surrogate.combine([mode.mean(points) for mode in self.surrogate.modes.values()])

    def knows(self, piece: str) -> bool:
        """Return whether a piece has been computed, so that it costs nothing."""
        return piece in vars(self)

    @cached_property
    def unknown(self) -> Unknown | None:
        """Where the model gives no value, or None if no call has failed."""
        good, failed = self.surrogate.points, self.surrogate.failed
        return Unknown.of(self.problem, good, failed, self.rng("unknown")) if len(failed) else None

    def allowed(self, points: Array) -> Mask:
        """Return whether the model is expected to give a value at `points`."""
        return self.unknown.probability(points) < 0.3 if self.unknown else np.ones(len(points), dtype=bool)

    @cached_property
    def regions(self) -> list[Region]:
        """For each horizon, samples of where failure is plausible at one instant."""
        level, rng = pessimistic(self.surrogate), self.rng("regions")
        return [explore(level, self.problem, int(last), 600, rng) for last in self.horizons]

    def points_of(self, region: Region) -> Array:
        """Return a region's samples as physical points."""
        return self.problem.from_normal(region.u, self.problem.times[region.instants])

    @cached_property
    def likely(self) -> list[Region]:
        """The `regions`, with each sample weighed by the probability that it fails."""
        return [region.times(self.surrogate.probability(self.points_of(region))) for region in self.regions]

    @cached_property
    def cores(self) -> list[Region]:
        """For each horizon, samples of where the lead predicts failure. A vague member can swamp them in `regions`."""
        cores, rng = [], self.rng("cores")
        for last, region in zip(self.horizons, self.regions, strict=True):
            core = region.times(self.predicted(self.points_of(region)) <= 0)
            swamped = core.mass < 0.08 * region.mass
            cores.append(explore(self.predicted, self.problem, int(last), 400, rng) if swamped else core)
        return cores

    @cached_property
    def rivals(self) -> Rivals:
        """The further failure modes that the calls leave possible."""
        return Rivals.surviving(self)

    @cached_property
    def pool(self) -> Pool:
        """The method's pool of paths."""
        return self.parts.pool(self, self.size)

    def weighted_pool(self, size: int) -> Pool:
        """Return a fresh pool of `size` paths for each horizon, aimed at failure whatever the method's own is."""
        if not isinstance(self.parts.pool, WeightedPool):
            return WeightedPool()(self, size)
        seed = int(self.rng("pool", size).integers(2**62))
        return Pool(self.sampler, seed, self.pool.centres).grown(size * len(self.horizons))

    def grown(self, paths: int) -> "State":
        """Return the state with more paths in its pool; what is known of the others is kept."""
        state = replace(self, size=self.size + paths * self.size // len(self.pool), earlier_survey=self.survey)
        vars(state)["pool"] = self.pool.grown(paths)
        return state

    def changed(self, **changes: Any) -> "State":
        """Return the state with another surrogate or other targets."""
        return replace(self, earlier_pool=self.pool, earlier_survey=None, **changes)

    @cached_property
    def survey(self) -> Survey:
        """The lead process's pass over the pool."""
        return Survey.of(self.surrogate, self.pool, self.parts.time_rule, self.earlier_survey)

    @cached_property
    def at_best_instant(self) -> Candidates:
        """The pool at the instant that the time rule chooses."""
        instant = int(np.argmax(self.survey.utility))
        parts = over_chunks(self.pool, lambda paths: (paths.points(np.arange(len(paths)), instant), paths.weights))
        points, weights = (np.concatenate(part) for part in zip(*parts, strict=True))
        each = np.array([predict_at(mode.lead, points) for mode in self.surrogate.modes.values()])
        return Candidates(self.problem, points, *self.surrogate.deciding(each[:, 0], each[:, 1]), weights)

    @cached_property
    def belief(self) -> Belief:
        """Posterior draws of Pf on the pool."""
        ends, pool = window_ends(len(self.problem.times), 4, self.targets), self.pool
        if len(self.problem.times) == 1 and pool.centres is not None:
            pool = pool.grown(3 * len(pool))  # with one instant, paths are cheap
        paths = Reduced.of(self.surrogate, pool, ends, quick=True)
        return believe(self.surrogate, paths, self.targets, self.rng("belief"), 240, 800)

    @cached_property
    def careful(self) -> tuple[Pool, Belief]:
        """A larger pool, and posterior draws of the whole curve on it."""
        return careful_belief(self)

    @property
    def best_belief(self) -> Belief:
        """The careful belief if it has been worked out, and otherwise the quick one."""
        return self.careful[1] if self.knows("careful") else self.belief

    @property
    def tally(self) -> Tally:
        """The sums behind a published estimator."""
        return self.survey.signs if self.parts.estimator == "sign" else self.survey.expected

    def progress(self) -> tuple[float, float, float]:
        """Return a quick (low, Pf, high) up to the last target."""
        last = self.targets[-1]
        if self.parts.estimator != "posterior":
            low, _, high = self.survey.band(B)
            return low, float(self.tally.pf[-1]), high
        if self.knows("estimate"):
            return self.estimate.at(last)
        low, pf, high = np.minimum(self.belief.quantiles(last), 1).tolist()
        return low, pf, high

    def half_width(self) -> float:
        """Return the relative half-width of `progress`."""
        return relative_half_width(*self.progress())

    @cached_property
    def estimate(self) -> Estimate:
        """The figures to report."""
        if self.parts.estimator != "posterior":
            return published_estimate(self, self.tally)
        width = min(relative_half_width(*self.careful[1].quantiles(target)) for target in self.targets)
        tolerance, cov = getattr(self.parts.stopping, "tolerance", 0), self.parts.cov
        if width < tolerance:  # where the surrogate leaves little room, more paths save a call
            return posterior_estimate(self, float(np.clip(0.45 * np.sqrt(tolerance**2 - width**2), 0.6 * cov, cov)))
        # Sampling far below the surrogate's own error would buy nothing.
        return posterior_estimate(self, max(cov, min(0.12 * width, 0.05)))
