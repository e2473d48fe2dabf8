"""The distribution of one of the solver's outputs."""

from collections.abc import Sequence
from itertools import compress

import numpy as np
from scipy import special

from activerel import checks
from activerel.errors import InputError
from activerel.learning.updating import updated_points
from activerel.problem.jumps import is_fleeting
from activerel.questions.answer import Answer
from activerel.questions.posterior import DRAWS, bounds, half_width, state_of
from activerel.questions.trust import judged
from activerel.resampling import systematic
from activerel.solution import Solution
from activerel.surrogate.threads import single_threaded_libraries

FRACTILES = (0.05, 0.5, 0.95)
_SAMPLES, _NEIGHBOURS = 200_000, 60
_SMALLEST = 1e-4
_CURVE = special.ndtr(np.linspace(-3, 3, 13))


def checked_fractiles(fractiles: float | Sequence[float]) -> list[float]:
    """Return the probabilities as a list, or refuse them."""
    listed = [checks.fraction("Each of fractiles", p) for p in np.ravel(fractiles).tolist()]
    if not listed or min(min(listed), 1 - max(listed)) < 0.999 * _SMALLEST:
        raise InputError(f"Give fractiles from {_SMALLEST} to {1 - _SMALLEST}. For a rarer one, make it a margin.")
    return listed


def distribution(result: Solution, output: str, fractiles: float | Sequence[float], at: float | None) -> Answer:
    """Return the fractiles of an output at one instant.

    A fractile moves by the mean error of the surrogate at the points that have that value, so only those are drawn.
    """
    wanted = checked_fractiles(fractiles)
    with single_threaded_libraries():
        state = state_of(result, "distribution")
        problem, surrogate, rng = state.problem, state.surrogate, state.rng("distribution")
        t = problem.times[-1] if at is None else checks.number("at", at)
        if not problem.times[0] <= t <= problem.times[-1]:
            raise InputError(f"at must lie within the period, from {problem.times[0]:g} to {problem.times[-1]:g}.")
        for name in compress(problem.columns, state.view.reaching):
            if is_fleeting(problem.processes.get(name)):
                raise InputError(
                    f"distribution cannot take {name}, a pulse or a brief load, which has no one value at an instant. "
                    "Give it as a variable, and ask analyze(that_problem, on=result.surrogate)."
                )
        ensemble, levels = surrogate.output(output), np.r_[wanted, _CURVE]
        if problem.observed:
            points, shares = updated_points(state, t)
            points, worth = points[systematic(shares, _SAMPLES, rng)], 1 / float(shares @ shares)
        else:
            points, worth = problem.from_normal(rng.standard_normal((_SAMPLES, problem.dimension)), t), _SAMPLES
        rows = surrogate.solver_rows(points)
        values = ensemble.mean(rows)
        order = np.argsort(values)
        ranks = _SAMPLES * (levels + np.sqrt(levels * (1 - levels) / worth) * rng.standard_normal((DRAWS, 1)))
        sampled, errors = np.interp(ranks, np.arange(_SAMPLES) + 0.5, values[order]), np.empty((DRAWS, len(levels)))
        for i, level in enumerate(levels):
            first = int(np.clip(level * _SAMPLES - _NEIGHBOURS / 2, 0, _SAMPLES - _NEIGHBOURS))
            near = order[first : first + _NEIGHBOURS]
            errors[:, i] = np.mean(ensemble.draw(rows[near], rng, DRAWS) - values[near], axis=1)
    value, count = np.asarray(np.quantile(values, levels)), len(wanted)
    low, high = bounds(sampled + errors, value)
    names = [f"{100 * p:g}%" for p in wanted]
    scale = np.maximum(np.abs(value - np.median(values)), np.std(values))[:count] + 1e-300
    details = {
        "output": output,
        "at": float(t) if problem.time else None,
        "mean": values.mean(),
        "deviation": values.std(),
    }
    details |= {"probabilities": _CURVE, "values": value[count:], "values_interval": (low[count:], high[count:])}
    verdict = judged(result, float(np.max(half_width(errors)[:count] / scale)), {})
    verdict["status"] = verdict["status"].partition(" Refine it")[0]  # the calls go where they decide Pf
    intervals = dict(zip(names, zip(low.tolist(), high.tolist(), strict=True), strict=False))
    title = f"Fractiles of {output}" + f" at t = {t:g}" * bool(problem.time)
    return Answer(
        "distribution", title, dict(zip(names, value.tolist(), strict=False)), intervals, **verdict, details=details
    )
