"""The small-sample method of Li, Li, Jia and He: moments from a quantile function, a saddle point, and PHI2."""

import math
from dataclasses import dataclass
from itertools import chain
from typing import Any, ClassVar

import numpy as np
from scipy import special

from activerel import checks, limits
from activerel.evaluation import Evaluator
from activerel.problem import Problem
from activerel.problem.arrays import Array, Mask
from activerel.problem.distribution import LARGEST_U
from activerel.problem.quantile import HIGHEST_ORDER, QuantileFit
from activerel.resampling import systematic
from activerel.sampling import Paths, PathSampler
from activerel.solution import Curve, Progress, Solution, Step
from activerel.solvers.binormal import both_exceed
from activerel.solvers.moments import diagnostics
from activerel.solvers.moments.saddlepoint import reliability_index
from activerel.solvers.outcome import no_answer, no_failure, result_of, unknown_warnings
from activerel.solvers.scope import check_scope
from activerel.solvers.simulation.samples import block_size, margins

_GROUPS = 10
_LEAST_FAILURES = 10
_KEPT_PATHS = 4_000


@dataclass(frozen=True, eq=False)
class _Estimate:
    cumulants: Array
    floored: Mask
    beta: Array
    rho: Array
    increments: Array

    @property
    def pf(self) -> Array:
        return np.minimum(np.cumsum(self.increments), 1)


@dataclass(frozen=True, kw_only=True)
class Fmspa:
    """Samples g at each instant, takes β from four moments, and adds up the crossings between instants.

    Attributes:
        samples: the paths. Each is called at every instant.
        order: the highest probability-weighted moment.
        kurtosis_floor: raise the fourth cumulant to k3²/k2 where it is less, so that a saddle point exists. The
            paper has no such floor, and without it there is often no answer.
    """

    name: ClassVar[str] = "fmspa"
    uses: ClassVar[str] = "values"
    samples: int = 4_000
    order: int = 4
    kurtosis_floor: bool = True

    def __post_init__(self) -> None:
        checks.set_option(self, "samples", checks.count, diagnostics.LEAST_SAMPLES, limits.POOL_PATHS)
        checks.set_option(self, "order", checks.count, 1, HIGHEST_ORDER)
        checks.set_option(self, "kurtosis_floor", checks.flag)

    def check(self, problem: Problem) -> None:
        """Refuse inputs that it cannot take, and more values than memory should hold."""
        check_scope(self.name, problem)
        diagnostics.check_size(problem, self.samples)

    def solve(self, evaluator: Evaluator, rng: np.random.Generator, progress: Progress) -> Solution:
        """Estimate Pf by equation 33, and its sampling scatter by a jackknife over ten groups of paths."""
        problem, times = evaluator.problem, evaluator.problem.times
        self.check(problem)
        sampler = PathSampler(problem)
        block, parts = block_size(sampler), []
        kept = sampler.draw(rng, min(self.samples, _KEPT_PATHS))
        first = (slice(done, done + block) for done in range(0, len(kept), block))
        rest = (sampler.draw(rng, min(block, self.samples - done)) for done in range(len(kept), self.samples, block))
        for paths in chain((kept.take(rows) for rows in first), rest):
            parts.append(margins(evaluator, paths))
            progress(Step(evaluator.calls, math.nan, phase="sampling"))
        values = np.vstack(parts)
        if np.isinf(values).any():
            return no_answer(times, diagnostics.INFINITE, [])
        whole = ~np.isnan(values.sum(axis=1))
        unknown_mass, values = 1 - whole.mean(), np.ascontiguousarray(values[whole].T)
        warnings = unknown_warnings(unknown_mass)
        rows = np.flatnonzero(whole[: len(kept)])
        if len(rows) < diagnostics.LEAST_SAMPLES:
            return no_answer(times, "too few paths have a value at every instant.", warnings, unknown_mass=unknown_mass)

        estimate = self._estimate(values)
        pf, worst = estimate.pf, int(np.argmin(estimate.beta))
        if np.isnan(pf[-1]):
            fix = "Try another order, or more samples." if self.kurtosis_floor else "Set kurtosis_floor."
            missing = np.isnan(estimate.beta).sum()
            reason = f"the saddlepoint formula has no solution at {missing} of {len(times)} instants. {fix}"
            return no_answer(times, reason, warnings, instant_beta=estimate.beta, unknown_mass=unknown_mass)
        if pf[-1] > 0:
            points, slopes = _sensitivity(kept, rows, values[:, : len(rows)], estimate)
            evaluator.rely(points, slopes=slopes)
        crossings = np.sum(np.diff((values <= 0).astype(np.int8), axis=0, prepend=0) > 0, axis=0)
        failed = int(np.count_nonzero(crossings))
        if not failed and (pf[-1] == 0 or diagnostics.form_pf(evaluator, times[worst], progress) == 0):
            return no_failure(problem, times, diagnostics.NO_FAILURE, warnings)
        if failed < _LEAST_FAILURES:
            warnings.append(diagnostics.extrapolation_warning(failed))
        beta, cov = estimate.beta[worst], self._cov(values)
        objection = diagnostics.objection(special.ndtr(-beta), np.mean(values[worst] <= 0), values.shape[1], cov)
        size = values.shape[1] * (crossings.sum() / (crossings @ crossings) if failed else 1)  # they come in clumps
        objection = objection or diagnostics.objection(pf[-1], min(crossings.mean(), 1), size, cov)
        warnings += diagnostics.sample_tail_warnings(
            problem, kept.points(rows, worst), values[worst, : len(rows)], beta
        )
        if estimate.floored.any():
            warnings.append(
                f"The fitted kurtosis was raised at {estimate.floored.sum()} of {len(times)} instants so that a saddle "
                "point exists. There the tail follows from the first three moments alone."
            )

        progress(Step(evaluator.calls, pf[-1], phase="done"))
        bound = " It is an upper bound for that tail: Pf(0) plus the expected outcrossings." * (len(times) > 1)
        status = f"Converged: Pf scatters by {cov:.0%}, and rests on a tail fitted to four moments, of unknown error."
        details: dict[str, Any] = {"instant_beta": estimate.beta, "cumulants": estimate.cumulants.T}
        details |= {"floored": estimate.floored, "cov": cov, "unknown_mass": unknown_mass}
        details["truncation"] = sampler.truncation
        if len(times) > 1:
            details |= {"increments": estimate.increments[1:], "correlation": estimate.rho, "bound": "upper"}
        status = f"Not converged: {objection}" if objection else status + bound
        return result_of(Curve(times, pf), not objection, status, warnings, **details)

    def _estimate(self, values: Array) -> _Estimate:
        """Do the paper's steps 2 to 5 on values of shape (instants, paths)."""
        mean, spread = values.mean(axis=1), values.std(axis=1)
        varies = spread > 1e-13 * np.abs(mean)
        cumulants = np.zeros((4, len(values)))
        cumulants[0] = mean
        cumulants[:, varies] = QuantileFit.of(values[varies], self.order).cumulants()
        k1, k2, k3, k4 = cumulants[:, varies]
        floor = k3**2 / k2 if self.kurtosis_floor else -np.inf
        floored, beta = np.zeros(len(values), dtype=bool), np.where(mean > 0, LARGEST_U, -LARGEST_U)
        floored[varies] = k4 < floor
        each = np.column_stack([k1, k2, k3, np.maximum(k4, floor)])
        beta[varies] = [reliability_index(*k.tolist()) if np.isfinite(k).all() else math.nan for k in each]

        z = (values - mean[:, None]) / np.where(varies, spread, np.inf)[:, None]
        rho = np.einsum("ij,ij->i", z[:-1], z[1:]) / values.shape[1]
        increments = np.full(len(beta), np.nan)
        if not np.isnan(beta).any():
            crossings = [both_exceed(-beta[i], beta[i + 1], -rho[i]) for i in range(len(rho))]
            increments = np.array([special.ndtr(-beta[0]), *crossings])
        return _Estimate(cumulants, floored, beta, rho, np.where(beta < LARGEST_U, increments, 0 * increments))

    def _cov(self, values: Array) -> float:
        """Return the coefficient of variation of Pf, or NaN if some of the paths alone give no answer."""
        group = np.arange(values.shape[1]) % _GROUPS
        logs = np.log(np.maximum([self._estimate(values[:, group != i]).pf[-1] for i in range(_GROUPS)], 1e-300))
        return math.sqrt(math.expm1(np.minimum((_GROUPS - 1) * logs.var(), 100)))


