"""Tests of the surrogate's own predictions: each new call against its forecast, and leave-one-out."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from activerel.evaluation import Response
from activerel.learning.estimation.interval import Z95
from activerel.problem.arrays import Array
from activerel.surrogate import Surrogate


@dataclass(frozen=True)
class Residual:
    """A standardised forecast residual: a call's distance from its forecast in standard deviations; NaN if it failed.

    `inflation` is the factor that the forecast's standard deviation already carried, and `half_width` that of the
    interval of Pf at the time.
    """

    score: float
    audit: bool
    inflation: float
    half_width: float


def forecast_score(surrogate: Surrogate, point: Array, response: Response) -> float:
    """Compare a call with the forecast of a surrogate that has not seen it; the worst mode counts."""
    scores = []
    for name, mode in surrogate.modes.items():
        seen = response.modes.get(name, response.values)
        means, stds = mode.predictions(point[None])[:, :, 0].T
        below = 0.0
        for weight, member, mean, std in zip(mode.weights, mode.members, means, stds, strict=True):
            low, centre, high = member.to_g(mean + np.hypot(std, member.noise) * np.array([-1.0, 0, 1]))
            below += weight * special.ndtr(
                (seen - centre) / max(high - centre if seen > centre else centre - low, 1e-300)
            )
        scores.append(special.ndtri(np.clip(below, 1e-15, 1 - 1e-15)))
    return float(max(scores, key=abs))


def leave_one_out(surrogate: Surrogate) -> dict[str, Any]:
    """Return each call's value predicted from the others, for the mode that decides there, and summary figures."""
    predicted, scores = [], []
    for mode in surrogate.modes.values():
        mean, std = mode.map_model.leave_one_out()
        predicted.append(mode.map_model.to_g(mean))
        scores.append((mode.map_model.h - mean) / std)
    values = surrogate.response.values
    own = np.array(list(surrogate.response.modes.values()) or [values])
    deciding = (np.argmax(own == values, axis=0), np.arange(len(values)))
    guess, z = np.array(predicted)[deciding], np.array(scores)[deciding]
    return {
        "predicted": guess,
        "scores": z,
        "rms_score": float(np.sqrt(np.mean(z**2))),
        "within_95": float(np.mean(np.abs(z) < Z95)),
        "q2": float(1 - np.mean((guess - values) ** 2) / values.var()) if np.ptp(values) else np.nan,
    }
