"""Whether an answer can be trusted, in words that say what to do next."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from activerel.errors import InputError
from activerel.learning.estimation.posterior import relative_half_width
from activerel.solution import Solution

_DEFAULT_TOLERANCE, _FINEST_TOLERANCE = 0.05, 0.005


def tolerance_of(result: Solution) -> float:
    """Return the relative half-width that the analysis aimed at, or the default where it had no such aim."""
    own = result.options.get("stopping") == "interval" and result.options.get("tolerance")
    return own or _DEFAULT_TOLERANCE


def allowed(result: Solution) -> float:
    """Return the relative half-width beyond which the surrogate counts as not having learned an answer."""
    return 2 * max(tolerance_of(result), _DEFAULT_TOLERANCE)


def finer(result: Solution, doubt: float, now: float | None = None) -> dict[str, float]:
    """Return the tolerance that should bring `doubt` within what is allowed, if Pf has the half-width `now`."""
    tolerance, now = tolerance_of(result), at_the_end(result) if now is None else now
    wanted = 0.6 * now * min(allowed(result) / doubt, 1) if 0 < doubt < np.inf and now > 0 else tolerance
    return {"tolerance": max(round(float(np.clip(wanted, 0.4 * tolerance, tolerance)), 3), _FINEST_TOLERANCE)}


def judged(result: Solution, doubt: float | None, refine: Mapping[str, Any], *notes: str) -> dict[str, Any]:
    """Return the fields `trusted`, `status` and `refine` of an answer.

    `doubt` is the relative half-width that is owed to the surrogate, or None where that is not known.
    """
    refine = refine if result.surrogate is not None else {}
    measured = doubt is not None or bool(result.curve.band)
    options = "".join(f", {key}={_typed(value)}" for key, value in refine.items())
    fix = f" Refine it with analyze(problem, start=result{options})." * (result.surrogate is not None)
    unlearned = doubt is not None and not doubt <= allowed(result)
    if not result.converged:
        leans = ", so this may lean on a region that the surrogate has not learned" * (result.surrogate is not None)
        status = f"Not to be trusted: the analysis did not converge{leans}.{fix}"
    elif unlearned:
        size = f"±{doubt:.0%}" if doubt and doubt < 1 else "±100% or more"
        status = f"Not to be trusted: this leans on a region that the surrogate has not learned ({size}).{fix}"
    elif doubt is not None:
        status = "The surrogate has learned the region that this rests on."
    elif result.curve.band:
        status = f"From the curve of {result.method} and its band."
    else:
        status = f"From the curve of {result.method}, whose error is unknown. Check it with 'auto' or 'importance'."
        refine = {}
    if result.details.get("unknown_mass", 0) > 0.05 * result.pf:
        notes += ("It leaves out the region where the model gives no value; see the warnings.",)
    trusted = result.converged and measured and not unlearned
    return {"trusted": trusted, "status": " ".join(filter(None, (status, *notes))), "refine": refine}


def _typed(value: Any) -> str:
    return f"[{', '.join(map(_typed, value))}]" if isinstance(value, list) else f"{value:.6g}"


def need_curve(result: Solution, question: str) -> None:
    """Refuse a question about time where the result has one instant."""
    if len(result.curve.times) < 2:
        fix = "Use a method that gives the whole curve, such as 'auto'."
        if not result.description.get("time"):
            fix = "Give the problem a period."
        raise InputError(f"{question} needs Pf over time, and this result has one instant. {fix}")


def time_unit(result: Solution) -> str:
    """Return the unit of the period, if it has one."""
    return (result.description.get("time") or {}).get("unit", "")


def at_the_end(result: Solution) -> float:
    """Return the relative half-width of Pf over the whole period, which a service-life goal may have left wide."""
    if "stopping" not in result.options or not result.interval:
        return result.details.get("surrogate_error") or 0.0
    return relative_half_width(result.interval[0], result.pf, result.interval[1])


def without_surface(result: Solution) -> dict[str, Any]:
    """Return the fields of an answer that has no value, as the surrogate sees no boundary of failure."""
    status = f"No answer: hardly a path comes near the limit state, with Pf = {result.pf:.3g}."
    return {"trusted": False, "status": status, "refine": {}}
