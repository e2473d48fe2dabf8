"""Sensitivities where the model has a memory of its loads."""

import numpy as np

from activerel.learning.estimation.interval import Z95
from activerel.learning.histories.counting import Predicted
from activerel.problem import GammaProcess, Problem
from activerel.problem.arrays import Array
from activerel.questions.posterior import DRAWS
from activerel.resampling import systematic
from activerel.sampling import PathSampler
from activerel.sampling.latent import as_runs, blocks, gradients
from activerel.solution import Solution
from activerel.surrogate.histories.dynamics import Dynamics

_PATHS, _GRADIENT_PATHS, _MOVED = 40_000, 20_000, 1500
_WIDTH = 0.3  # the kernel's half-width times the slope of ln Pf
_STEP = 0.02  # standard deviations


def on_the_surface(result: Solution, dynamics: Dynamics, stds: Array) -> tuple[Array, Array, Array] | None:
    """Return the importances, dPf/dmean and dPf/dstd side by side; draws with the surrogate's error; and with all.

    They are means over paths whose least margin G is near 0. The importance of a process is that of all the standard
    normals behind it.
    """
    problem, rng = dynamics.runs.whole, np.random.default_rng([result.seed or 0, 8])
    sampler, last = PathSampler(problem, getattr(result.configured, "expansion", None)), len(problem.times) - 1
    predicted = Predicted(dynamics, sampler)
    if not (failures := predicted.failures(last, rng)).mass:
        return None
    mixture, width, near = predicted.mixture([failures], rng, earlier=False), _WIDTH / failures.slope, []
    for rows in blocks(_PATHS, last + 1):
        latent, weights = mixture.draw(rng, len(range(_PATHS)[rows]))
        kernel = 0.75 * np.maximum(1 - (predicted(latent).min(axis=1) / width) ** 2, 0) / width
        near.append((latent[kernel > 0], (weights * kernel)[kernel > 0] / _PATHS))
    latent, weights = map(np.concatenate, zip(*near, strict=True))
    if len(weights) < 50:
        return None
    latent = latent[rng.permutation(systematic(weights, _MOVED, rng))]
    count = int(np.clip(_GRADIENT_PATHS // sampler.dimension, 20, 300))
    squares = np.array([_squares(predicted, base) for base in latent[:count]])
    slopes = np.hstack([_slopes(predicted, latent, stds, wider) for wider in (False, True)])
    density = weights.sum() / (1 + _WIDTH**2 / 10)  # the kernel adds that to an exponential density

    def means(values: Array) -> Array:
        return rng.dirichlet(np.ones(len(values)), DRAWS) @ values

    error = result.details.get("surrogate_error") or 0.0
    learned, sampled = (
        np.exp(size * rng.standard_normal((DRAWS, 1)))
        for size in (min(error, 9) / Z95, np.linalg.norm(weights) / weights.sum())
    )
    shares, by_moments = squares.mean(axis=0), -density * slopes.mean(axis=0)
    doubted = shares * learned ** rng.choice([-1.0, 1.0], (DRAWS, len(shares)))
    drawn = np.hstack([doubted + means(squares) - shares, -density * means(slopes) * learned * sampled])
    return np.r_[shares, by_moments], np.hstack([doubted, by_moments * learned]), drawn


def _squares(predicted: Predicted, base: Array) -> Array:
    """Return each input's part of the squared unit gradient, times the gradient's length."""
    sampler, problem = predicted.sampler, predicted.sampler.problem
    (slopes,) = gradients(predicted, base, predicted(base[None]).argmin(axis=1), sampler)[1]
    first, squares = len(problem.variables), dict.fromkeys(problem.names, 0.0)
    squares |= dict(zip(problem.variables, problem.joint.of_variables.by_scores(slopes[:first]) ** 2, strict=True))
    jumping = [name for names in problem.joint.jumps for name in names]
    for name, generator in zip((n for n in problem.processes if n not in jumping), sampler.generators, strict=True):
        squares[name], first = np.sum(slopes[first : first + generator.terms] ** 2), first + generator.terms
    if timeline := sampler.timeline:
        for load, values in zip(timeline.loads, timeline.split(slopes[None, first:])[1], strict=True):
            squares |= dict(zip(load.names, np.sum(values[0] ** 2, axis=0), strict=True))
    parts = np.array(list(squares.values()))
    return parts / (parts.sum() + 1e-300) * np.linalg.norm(slopes)


def _slopes(predicted: Predicted, latent: Array, stds: Array, wider: bool) -> Array:
    """Return ∂G/∂mean, or ∂G/∂std, of each path and input at fixed scores."""
    dynamics, runs = predicted.dynamics, predicted.dynamics.runs
    points, slopes = as_runs(runs, predicted.sampler.from_normal(latent)), np.zeros((len(latent), len(stds)))
    for i in np.flatnonzero(stds > 0).tolist():
        for sign in (1, -1):
            moved, step = points.copy(), sign * _STEP * stds[i]
            columns, name = dict(zip(runs.whole.names, runs.split(moved), strict=False)), runs.whole.names[i]
            new = _changed(runs.whole, i, columns[name], step, wider)
            for other, x in (runs.whole.joint.followers(columns, name, new, runs.grid[None]) | {name: new}).items():
                columns[other][...] = x
            slopes[:, i] += dynamics.margin(moved).min(axis=1) / (2 * step)
    return slopes


def _changed(problem: Problem, i: int, values: Array, step: float, wider: bool) -> Array:
    """Move the mean or the deviation of an input by `step`. A gamma process changes in proportion to its own."""
    name = problem.names[i]
    process, marginal = problem.processes.get(name), problem.joint.stated(problem.times)[name]  # type: ignore[arg-type]
    moment = marginal.std if wider else marginal.mean
    change = step * (moment / np.ravel(moment)[-1] if isinstance(process, GammaProcess) else 1)
    changed = marginal.with_moments(marginal.mean + change * (not wider), marginal.std + change * wider)
    moved = changed.from_normal(np.clip(marginal.to_normal(values), -9, 9))
    return np.where((values == 0) & (process is not None), 0, moved)  # between pulses
