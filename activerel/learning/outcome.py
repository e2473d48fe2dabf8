"""From the state of the loop to a `Result`."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from activerel.learning.endings import UNFINISHED
from activerel.learning.findings import leave_one_out
from activerel.result import Curve, Result
from activerel.surrogate import Surrogate

if TYPE_CHECKING:
    from activerel.learning.learner import Learner
    from activerel.learning.state import State

_KEPT_DRAWS = 400


def outcome(learner: "Learner") -> Result:
    """Return the learner's result."""
    problem, state, ending = learner.problem, learner.state, learner.ending or UNFINISHED
    calls, times = learner.calls, problem.times
    good = np.isfinite(calls.response.values)
    common: dict[str, Any] = {
        "converged": ending.converged,
        "status": ending.status,
        "calls": calls.spent,
        "history": tuple(learner.history),
        "points": problem.arguments(calls.points[good]),
        "values": calls.response.values[good],
    }
    if state is None:
        nothing = Curve(times, np.full(len(times), np.nan), np.zeros(len(times)), np.ones(len(times)))
        return Result(pf=np.nan, curve=nothing, interval=(0, 1), **common)

    estimate = state.estimate
    curve = estimate.curve
    assert curve.band
    low, high = curve.band
    draws = estimate.draws
    if ending.doubt > 1:
        wider = state.with_surrogate(state.surrogate.widened(ending.doubt))
        cautious = replace(wider, parts=replace(state.parts, estimator="posterior", cov=0.02)).estimate
        low, high, draws = np.minimum(low, cautious.curve.low), np.maximum(high, cautious.curve.high), cautious.draws
    if len(state.surrogate.points) < learner.initial:
        low, high = np.zeros(len(times)), np.ones(len(times))  # not even the slopes are known
    details = {
        "cov": estimate.cov,
        "paths": estimate.paths,
        "leave_one_out": leave_one_out(state.surrogate),
        "forecast_scores": [finding.score for finding in learner.findings],
        "noise": max(mode.lead.noise for mode in state.surrogate.modes.values()),
        "truncation": state.sampler.truncation,
        "draws": {"times": times[estimate.ends], "pf": draws[:_KEPT_DRAWS]},
    }
    if state.parts.audit:
        probes = [finding for finding in learner.findings if finding.audit]
        counts = {"calls": len(probes), "surprises": sum(finding.surprising for finding in probes)}
        details["audit"] = counts | state.parts.audit.report(state)
    return Result(
        pf=curve.pf[-1],
        curve=Curve(times, curve.pf, low, high),
        interval=(low[-1], high[-1]),
        warnings=tuple(_warnings(state)),
        details=details,
        surrogate=_with_sides(state, learner.method.device),
        **common,
    )


def _with_sides(state: "State", device: str) -> Surrogate:
    """Add the beliefs about resistance and load, which learning did not need."""
    surrogate = state.surrogate
    fit, rng = state.parts.trainer.fit, state.rng("sides")
    whole = {name: v for name, v in surrogate.response.sides.items() if np.isfinite(v).all()}
    return replace(
        surrogate, sides={k: fit(state.problem, surrogate.points, v, rng, None, device) for k, v in whole.items()}
    )


def _warnings(state: "State") -> list[str]:
    return [
        f"The process {name} is truncated to {kept['terms']} terms ({kept['variance']:.2%} of its variance). That "
        "tends to lower Pf, and the interval does not cover it; expansion=1 keeps all."
        for name, kept in state.sampler.truncation.items()
        if kept["variance"] < 1 - 1e-6
    ]
