"""Calls that were made elsewhere: which point each belongs to, and what it adds to a store."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from activerel.errors import InputError
from activerel.evaluation.composed import as_table, from_table, solver_constants, solver_inputs
from activerel.evaluation.evaluator import Response
from activerel.evaluation.forms import Row, as_bytes
from activerel.evaluation.ledger import Ledger
from activerel.problem import Problem
from activerel.problem.arrays import Array, Mask
from activerel.problem.model import External

SAME_POINT = 2e-3  # standard deviations: what a spreadsheet's rounding may do to a point
SAME_VALUE = 1e-9
BY_HAND = "It was reported as failed."


def takes_g(problem: Problem) -> bool:
    """Whether the points that are handed out have all that the margin needs, so that g itself may come back."""
    parts = problem.composition
    return not parts or (isinstance(parts.model, External) and not parts.model.history)


def handed_out(ledger: Ledger, points: Array) -> dict[str, Array]:
    """Return what the solver is to be given at `points`, by name; for a program or a server, the other inputs too."""
    problem = ledger.problem
    sent = from_table(problem, ledger.reading.inputs(points))
    return problem.arguments(points) | sent if takes_g(problem) else sent


def varying_names(problem: Problem) -> list[str]:
    """Return the columns, and after them the derived quantities that reach the solver."""
    return list(dict.fromkeys([*problem.columns, *(problem.composition.names if problem.composition else ())]))


@dataclass(frozen=True)
class Told:
    """Results as they were told, with NaN for whatever was not.

    Attributes:
        given: values of inputs, derived quantities and constants by name.
        ids: the numbers under which the points were asked for.
        response: the outputs, or else g.
        failed: the calls that were said to have failed.
        places: where each was told, for messages.
    """

    given: Mapping[str, Array]
    ids: Array
    response: Response
    failed: Mask
    places: Sequence[str]

    def new_rows(self, ledger: Ledger) -> list[Row]:
        """Return what adds to the store. A value may replace a failure, but never another value."""
        problem, size = ledger.problem, len(self.ids)
        by_g = ~np.isnan(self.response.values) | (not problem.composition)
        points, inputs = self._located(ledger, by_g)
        response, patterns = self.response, dict[tuple[str, ...] | None, list[int]]()
        read = set(problem.composition.outputs_read(response.outputs) if problem.composition else ())
        known = {name: ~np.isnan(v) | (self.failed & (name in read)) for name, v in response.outputs.items()}
        for row in self._unrecorded(ledger, points, inputs, by_g) if size else ():
            patterns.setdefault(None if by_g[row] else tuple(n for n in known if known[n][row]), []).append(row)
        rows: list[tuple[int, Row]] = []
        for names, some in patterns.items():
            answers = replace(response.take(some), outputs={})
            if names is not None:
                outputs = {name: response.outputs[name][some] for name in names}
                answers = Response.of_outputs(problem, outputs, points[some])
            rows += zip(some, ledger.rows(points[some], answers, BY_HAND, 1, None, inputs[some]), strict=True)
        rows.sort(key=lambda pair: pair[0])
        return [row if self.failed[position] else row._replace(error=None) for position, row in rows]

    def _unrecorded(self, ledger: Ledger, points: Array, inputs: Array, by_g: Mask) -> list[int]:
        found, keys, new = ledger.find(points, inputs), as_bytes(inputs), dict[tuple[bytes, bool], int]()
        arguments, seen = as_bytes(ledger.reading.arguments(points)), dict[tuple[bytes, bool], dict[str, float]]()
        partial = ledger.find(points, inputs, partial=True).response if self.response.outputs else self.response
        for row, stored in enumerate(found.rows):
            key = (arguments[row], True) if by_g[row] else (keys[row], False)
            ours, earlier = (_numbers(each, row, by_g[row]) for each in (self.response, found.response))
            is_new = key not in seen and not stored
            if is_new and not (by_g[row] or self.failed[row]) and ours.items() <= _numbers(partial, row, False).items():
                continue
            if not by_g[row] and stored and not ours:
                continue
            earlier = seen.setdefault(key, earlier)
            for name in ours.keys() & earlier.keys():
                if not math.isclose(ours[name], earlier[name], rel_tol=SAME_VALUE):
                    raise InputError(
                        f"{self.places[row]}: {name} is {ours[name]!r} here, but {earlier[name]!r} was given for the "
                        "same point. Correct or remove it; to change a stored value, export the calls, edit them, and "
                        "tell them to a new store."
                    )
            if is_new or ours.keys() - earlier.keys():
                new[key] = row
                earlier.update(ours)
        return list(new.values())

    def _located(self, ledger: Ledger, by_g: Mask) -> tuple[Array, Array]:
        """Return each call's point and what reached the solver: as asked under its id, else from the given values."""
        problem, parts, size = ledger.problem, ledger.problem.composition, len(self.ids)
        names, width = varying_names(problem), len(problem.columns)
        given = np.column_stack([self.given.get(name, np.full(size, np.nan)) for name in names])
        timeless = bool(problem.time) and not problem.takes_time
        whole = np.array([name in problem.columns and not (timeless and name == "t") for name in names])
        sent, reaching = (np.isin(names, getattr(parts, kind, ())) for kind in ("names", "reaching"))
        self._check_constants(problem, by_g)
        asked, slack = ledger.asked(pending=False), _slack(problem, names)
        asked_points = ledger.stacked(asked)
        handed = dict(zip(problem.columns, asked_points.T, strict=True)) | handed_out(ledger, asked_points)
        table, positions = np.column_stack([handed[name] for name in names]), {n: i for i, n in enumerate(asked)}
        for row, number in enumerate(self.ids):
            has = ~np.isnan(given[row])
            needed = whole if by_g[row] else reaching if has[reaching].all() and not has[sent].all() else sent
            if np.isnan(number):
                for name in np.compress(needed & ~has, names):
                    raise InputError(f"{self.places[row]}: {name} is missing. Fill it in, or give the id.")
                gaps = (np.abs(table - given[row]) / np.where(slack > 0, slack, np.inf))[:, needed].max(1, initial=0)
                match = int(gaps.argmin()) if gaps.min(initial=2) <= 1 else None
            elif (match := positions.get(number)) is None:
                raise InputError(
                    f"{self.places[row]}: id {number:g} was never asked for. Correct it, or clear it to add the row."
                )
            else:
                differs = np.abs(given[row] - table[match]) > slack
                for j in np.flatnonzero(differs & (whole if by_g[row] else sent | reaching)):
                    raise InputError(
                        f"{self.places[row]}: id {number:g} was asked at {names[j]} = {table[match, j]}, not "
                        f"{given[row, j]}. If a spreadsheet only rounded it, clear the inputs of the row. If the model "
                        "was run at this value, clear the id."
                    )
            given[row] = given[row] if match is None else table[match]
        points = given[:, :width].copy()
        if problem.time:  # any instant serves where none is needed
            points[np.isnan(points[:, -1]) & ~reaching[width - 1], -1] = problem.times[-1]
        if not parts:
            return points, ledger.reading.inputs(points)
        direct = ~by_g & ~np.isnan(given[:, sent]).any(axis=1)
        stated = {name: np.full(size, value) for name, value in parts.constants.items()}
        inputs = as_table(stated | {name: given[:, names.index(name)] for name in parts.names}, size)
        inputs[~direct] = ledger.reading.inputs(points[~direct])
        points[~by_g] = ledger.reading.points_for(inputs[~by_g], points[~by_g])
        return points, inputs

    def _check_constants(self, problem: Problem, by_g: Mask) -> None:
        sent = solver_constants(problem)
        for name, value in {**problem.constants, **sent}.items():
            differs = np.abs(self.given.get(name, np.float64(value)) - value) > 1e-5 * abs(value)
            for row in np.flatnonzero(differs & (by_g | (name in sent))).tolist():
                raise InputError(f"{self.places[row]}: {name} differs from the problem's {value:g}. Remove the row.")


def _numbers(response: Response, row: int, by_g: bool) -> dict[str, float]:
    columns = {"g": response.values} if by_g else response.outputs
    return {name: float(column[row]) for name, column in columns.items() if not np.isnan(column[row])}


def _slack(problem: Problem, names: Sequence[str]) -> Array:
    """Return how far each of `names` may be from a value that was asked for."""
    low, high = problem.from_normal(np.outer([-0.5, 0.5], np.ones(problem.dimension)), problem.times[-1])
    spread = np.abs(high - low)
    if problem.time:
        spread[-1] = np.ptp(problem.times) / 4
    if derived := names[len(spread) :]:
        rng = np.random.default_rng(0)
        sample = problem.from_normal(rng.standard_normal((64, problem.dimension)), rng.choice(problem.times, 64))
        inputs = solver_inputs(problem, sample)
        spread = np.r_[spread, [np.ptp(np.quantile(np.nan_to_num(inputs[name]), [0.31, 0.69])) for name in derived]]
    return SAME_POINT * spread
