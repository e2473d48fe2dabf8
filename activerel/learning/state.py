"""Everything that follows from one surrogate, each piece computed when a part first asks for it."""

import copy
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from activerel.learning.audit.hypotheses import HiddenModes, Hypotheses, known_failure
from activerel.learning.audit.pinned import PinnedView
from activerel.learning.audit.view import View
from activerel.learning.estimation.critical import CriticalInstants, window_ends
from activerel.learning.estimation.interval import Estimate
from activerel.learning.estimation.posterior import PfDraws, draw_pf, relative_half_width
from activerel.learning.estimation.regions import FailureRegions, Sampling, aimed_at, failure_regions
from activerel.learning.estimation.statistics import PoolStatistics
from activerel.learning.estimation.sums import over_chunks
from activerel.learning.estimation.updated import updated_sampler
from activerel.learning.functions import Candidates
from activerel.learning.non_computable import NonComputable
from activerel.learning.parts import Parts
from activerel.problem import Problem
from activerel.problem.arrays import Array, Indices, Mask
from activerel.sampling import PathSampler, Pool
from activerel.surrogate import Surrogate

T = TypeVar("T")

_EARLIER_NAMES: dict[str, Callable[["State"], Any]] = {
    "belief": lambda state: state.draws,
    "best_belief": lambda state: state.best_draws,
    "survey": lambda state: state.statistics,
    "tally": lambda state: getattr(state.parts.estimator, "sums", lambda _: state.statistics.expected)(state),
    "rivals": lambda state: state.hypotheses,
    "unknown": lambda state: state.non_computable,
    "regions": lambda state: [regions.plausible for regions in state.failure_regions],
    "likely": lambda state: [regions.likely for regions in state.failure_regions],
    "cores": lambda state: [regions.predicted for regions in state.failure_regions],
    "aim": lambda state: len(state.targets) - 1,
    "predicted": lambda state: state.surrogate.mean,
    "points_of": lambda state: lambda region: region.points(state.problem),
    "knows": lambda state: vars(state).__contains__,
}


