"""Importance sampling around the design points."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np

from activerel import checks, limits
from activerel.evaluation import Evaluator
from activerel.problem.arrays import Array, rising
from activerel.problem.runs import has_histories
from activerel.sampling import Paths, PathSampler
from activerel.sampling.latent import Failures, Mixture
from activerel.solution import Curve, Progress, Solution, Step
from activerel.solvers.design_points.space import Space
from activerel.solvers.design_points.tracking import SearchOptions
from activerel.solvers.outcome import band, no_answer, no_failure, result_of, unknown_warnings
from activerel.solvers.simulation.centres import find_centres
from activerel.solvers.simulation.samples import Reservoir, block_size, first_failure, margins

_LEAST_PATHS = 500
_BLOCK_RATIOS = 2**22
_LOOSEST_COV = 0.3
_SEARCHING_RUNS, _AIMING_RUNS = 200, 1500

_Aimed = tuple[Callable[[int], Paths], int]
"""What draws a number of weighted paths, and the most that it should draw at a time."""


def _by_runs(evaluator: Evaluator, sampler: PathSampler, rng: np.random.Generator) -> _Aimed | None:
    """Aim at the failures that subset simulation finds, since an instant has no design point of its own."""

    def along(latent: Array) -> Array:
        return margins(evaluator, sampler.from_normal(latent))

    failures = Failures.of(along, sampler.dimension, len(sampler.grid) - 1, _SEARCHING_RUNS, rng)
    if not failures.mass:
        return None
    mixture = Mixture.aimed_at([(1, failures)], along, sampler, min(_AIMING_RUNS, 40 * sampler.dimension), rng)

    def draw(size: int) -> Paths:
        latent, weights = mixture.draw(rng, size)
        return replace(sampler.from_normal(latent), weights=weights)

    return draw, block_size(sampler)


@dataclass(frozen=True, kw_only=True)
class Importance(SearchOptions):
    """Draws whole paths around the design points of all instants, a tenth of them unshifted, with exact weights.

    Attributes:
        cov: sampling stops at this coefficient of variation. With 0 it draws all of `samples`.
        samples: the most paths to draw. Each is called at every instant.
    """

    name: ClassVar[str] = "importance"
    cov: float = 0.025
    samples: int = 100_000

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.set_option(self, "cov", checks.fraction if self.cov != 0 else checks.number)
        checks.set_option(self, "samples", checks.count, 10, limits.SAMPLES)

    def _by_instants(self, space: Space, sampler: PathSampler, rng: np.random.Generator) -> _Aimed | None:
        centres = find_centres(space, self.trackers(space, sampler.times[-1]), rng)
        if centres is None:
            return None
        most = _BLOCK_RATIOS // sampler.tilts(centres) if sampler.timeline else block_size(sampler)
        return partial(sampler.draw_around, centres, rng), min(block_size(sampler), most)

    def solve(self, evaluator: Evaluator, rng: np.random.Generator, progress: Progress) -> Solution:
        """Estimate Pf by the mean weight of the paths that fail."""
        problem, space = evaluator.problem, Space(evaluator, progress)
        times, sampler, reservoir = problem.times, PathSampler(problem), Reservoir()
        aimed = _by_runs(evaluator, sampler, rng) if has_histories(problem) else self._by_instants(space, sampler, rng)
        if aimed is None:
            reason = "neither the search for a design point nor random points found a failure. There may be none."
            return no_failure(problem, times, reason, space.warnings)

        draw, block = aimed
        sums, squares, unknown, cov = np.zeros(len(times) + 1), np.zeros(len(times) + 1), 0.0, math.inf
        while reservoir.total < self.samples and (cov > self.cov or not self.cov or reservoir.total < _LEAST_PATHS):
            size = min(block, max(_LEAST_PATHS, reservoir.total // 4), self.samples - reservoir.total)
            paths = draw(size)
            values = margins(evaluator, paths)
            reservoir.add(paths, values)
            first, unjudged = first_failure(paths, values)
            sums += np.bincount(first, paths.weights, len(sums))
            squares += np.bincount(first, paths.weights**2, len(sums))
            unknown += paths.weights[unjudged].sum()
            total = np.cumsum(sums[:-1])
            spread = np.divide(np.cumsum(squares[:-1]), total**2, out=np.full(len(times), np.inf), where=total**2 > 0)
            covs = np.sqrt(np.maximum(spread - 1 / reservoir.total, 0))
            pf, cov = np.minimum(total / reservoir.total, 1), covs[-1]
            low, high = band(pf, covs)
            progress(Step(evaluator.calls, pf[-1], low[-1], high[-1], "sampling"))

        if not pf[-1]:
            return no_answer(times, f"none of {reservoir.total:,} samples failed. Try 'subset'.", space.warnings)
        # Before the first sampled failure, all that is known is that Pf is below the later bounds.
        high = rising(np.where(pf > 0, high, 1))
        converged = cov <= (self.cov or _LOOSEST_COV)
        status = f"the coefficient of variation is {cov:.2%} after {reservoir.total:,} samples."
        status = f"Converged: {status}" if converged else f"Not converged: {status} Raise samples, or try 'subset'."
        mass = unknown / reservoir.total
        warnings = [*(unknown_warnings(mass) or space.warnings), *reservoir.conclude(evaluator)]
        details = {"cov": cov, "samples": reservoir.total, "unknown_mass": mass, "truncation": sampler.truncation}
        return result_of(Curve(times, pf, low, high), converged, status, warnings, **details)
