"""Plain Monte Carlo simulation."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from activerel import checks, limits
from activerel.evaluation import Evaluator
from activerel.problem.arrays import Array
from activerel.result import Curve, Progress, Result, Step
from activerel.sampling import PathSampler

_BLOCK_POINTS = 2**18
_LEAST_FAILURES = 10


def binomial_interval(failures: ArrayLike, size: int) -> tuple[Array, Array]:
    """Return Clopper and Pearson's exact 95% interval, which also holds when no sample fails."""
    k = np.asarray(failures)
    low = np.where(k > 0, stats.beta.ppf(0.025, np.maximum(k, 1), size - k + 1), 0.0)
    return low, np.where(k < size, stats.beta.ppf(0.975, k + 1, np.maximum(size - k, 1)), 1.0)


@dataclass(frozen=True)
class MonteCarlo:
    """Plain Monte Carlo: `samples` paths, each called at every instant, in blocks of bounded size.

    It counts as converged when at least ten paths fail.
    """

    name: ClassVar[str] = "mcs"
    samples: int = 100_000

    def __post_init__(self) -> None:
        object.__setattr__(self, "samples", checks.count("samples", self.samples, most=limits.SAMPLES))

    def solve(self, evaluator: Evaluator, rng: np.random.Generator, progress: Progress) -> Result:
        """Estimate Pf by the share of paths that fail."""
        sampler, times = PathSampler(evaluator.problem), evaluator.problem.times
        block = max(1, _BLOCK_POINTS // (len(times) * (1 + evaluator.problem.dimension // 16)))
        failed, unknown = np.zeros(len(times), dtype=int), np.zeros(len(times), dtype=int)
        for done in range(0, self.samples, block):
            paths = sampler.draw(rng, min(block, self.samples - done))
            values = evaluator(paths.table()).reshape(len(paths), -1)
            fails = np.logical_or.accumulate(values <= 0, axis=1)
            failed += fails.sum(axis=0)
            unknown += np.sum(np.logical_or.accumulate(np.isnan(values), axis=1) & ~fails, axis=0)
            progress(Step(evaluator.calls, failed[-1] / (done + len(paths)), phase="sampling"))

        low, high = binomial_interval(failed, self.samples)
        pf, converged = failed[-1] / self.samples, failed[-1] >= _LEAST_FAILURES
        status = f"{failed[-1]:,} of {self.samples:,} samples failed."
        status = f"Converged: {status}" if converged else f"Not converged: only {status} Raise samples."
        unknown_mass = unknown[-1] / self.samples
        warnings = [f"The model gave no value for {unknown_mass:.2%} of the probability mass, which Pf leaves out."]
        cov = np.sqrt((1 - pf) / (max(self.samples - 1, 1) * pf)) if pf else np.nan
        return Result(
            pf=pf,
            curve=Curve(times, failed / self.samples, low, high),
            interval=(low[-1], high[-1]),
            converged=converged,
            status=status,
            warnings=tuple(warnings) if unknown_mass else (),
            details={"cov": cov, "unknown_mass": unknown_mass, "truncation": sampler.truncation},
        )
