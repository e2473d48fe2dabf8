"""Brings a learner level with a store: from a checkpoint of its last fit if there is a fitting one, else by one fit.

A checkpoint is plain data. It only saves time and keeps the path of an unbroken run: the calls are the store's.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from activerel.errors import InputError, StoreError
from activerel.evaluation import Response
from activerel.evaluation.ledger import Ledger
from activerel.learning.calls import Calls
from activerel.learning.convergence.verdict import Counts
from activerel.learning.diagnostics.residuals import Residual
from activerel.learning.loop import Learner, Loop, Memory, effort
from activerel.learning.parts import REVISION
from activerel.learning.reuse import worth_learning
from activerel.learning.state import State
from activerel.problem.arrays import Array
from activerel.sampling import Pool
from activerel.solution import Step, plain
from activerel.surrogate import Surrogate
from activerel.surrogate.threads import single_threaded_libraries

FORMAT = 1


def save(learner: Any, ledger: Ledger) -> None:
    """Write the checkpoint of the analysis `ledger.run`. A store that cannot take it loses only time."""
    memory, calls = learner.memory, learner.calls
    if learner.fitted is None:
        return
    data = {
        "format": [FORMAT, REVISION],
        "points": calls.points[: memory.fitted],
        "values": calls.response.values[: memory.fitted],
        "pending": np.vstack([calls.points[memory.fitted :], calls.pending]),
        "probed": calls.probed,
        **(of_fit(learner) if isinstance(learner, Learner) else {"memory": memory, "runs": learner.snapshot()}),
    }
    with suppress(StoreError):
        ledger.database.set_facts({f"checkpoint {ledger.run}": plain(data)})


def of_fit(learner: Learner) -> dict[str, Any]:
    """Return what a checkpoint keeps of the last fit."""
    state = learner.fitted
    assert state
    pool = state.earlier_pool
    return {
        "memory": learner.memory,
        "targets": state.targets,
        "size": state.size,
        "plain_pool": pool.sizes if pool is not None and pool.centres is None else None,
        "surrogate": state.surrogate.to_dict(warm=True),
    }


def to_fit(learner: Learner, data: dict[str, Any]) -> Callable[[], None]:
    """Read what `of_fit` gave. Return what makes the learner go on from it, once it has the calls of that fit."""
    memory, targets, size = _memory(data["memory"]), np.array(data["targets"], dtype=int), int(data["size"])
    pool = data["plain_pool"] and Pool(learner.sampler, learner.seed, None, tuple(data["plain_pool"]))
    stored = data["surrogate"] and Surrogate.from_dict(data["surrogate"]).for_problem(learner.problem)

    def adopt() -> None:
        surrogate = stored or learner.train(None).inflated(memory.inflation)  # a user's own model is not stored
        state = State(learner.sampler, learner.parts, surrogate, learner.seed, targets, size, earlier_pool=pool)
        learner.adopt(replace(state, effort=effort(memory.history)), memory)

    return adopt


def agrees(calls: Calls, ledger: Ledger) -> bool:
    """Return whether the store still has these calls as they were heard: a failure can be replaced or forgotten."""
    points, values = ledger.calls(own=None)
    stored = dict(zip(ledger.keys(points), np.isnan(values).tolist(), strict=True))
    return [stored.get(key) for key in ledger.keys(calls.points)] == np.isnan(calls.response.values).tolist()


def resume(learner: Loop, ledger: Ledger, respond: Callable[[Array], Response], failures: bool = True) -> None:
    """Tell the learner every stored call that it has not heard. `respond` gives stored answers.

    The analysis's own calls, and those that were asked for by hand, count against its budget. Those of other analyses
    are free, thinned, and without `failures` only the good ones. Calls that were in flight become pending.
    """
    calls, problem = learner.calls, learner.problem
    points, values = ledger.calls(own=None)
    keys = ledger.keys(points)
    own = {*ledger.keys(ledger.calls(own=True)[0]), *ledger.keys(ledger.asked_points(pending=False))}
    spent = np.array([key in own for key in keys], dtype=bool)
    others = np.flatnonzero(~spent & (~np.isnan(values) | failures))
    if learner.fitted is None:
        _restore(learner, ledger, dict(zip(keys, values, strict=True)), respond)
    heard = set(ledger.keys(calls.points))
    free = others[worth_learning(problem, points[others], values[others])]
    for rows, counted in ((free, False), (np.flatnonzero(spent), True)):
        if new := [row for row in rows if keys[row] not in heard]:
            calls.add(points[new], respond(points[new]), counted)
    if learner.fitted is None:  # a study of format 1 noted its probes beside the calls
        noted = set(ledger.database.fact("ask and tell", {}).get("probed", ()))
        calls.probed = points[[key.hex() in noted for key in keys]]


def _restore(learner: Any, ledger: Ledger, stored: dict[bytes, float], respond: Callable[[Array], Response]) -> None:
    calls, data = learner.calls, ledger.database.fact(f"checkpoint {ledger.run}")
    try:
        if data["format"] != [FORMAT, REVISION]:
            return
        points, pending, probed = (
            np.reshape(data[key], (-1, calls.points.shape[1])).astype(float) for key in ("points", "pending", "probed")
        )
        memory = _memory(data["memory"])
        adopt = to_fit(learner, data) if isinstance(learner, Learner) else learner.restorer(data["runs"], memory)
        first = len(calls.points)  # those of `start=`
        values = [*calls.response.values, *(stored[key] for key in ledger.keys(points[first:]))]
        if not np.array_equal(points[:first], calls.points) or plain(values) != data["values"]:
            return
    except (InputError, LookupError, TypeError, ValueError):
        return
    calls.add(points[first:], respond(points[first:]), spent=False)
    calls.spent, calls.probed = memory.spent, probed
    with single_threaded_libraries():
        adopt()
    calls.hold(pending)


def _memory(data: dict[str, Any]) -> Memory:
    def numbers(fields: dict[str, Any], missing: dict[str, float]) -> dict[str, Any]:
        return {key: missing.get(key, np.nan) if value is None else value for key, value in fields.items()}

    residuals = tuple(Residual(**numbers(each, {"half_width": np.inf})) for each in data["residuals"])
    history = tuple(Step(**numbers(step, {})) for step in data["history"])
    return Memory(**data | {"residuals": residuals, "counts": Counts(**data["counts"]), "history": history})
