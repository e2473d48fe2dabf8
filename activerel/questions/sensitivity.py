"""What matters: each input's importance, and the derivatives of Pf."""

import numpy as np

from activerel.learning.state import State
from activerel.problem import GammaProcess, Problem
from activerel.problem.arrays import Array
from activerel.questions.answer import Answer
from activerel.questions.histories import on_the_surface
from activerel.questions.posterior import DRAWS, by_name, half_width, state_of, without_observations
from activerel.questions.surface import Stencil, Surface
from activerel.questions.trust import at_the_end, finer, judged, without_surface
from activerel.solution import Solution
from activerel.surrogate.histories.dynamics import Dynamics
from activerel.surrogate.threads import single_threaded_libraries

_STEP = 1e-4  # standard deviations


def sensitivity(result: Solution) -> Answer:
    """Return each input's importance, with the derivatives of Pf by its mean and standard deviation.

    Both are integrals over the failure surface. The importance is the mean there of the squared unit gradient in
    normal scores, which for a plane is FORM's α², and dPf/dθ = −E[δ(G)·∂G/∂θ] with the scores held fixed.
    """
    without_observations(result, "sensitivity")
    with single_threaded_libraries():
        if isinstance(dynamics := getattr(result.surrogate, "fitted", None), Dynamics):
            problem = dynamics.runs.whole
            stds = _deviations(problem)
            totals = on_the_surface(result, dynamics, stds)
        else:
            state = state_of(result, "sensitivity")
            problem, stds = state.problem, _deviations(state.problem)
            totals = _integrals(state, result.pf, stds)
    names = problem.names
    if totals is None:
        value, draws = np.full(3 * len(names), np.nan), np.full((DRAWS, 3 * len(names)), np.nan)
        verdict = without_surface(result)
    else:
        value, learned, draws = (_figures(total, stds) for total in totals)
        doubt = max(_doubt(value, learned, stds), at_the_end(result))
        verdict = judged(result, doubt, finer(result, doubt))
    parts = (by_name(names, *part) for part in zip(np.split(draws, 3, axis=1), np.split(value, 3), strict=True))
    (shares, interval), by_mean, by_std = (
        [{k: v for k, v in each.items() if k not in problem.pinned} for each in pair] for pair in parts
    )
    details = {"importance": shares, "std": dict(zip(names, stds.tolist(), strict=True))}
    details |= dict(zip(("d_mean", "d_mean_interval", "d_std", "d_std_interval"), (*by_mean, *by_std), strict=True))
    return Answer("sensitivity", "Importance", shares, interval, **verdict, details=details)


def _integrals(state: State, pf: float, stds: Array) -> tuple[Array, Array, Array] | None:
    """Return the integrals of `_terms`, their draws with the surrogate's error, and those with all errors."""
    if (surface := Surface.of(state, pf)) is None:
        return None
    rng, stencil = state.rng("sensitivity"), surface.stencil
    levers, redrawn = _levers(stencil, stds), surface.redrawn(state, rng)
    by_mean, by_std = levers[:, redrawn.rows]
    moved = np.array(np.broadcast_arrays(by_mean, by_std + redrawn.moves / stds))
    terms = _terms(surface.normals, stencil.stretch, np.nan_to_num(levers))
    drawn = _terms(redrawn.normals, stencil.stretch[redrawn.rows], np.nan_to_num(moved))
    learned = redrawn.integral(surface, terms, drawn)
    return surface.weights @ terms, learned, learned + surface.sampled(terms, rng)


def _deviations(problem: Problem) -> Array:
    """Return each input's standard deviation at the end of the period, or NaN where it has no derivative.

    A discrete input has none if others depend on it, since their distributions are known only at its values.
    """
    marginals = dict(zip(problem.names, problem.marginals(problem.times[-1]), strict=True))
    stds = np.array([np.nan if m.discrete and name in problem.parents else m.std for name, m in marginals.items()])
    return np.where(np.isfinite(stds), stds, np.nan)


def _levers(stencil: Stencil, stds: Array) -> Array:
    """Return ∂x/∂mean and ∂x/∂std at fixed scores: shape (2, points, inputs).

    A process changes by the same amount at all instants. A gamma process has to stay one, so it changes in
    proportion, and the amount is that at the end of the period.
    """
    problem, levers = stencil.problem, np.full((2, *stencil.scores.shape), np.nan)
    marginals = problem.marginals(problem.instants(stencil.points))
    for i, (name, marginal) in enumerate(zip(problem.names, marginals, strict=True)):
        if np.isnan(stds[i]):
            continue
        mean, std, z = marginal.mean, marginal.std, np.clip(marginal.to_normal(stencil.points[:, i]), -9, 9)
        rates = 1.0, 1.0
        if isinstance(process := problem.processes.get(name), GammaProcess):
            rates = mean / process.at(problem.times[-1]).mean, std / stds[i]
        step = _STEP * (stds[i] if isinstance(process, GammaProcess) else std)
        for lever, (up, wider) in zip(levers, ((step * rates[0], 0), (0, step * rates[1])), strict=True):
            ahead, back = (marginal.with_moments(mean + s * up, std + s * wider).from_normal(z) for s in (1, -1))
            lever[:, i] = (ahead - back) / (2 * step)
    return levers


def _terms(normals: Array, stretch: Array, levers: Array) -> Array:
    """Return the integrands side by side: the squared unit gradient, then −∂G/∂mean and −∂G/∂std over |∇G|."""
    squares = (normals * stretch) ** 2
    return np.concatenate([squares / (squares.sum(axis=-1, keepdims=True) + 1e-300), *(-normals * levers)], axis=-1)


def _figures(integrals: Array, stds: Array) -> Array:
    squares, by_mean, by_std = np.split(integrals, 3, axis=-1)
    squares, defined = np.maximum(squares, 0), stds / stds
    shares = squares / (squares.sum(axis=-1, keepdims=True) + 1e-300)
    return np.concatenate([shares, by_mean * defined, by_std * defined], axis=-1)


def _doubt(value: Array, draws: Array, stds: Array) -> float:
    """Return the largest half-width: of a share, or of a derivative against the largest, all per standard deviation."""
    widths, scale = half_width(draws), np.tile(stds, 2)
    effects, errors = (np.nan_to_num(v[len(stds) :] * scale) for v in (np.abs(value), widths))
    return float(max(widths[: len(stds)].max(), errors.max() / (np.linalg.norm(effects) + 1e-300)))
