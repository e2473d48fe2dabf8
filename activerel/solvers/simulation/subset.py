"""Subset simulation (Au and Beck) with adaptive conditional sampling (Papaioannou, Betz, Zwirglmaier and Straub)."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from activerel import checks, limits
from activerel.errors import InputError
from activerel.evaluation import Evaluator
from activerel.problem import Problem
from activerel.problem.arrays import Array, Indices, Mask
from activerel.sampling import PathSampler
from activerel.solution import Curve, Progress, Solution, Step
from activerel.solvers.outcome import band, no_failure, result_of, unknown_warnings
from activerel.solvers.simulation.samples import Rows, Summary, block_size, first_failure, margins

_BEST_ACCEPTANCE = 0.44
_LEAST_FAMILIES = 3
_LEAST_MOVES = 200


@dataclass(eq=False)
class _Level(Rows):
    """Paths by their standard normal variables. `root` names the path of the first level that each descends from."""

    latent: Array
    least: Array
    first: Indices
    unjudged: Mask
    points: Array
    root: Indices

    @classmethod
    def of(cls, evaluator: Evaluator, sampler: PathSampler, latent: Array, root: Indices) -> "_Level":
        parts, block = [], block_size(sampler)
        for start in range(0, len(latent), block):
            rows = slice(start, start + block)
            paths = sampler.from_normal(latent[rows])
            g = margins(evaluator, paths)
            summary = Summary.of(paths, g)
            parts.append(cls(latent[rows], summary.least, *first_failure(paths, g), summary.points, root[rows]))
        return cls.join(parts)

    def summary(self, rows: Mask | slice, mass: float) -> Summary:
        return Summary(self.points, self.least, np.full(len(self.least), mass)).take(rows)


@dataclass(frozen=True, kw_only=True)
class Subset:
    """Reaches failure through nested levels of each path's least margin, each a share of the one before.

    Attributes:
        samples: the paths in a level. Each is called at every instant.
        level_probability: the share of a level that seeds the next.
        max_levels: the limit on their number.
    """

    name: ClassVar[str] = "subset"
    samples: int = 2_000
    level_probability: float = 0.1
    max_levels: int = 20

    def __post_init__(self) -> None:
        checks.set_option(self, "samples", checks.count, 10, limits.POOL_PATHS)
        checks.set_option(self, "level_probability", checks.fraction)
        checks.set_option(self, "max_levels", checks.count)
        if not 1 / self.samples <= self.level_probability <= 0.5:
            raise InputError(f"level_probability must lie between 1/samples, here {1 / self.samples:.3g}, and 0.5.")

    def check(self, problem: Problem) -> None:
        """Refuse more values than memory should hold."""
        values = self.samples * PathSampler(problem).dimension
        checks.count("samples times the variables of a path", values, most=limits.POOL_PATHS)

    def solve(self, evaluator: Evaluator, rng: np.random.Generator, progress: Progress) -> Solution:
        """Estimate Pf as the product of the levels' conditional probabilities."""
        problem, sampler = evaluator.problem, PathSampler(evaluator.problem)
        self.check(problem)
        latent = rng.standard_normal((self.samples, sampler.dimension))
        level = _Level.of(evaluator, sampler, latent, np.arange(self.samples))
        mass, spread, unknown = 1.0, 0.6, level.unjudged.mean()
        thresholds: list[float] = []
        left = []  # the paths that each level leaves behind
        count = round(self.level_probability * self.samples)
        while np.count_nonzero(level.least <= 0) < count:
            seeds = _seeds(level.least, count)
            if not seeds.any() or len(thresholds) + 1 == self.max_levels:
                reason = (
                    f"the margin had fallen only to {level.least.min():.4g} after {len(thresholds) + 1} levels, at a "
                    f"probability of {mass:.1e}. There may be no failure, or g may be flat; if neither, raise samples."
                )
                return no_failure(problem, problem.times, reason, unknown_warnings(unknown))
            left.append(level.summary(~seeds, mass / self.samples))
            # With the first margin left out as an open bound, the share of seeds is an unbiased factor.
            thresholds.append(level.least[~seeds].min())
            mass *= seeds.mean()
            progress(Step(evaluator.calls, math.nan, phase=f"level {len(thresholds)}"))
            level, spread, unjudged = self._markov_chains(
                evaluator, sampler, level.take(seeds), thresholds[-1], spread, rng
            )
            unknown = max(unknown, mass * unjudged)
        left.append(level.summary(slice(None), mass / self.samples))

        shares, covs, families = _shares(level, len(problem.times))
        pf, converged = mass * shares, families[-1] >= _LEAST_FAMILIES
        low, high = band(pf, covs, np.maximum(families - 1, 1))
        high = np.where(pf > 0, high, high[np.argmax(pf > 0)])
        progress(Step(evaluator.calls, pf[-1], low[-1], high[-1], "done"))
        status = f"{len(left)} level{'s' * (len(left) > 1)} of {self.samples:,} samples reached failure"
        few = f"Not converged: {status}, but from too few independent starts to judge the error. Raise samples."
        warnings = [*unknown_warnings(unknown), *Summary.join(left).conclude(evaluator)]
        details = {"cov": covs[-1], "thresholds": np.array([*thresholds, 0]), "unknown_mass": unknown}
        curve, status = Curve(problem.times, pf, low, high), f"Converged: {status}." if converged else few
        return result_of(curve, converged, status, warnings, **details, truncation=sampler.truncation)

    def _markov_chains(
        self,
        evaluator: Evaluator,
        sampler: PathSampler,
        seeds: _Level,
        bound: float,
        spread: float,
        rng: np.random.Generator,
    ) -> tuple[_Level, float, float]:
        """Return a level grown by Markov chains below `bound`, the tuned spread, and the share of unjudged moves."""
        heads = seeds.take(rng.permutation(len(seeds.least)))
        # Correlation along a chain biases Pf by about its length over the sample size, so tiny levels skip states.
        states, unjudged, stride = [heads], [], math.ceil(_LEAST_MOVES / self.samples)
        for size in range(len(heads.least), self.samples, len(heads.least)):
            heads = heads.take(np.arange(min(len(heads.least), self.samples - size)))
            for _ in range(stride):
                moved = math.sqrt(1 - spread**2) * heads.latent + spread * rng.standard_normal(heads.latent.shape)
                proposals = _Level.of(evaluator, sampler, moved, heads.root)
                accepted = proposals.least < bound
                heads = _Level.join([heads, proposals]).take(np.arange(len(moved)) + len(moved) * accepted)
                unjudged.append(proposals.unjudged)
                gain = min(len(moved) / 50, 1) / math.sqrt(len(unjudged))
                spread = min(spread * math.exp(gain * (accepted.mean() - _BEST_ACCEPTANCE)), 1.0)
            states.append(heads)
        return _Level.join(states), spread, float(np.concatenate(unjudged).mean())


def _seeds(least: Array, count: int) -> Mask:
    """Return which paths are among the lowest `count`. Equal margins stay together, and never are all chosen."""
    bound = np.sort(least)[count]
    seeds = least < bound
    return seeds if seeds.any() or bound == least.max() else least <= bound


def _shares(level: _Level, instants: int) -> tuple[Array, Array, Array]:
    """Return, up to each instant, the share that failed, its coefficient of variation and the number of families.

    The descendants of different first-level paths are nearly independent, so the scatter of the families' sizes gives
    the variance, with the correlation within chains and between levels (Chan and Lai). The number is the effective one.
    """
    roots, family = np.unique(level.root, return_inverse=True)
    counts = np.zeros((len(roots), instants + 1))
    np.add.at(counts, (family, level.first), 1)
    counts = np.cumsum(counts[:, :-1], axis=1)
    total, size = counts.sum(axis=0), len(level.root)
    overlap = np.sum(counts**2, axis=0) / np.maximum(total, 1) ** 2 + (total == 0)
    variance = (overlap - 1 / size) / np.maximum(1 - overlap, 0.5)
    return total / size, np.sqrt(np.maximum(variance, 0)), 1 / overlap
