"""Plain Monte Carlo simulation."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from activerel import checks, limits
from activerel.evaluation import Evaluator
from activerel.problem.arrays import Array
from activerel.sampling import PathSampler
from activerel.solution import Curve, Progress, Solution, Step
from activerel.solvers.outcome import result_of, unknown_warnings
from activerel.solvers.simulation.samples import Reservoir, block_size, first_failure, margins

_LEAST_FAILURES = 10


def binomial_interval(failures: ArrayLike, size: ArrayLike) -> tuple[Array, Array]:
    """Return Clopper and Pearson's exact 95% interval, which also holds when no sample fails, or all do."""
    failed, safe = np.asarray(failures), np.subtract(size, failures)
    low, high = stats.beta.ppf(0.025, failed, safe + 1), stats.beta.ppf(0.975, failed + 1, safe)
    return np.nan_to_num(low, nan=0), np.nan_to_num(high, nan=1)


@dataclass(frozen=True, kw_only=True)
class MonteCarlo:
    """Plain Monte Carlo: `samples` paths, each called at every instant, in blocks of bounded size.

    It counts as converged when at least ten paths fail.
    """

    name: ClassVar[str] = "mcs"
    samples: int = 100_000

    def __post_init__(self) -> None:
        checks.set_option(self, "samples", checks.count, most=limits.SAMPLES)

    def solve(self, evaluator: Evaluator, rng: np.random.Generator, progress: Progress) -> Solution:
        """Estimate Pf by the share of paths that fail."""
        sampler, times = PathSampler(evaluator.problem), evaluator.problem.times
        block, reservoir = block_size(sampler), Reservoir()
        failed, unknown = np.zeros(len(times), dtype=int), 0
        for done in range(0, self.samples, block):
            paths = sampler.draw(rng, min(block, self.samples - done))
            values = margins(evaluator, paths)
            reservoir.add(paths, values)
            first, unjudged = first_failure(paths, values)
            failed += np.cumsum(np.bincount(first, minlength=len(times))[: len(times)])
            unknown += int(unjudged.sum())
            progress(Step(evaluator.calls, failed[-1] / (done + len(paths)), phase="sampling"))

        low, high = binomial_interval(failed, self.samples)
        pf, converged = failed[-1] / self.samples, failed[-1] >= _LEAST_FAILURES
        status = f"{failed[-1]:,} of {self.samples:,} samples failed."
        status = f"Converged: {status}" if converged else f"Not converged: only {status} Raise samples."
        unknown_mass = unknown / self.samples
        cov = np.sqrt((1 - pf) / (max(self.samples - 1, 1) * pf)) if pf else np.nan
        curve = Curve(times, failed / self.samples, low, high)
        warnings = [*unknown_warnings(unknown_mass), *reservoir.conclude(evaluator)]
        details = {"cov": cov, "unknown_mass": unknown_mass, "truncation": sampler.truncation}
        return result_of(curve, converged, status, warnings, **details)
