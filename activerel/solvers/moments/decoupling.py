"""The single-loop method of Zhang, Xu and Beer: each path is called only at the peak of its load."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import optimize, special

from activerel import checks, limits
from activerel.errors import InputError
from activerel.evaluation import Evaluator, Response
from activerel.problem import EOLE, Problem, Process
from activerel.problem.arrays import Array, Indices
from activerel.problem.expansion import as_expansion
from activerel.sampling import Paths, PathSampler
from activerel.solution import Progress, Solution, Step
from activerel.solvers.moments import diagnostics
from activerel.solvers.moments.entropy import EntropyDensity
from activerel.solvers.moments.voronoi import weighted_points
from activerel.solvers.outcome import band, curve_through, horizons, no_answer, no_failure, unknown_warnings
from activerel.solvers.scope import check_scope
from activerel.solvers.truncation import ExpansionOption

_REPLICATES = 20
_SLACK = 0.05
_STRONG_DRIFT = 0.75


@dataclass(frozen=True, kw_only=True)
class Decoupling(ExpansionOption):
    """Fits a density to the margin at the load's largest value so far, and integrates it up to zero.

    Attributes:
        samples: the weighted paths.
        horizons: the number of periods with an estimate of their own; the curve is linear between them. With 1 there
            is only the whole period, at one call a path.
        voronoi: weight the points by their Voronoi cells, as the paper does, or else equally.
        kappa: the Box-Cox parameter, for a model that returns a `Margin`.
    """

    name: ClassVar[str] = "decoupling"
    uses: ClassVar[str] = "sides"
    samples: int = 400
    horizons: int = 11
    voronoi: bool = True
    kappa: float = 1e-4

    def __post_init__(self) -> None:
        checks.set_option(self, "expansion", as_expansion)
        checks.set_option(self, "samples", checks.count, diagnostics.LEAST_SAMPLES, limits.POOL_PATHS)
        checks.set_option(self, "horizons", checks.count, 1, limits.TIME_NODES)
        checks.set_option(self, "voronoi", checks.flag)
        checks.set_option(self, "kappa", checks.number)
        if self.voronoi and self.samples > 10_000:
            raise InputError("Voronoi weights take too long for more than 10,000 samples. Set voronoi to false.")

    def check(self, problem: Problem) -> None:
        """Refuse a problem whose form is outside the method's assumptions."""
        check_scope(self.name, problem)
        for name, process in problem.processes.items():
            if not isinstance(process, Process):
                raise _refusal(f"it needs deterministic degradation, and {name} is a gamma process")
        if len(problem.processes) != 1:
            raise _refusal(f"it needs exactly one load process, and there are {len(problem.processes)}")
        diagnostics.check_size(problem, self.samples)
        self.check_expansion(problem)

    def solve(self, evaluator: Evaluator, rng: np.random.Generator, progress: Progress) -> Solution:
        """Do the paper's steps 1 to 7 for each horizon."""
        problem, times = evaluator.problem, evaluator.problem.times
        self.check(problem)
        sign, drift = _probe(evaluator)
        sampler, ends = PathSampler(problem, self.expansion or EOLE()), horizons(self.horizons, len(times))
        paths, weights = self._paths(sampler, rng, 500)
        peaks = peak_instants(sign * paths.y[0], ends)
        called, where = np.unique(np.arange(self.samples)[:, None] * len(times) + peaks, return_inverse=True)
        points = paths.points(*np.divmod(called, len(times)))
        response = evaluator.respond(points)
        if np.isinf(response.values).any():
            return no_answer(times, diagnostics.INFINITE, [])
        z, slope, form = self._transformed(response, where[:, -1], weights)

        whole = ~np.isnan(z[where]).any(axis=1)
        unknown_mass, weights, where = weights[~whole].sum(), weights[whole], where[whole]
        warnings = unknown_warnings(unknown_mass)
        if len(where) < diagnostics.LEAST_SAMPLES or not np.ptp(z[where[:, -1]]):
            return no_answer(times, "too few paths have distinct values.", warnings, unknown_mass=unknown_mass)
        weights, last = weights / weights.sum(), where[:, -1]
        density = EntropyDensity.fit(z[last], weights)
        raw = np.array([*(_probability(z[rows], weights) for rows in where.T[:-1]), density.cdf(0)])
        mean, beta = weights @ z[last], float(np.clip(-special.ndtri(raw[-1]), -8, 8))
        std = math.sqrt(weights @ (z[last] - mean) ** 2)
        slopes = weights * diagnostics.index_slopes((z[last] - mean) / std, beta) * slope[last] / std
        load = response.sides["load"] if form == "box-cox" else None
        by_load = {} if load is None else {"load_slopes": -slopes * (response.values / load)[last]}
        evaluator.rely(points[last], slopes=slopes, **by_load)

        if z[last].min() > 0:
            if density.low > -0.5 * std:
                reason = "failure lies at or past the end of the fitted density, so Pf is too small for this method."
                return no_failure(problem, times, f"{reason} Use 'epa' or 'auto'.", warnings)
            if diagnostics.form_pf(evaluator, times[-1], progress) == 0:
                return no_failure(problem, times, diagnostics.NO_FAILURE, warnings)
            warnings.append(diagnostics.extrapolation_warning(0))
        cov = self._cov(sampler, sign, points[last], z[last], rng)
        objection = diagnostics.objection(raw[-1], weights @ (z[last] <= 0), 1 / (weights @ weights), cov)
        warnings += diagnostics.sample_tail_warnings(problem, points[last], z[last], beta)
        if drift > _STRONG_DRIFT * response.values[last].std():
            warnings.append(
                "The margin falls over the period by about its own scatter or more. The method assumes slow "
                "degradation and misses failures after the load's peak, so Pf may be far too low. Use 'epa' or 'auto'."
            )
            highest = band(raw[-1:], cov, _REPLICATES - 1)[1][0]
            if (pf := diagnostics.form_pf(evaluator, times[-1], progress)) > 2 * highest:
                alone = f"the last instant alone has a Pf of about {pf:.3g}."
                objection = f"degradation is too fast for decoupling: {alone}"

        progress(Step(evaluator.calls, raw[-1], phase="done"))
        status = (
            f"Converged: Pf scatters by {cov:.0%}. It rests on a fitted density and on failure at the load's peak "
            "alone, which errs low by an unknown amount."
        )
        abscissa = np.linspace(density.low, density.high, 201)
        details: dict[str, Any] = {
            "cov": cov,
            "density": {"z": abscissa, "pdf": density.pdf(abscissa), "cdf": np.array([*map(density.cdf, abscissa)])},
            "transform": form,
            "fractional_order": density.alpha,
            "horizon_pf": {"t": times[ends], "pf": raw},
            "unknown_mass": unknown_mass,
            "truncation": sampler.truncation,
        }
        curve, status = curve_through(times, ends, raw), f"Not converged: {objection}" if objection else status
        return Solution(raw[-1], curve, not objection, status, warnings=tuple(warnings), details=details)

    def _paths(self, sampler: PathSampler, rng: np.random.Generator, draws_per_cell: int) -> tuple[Paths, Array]:
        auxiliary = min(draws_per_cell * self.samples, 2_000 * draws_per_cell) * self.voronoi
        latent, weights = weighted_points(self.samples, sampler.dimension, auxiliary, rng)
        return sampler.from_normal(latent), weights

    def _transformed(self, response: Response, last: Indices, weights: Array) -> tuple[Array, Array, str]:
        """Return the variable whose density is fitted, its derivative by g, and its name.

        With two positive sides it is equation 17's. Otherwise it is ln(1 + b·g)/b with the b that leaves no skewness:
        the same for a constant load 1/b, chosen by the paper's own criterion for κ.
        """
        g, known = response.values, ~np.isnan(response.values)
        if response.sides and all(np.all(side[known] > 0) for side in response.sides.values()):
            resistance, ratio = response.sides["resistance"], response.sides["resistance"] / response.sides["load"]
            return special.boxcox(ratio, self.kappa), ratio**self.kappa / resistance, "box-cox"
        b = _least_skewed(g[last][known[last]], weights[known[last]], g[known])
        return _shifted_log(g, b), 1 / (1 + b * g), "shifted-log"

    def _cov(self, sampler: PathSampler, sign: int, points: Array, z: Array, rng: np.random.Generator) -> float:
        """Return the coefficient of variation of Pf between point sets.

        The points are far more even than independent ones, so no resampling of them can tell. Fresh sets are run on
        a regression of z on the inputs and their squares, with its residuals shuffled back in, at no model call.
        """
        centre, spread = points.mean(axis=0), points.std(axis=0) + 1e-300

        def features(rows: Array) -> Array:
            x = (rows - centre) / spread
            return np.column_stack([np.ones(len(x)), x, *[x * x] * (len(z) > 6 * x.shape[1])])

        coefficients = np.linalg.lstsq(features(points), z)[0]
        residuals, logs = z - features(points) @ coefficients, []
        smaller = Decoupling(samples=min(self.samples, 2_000), voronoi=self.voronoi)
        for _ in range(_REPLICATES):
            paths, weights = smaller._paths(sampler, rng, 25)
            peaks = paths.points(np.arange(len(paths)), (sign * paths.y[0]).argmax(axis=1))
            proxy = features(peaks) @ coefficients + rng.choice(residuals, len(paths))
            logs.append(math.log(max(_probability(proxy, weights), 1e-12)))
        return math.sqrt(math.expm1(np.var(logs, ddof=1) * smaller.samples / self.samples))


