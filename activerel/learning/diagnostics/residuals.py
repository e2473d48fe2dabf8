"""Tests of the surrogate's own predictions: each new call against its forecast, and leave-one-out."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from activerel.evaluation import Response
from activerel.learning.estimation.interval import Z95
from activerel.problem.arrays import Array
from activerel.surrogate import Surrogate
from activerel.surrogate.composite.model import Composite
from activerel.surrogate.ensemble import Ensemble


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
    """Compare a call with the forecast of a surrogate that has not seen it; the worst mode or output counts."""
    model = surrogate.margin
    seen, row = {name: float(values) for name, values in model.observed(response).items()}, model.rows(point[None])
    scores = [_score(ensemble, row, seen[name]) for name, ensemble in model.learned.items() if not np.isnan(seen[name])]
    scores = [score for score in scores if not np.isnan(score)]
    if any(ensemble.censored for ensemble in model.learned.values()) and not np.isnan(response.values):
        scores.append(_by_side(float(surrogate.probability(point[None])[0]), float(response.values) <= 0))
    return max(scores, key=abs, default=np.nan)


def _by_side(probability: float, failed: bool) -> float:
    """Return the normal score at the middle of the forecast's share on the side that came true."""
    return float(special.ndtri(max((probability if failed else 1 - probability) / 2, 1e-15)) * (1 if failed else -1))


def _score(ensemble: Ensemble, row: Array, seen: float) -> float:
    """Return NaN for a call that gives only a bound."""
    if not ensemble.exact[0] < seen < ensemble.exact[1]:
        return np.nan
    ensemble = ensemble.known if ensemble.known and ensemble.censored else ensemble
    means, stds = ensemble.predictions(row)[:, :, 0].T
    below, seen = 0.0, seen - ensemble.origin
    for weight, member, mean, std in zip(ensemble.weights, ensemble.members, means, stds, strict=True):
        low, centre, high = member.to_g(mean + np.hypot(std, member.noise) * np.array([-1.0, 0, 1]), row.T)
        spread = np.hypot(high - centre if seen > centre else centre - low, ensemble.step / 2)
        below += weight * special.ndtr((seen - centre) / max(spread, 1e-100))
    return float(special.ndtri(np.clip(below, 1e-15, 1 - 1e-15)))


def leave_one_out(surrogate: Surrogate) -> dict[str, Any] | None:
    """Return each call's margin predicted from the others, and summary figures; None where some are only bounds.

    The scores are those of the mode that decides at the call, or of the most important output.
    """
    model, points, values = surrogate.margin, surrogate.points, surrogate.response.values
    if any(ensemble.censored for ensemble in model.learned.values()):
        return None
    predicted, scores, rows = {}, [], model.rows(points)
    for name, ensemble in model.learned.items():
        member: Any = ensemble.map_model
        mean, std = member.leave_one_out()
        predicted[name] = member.to_g(mean, rows.T) + ensemble.origin
        scores.append((member.h - mean) / std)
    if isinstance(model, Composite):
        guess, z = (
            surrogate.combine(model.margins(model.outputs(points) | predicted, list(points.T), values.shape)),
            scores[0],
        )
    else:
        own = np.array(list(surrogate.response.modes.values()) or [values])
        deciding = (np.argmax(own == values, axis=0), np.arange(len(values)))
        guess, z = np.array(list(predicted.values()))[deciding], np.array(scores)[deciding]
    telling = np.isfinite(values).all() and np.ptp(values)
    return {
        "predicted": guess,
        "scores": z,
        "rms_score": float(np.sqrt(np.mean(z**2))),
        "within_95": float(np.mean(np.abs(z) < Z95)),
        "q2": float(1 - np.mean((guess - values) ** 2) / values.var()) if telling else np.nan,
    }
