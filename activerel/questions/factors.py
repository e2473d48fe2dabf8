"""The design point of a surrogate, its sensitivity factors, and the partial factors that follow."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, special

from activerel import checks
from activerel.errors import InputError
from activerel.learning.state import State
from activerel.problem import Problem
from activerel.problem.arrays import Array
from activerel.questions.answer import Answer
from activerel.questions.posterior import DRAWS, by_name, half_width, state_of, unknown, without_observations
from activerel.questions.trust import at_the_end, finer, judged, without_surface
from activerel.sampling.centres import centres_for
from activerel.solution import Solution
from activerel.surrogate.threads import single_threaded_libraries

_STEP, _DRAWN_STEP = 1e-3, 0.1  # of a central difference, in standard deviations
_MOST_STARTS, _SAME = 12, 0.5
_MATTERS = 0.1  # of the probability beyond the likeliest design point


@dataclass(frozen=True, eq=False)
class _Point:
    """Standard normals `u` at the time `t`, on the limit state of the `modes`."""

    u: Array
    t: float
    modes: tuple[str, ...]
    beta: float


def check_characteristic(problem: Problem, values: Any, fractiles: Any) -> None:
    """Refuse characteristic values or fractiles that the problem cannot have."""
    for what, given, check in (("characteristic", values, checks.number), ("fractiles", fractiles, checks.fraction)):
        if not isinstance(given, Mapping):
            raise InputError(f"{what} must be a dict by input, as in {{'R': {0.05 if given is fractiles else 355}}}.")
        for name, value in given.items():
            if name not in problem.names or name in problem.pinned:
                raise InputError(f"{what}: {name!r} is not a random input. {checks.suggestion(name, problem.names)}")
            check(f"{what}: {name}", value)
    for name in values.keys() & fractiles.keys():
        raise InputError(f"{name} has a characteristic value and a fractile. Keep one of them.")


def partial_factors(result: Solution, values: Mapping[str, float], fractiles: Mapping[str, float]) -> Answer:
    """Return the design values, with α, and with the ratios to the characteristic `values` or `fractiles`.

    The intervals come from draws of the surrogate, each linearised at the design point.
    """
    without_observations(result, "partial_factors")
    with single_threaded_libraries():
        state = state_of(result, "partial_factors")
        check_characteristic(problem := state.problem, values, fractiles)
        names = tuple(name for name in problem.names if name not in problem.pinned)
        if not (found := _design_points(state)):
            verdict = without_surface(result)
            if state.failure_regions[-1].predicted.mass:
                verdict["status"] = (
                    "No answer: the search found no design point. It needs continuous inputs and margin."
                )
            return Answer("partial_factors", "Design values", *unknown(names), **verdict)
        best = found[0]
        u = np.vstack([best.u, _redrawn(state, best)])
    x, betas, alphas = _figures(problem, u, best)
    kept, marginals = [problem.names.index(name) for name in names], problem.joint.stated(best.t)
    known = {**values, **{k: float(marginals[k].from_normal(special.ndtri(p))) for k, p in fractiles.items()}}
    named, columns = tuple(known), [problem.names.index(name) for name in known]
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = x[:, columns] / list(known.values())
        gammas = np.where(alphas[0, columns] * np.sign(list(known.values())) > 0, 1 / ratios, ratios)
    details: dict[str, Any] = {"beta": best.beta, "at": best.t if problem.time else None, "characteristic": known}
    for key, own, figures in (("alpha", names, alphas[:, kept]), ("ratio", named, ratios), ("gamma", named, gammas)):
        details[key], details[f"{key}_interval"] = by_name(own, figures[1:], figures[0])
    shares = special.softmax(special.log_ndtr([-point.beta for point in found]))
    details["points"] = [
        _described(problem, point, share, names)
        for point, share in zip(found, shares, strict=True)
        if share >= _MATTERS * shares[0]
    ]
    details["several"] = len(details["points"]) > 1
    note = (
        f"{len(details['points'])} design points matter, and these factors cover only the first, which has "
        f"{shares[0]:.0%} of the probability. The others are in points."
    )
    doubt = max(float(half_width(betas[1:]) * max(abs(best.beta), 1)), half_width(alphas[1:]).max(), at_the_end(result))
    verdict = judged(result, doubt, finer(result, doubt), note * details["several"])
    return Answer(
        "partial_factors", "Design values", *by_name(names, x[1:, kept], x[0, kept]), **verdict, details=details
    )


def _figures(problem: Problem, u: Array, point: _Point) -> tuple[Array, Array, Array]:
    """Return the values, β and α for rows of `u`. Each value is its own marginal's fractile Φ(−α·β)."""
    x, betas = problem.from_normal(u, point.t), np.sign(point.beta) * np.linalg.norm(u, axis=1)
    scores = np.column_stack([m.to_normal(column) for m, column in zip(problem.marginals(point.t), x.T, strict=False)])
    return x, betas, -np.clip(scores, -40, 40) / np.where(betas == 0, np.nan, betas)[:, None] + 0.0


