"""What the two methods that extrapolate a tail from moments share."""

import numpy as np
from scipy import special

from activerel.evaluation import Evaluator
from activerel.problem import Problem
from activerel.problem.arrays import Array
from activerel.problem.from_samples import tail_warnings
from activerel.result import Progress
from activerel.solvers.binormal import hazard
from activerel.solvers.local import Searching
from activerel.solvers.space import Space

NO_FAILURE = "no sample failed and a search found no failure either. There may be none."


def index_slopes(z: Array, beta: Array | float) -> Array:
    """Return about how ln Φ(−β) changes with the standardised samples z: through their mean, spread and skewness.

    It is the slope for one sample of weight 1, in standard deviations, by Cornish and Fisher's expansion.
    """
    return -hazard(beta) * (1 - beta * z + (np.square(beta) - 1) * (z**2 - 1) / 2)


def objection(pf: float, share: float, worth: float, cov: float) -> str:
    """Return why a fitted `pf` with that coefficient of variation is no answer, or nothing if it is one.

    It may scatter too much, or be over twice off the `share` of failing samples and by more than chance. `worth` is
    the number of independent, equally weighted samples that they are worth.
    """
    seen = share * worth
    too_high = pf > 2 * share and special.betainc(seen + 1, max(worth - seen, 1e-9), pf) > 0.999
    too_low = pf < share / 2 and special.betainc(seen, worth - seen + 1, pf) < 0.001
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


def searched_risk(evaluator: Evaluator, t: float, progress: Progress) -> float:
    """Return FORM's Pf at the instant t: NaN if its search fails after seeing failure, and 0 if it sees none.

    A fitted tail holds some failure even where the model has none, so this is the witness when no sample fails.
    """
    space = Space(evaluator, progress)
    planes = [tracker.cold(t) for tracker in Searching().trackers(space, t)]
    if found := [plane.beta for plane in planes if plane.found]:
        return float(special.ndtr(-min(found)))
    return np.nan if any(plane.lowest <= 0 for plane in planes) else 0.0


def sample_tail_warnings(problem: Problem, points: Array, values: Array, beta: float) -> list[str]:
    """Return the warnings on `FromSamples` inputs, with the design point of a plane fitted through the samples."""
    u = np.clip(problem.to_normal(points), -8, 8)
    slopes = np.linalg.lstsq(u - u.mean(axis=0), values - values.mean())[0]
    design = u.mean(axis=0) - min(beta, 8) * slopes / (np.linalg.norm(slopes) or 1)
    return tail_warnings(problem, problem.from_normal(design, problem.instants(points).mean()))
