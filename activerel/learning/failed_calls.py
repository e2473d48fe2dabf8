"""A learner's result when the user counts a failed call as structural failure.

A failed call gives a sign but no value. A made-up value would pass for an exact one and bend the surrogate while it
looks certain, so the learner hears only true values, and the mass that it could not judge is added at the end.
"""

from dataclasses import replace

import numpy as np

from activerel.solution import Curve, Solution

_NEGLIGIBLE = 0.02  # of Pf
_ROUGH = (
    "Not converged: calls failed where the other calls suggest no failure, and so few calls give the size of that "
    "region only roughly. Have the model return a negative margin there, or use a sampling method."
)


def with_failed_calls(result: Solution) -> Solution:
    """Return `result` with its unknown mass counted as failure, from the first instant on."""
    surrogate = result.surrogate
    if surrogate is None or not len(surrogate.failed):
        return result
    mass, curve = float(result.details.get("unknown_mass", 0.0)), result.curve
    foreseen = np.all(surrogate.predict(surrogate.failed)[0] <= 0)
    settled = mass <= _NEGLIGIBLE * result.pf and bool(foreseen or mass)
    pf = np.minimum(curve.pf + mass, 1)
    high = np.minimum(curve.high + mass, 1) if settled and curve.high is not None else np.ones(len(pf))
    return replace(
        result,
        pf=pf[-1],
        curve=Curve(curve.times, pf, curve.low, high),
        interval=result.interval and (result.interval[0], high[-1]),
        converged=result.converged and settled,
        status=result.status if settled or not result.converged else _ROUGH,
        warnings=tuple(text for text in result.warnings if "probability mass" not in text),
        details={**result.details, "unknown_mass": 0.0, "failed_call_mass": mass},
    )