def _sensitivity(paths: Paths, rows: np.ndarray, values: Array, estimate: _Estimate) -> tuple[Array, Array]:
    """Return a few hundred of the points, and roughly ∂ ln Pf / ∂g for all those that each stands for.

    The worst instant accounts for its own probability. The rest comes from crossings, which grow with √(1 − ρ).
    """
    pfs, count = special.ndtr(-estimate.beta), 150
    crossing = max(1 - pfs.max() / estimate.pf[-1], 0.0)
    spread = np.maximum(values.std(axis=1), 1e-300)
    z = (values - values.mean(axis=1, keepdims=True)) / spread[:, None]

    def spaced(instants: np.ndarray) -> np.ndarray:  # paths spread evenly over each instant's ranks
        ranks = ((np.arange(count) * 0.6180339887 + 0.5 / count) % 1 * len(rows)).astype(int)
        return np.argsort(z, axis=1)[instants, ranks]

    i = np.full(count, pfs.argmax())
    j = spaced(i)
    points = [paths.points(rows[j], i)]
    slopes = [(1 - crossing) * diagnostics.index_slopes(z[i, j], estimate.beta[i]) / spread[i]]
    if crossing > 1e-3:
        i = 1 + systematic(pfs[1:], count)
        j = spaced(i)
        apart = (z[i, j] - z[i - 1, j]) / (2 * np.maximum(1 - estimate.rho[i - 1], 1e-6))
        later = diagnostics.index_slopes(z[i, j], estimate.beta[i]) + apart - z[i, j] / 2
        points += [paths.points(rows[j], i), paths.points(rows[j], i - 1)]
        slopes += [crossing * later / spread[i], crossing * (-apart - z[i - 1, j] / 2) / spread[i]]
    return np.vstack(points), np.concatenate(slopes) / count
