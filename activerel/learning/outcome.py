"""From the state of the loop to a `Solution`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from activerel.learning.audit.hypotheses import HiddenModes, bound_without_failure
from activerel.learning.calls import Calls
from activerel.learning.convergence.endings import NO_FAILURE, Ending
from activerel.learning.curve import whole_curve
from activerel.learning.diagnostics.residuals import Residual, leave_one_out
from activerel.learning.estimators import Posterior
from activerel.learning.state import State
from activerel.learning.updating import with_observations
from activerel.problem.arrays import Array
from activerel.problem.from_samples import tail_warnings
from activerel.solution import Curve, Solution, Step
from activerel.surrogate.censored.fitting import Fitting


def outcome(
    state: State | None,
    ending: Ending,
    calls: Calls,
    residuals: Sequence[Residual],
    history: tuple[Step, ...],
    initial: int,
) -> Solution:
    """Return the result of the last `state`. Its interval says nothing until there are `initial` calls."""
    problem, times = calls.problem, calls.problem.times
    good = ~np.isnan(calls.response.values)
    common: dict[str, Any] = {
        "converged": ending.converged,
        "status": ending.status,
        "calls": calls.spent,
        "history": history,
        "points": problem.arguments(calls.points[good]),
        "values": calls.response.values[good],
    }
    if state is None:
        return Solution(pf=np.nan, curve=Curve.unbounded(times), interval=(0, 1), **common)

    estimate, curve, surrogate = state.estimate, whole_curve(state), state.surrogate
    assert curve.band
    low, high = curve.band
    if not ending.converged and surrogate.response.values.min() > 0:
        prior = getattr(state.parts.audit, "prior", HiddenModes())
        high = np.maximum(high, bound_without_failure(state.view, state.target_regions.predicted, prior))
    if not ending.converged and ending is not NO_FAILURE:
        wider = state.changed(surrogate=state.surrogate.inflated(state.parts.safeguards.unearned))
        cautious = replace(
            wider, parts=replace(state.parts, estimator=Posterior(state.sampling), cov=0.03), effort=0.6
        ).estimate
        assert cautious.curve.band
        low, high = np.minimum(low, cautious.curve.band[0]), np.maximum(high, cautious.curve.band[1])
    if len(state.surrogate.points) < max(surrogate.features + (1 if ending.converged else 3), initial):
        low, high = np.zeros(len(times)), np.ones(len(times))  # not even the slopes have been tested
    details = {
        "cov": estimate.cov,
        "paths": estimate.paths,
        "forecast_scores": [residual.score for residual in residuals],
        "noise": surrogate.noise,
        "truncation": state.sampler.truncation,
        "unknown_mass": 0.0,
        "settings": state.parts.settings(),
    }
    details |= {"leave_one_out": check} if (check := leave_one_out(surrogate)) else {}
    warnings = _warnings(state)
    if region := state.non_computable:
        drawn = region.masses(state.sampler, lambda points: state.surrogate.mean(points) > 0, state.rng("masses"))
        masses = np.quantile(drawn, [0.5, 0.025, 0.975])
        details |= {"unknown_mass": masses[0], "unknown_interval": masses[1:]}
        if masses[2] > 0:
            warnings.append(_unknown_warning(masses, len(state.surrogate.failed), float(high[-1])))
        if masses[0] > 0.05 * curve.pf[-1]:
            common["status"] += f" About {100 * masses[0]:.2g}% of the probability mass could not be judged."
    if state.parts.audit:
        probes = [residual for residual in residuals if residual.audit]
        counts = {"calls": len(probes), "surprises": state.parts.safeguards.surprises(probes)}
        details["audit"] = counts | state.parts.audit.report(state)
    solution = Solution(
        pf=curve.pf[-1],
        curve=Curve(times, curve.pf, low, high),
        interval=(low[-1], high[-1]),
        warnings=tuple(warnings),
        details=details,
        surrogate=surrogate.with_sides(Fitting(state.parts.trainer, problem, state.rng("sides"), state.parts.device)),
        **common,
    )
    return with_observations(solution, state)


def _unknown_warning(masses: Array, failed: int, high: float) -> str:
    return (
        f"The model gives no value in a region of about {100 * masses[0]:.2g}% of the probability mass "
        f"({100 * masses[1]:.2g}% to {100 * masses[2]:.2g}%, judged from {failed} failed calls), so that part is "
        "unknown. Pf takes g to go on smoothly there. If the structure fails wherever the model does, Pf could be "
        f"as high as {min(high + masses[2], 1):.3g}."
    )


def _warnings(state: State) -> list[str]:
    paths = state.careful[1].paths
    failing = np.flatnonzero(paths.verdicts[:, -1])
    failures = paths.points[failing, paths.verdicts[failing].argmax(axis=1)]
    return tail_warnings(state.problem, failures, paths.weights[failing]) + [
        f"The process {name} is truncated to {kept['terms']} terms ({kept['variance']:.2%} of its variance). That "
        "tends to lower Pf, and the interval does not cover it; expansion=1 keeps all."
        for name, kept in state.sampler.truncation.items()
        if kept["variance"] < 1 - 1e-6
    ]
