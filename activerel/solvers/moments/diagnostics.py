"""Checks of a tail that is extrapolated from moments, and its sensitivity to the samples."""

import numpy as np
from scipy import special

from activerel import checks, limits
from activerel.evaluation import Evaluator
from activerel.problem import Problem
from activerel.problem.arrays import Array
from activerel.problem.from_samples import tail_warnings
from activerel.solution import Progress
from activerel.solvers.binormal import hazard
from activerel.solvers.design_points.space import Space
from activerel.solvers.design_points.tracking import SearchOptions

INFINITE = "the margin is infinite at some points, so it has no moments. Use 'importance' or 'subset'."
LEAST_SAMPLES = 20
NO_FAILURE = "no sample failed and a search found no failure either. There may be none."


def check_size(problem: Problem, samples: int) -> None:
    """Refuse more values than memory should hold."""
    checks.count("samples times the number of instants", samples * len(problem.times), most=limits.POOL_PATHS)


def index_slopes(z: Array, beta: Array | float) -> Array:
    """Return about how ln Φ(−β) changes with the standardised samples z: through their mean, spread and skewness.

    It is the slope for one sample of weight 1, in standard deviations, by Cornish and Fisher's expansion.
    """
    return -hazard(beta) * (1 - beta * z + (np.square(beta) - 1) * (z**2 - 1) / 2)


def objection(pf: float, share: float, size: float, cov: float) -> str:
    """Return why a fitted `pf` with that coefficient of variation is no answer, or nothing if it is one.

    It may scatter too much, or be over twice off the `share` of failing samples and by more than chance. `size` is
    the effective sample size.
    """
    seen = share * size
    too_high = pf > 2 * share and special.betainc(seen + 1, max(size - seen, 1e-9), pf) > 0.999
    too_low = pf < share / 2 and special.betainc(seen, size - seen + 1, pf) < 0.001
    if not (too_high or too_low):
        return "" if cov <= 1 else "Pf is not stable from one set of samples to the next. Raise samples."
    return (
        f"the fitted tail gives {pf:.3g}, where counting the failing samples gives {share:.3g}, so a few moments do "
        "not describe this margin. Use 'auto', 'importance' or 'subset'."
    )


def extrapolation_warning(failures: int) -> str:
    """Say that too few samples failed to test the fitted tail."""
    return (
        f"{f'Only {failures}' if failures else 'None'} of the samples failed, so Pf is extrapolated from the body of "
        "the distribution and may be off by a factor of ten. Check it with 'importance', 'epa' or 'auto'."
    )


def form_pf(evaluator: Evaluator, t: float, progress: Progress) -> float:
    """Return FORM's Pf at the instant t: NaN if its search fails after seeing failure, and 0 if it sees none.

    A fitted tail holds some failure even where the model has none, so this is asked when no sample fails.
    """
    space = Space(evaluator, progress)
    planes = [tracker.from_origin(t) for tracker in SearchOptions().trackers(space, t)]
    if found := [plane.beta for plane in planes if plane.found]:
        return float(special.ndtr(-min(found)))
    return np.nan if any(plane.lowest <= 0 for plane in planes) else 0.0


def sample_tail_warnings(problem: Problem, points: Array, values: Array, beta: float) -> list[str]:
    """Return the warnings on `FromSamples` inputs, with the design point of a plane fitted through the samples."""
    u = np.clip(problem.to_normal(points), -8, 8)
    slopes = np.linalg.lstsq(u - u.mean(axis=0), values - values.mean())[0]
    design = u.mean(axis=0) - min(beta, 8) * slopes / (np.linalg.norm(slopes) or 1)
    return tail_warnings(problem, problem.from_normal(design, problem.instants(points).mean()))
