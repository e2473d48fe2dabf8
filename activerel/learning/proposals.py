"""From a learning function to a ranking of points."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from activerel.errors import InputError
from activerel.learning.functions import Candidates, LearningFunction
from activerel.problem.arrays import Array

if TYPE_CHECKING:
    from activerel.learning.state import State

_RANKED = 2000


@dataclass(frozen=True)
class VarianceReduction:
    """Picks the instant and the point together: the call whose value would say most about Pf.

    Pf and the margins at the doubtful points are drawn jointly from the posterior. A candidate's score is the share
    of the variance of Pf that a regression on its margin explains.
    """

    def rank(self, state: "State") -> Array:
        """Return candidate points, the best first."""
        belief = state.best_belief
        if not belief.margins.size:
            return state.points_of(state.regions[0])
        scores = 1e-9 * belief.doubt / belief.doubt.max()
        features = [_standard(_tamed(margins, 0.01)) for margins in belief.margins]
        for target in state.targets:
            pf = belief.pf[:, np.searchsorted(belief.ends, target)]
            if pf.mean() > 0:
                goal = _tamed(np.log(pf + 0.2 * pf.mean()), 0.05)
                goal -= goal.mean()
                for feature in features:
                    scores = scores + (goal @ feature / len(goal)) ** 2
        # Among calls that are about as good for now, one on the failure surface stays useful for longest.
        failing = np.mean(state.surrogate.combine(belief.margins) <= 0, axis=0)
        scores = scores * (failing * (1 - failing) + 0.002) ** 0.3
        if hasattr(state.parts.audit, "bonus"):
            scores = scores * state.parts.audit.bonus(state, belief.points)
        return belief.points[np.argsort(-scores)]


def _tamed(draws: Array, share: float) -> Array:
    """Clip the wildest draws, which would decide a variance alone though they lie outside the interval."""
    ordered, cut = np.sort(draws, axis=0), int(share * len(draws))
    return np.clip(draws, ordered[cut], ordered[-1 - cut])


def _standard(draws: Array) -> Array:
    return (draws - draws.mean(axis=0)) / (draws.std(axis=0) + 1e-300)


def rank(state: "State") -> Array:
    """Return candidate points by the method's learning function and time rule, the best first."""
    function: Any = state.parts.learning
    if hasattr(function, "rank"):
        return function.rank(state)
    candidates = state.at_best_instant if state.parts.time_rule else _at_own_instants(state)
    scores = _scores(function, candidates)
    return candidates.points[np.argsort(-scores, kind="stable")[:_RANKED]]


def _at_own_instants(state: "State") -> Candidates:
    survey = state.survey
    return Candidates(state.problem, survey.points, survey.mean, survey.std, survey.weights)


def _scores(function: LearningFunction, candidates: Candidates) -> Array:
    scores = np.asarray(function(candidates), dtype=float)
    if scores.shape != candidates.mean.shape or np.isnan(scores).all():
        name = getattr(function, "__name__", type(function).__name__)
        raise InputError(
            f"The learning function {name} must return one number for each of the {len(candidates.mean)} candidates; "
            f"it returned {'only NaN' if scores.shape == candidates.mean.shape else f'shape {scores.shape}'}."
        )
    return np.where(np.isnan(scores), -np.inf, scores)
