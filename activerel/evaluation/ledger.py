"""An open store, as one problem sees it."""

import json
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from activerel.errors import StoreError
from activerel.evaluation.database import Database
from activerel.evaluation.evaluator import Response
from activerel.evaluation.provenance import Provenance, Watch
from activerel.problem import Problem
from activerel.problem.arrays import Array

_LOOKUP_BLOCK = 900  # below the oldest limit on the parameters of a statement
_QUICK_SECONDS = 0.005  # waiting for the disk takes longer than such a call


@dataclass(frozen=True)
class Entry:
    """What is stored of one call. `g` is None if it failed, and `parts` holds its sides or modes as JSON."""

    g: float | None
    parts: str | None
    error: str | None
    attempts: int


def response_of(entries: Sequence[Any]) -> Response:
    """Return the stored answers as one response."""
    parts: dict[str, dict[str, Array]] = {"sides": {}, "modes": {}}
    for row, entry in enumerate(entries):
        for kind, values in json.loads(entry.parts).items() if entry.parts else ():
            for name, value in values.items():
                if name not in parts[kind]:
                    parts[kind][name] = np.full(len(entries), np.nan)
                parts[kind][name][row] = value
    return Response(np.array([entry.g for entry in entries], dtype=float), **parts)


def argument_names(problem: Problem) -> list[str]:
    """Return the names of all that the model takes."""
    return [*problem.inputs, *["t"] * problem.takes_time]


