"""The reliability that a design must have: as a system, or in each mode."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from activerel import checks
from activerel.errors import InputError
from activerel.evaluation import Response
from activerel.learning.convergence.goal import target_probability
from activerel.problem import Problem
from activerel.surrogate import Surrogate


@dataclass(frozen=True)
class Target:
    """The greatest Pf over the period: of one `mode`, or with None of the whole."""

    mode: str | None
    pf: float

    def of(self, surrogate: Surrogate) -> Surrogate:
        """Return the surrogate of its margin."""
        if self.mode is None:
            return surrogate
        response = surrogate.response
        values = np.where(np.isnan(response.modes[self.mode]), response.values, response.modes[self.mode])
        return replace(surrogate.only(self.mode), response=Response(values, {}, {self.mode: values}, response.outputs))


def read_targets(problem: Problem, pf: Any, beta: Any) -> tuple[Target, ...]:
    """Return the targets for `target_pf` or `target_beta`, either of which may be a dict by mode."""
    given = pf if beta is None else beta
    if not isinstance(given, Mapping) or (pf is None) == (beta is None):
        targets = [Target(None, target_probability(pf, beta, "target_"))]
    elif not problem.system or not given:
        raise InputError("A target for each mode needs a model with named modes, and a target for at least one.")
    else:
        targets = []
        for mode, value in given.items():
            with checks.about(f"Mode {mode!r}"):
                own = (value, None) if beta is None else (None, value)
                targets.append(Target(mode, target_probability(own[0], own[1], "target_")))
    if not all(1e-10 <= target.pf <= 0.45 for target in targets):  # a beta of 0.1 or less is a Pf in the wrong place
        raise InputError(
            "A design's target must lie between beta = 0.13 and 6.3, which is Pf from 0.45 down to 1e-10. Give a "
            "probability as target_pf."
        )
    return tuple(targets)


def check_modes(targets: tuple[Target, ...], modes: Any) -> None:
    """Refuse a target for a mode that the model lacks."""
    for mode in (target.mode for target in targets if target.mode is not None and target.mode not in modes):
        raise InputError(f"The model has no mode {mode!r}, which has a target. {checks.suggestion(mode, modes)}")
