"""Fits the outputs of a solver, with most care for those that can change the sign of the margin."""

import heapq
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from activerel.evaluation import Response
from activerel.problem import Problem
from activerel.problem.arrays import Array
from activerel.surrogate.censored.fitting import Fitting
from activerel.surrogate.composite.model import COLLAPSE, Composite, Sides
from activerel.surrogate.composite.shared import SharedKriging
from activerel.surrogate.direct import combine
from activerel.surrogate.ensemble import Ensemble
from activerel.surrogate.kriging.space import Space

_MOST_OWN = 6  # outputs with an ensemble of their own; the others share one kernel
_TRIED, _NEAR = 3000, 150


def observed_outputs(problem: Problem, response: Response) -> list[str]:
    """Return the outputs that the problem's observations take, and that every call with a margin gave."""
    names = problem.observed.outputs_read(response.outputs) if problem.observed else []
    return [name for name in names if not np.any(np.isnan(response.outputs[name]) & (response.values > -np.inf))]


def outputs_of(problem: Problem, response: Response) -> tuple[Any, Mapping[str, Array]] | None:
    """Return the composition and the outputs to learn, or None if some call gave only its margin."""
    if problem.composition:
        composition: Any = problem.composition
        outputs = {name: response.outputs[name] for name in composition.outputs_read(response.outputs)}
        outputs |= {name: response.outputs[name] for name in observed_outputs(problem, response)}
    else:
        composition, outputs = Sides(problem.columns[: len(Space.of(problem))]), dict(response.sides)
    if not outputs or not composition.names:
        return None
    missing = np.isnan(list(outputs.values())).any(axis=0)
    return None if np.any(missing & (response.values > -np.inf)) or (~missing).sum() < 2 else (composition, outputs)


def fit_outputs(
    fitting: Fitting, problem: Problem, points: Array, response: Response, previous: Mapping[str, Ensemble]
) -> Composite | None:
    """Return the composite model, or None if the outputs are not at hand."""
    if not (found := outputs_of(problem, response)):
        return None
    (composition, outputs), fitting = found, replace(fitting, source=Space.of_solver(problem))
    stood = np.array(~np.isnan(list(outputs.values())).any(axis=0))
    outputs, finite = {name: values[stood] for name, values in outputs.items()}, np.isfinite(response.values)
    scale = float(np.quantile(np.abs(response.values[finite]), 0.8)) / 3 if finite.any() else 1.0
    modes, constants = tuple(response.modes) or ("g",), getattr(composition, "constants", problem.constants)
    model = Composite(
        {},
        problem.system,
        None,
        composition,
        composition.names,
        modes,
        scale or 1.0,
        bool(response.sides),
        None,
        constants,
    )
    rows, own = model.rows(points), list(outputs)
    endless = [name for name, values in outputs.items() if not np.isfinite(values).all()]
    if len(outputs) - len(endless) > 2:
        shared = {name: values for name, values in outputs.items() if name not in endless}
        rest = SharedKriging.fit(fitting.space, fitting.trainer.priors, rows[stood], shared)
        learned = {name: fitting.output(rows[stood], outputs[name], previous.get(name)) for name in endless}
        own = _influential(replace(model, learned=learned, rest=rest), problem, previous)
        own += [name for name in observed_outputs(problem, response)[:_MOST_OWN] if name in shared and name not in own]
        model = replace(model, learned=learned, rest=rest.without(own))
    learned = {name: fitting.output(rows[stood], outputs[name], previous.get(name)) for name in own}
    learned |= model.learned
    if not stood.all():
        learned[COLLAPSE] = fitting.edge(rows, stood, [e for e in learned.values() if not e.censored][:2])
    return replace(model, learned=learned)


def _influential(model: Composite, problem: Problem, previous: Mapping[str, Ensemble]) -> list[str]:
    """Return the outputs whose errors move the margin most near the limit state, the most important first."""
    assert model.rest
    rng, rest = np.random.default_rng(0), model.rest
    u = rng.standard_normal((_TRIED, problem.dimension)) * rng.uniform(1, 2.5, (_TRIED, 1))
    points = problem.from_normal(u, rng.choice(problem.times, _TRIED))
    margins = model.respond(points).values
    # The nearest points that fail, or else those that come closest to it.
    points = points[np.lexsort((np.sum(u * u, axis=1), np.maximum(margins, 0)))[:_NEAR]]
    outputs, columns, moved = model.outputs(points), list(points.T), rest.at(model.rows(points), True)
    before = combine(model.margins(outputs, columns, (_NEAR,)), model.system)

    def effect(group: range) -> tuple[float, int, range]:
        scores = 4.0 * np.array([[1, 1], [-1, -1], [1, -1], [-1, 1]])[: 2 * min(len(group), 2), :, None]
        changed = outputs | {rest.names[k]: moved(k, scores[:, k % 2]) for k in group}
        after = combine(model.margins(changed, columns, (len(scores), _NEAR)), model.system)
        kept = any(rest.names[k] in previous for k in group)
        return -np.abs(after - before).max(axis=0).mean() * (1 + kept), group[0], group

    # Groups are halved, the most telling first, so that the cost hardly depends on the number of outputs.
    groups, found = [effect(range(len(rest.names)))], list[tuple[float, str]]()
    while groups and len(found) <= _MOST_OWN and (not found or groups[0][0] < 0.01 * found[0][0]):
        size, first, group = heapq.heappop(groups)
        if len(group) == 1:
            found.append((size, rest.names[first]))
        for half in (group[: len(group) // 2], group[len(group) // 2 :]) if len(group) > 1 else ():
            heapq.heappush(groups, effect(half))
    alike = len(found) > _MOST_OWN and found[-1][0] < 0.3 * found[0][0]  # then care for a few would gain nothing
    return [name for _, name in found[: 1 if alike else _MOST_OWN]]
