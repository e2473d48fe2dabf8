"""Estimators: the part that turns a state into Pf with its interval."""

from dataclasses import dataclass, field

import numpy as np

from activerel import checks
from activerel.learning.estimation.interval import Estimate, posterior_estimate, published_estimate
from activerel.learning.estimation.regions import Sampling
from activerel.learning.estimation.sums import Sums
from activerel.learning.state import State
from activerel.learning.time_rules import B


@dataclass(frozen=True)
class Posterior:
    """The estimator of "auto": the posterior median of Pf, and the central 95% of its draws, sampling error included.

    Args:
        sampling: how many paths, points and draws it takes.

    >>> Posterior(Sampling(final_draws=4000)).sampling.final_draws
    4000
    """

    sampling: Sampling = field(default_factory=Sampling)

    def progress(self, state: State) -> tuple[float, float, float]:
        """Return a quick (low, Pf, high) of this `state`, up to its last target."""
        low, pf, high = np.minimum(state.draws.quantiles(state.targets[-1]), 1).tolist()
        return low, pf, high

    def estimate(self, state: State) -> Estimate:
        """Return the figures to report for this `state`."""
        pool, draws = state.careful
        width = min(map(draws.half_width, state.targets))
        tolerance, cov = getattr(state.parts.stopping, "tolerance", 0), state.parts.cov
        if width < tolerance:  # where the surrogate leaves little room, more paths save a call
            cov = float(np.clip(0.42 * np.sqrt(tolerance**2 - width**2), 0.7 * cov, 1.5 * cov))
        else:  # sampling far below the surrogate's own error would buy nothing
            cov = max(1.5 * cov, min(0.12 * width, 0.05))
        return posterior_estimate(state.surrogate, pool, draws, state.targets, cov, state.rng("sampling"))


@dataclass(frozen=True)
class PoolAverage:
    """The mean over the pool of each path's "expected" failure, or of the "sign" of its predicted margin."""

    of: str

    def __post_init__(self) -> None:
        checks.one_of("of", self.of, ("expected", "sign"))

    def sums(self, state: State) -> Sums:
        """Return the Monte Carlo sums. An estimator that has them makes the pool grow to its CoV."""
        return state.statistics.signs if self.of == "sign" else state.statistics.expected

    def progress(self, state: State) -> tuple[float, float, float]:
        """Return P⁻, the estimate and P⁺."""
        low, _, high = state.statistics.band(B)
        return low, float(self.sums(state).pf[-1]), high

    def estimate(self, state: State) -> Estimate:
        """Return the figures to report."""
        return published_estimate(state.problem.times, state.careful[1], self.sums(state), state.rng("sampling"))


ESTIMATORS = {"posterior": Posterior(), "expected": PoolAverage("expected"), "sign": PoolAverage("sign")}