def peak_instants(load: Array, ends: Indices) -> Indices:
    """Return, for each path and each end, the last position at which the load has its largest value so far.

    These are the instants t̄ of equations 9 to 12, where the maximum-value process of equation 8 is reached.
    """
    records = load >= np.maximum.accumulate(load, axis=1)
    return np.maximum.accumulate(records * np.arange(load.shape[1]), axis=1)[:, ends]


def _shifted_log(g: Array, b: float) -> Array:
    return np.log1p(b * g) / b if b else g


def _least_skewed(g: Array, weights: Array, covered: Array) -> float:
    """Return the b that makes `_shifted_log` of the weighted `g` least skewed, and serves all of `covered`."""
    if len(g) < diagnostics.LEAST_SAMPLES or not np.ptp(g):
        return 0.0

    def third_moment(b: float) -> float:
        z = _shifted_log(g, b) / g.std()
        return weights @ (z - np.average(z, weights=weights)) ** 3

    side = 1 if third_moment(0) > 0 else -1
    limit = 0.9 * side / max(np.max(-side * covered), g.std())
    if side * third_moment(limit) >= 0:
        return limit
    return limit * optimize.brentq(lambda share: third_moment(share * limit), 0, 1)


def _probability(z: Array, weights: Array) -> float:
    return EntropyDensity.fit(z, weights).cdf(0) if np.ptp(z) else float(z[0] <= 0)


