"""The second-order reliability method."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from scipy import linalg, special

from activerel import checks
from activerel.problem.arrays import Array
from activerel.solution import Solution
from activerel.solvers.binormal import density, tail
from activerel.solvers.design_points.search import Plane
from activerel.solvers.design_points.tracking import Track, Tracker
from activerel.solvers.first_order.form import Form
from activerel.solvers.outcome import no_answer

FORMULAS = ("breitung", "hohenbichler", "tvedt")


@dataclass(frozen=True, kw_only=True)
class Sorm(Form):
    """SORM: FORM corrected for the principal curvatures at the design point.

    Attributes:
        formula: "breitung", "hohenbichler" or "tvedt". The details give all three at the worst instant.
    """

    name: ClassVar[str] = "sorm"
    curved: ClassVar[bool] = True
    formula: str = "breitung"

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.set_option(self, "formula", checks.one_of, FORMULAS)

    def combine(self, trackers: list[Tracker], tracks: list[Track], rng: np.random.Generator) -> Solution:
        first = np.array([track.beta for track in tracks])
        beta, kappa = first.copy(), {}
        for m, (tracker, track) in enumerate(zip(trackers, tracks, strict=True)):
            for i in [track.worst] if track.stationary else range(len(track.times)):
                if track.planes[i].found:
                    kappa[m, i] = curvatures(tracker, track.times[i], track.planes[i])
                    index = -special.ndtri(second_order(first[m, i], kappa[m, i])[self.formula])
                    if np.isfinite(index) or first[m, i] < first.min() + 2:
                        beta[m, slice(None) if track.stationary else i] = index
        if not np.all(np.isfinite(beta)):
            reason = (
                "the surface bends too strongly towards the origin for a second-order formula, or the model gave no "
                "value beside the design point. Use 'importance' or 'auto'."
            )
            return no_answer(tracks[0].times, reason)
        worst = min(kappa, key=lambda key: (beta[key], -key[1]))
        estimates = second_order(first[worst], kappa[worst])
        result = self._worst_instant(tracks, beta, rng)
        agree = np.ptp(list(estimates.values())) < 0.25 * estimates[self.formula]
        warning = "The second-order formulas disagree by over 25%, so none is to be trusted. Check with 'importance'."
        details = {"form_beta": first[worst], "curvatures": kappa[worst], "estimates": estimates}
        return replace(
            result, warnings=(*result.warnings, *[warning] * (not agree)), details={**result.details, **details}
        )


def curvatures(tracker: Tracker, t: float, plane: Plane) -> Array:
    """Return the principal curvatures by central differences; positive where failure is less than the half-space."""
    step = min(3 * math.sqrt(tracker.settings.step), 0.5)
    tangents = linalg.null_space(plane.alpha[None]).T
    i, j = np.triu_indices(len(tangents), 1)
    moves = step * np.vstack([tangents, tangents[i] + tangents[j]])
    values = tracker.space.values(plane.u + np.vstack([np.zeros(len(plane.u)), moves, -moves]), t, tracker.mode)
    if not np.isfinite(values).all():
        return np.full(len(tangents), np.nan)
    own, mixed = np.split(np.sum(values[1:].reshape(2, len(moves)) - values[0], axis=0), [len(tangents)])
    hessian = np.diag(own)
    hessian[j, i] = (mixed - own[i] - own[j]) / 2
    return np.linalg.eigvalsh(hessian / (step**2 * plane.slope)).astype(float)


def second_order(beta: float, kappa: Array) -> dict[str, float]:
    """Return Pf of a paraboloid by each of `FORMULAS`, NaN where a formula does not hold."""
    if beta < 0:
        return {name: 1 - safe for name, safe in second_order(-beta, -kappa).items()}

    def shrink(x: complex) -> float:
        factors = 1 + x * kappa
        return float(np.prod(factors**-0.5).real) if np.all(np.real(factors) > 0.02) else math.nan

    breitung, gap = shrink(beta), beta * tail(beta) - density(beta)
    tvedt = tail(beta) * breitung + gap * (breitung - shrink(beta + 1) + (beta + 1) * (breitung - shrink(beta + 1j)))
    values = (tail(beta) * breitung, tail(beta) * shrink(density(beta) / tail(beta)), tvedt)
    return {name: value if 0 < value < 1 else math.nan for name, value in zip(FORMULAS, values, strict=True)}