@dataclass(frozen=True, eq=False)
class State:
    """What a part of the loop can see at one step. Each piece depends on the fields alone.

    Attributes:
        prior: draws paths of the inputs as they are stated. `sampler` also honours the problem's observations.
        parts, seed: the method's parts, and the seed of all random numbers.
        surrogate: fitted to all calls so far; `surrogate.points` and `surrogate.response.values` are the calls.
        targets: the grid indices up to which Pf is wanted within the tolerance, in rising order.
        size: the number of paths in the pool.
        earlier_pool: that of the last step, which a plain pool keeps.
        examined: whether the stopping rule has been asked to confirm this state, so that the careful draws count.
        effort: the share of the usual paths, chains and draws. While Pf is vague, fewer will do.
        last: the grid index after which nothing is estimated, if that is not the last.
        least_mass: the audit takes the known failure region to be at least this likely.

    >>> import activerel as ar
    >>> def twenty_calls(state: State):
    ...     return len(state.surrogate.points) >= 20 or state.half_width() < 0.01
    >>> ar.ActiveLearning(stopping=twenty_calls).parts.stopping is twenty_calls
    True
    """

    prior: PathSampler
    parts: Parts
    surrogate: Surrogate
    seed: int
    targets: Indices
    size: int
    earlier_pool: Pool | None = None
    examined: bool = False
    effort: float = 1.0
    last: int | None = None
    least_mass: float = 0.0

    def __getattr__(self, name: str) -> Any:
        if name not in _EARLIER_NAMES:
            return object.__getattribute__(self, name)
        return _EARLIER_NAMES[name](self)

    @cached_property
    def sampler(self) -> PathSampler:
        """What draws the paths."""
        if not self.prior.problem.observed:
            return self.prior
        return updated_sampler(self.prior, self.surrogate, self.seed, self.parts.cov, self.effort, self.rng("observed"))

    @property
    def problem(self) -> Problem:
        """The problem. Given observations, its standard normals are centred on the posterior."""
        return self.sampler.centred

    @cached_property
    def sampling(self) -> Sampling:
        """The estimator's settings."""
        full, effort = getattr(self.parts.estimator, "sampling", Sampling()), self.effort
        fewer = {key: int(getattr(full, key) * effort**0.7) for key in ("chains", "points", "draws")}
        return replace(full, **fewer)

    @property
    def horizons(self) -> Indices:
        """The targets and the last instant: the pool is aimed at failure up to each."""
        return np.union1d(self.targets, len(self.problem.times) - 1 if self.last is None else self.last)

    def rng(self, purpose: str, *keys: int) -> np.random.Generator:
        """Return a stream that depends only on the seed, the number of calls, the `purpose` and the `keys`."""
        calls = len(self.surrogate.points) + len(self.surrogate.failed)
        return np.random.default_rng([self.seed, calls, zlib.crc32(purpose.encode()), *keys])

    def once(self, function: Callable[["State"], T]) -> T:
        """Return `function` of this state, and keep it for the next part that asks."""
        kept = vars(self).setdefault("_kept", {})
        if function not in kept:
            kept[function] = function(self)
        return kept[function]

    def changed(self, **changes: Any) -> "State":
        """Return the state with another surrogate or other targets."""
        return replace(self, earlier_pool=self.pool, examined=False, **changes)

    def grown(self, paths: int) -> "State":
        """Return the state with more paths in its pool; only those are swept."""
        state, pool = replace(self, size=self.size + paths * self.size // len(self.pool)), self.pool.grown(paths)
        statistics = PoolStatistics.of(self.surrogate, pool, self.parts.time_rule, self.statistics)
        vars(state).update(pool=pool, statistics=statistics)
        return state

    def as_examined(self) -> "State":
        """Return the same state, with `examined` set."""
        state = copy.copy(self)
        vars(state)["examined"] = True
        return state

    # Where the model fails

    @cached_property
    def non_computable(self) -> NonComputable | None:
        """Where the model gives no value, or None if no call has failed."""
        good, failed = self.surrogate.points, self.surrogate.failed
        return (
            NonComputable.of(self.problem, good, failed, self.rng("unknown"), self.view.reaching)
            if len(failed)
            else None
        )

    def allowed(self, points: Array) -> Mask:
        """Return whether the model is expected to give a value at `points`."""
        region = self.non_computable
        return region.probability(points) < 0.3 if region else np.ones(len(points), dtype=bool)

    @cached_property
    def failure_regions(self) -> list[FailureRegions]:
        """Samples of failure at one instant, for each horizon."""
        rngs = self.rng("regions"), self.rng("cores")
        return failure_regions(self.surrogate, self.sampler, self.horizons, self.sampling, *rngs)

    @property
    def target_regions(self) -> FailureRegions:
        """Those up to the last target."""
        return self.failure_regions[len(self.targets) - 1]

    @cached_property
    def view(self) -> View:
        """What calls show of hidden failure modes."""
        return (PinnedView if self.problem.pinned else View)(self.surrogate, self.problem)

    @cached_property
    def hypotheses(self) -> Hypotheses:
        """The hidden failure modes that the calls leave possible."""
        spare = len(self.surrogate.points) - self.surrogate.features
        known = known_failure(self.target_regions, self.half_width(), lambda: self.draws.up_to(self.targets[-1]), spare)
        if self.sampler.survived is not None and (
            whole := self.draws.paths.whole
        ):  # the region has earlier failures too
            later, every = (paths.sums(paths.verdicts).pf[-1] for paths in (self.draws.paths, whole))
            known = replace(known, mass=known.mass * later / every) if later else known
        known = replace(known, mass=max(known.mass, self.least_mass))
        prior, rng = getattr(self.parts.audit, "prior", HiddenModes()), np.random.default_rng([self.seed, 1])
        return Hypotheses.surviving(self.view, self.targets[-1], known, prior, rng)

    # Paths

    @cached_property
    def pool(self) -> Pool:
        """The method's pool of paths."""
        return self.parts.pool(self, self.size)

    def aimed_pool(self, size: int) -> Pool:
        """Return a pool of `size` paths for each horizon, around new centres."""
        rng = self.rng("centres", size)
        centres = aimed_at(self.sampler, self.failure_regions, self.sampling, rng)
        return Pool(self.sampler, int(rng.integers(2**62)), centres).grown(int(self.effort * size * len(self.horizons)))

    def weighted_pool(self, size: int) -> Pool:
        """Return a fresh pool of `size` paths for each horizon, around the method's own centres if it has any."""
        if self.pool.centres is None:
            return self.aimed_pool(size)
        seed = int(self.rng("pool", size).integers(2**62))
        return Pool(self.sampler, seed, self.pool.centres).grown(size * len(self.horizons))

    @cached_property
    def statistics(self) -> PoolStatistics:
        """The MAP model's pass over the pool."""
        return PoolStatistics.of(self.surrogate, self.pool, self.parts.time_rule)

    @cached_property
    def at_best_instant(self) -> Candidates:
        """The pool at the instant that the time rule chooses."""
        instant = int(np.argmax(self.statistics.utility))
        parts = over_chunks(self.pool, lambda paths: (paths.points(np.arange(len(paths)), instant), paths.weights))
        points, weights = (np.concatenate(part) for part in zip(*parts, strict=True))
        each = np.array(self.surrogate.margin.sweep(list(points.T[:, :, None]), (len(points), 1), True))[..., 0]
        moments = self.surrogate.deciding(each[:, 0], each[:, 1])
        return Candidates(self.problem, points, *moments, weights, self.surrogate)

    # Pf

    @cached_property
    def draws(self) -> PfDraws:
        """Posterior draws of Pf on the pool."""
        settings, pool, instants = self.sampling, self.pool, len(self.problem.times)
        if instants == 1 and pool.centres is not None:
            pool = pool.grown(3 * len(pool))  # with one instant, paths are cheap
        paths = CriticalInstants.of(
            self.surrogate, pool, window_ends(self.horizons[-1] + 1, settings.windows, self.targets), True
        )
        sizes = settings.points, settings.draws, settings.decided
        return draw_pf(self.surrogate, paths, self.targets, self.rng("belief"), *sizes)

    @cached_property
    def careful(self) -> tuple[Pool, PfDraws]:
        """A larger pool, and posterior draws of the whole curve on it."""
        settings, instants = self.sampling, len(self.problem.times)
        finer = float(np.clip(0.008 / self.parts.cov, 1, 12))
        pool = self.weighted_pool(int(finer * (5_000 if instants > 1 else 25_000) * (1 if self.last is None else 0.3)))
        ends = window_ends(
            self.horizons[-1] + 1,
            settings.final_windows,
            np.r_[0, self.targets, self.sampler.survived or 0].astype(int),
        )
        paths = CriticalInstants.of(self.surrogate, pool, ends, False)
        sizes = int(settings.final_points * (1 if instants > 1 else 0.75)), settings.final_draws, settings.decided
        return pool, draw_pf(self.surrogate, paths, ends, self.rng("careful"), *sizes, self.targets)

    @property
    def best_draws(self) -> PfDraws:
        """The careful draws once the state has been `examined`, and until then the quick ones."""
        return self.careful[1] if self.examined else self.draws

    def progress(self) -> tuple[float, float, float]:
        """Return a quick (low, Pf, high) up to the last target."""
        return self.once(self.parts.estimator.progress)

    def half_width(self) -> float:
        """Return the relative half-width of `progress`."""
        return relative_half_width(*self.progress())

    @cached_property
    def estimate(self) -> Estimate:
        """The figures to report."""
        return self.parts.estimator.estimate(self)
