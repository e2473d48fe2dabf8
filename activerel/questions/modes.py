"""Each failure mode's share in a system."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from activerel.errors import InputError
from activerel.learning.estimation.critical import CriticalInstants
from activerel.learning.estimation.posterior import draw_pf
from activerel.learning.state import State
from activerel.problem.arrays import Array
from activerel.questions.answer import Answer
from activerel.questions.posterior import (
    DRAWS,
    by_name,
    half_width,
    large_pool,
    state_of,
    unknown,
    without_observations,
)
from activerel.questions.surface import Surface
from activerel.questions.trust import at_the_end, finer, judged, without_surface
from activerel.solution import Solution
from activerel.surrogate.threads import single_threaded_libraries

_FEW = 3  # paths: a mode with which no sampled path fails may still weigh as much as these


def takes_observations(description: Mapping[str, Any]) -> bool:
    """Return whether the shares can be given for a problem's observations, if it has any."""
    kinds = {observation["kind"] for observation in description.get("observations", ())}
    return not kinds or (description["system"] == "series" and "survived" not in kinds)


def mode_shares(result: Solution) -> Answer:
    """Return shares that sum to 1.

    In series, a mode's share is its own Pf over the sum of all. In parallel, all modes fail together, and it is the
    part of the failure surface on which that mode is the last to give way.
    """
    if not result.description.get("system"):
        raise InputError("mode_shares needs a model with named modes, and system='series' or 'parallel'.")
    if not takes_observations(result.description):
        without_observations(result, "mode_shares of a parallel system, or given survival,")
    details: dict[str, Any] = {"system": result.description["system"]}
    with single_threaded_libraries():
        state = state_of(result, "mode_shares")
        names, rng = tuple(state.surrogate.modes), state.rng("modes")
        series = state.surrogate.system == "series"
        found = _own_probabilities(state, rng) if series else _surface_parts(state, result.pf, rng)
    if found is None:
        return Answer("mode_shares", "Mode shares", *unknown(names), **without_surface(result), details=details)
    value, learned, draws = found
    if series:
        details["pf"], details["pf_interval"] = by_name(names, np.minimum(draws, 1), np.minimum(value, 1))
    doubt = max(float(half_width(_shares(learned)).max()), at_the_end(result))
    verdict = judged(result, doubt, finer(result, doubt))
    shares = by_name(names, _shares(draws), _shares(value))
    return Answer("mode_shares", "Mode shares", *shares, **verdict, details=details)


def _shares(parts: Array) -> Array:
    return parts / (parts.sum(axis=-1, keepdims=True) + 1e-300)


def _own_probabilities(state: State, rng: np.random.Generator) -> tuple[Array, Array, Array] | None:
    """Return each mode's Pf, its draws with the surrogate's error, and those with the sampling error too."""
    pool, last, posteriors = large_pool(state, 0.2), state.targets, []
    for name in state.surrogate.modes:
        alone = state.surrogate.only(name)
        posteriors.append(draw_pf(alone, CriticalInstants.of(alone, pool, last, quick=False), last, rng, 400, DRAWS))
    learned = np.hstack([posterior.pf for posterior in posteriors])
    paths, failing = posteriors[0].paths, np.hstack([posterior.so_far for posterior in posteriors])
    value, weights = np.median(learned, axis=0), paths.weights[failing.max(axis=1) > 0.5]
    if not value.sum() > 0 or not len(weights):
        return None
    unit = value.sum()
    scatter = unit * rng.multivariate_normal(0 * value, paths.covariance(failing) / unit**2, DRAWS, method="eigh")
    rare = np.sum(failing > 0.5, axis=0) < 10 * _FEW
    unseen = rare * (rng.random(learned.shape) < 0.5) * _FEW * (weights @ weights) / weights.sum() / len(pool)
    return value, learned, np.maximum(learned + scatter, 0) + unseen


def _surface_parts(state: State, pf: float, rng: np.random.Generator) -> tuple[Array, Array, Array] | None:
    """Return each mode's part of the failure surface, with draws likewise."""
    surface = Surface.of(state, pf)
    if surface is None:
        return None
    deciding, redrawn = np.eye(len(state.surrogate.modes))[surface.modes], surface.redrawn(state, rng)
    learned = np.maximum(redrawn.integral(surface, deciding, deciding[redrawn.rows]), 0)
    return surface.weights @ deciding, learned, np.maximum(learned + surface.sampled(deciding, rng), 0)