def _described(problem: Problem, point: _Point, share: float, names: tuple[str, ...]) -> dict[str, Any]:
    (x,), _, (alpha,) = _figures(problem, point.u[None], point)
    values, alphas = ({k: float(each[problem.names.index(k)]) for k in names} for each in (x, alpha))
    where = {"at": point.t if problem.time else None, "mode": point.modes[0] if problem.system == "series" else None}
    return {"beta": point.beta, "share": float(share), "values": values, "alpha": alphas} | where


def _design_points(state: State) -> list[_Point]:
    """Search from each part of the failure region, and return the distinct points, the likeliest first."""
    problem, region, modes = state.problem, state.failure_regions[-1].predicted, tuple(state.surrogate.modes)
    if not region.mass:
        return []
    centres = centres_for(region, len(problem.times) - 1, state.rng("design points"))
    means, parts = np.unique(centres.u, axis=0, return_inverse=True)
    found = []
    for k in np.argsort(-np.bincount(parts, centres.shares))[:_MOST_STARTS]:
        nearest = np.argmin(np.linalg.norm(region.u - means[k], axis=1) + 1e9 * (region.shares == 0))
        for own in [(mode,) for mode in modes] if problem.system == "series" else [modes]:
            u, t = region.u[nearest], float(problem.times[region.instants[nearest]])
            if _margins(state, own, u[None], t).max() <= 0 and (point := _nearest(state, own, u, t)):
                found.append(point)
    distinct: list[_Point] = []
    for point in sorted(found, key=lambda point: point.beta):
        if all(point.modes != other.modes or np.linalg.norm(point.u - other.u) > _SAME for other in distinct):
            distinct.append(point)
    return distinct


def _margins(state: State, modes: tuple[str, ...], u: Array, t: Any) -> Array:
    points = state.problem.from_normal(np.clip(u, -12, 12), t)
    return np.array([state.surrogate.modes[mode].mean(points) for mode in modes])


def _stencil(u: Array, step: float) -> Array:
    return u + step * np.vstack([0 * u, np.eye(len(u)), -np.eye(len(u))])


def _slopes(values: Array, step: float) -> Array:
    return np.subtract(*np.split(values[..., 1:], 2, axis=-1)) / (2 * step)


def _nearest(state: State, modes: tuple[str, ...], u: Array, t: float) -> _Point | None:
    """Minimise ‖u‖ on the limit state and move to the worst instant there, in turns. None if that finds no point."""
    times = state.problem.times
    for _ in range(4):
        side = 1 if _margins(state, modes, 0 * u[None], t).max() > 0 else -1
        scale = side * (np.linalg.norm(_slopes(_margins(state, modes, _stencil(u, _STEP), t), _STEP), axis=1) + 1e-100)
        limit = {
            "type": "ineq",
            "fun": lambda u, t=t, scale=scale: -_margins(state, modes, u[None], t)[:, 0] / scale,
            "jac": lambda u, t=t, scale=scale: (
                -_slopes(_margins(state, modes, _stencil(u, _STEP), t), _STEP) / scale[:, None]
            ),
        }
        found = optimize.minimize(lambda u: (u @ u / 2, u), u, jac=True, method="SLSQP", constraints=limit, tol=1e-7)
        u, margins = (
            found.x,
            (_margins(state, modes, np.tile(found.x, (len(times), 1)), times) / np.abs(scale)[:, None]).max(axis=0),
        )
        here = margins[np.searchsorted(times, t)]
        if margins.min() > here - 1e-4:
            break
        t = float(times[margins.argmin()])
    on_it = found.success and abs(here) < 0.01 and margins.min() > here - 0.01
    return _Point(u, t, modes, side * float(np.linalg.norm(u))) if on_it else None


def _redrawn(state: State, point: _Point) -> Array:
    """Return the design point of the tangent planes of each draw, with the bias of that step taken out."""
    around, rng = _stencil(point.u, _DRAWN_STEP), state.rng("design draws")
    own = _margins(state, point.modes, around, point.t)
    active = np.abs(own[:, 0]) <= 0.02 * np.linalg.norm(_slopes(own, _DRAWN_STEP), axis=1)
    drawn = state.surrogate.draw(state.problem.from_normal(around, point.t), rng, DRAWS)
    drawn = drawn[[list(state.surrogate.modes).index(mode) for mode in point.modes]]
    values = np.concatenate([own[None], drawn.swapaxes(0, 1)])[:, active]
    slopes = _slopes(values, _DRAWN_STEP)
    u = np.einsum("nij,nj->ni", np.linalg.pinv(slopes), slopes @ point.u - values[..., 0])
    return np.clip(point.u + u[1:] - u[0], -12, 12)