def _refusal(reason: str) -> InputError:
    return InputError(f"'decoupling' cannot take this problem: {reason}. Use 'epa' or 'auto'.")


def _probe(evaluator: Evaluator) -> tuple[int, float]:
    """Test the assumptions with the variables at their medians, and refuse a model that breaks them.

    Return 1 if high values of the process are the harmful ones and −1 if low ones, and how far the margin falls over
    the period under a high load.
    """
    problem = evaluator.problem
    (name,), times = problem.processes, problem.times
    u = np.zeros((10, problem.dimension))
    u[:, -1] = np.tile([-3, -1.5, 0, 1.5, 3], 2)
    points = problem.from_normal(u, np.repeat(times[[len(times) // 3, -1]], 5))
    values = evaluator(points).reshape(2, 5)
    changes = np.diff(np.where(np.isinf(values), np.nan, values))
    rise, fall = np.nansum(np.maximum(changes, 0)), np.nansum(np.maximum(-changes, 0))
    sign = 1 if fall >= rise else -1
    if min(rise, fall) > _SLACK * max(rise, fall):
        raise _refusal(f"it needs a margin that only falls as the load grows, and g both rises and falls with {name}")

    points = np.tile(points[7 + 2 * sign], (9, 1))
    points[:, -1] = times[horizons(9, len(times))] if len(times) > 9 else np.linspace(times[0], times[-1], 9)
    margin = evaluator(points)
    margin = margin[np.isfinite(margin)]
    if len(margin) and np.max(margin - np.minimum.accumulate(margin)) > _SLACK * max(rise, fall, np.ptp(margin)):
        raise _refusal("it needs a structure that only degrades, and under a constant load g rises at some times")
    return sign, float(np.ptp(margin)) if len(margin) else 0.0
