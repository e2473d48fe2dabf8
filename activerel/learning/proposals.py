"""From a learning function to a ranking of points."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from activerel.errors import InputError
from activerel.learning.functions import Candidates, LearningFunction
from activerel.learning.state import State
from activerel.problem.arrays import Array

_RANKED = 2000
_AT_A_SITE = 0.2  # a call where the model was observed is nearly as lasting as one on the failure surface


@dataclass(frozen=True)
class VarianceReduction:
    """Picks the instant and the point together: the call whose value would say most about Pf.

    Pf and the margins at the doubtful points are drawn jointly from the posterior. A candidate's score is the share
    of the variance of Pf that a regression on its margin explains.

    Args:
        on_surface: the power of p·(1 − p) in the score, with p the probability that the candidate fails. Among calls
            that are about as good for now, one on the failure surface stays useful for longest.
    """

    on_surface: float = 0.3

    def rank(self, state: State) -> Array:
        """Return candidate points, the best first."""
        draws = state.best_draws
        if not draws.margins.size:
            return state.failure_regions[0].plausible.points(state.problem)
        scores = 1e-9 * draws.doubt / draws.doubt.max()
        for target in state.targets:
            scores = scores + explained_variance(draws.up_to(target), draws.shown)
        failing = np.mean(state.surrogate.combine(draws.margins) <= 0, axis=0)
        failing[len(failing) - draws.observed :] = _AT_A_SITE
        scores = scores * (failing * (1 - failing) + 0.002) ** self.on_surface
        if hasattr(state.parts.audit, "bonus"):
            scores = scores * state.parts.audit.bonus(state, draws.points)
        return draws.points[np.argsort(-scores)]


def explained_variance(pf: Array, values: Array) -> Array:
    """Return the variance of ln Pf that the `values` at each point explain, summed over the outputs.

    `pf` has shape (draws,), and `values` (outputs, draws, points). A fifth of the mean is added to Pf, which may be 0.
    """
    if not pf.mean() > 0:
        return np.zeros(values.shape[-1])
    goal = _tamed(np.log(pf + 0.2 * pf.mean()), 0.05)
    goal -= goal.mean()
    return np.sum([(goal @ _standard(_tamed(draws, 0.01)) / len(goal)) ** 2 for draws in values], axis=0)


def _tamed(draws: Array, share: float) -> Array:
    """Clip the wildest draws, which would decide a variance alone though they lie outside the interval."""
    ordered, cut = np.sort(draws, axis=0), int(share * len(draws))
    return np.clip(draws, ordered[cut], ordered[-1 - cut])


def _standard(draws: Array) -> Array:
    return (draws - draws.mean(axis=0)) / (draws.std(axis=0) + 1e-300)


def rank(state: State) -> Array:
    """Return candidate points by the method's learning function and time rule, the best first."""
    function: Any = state.parts.learning
    if hasattr(function, "rank"):
        return function.rank(state)
    candidates = state.at_best_instant if state.parts.time_rule else _at_own_instants(state)
    scores = _scores(function, candidates)
    return candidates.points[np.argsort(-scores, kind="stable")[:_RANKED]]


def _at_own_instants(state: State) -> Candidates:
    swept = state.statistics
    return Candidates(state.problem, swept.points, swept.mean, swept.std, swept.weights, state.surrogate)


def _scores(function: LearningFunction, candidates: Candidates) -> Array:
    scores = np.asarray(function(candidates), dtype=float)
    if scores.shape != candidates.mean.shape or np.isnan(scores).all():
        name = getattr(function, "__name__", type(function).__name__)
        raise InputError(
            f"The learning function {name} must return one number for each of the {len(candidates.mean)} candidates; "
            f"it returned {'only NaN' if scores.shape == candidates.mean.shape else f'shape {scores.shape}'}."
        )
    return np.where(np.isnan(scores), -np.inf, scores)
