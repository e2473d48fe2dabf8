"""An open store, as one problem sees it."""

import json
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from activerel.errors import StoreError
from activerel.evaluation.admission import Admission
from activerel.evaluation.composed import solved
from activerel.evaluation.database import Database
from activerel.evaluation.evaluator import Response
from activerel.evaluation.forms import Form, Row, as_bytes, by_form, packed
from activerel.evaluation.provenance import Provenance, Watch, margin_digest
from activerel.evaluation.reading import Reading
from activerel.problem import Problem
from activerel.problem.arrays import Array, Mask
from activerel.problem.runs import as_called

_LOOKUP_BLOCK = 900  # below the oldest limit on the parameters of a statement
_QUICK_SECONDS = 0.005  # waiting for the disk takes longer than such a call


@dataclass(frozen=True)
class Found:
    """The stored call at each of some points, or None, and the `response`. `failed` marks where the solver failed."""

    rows: list[Row | None]
    response: Response
    failed: Mask


class Ledger:
    """Finds and records calls by the exact values that reach the solver, constants included.

    `run` labels the calls that are recorded, so that the same analysis can later tell its own from the rest.
    `provenance` says whether the calls are those of the problem's solver, if it has one. Given an `earlier` ledger
    of the same problem, a change since then counts as one during a run.
    """

    def __init__(
        self, database: Database, problem: Problem, same_model: bool = False, earlier: "Ledger | None" = None
    ) -> None:
        problem = as_called(problem)
        self.database, self.problem, self._run = database, problem, ""
        count, timed, seconds, self.last_id = database.rows(
            "SELECT count(*), count(seconds), total(seconds), coalesce(max(id), 0) FROM calls"
        )[0]
        self._time_at_stake = seconds - count * _QUICK_SECONDS if timed == count else math.inf
        self._empty = not count
        if problem.composition or problem.solver:
            self.reading: Reading = earlier.reading if earlier else Reading(problem, margin_digest(problem.model))
        else:  # by hand, the last model goes on
            self.reading = Reading(problem, *database.fact("margin", [None]))
        admission = Admission(database, self.reading, same_model)
        self.provenance: Provenance | None = None
        if earlier and earlier.provenance:
            self.provenance = Provenance(database, earlier.provenance.watch, same_model, admission.adopt)
            self.provenance.doubt = earlier.provenance.doubt
            self.provenance.look(expected=self._empty)
        elif problem.solver:
            self.provenance = Provenance(database, Watch(problem.model), same_model, admission.adopt)
        self.notes = admission.admit(self.provenance, anew=not earlier)
        margin = self.reading.form.margin
        self._other_margin = f" {margin}" * (database.fact("first margin", margin) != margin)

    @property
    def run(self) -> str:
        """The label of this analysis. With another margin it is another analysis, which has its own budget."""
        return self._run + self._other_margin

    @run.setter
    def run(self, label: str) -> None:
        self._run = label

    def seed(self, fresh: int) -> int:
        """Return the seed of the store's unseeded analyses, which becomes `fresh` if there has been none."""
        if self.database.fact("seed") is None:
            self.database.set_facts({"seed": fresh})
        return int(self.database.fact("seed"))

    def stored(self, condition: str = "1", *values: object) -> list[Row]:
        """Return the rows that serve us and meet a condition in SQL, oldest first."""
        return self.database.stored("calls", f"{self._ours()} AND {condition}", *values)

    def _ours(self) -> str:
        return f"form IN ({','.join(str(n) for n, form in self.database.forms.items() if self.reading.serves(form))})"

    def has_values(self) -> bool:
        """Whether any stored call gave a value."""
        return bool(self.database.rows("SELECT 1 FROM calls WHERE g IS NOT NULL LIMIT 1"))

    def keys(self, points: Array) -> list[bytes]:
        """Return what identifies the call at each point. Points that give the solver the same inputs share a key."""
        return as_bytes(self.reading.inputs(points))

    def find(self, points: Array, inputs: Array | None = None, partial: bool = False) -> Found:
        """Look up the calls at `points`. `inputs` is what reaches the solver there, if that is at hand.

        With `partial`, a call is found even if it lacks an output that the margin needs.
        """
        reading, problem = self.reading, self.problem
        keys = self.keys(points) if inputs is None else as_bytes(inputs)
        serving = {form for form in self.database.forms.values() if reading.serves(form)}
        by_outputs = {form for form in serving if reading.by_outputs(form)}
        by_g = serving - by_outputs
        rows = self._lookup("inputs", keys, by_outputs if problem.composition else serving, partial)
        if by_g and (problem.composition or any(form.point for form in by_g)):
            arguments = as_bytes(reading.arguments(points))
            others = self._lookup("inputs" if problem.composition else "point", arguments, by_g)
            rows = [_better(ours, other) for ours, other in zip(rows, others, strict=True)]
        known = [position for position, row in enumerate(rows) if row]
        response = reading.response([row for row in rows if row], points[known])
        failed = np.zeros(len(points), dtype=bool)
        failed[known] = ~solved(problem, response)
        return Found(rows, Response.placed([response], [known], len(points)), failed)

    def _lookup(self, column: str, keys: Sequence[bytes], forms: set[Form], partial: bool = False) -> list[Row | None]:
        best: dict[bytes | None, Row | None] = {}
        distinct = list(dict.fromkeys(keys)) if forms else []
        for start in range(0, len(distinct), _LOOKUP_BLOCK):
            block = distinct[start : start + _LOOKUP_BLOCK]
            for row in self.database.stored("calls", f"{column} IN ({','.join('?' * len(block))})", *block):
                if row.form in forms and (partial or self.reading.suffices(row)):
                    key = getattr(row, column)
                    best[key] = _better(row, best.get(key))
        return [best.get(key) for key in keys]

    def answers(self, points: Array) -> Response:
        """Return the stored answers at `points` through today's margin, with NaN where there is none."""
        return self.find(points).response

    def record(
        self,
        points: Array,
        response: Response,
        error: str = "",
        attempts: int = 1,
        seconds: float | None = None,
        inputs: Array | None = None,
    ) -> None:
        """Commit calls. `error` says why those without a value failed; calls made elsewhere have no `seconds`."""
        self.commit(self.rows(points, response, error, attempts, seconds, inputs), seconds)

    def commit(self, rows: Sequence[Row], seconds: float | None = None) -> None:
        """Store rows, all or none, in place of failures at the same inputs."""
        self._time_at_stake += math.inf if seconds is None else seconds - len(rows) * _QUICK_SECONDS
        numbers = {form: self.database.form_number(form) for form in by_form(rows)}
        with self.database.transaction(wait_for_disk=self._time_at_stake > 0) as sql:
            if len(self.database.forms) > 1:
                failures = f"DELETE FROM calls WHERE inputs = ? AND error IS NOT NULL AND {self._ours()}"
                sql.executemany(failures, [(row.inputs,) for row in rows])
            values = [(numbers[row.form], *row[1:]) for row in rows]
            sql.executemany(f"REPLACE INTO calls VALUES ({','.join('?' * len(Row._fields))})", values)
        first, self._empty = self._empty, False
        if self.provenance:
            with suppress(StoreError):  # the call is safe, and the next write will meet the same trouble
                self.provenance.after_call(seconds, first)

    def rows(
        self,
        points: Array,
        response: Response,
        error: str,
        attempts: int,
        seconds: float | None,
        inputs: Array | None = None,
    ) -> list[Row]:
        """Return calls as they are stored. Those of a `Model` that have a value but no outputs get the form of g."""
        size, good = len(points), solved(self.problem, response)
        with_outputs = bool(self.problem.composition and (response.outputs or not good.any()))
        forms: list[Form] = [self.reading.form] * size
        outputs: list[bytes | None] = [None] * size
        if with_outputs:
            layout, blobs = packed(response.outputs, size)
            forms, full = [self.reading.with_outputs(())] * size, self.reading.with_outputs(layout)
            for i, blob in enumerate(blobs):
                if good[i] or not np.isnan(np.frombuffer(blob, "<f8")).all():
                    forms[i], outputs[i] = full, blob
        kind, columns = ("modes", response.modes) if response.modes else ("sides", response.sides)
        rows, cost = [], (attempts, seconds and seconds / size, self.run)
        for i, place in enumerate(self._places(points, inputs, with_outputs)):
            g = float(response.values[i])
            parts = json.dumps({kind: {name: float(v[i]) for name, v in columns.items()}}) if columns else None
            answer = (None, None) if math.isnan(g) else (g, parts)
            rows.append(Row._make((forms[i], *place, None, outputs[i], *answer, None if good[i] else error, *cost)))
        return rows

    def _places(
        self, points: Array, inputs: Array | None, with_outputs: bool
    ) -> list[tuple[bytes, float, bytes | None]]:
        """Return the inputs, the instant and the point of each row."""
        arguments = as_bytes(self.reading.arguments(points))
        instants = [self.problem.times[-1] if math.isnan(t) else t for t in self.problem.instants(points).tolist()]
        if not with_outputs:
            return list(zip(arguments, instants, [None] * len(points), strict=True))
        return list(zip(self.keys(points) if inputs is None else as_bytes(inputs), instants, arguments, strict=True))

    def calls(self, own: bool | None) -> tuple[Array, Array]:
        """Return the points and values of this run's calls, of the others, or with None of all, oldest first.

        Each point maps to the key of its call. A call for which this problem has no point is left out.
        """
        rows = self.stored() if own is None else self.stored(f"run {'=' if own else '!='} ?", self.run)
        best: dict[tuple[bytes, bool], Row | None] = {}
        by_outputs = {form: bool(self.problem.composition) and self.reading.by_outputs(form) for form in by_form(rows)}
        for row in filter(self.reading.suffices, rows):
            key = (row.inputs, by_outputs[row.form])
            best[key] = _better(row, best.get(key))
        rows, points = self.reading.with_points([row for row in best.values() if row])
        return points, self.reading.response(rows, points).values

    def note_asked(self, points: Array) -> None:
        """Number points that were handed out to be run by hand."""
        composed = bool(self.problem.composition)
        form = self.database.form_number(self.reading.with_outputs(()) if composed else self.reading.form)
        known, places = set(self.keys(self.asked_points(pending=False))), self._places(points, None, composed)
        with self.database.transaction() as sql:
            rows = [(form, *place) for place in places if place[0] not in known]
            sql.executemany("INSERT OR IGNORE INTO asked VALUES (?, ?, ?, ?, NULL)", rows)

    def asked(self, pending: bool) -> dict[int, Array]:
        """Return the points that were handed out, or only those still unanswered, by their numbers."""
        rows, points = self.reading.with_points(self.database.stored("asked"))
        answers = self.find(points).rows if pending else [None] * len(rows)
        return {row.id or 0: point for row, point, answer in zip(rows, points, answers, strict=True) if not answer}

    def asked_points(self, pending: bool) -> Array:
        """Return the same points as rows."""
        return self.stacked(self.asked(pending))

    def stacked(self, asked: Mapping[int, Array]) -> Array:
        """Return numbered points as rows, also if there are none."""
        return np.reshape(list(asked.values()), (-1, len(self.problem.columns)))


def _better(first: Row | None, second: Row | None) -> Row | None:
    """Return the call that worked, and else the `first`."""
    return second if first is None or (second and first.error is not None and second.error is None) else first