class Ledger:
    """Finds and records calls by the exact values that the model takes, constants included.

    `run` labels the calls that are recorded, so that the same analysis can later tell its own from the rest.
    `provenance` says whether the calls are those of the problem's model, if it has one. Given an `earlier` ledger
    of the same problem, a change since then counts as one during a run.
    """

    def __init__(
        self, database: Database, problem: Problem, same_model: bool = False, earlier: "Ledger | None" = None
    ) -> None:
        self.database, self.problem, self.run = database, problem, ""
        self.names = sorted(argument_names(problem))
        count, timed, seconds = database.rows("SELECT count(*), count(seconds), total(seconds) FROM calls")[0]
        self._time_at_stake = seconds - count * _QUICK_SECONDS if timed == count else math.inf
        self._empty, used, mismatch = not count, self.has_values(), self._mismatch()
        if used and mismatch:
            raise StoreError(f"The store {database.path} holds calls of {mismatch}. Give this problem a new store.")
        self.provenance: Provenance | None = None
        if earlier and earlier.provenance:
            self.provenance = Provenance(database, earlier.provenance.watch, same_model)
            self.provenance.doubt = earlier.provenance.doubt
            self.provenance.look(expected=self._empty)
        elif problem.model:
            self.provenance = Provenance(database, Watch(problem.model), same_model)
        if not used and (mismatch or (self.provenance and not earlier and self.provenance.differs())):
            self.forget_failures()  # they may well be the reason for the change
            if mismatch:
                database.rows("DELETE FROM asked")
        if self.provenance and used and not same_model:
            self.provenance.judge(anew=not earlier)
        elif self.provenance:
            self.provenance.accept()
        database.set_facts({"names": self.names, "system": problem.system})

    def _mismatch(self) -> str:
        names, system = self.database.fact("names", self.names), self.database.fact("system")
        if names != self.names:
            return f"a model of {', '.join(names)}, and this one takes {', '.join(self.names)}"
        return f"system={system!r}, and this is system={self.problem.system!r}" * (system != self.problem.system)

    def seed(self, fresh: int) -> int:
        """Return the seed of the store's unseeded analyses, which becomes `fresh` if there has been none."""
        if self.database.fact("seed") is None:
            self.database.set_facts({"seed": fresh})
        return int(self.database.fact("seed"))

    def has_values(self) -> bool:
        """Whether any stored call gave a value."""
        return bool(self.database.rows("SELECT 1 FROM calls WHERE g IS NOT NULL LIMIT 1"))

    def forget_failures(self, points: Array | None = None) -> None:
        """Remove the calls that failed, or those of them at `points`."""
        with self.database.transaction() as sql:
            if points is None:
                sql.execute("DELETE FROM calls WHERE g IS NULL")
            else:
                sql.executemany("DELETE FROM calls WHERE g IS NULL AND inputs = ?", zip(self.keys(points)))

    def keys(self, points: Array) -> list[bytes]:
        """Return what identifies the call at each point."""
        arguments = self.problem.arguments(points)
        table = (np.column_stack([arguments[name] for name in self.names]) + 0.0).astype("<f8")  # -0.0 becomes 0.0
        return [row.tobytes() for row in table]

    def find(self, keys: Sequence[bytes]) -> dict[bytes, Entry]:
        """Return those of the calls that are stored."""
        found: dict[bytes, Entry] = {}
        for start in range(0, len(keys), _LOOKUP_BLOCK):
            block = keys[start : start + _LOOKUP_BLOCK]
            query = (
                f"SELECT inputs, g, parts, error, attempts FROM calls WHERE inputs IN ({','.join('?' * len(block))})"
            )
            found |= {row[0]: Entry(*row[1:]) for row in self.database.rows(query, *block)}
        return found

    def record(
        self, points: Array, response: Response, error: str = "", attempts: int = 1, seconds: float | None = None
    ) -> None:
        """Commit calls. `error` says why those without a value failed; calls made elsewhere have no `seconds`."""
        rows = self.rows(points, response, error, attempts, seconds)
        self._time_at_stake += math.inf if seconds is None else seconds - len(points) * _QUICK_SECONDS
        with self.database.transaction(wait_for_disk=self._time_at_stake > 0) as sql:
            sql.executemany(
                "REPLACE INTO calls (inputs, seconds, g, parts, error, attempts, t, run) VALUES (?,?,?,?,?,?,?,?)",
                [(*row, t, self.run) for row, t in zip(rows, self.problem.instants(points).tolist(), strict=True)],
            )
        first, self._empty = self._empty, False
        if self.provenance:
            with suppress(StoreError):  # the call is safe, and the next write will meet the same trouble
                self.provenance.after_call(seconds, first)

    def rows(
        self, points: Array, response: Response, error: str, attempts: int, seconds: float | None
    ) -> list[tuple[Any, ...]]:
        """Return the inputs, seconds, g, parts, error and attempts of each call, as they are stored."""
        kind, columns = ("modes", response.modes) if response.modes else ("sides", response.sides)
        rows = []
        for i, key in enumerate(self.keys(points)):
            g = float(response.values[i])
            parts = json.dumps({kind: {name: float(v[i]) for name, v in columns.items()}}) if columns else None
            answer = (g, parts, None) if math.isfinite(g) else (None, None, error)
            rows.append((key, seconds and seconds / len(points), *answer, attempts))
        return rows

    def made(self, after: int, last: float) -> tuple[Problem, Array, Response, bool]:
        """Return comparable calls with a value, whose numbers lie in a range, and whether they were made elsewhere.

        Those that the model made here at our constants are preferred. The problem has the constants that they had.
        """
        query = "SELECT inputs, t, id, seconds IS NULL, g, parts FROM calls WHERE g IS NOT NULL AND id > ? AND id <= ?"
        rows, problem = self.database.rows(f"{query} ORDER BY id", after, last), self.problem
        if rows and not len(self._points(rows)[0]):
            had = dict(zip(self.names, np.frombuffer(rows[0][0], "<f8").tolist(), strict=True))
            whole = {name: int(had[name]) for name, c in problem.constants.items() if isinstance(c, int)}
            constants = {name: whole[name] if whole.get(name) == had[name] else had[name] for name in problem.constants}
            problem = problem.replace(inputs=problem.inputs | constants)
        ours = set(self._points(rows, problem)[1].tolist())
        rows = [row for row in rows if row[2] in ours]
        rows = [row for row in rows if not row[3]] or rows
        entries = [Entry(g, parts, None, 1) for *_, g, parts in rows]
        return problem, self._points(rows, problem)[0], response_of(entries), any(row[3] for row in rows)

    def _points(self, rows: list[Any], problem: Problem | None = None) -> tuple[Array, Array]:
        """Return points and a third column from rows of inputs, t and that column, where the constants are ours."""
        problem = problem or self.problem
        table = np.frombuffer(b"".join(row[0] for row in rows), "<f8").reshape(len(rows), len(self.names))
        columns = {"t": np.array([row[1] for row in rows], dtype=float)} | dict(zip(self.names, table.T, strict=True))
        ours = np.ones(len(rows), dtype=bool)
        for name, value in problem.constants.items():
            ours &= columns[name] == value
        points = np.column_stack([columns[name] for name in problem.columns])
        return points[ours], np.array([row[2] for row in rows], dtype=float)[ours]

    def calls(self, own: bool | None) -> tuple[Array, Array]:
        """Return the points and values of this run's calls, of the others, or with None of all, oldest first."""
        if own is None:
            return self._points(self.database.rows("SELECT inputs, t, g FROM calls ORDER BY id"))
        query = f"SELECT inputs, t, g FROM calls WHERE run {'=' if own else '!='} ? ORDER BY id"
        return self._points(self.database.rows(query, self.run))

    def note_asked(self, points: Array) -> None:
        """Number points that were handed out to be run by hand."""
        rows = zip(self.keys(points), self.problem.instants(points).tolist(), strict=True)
        with self.database.transaction() as sql:
            sql.executemany("INSERT OR IGNORE INTO asked VALUES (NULL, ?, ?)", rows)

    def asked(self, pending: bool) -> dict[int, Array]:
        """Return the points that were handed out, or only those still unanswered, by their numbers."""
        unanswered = "WHERE inputs NOT IN (SELECT inputs FROM calls)" * pending
        points, numbers = self._points(self.database.rows(f"SELECT inputs, t, id FROM asked {unanswered} ORDER BY id"))
        return dict(zip(map(int, numbers), points, strict=True))

    def asked_points(self, pending: bool) -> Array:
        """Return the same points as rows."""
        return np.reshape(list(self.asked(pending).values()), (-1, len(self.problem.columns)))
