"""The evaluator of the user's own model."""

import functools
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from activerel.errors import InputError, ModelError
from activerel.evaluation import blame
from activerel.evaluation.composed import as_table, first_rows, solved, solver_inputs
from activerel.evaluation.dispatch import LARGE_CALL, Dispatcher, Task, probes_first
from activerel.evaluation.evaluator import Evaluator, Response
from activerel.evaluation.failures import Policy, StandIn
from activerel.evaluation.forms import as_bytes
from activerel.evaluation.identity import IdentityCheck
from activerel.evaluation.ledger import Ledger
from activerel.evaluation.recent import Recent
from activerel.evaluation.workers import Workers
from activerel.problem import Problem
from activerel.problem.arrays import Array, Indices, Mask
from activerel.problem.run_slips import likely_slips
from activerel.problem.runs import Runs, as_called

_EXACT = 1_000  # points of a vectorised call, up to which derived quantities are worked out one by one


@functools.lru_cache(maxsize=1)
def _all_rows(size: int) -> Indices:
    """Sampling sends many blocks of one size, and a fresh array for each would cost as much as a quick model."""
    return np.arange(size)


class ModelEvaluator(Evaluator):
    """Answers from the store where it can, and else calls the model, point by point or vectorised.

    Points that give a solver the same inputs share one call. For a model of histories, `problem` is its `Runs`.
    `respond` waits for a whole batch. `start` and `finished` keep single points running; use one way at a time.
    """

    def __init__(
        self,
        problem: Problem,
        policy: Policy | None = None,
        ledger: Ledger | None = None,
        workers: Workers | None = None,
    ) -> None:
        if problem.solver is None:
            raise InputError("The problem has no model to call. Give it one, or use ask and tell.")
        problem = as_called(problem)
        self.problem, self.policy, self.ledger = problem, policy or Policy(), ledger
        self.dispatcher = Dispatcher(problem, self.policy, ledger, workers)
        self.identity = IdentityCheck(self.dispatcher)
        self.reused, self.reused_failures, self._undefined, self._other_error = 0, 0, 0, ""
        self._judged = StandIn() if self.policy.action == "failure" else lambda response: response
        self._found: list[tuple[Array, Response]] = []
        self._used: set[int | None] = set()
        self._recent = Recent()
        self._sharing: dict[bytes, list[Array]] = {}

    @property
    def calls(self) -> int:  # type: ignore[override]
        """The number of points at which the model has been called, retries and repeats included."""
        return self.dispatcher.calls

    @contextmanager
    def running(self) -> Iterator[None]:
        """Wrap an analysis. After an error the running calls still reach the store; after Ctrl-C nothing waits."""
        dispatcher = self.dispatcher
        try:
            with blame.listening():
                try:
                    yield
                    if dispatcher.failed and not dispatcher.works:
                        dispatcher.give_up()
                except Exception:
                    dispatcher.finish()
                    raise
        except BaseException as error:
            dispatcher.close(interrupted=not isinstance(error, Exception))
            if dispatcher.rescue:
                dispatcher.rescue.explain(error)
            raise
        dispatcher.close()

    def respond(self, points: Array) -> Response:
        return self._judged(self.answers(points))

    def answers(self, points: Array) -> Response:
        """Return the response with NaN for every failed call, whatever the policy makes of those."""
        if not len(points):
            return Response.join([])
        inputs = self._inputs(points)
        parts, copies = self._queue(points, inputs)
        while self.dispatcher.busy:
            parts += [(task.rows, response) for task, response in self._next()]
        if len(parts) == 1 and len(parts[0][0]) == len(points):
            return parts[0][1]
        whole = Response.placed([response for _, response in parts], [rows for rows, _ in parts], len(points))
        if copies is None or not (shared := copies != _all_rows(len(points))).any():
            return whole
        others = self._shared(whole.take(copies[shared]), points[shared])
        return Response.placed([whole.take(~shared), others], list(map(np.flatnonzero, (~shared, shared))), len(points))

    def start(self, point: Array) -> None:
        """Begin the call at one point."""
        inputs = self._inputs(point[None])
        key = inputs.tobytes() if inputs is not None and self.problem.composition else None
        if key in self._sharing:
            self._sharing[key].append(point)
        elif parts := self._queue(point[None], inputs)[0]:
            self._found += [(point[None], response) for _, response in parts]
        elif key is not None:
            self._sharing[key] = []

    def finished(self, or_workers: bool = False) -> tuple[Array, Response]:
        """Wait until at least one of the started points has its answer, and return all that have, as `answers` does.

        With `or_workers`, return no point if more workers come meanwhile, so that the caller can start more.
        """
        for task, response in [] if self._found else self._next(or_workers):
            waiting = [] if task.inputs is None else self._sharing.pop(task.inputs.tobytes(), [])
            self._found += [(task.points, response), *((p[None], self._shared(response, p[None])) for p in waiting)]
        done, self._found, none = self._found, [], np.empty((0, len(self.problem.columns)))
        return np.vstack([none, *(points for points, _ in done)]), Response.join([r for _, r in done])

    def _inputs(self, points: Array) -> Array | None:
        """Return what reaches the solver, or None where calls of a plain model are not told apart."""
        self.identity.of_store()
        if self._stores(points):
            return self.ledger.reading.inputs(points) if self.ledger else None
        exact = len(points) <= _EXACT or not self.problem.vectorized
        return as_table(solver_inputs(self.problem, points, exact), len(points)) if self.problem.composition else None

    def _stores(self, points: Array) -> bool:
        return bool(self.ledger) and not (self.dispatcher.too_quick_to_store and len(points) > LARGE_CALL)

    def _next(self, or_workers: bool = False) -> list[tuple[Task, Response]]:
        done = self.dispatcher.next(or_workers)
        for task, response in done:
            if task.inputs is not None and not self.ledger and len(task.inputs) <= LARGE_CALL:
                self._recent.add(as_bytes(task.inputs), response.outputs)
        return done

    def _queue(self, points: Array, inputs: Array | None) -> tuple[list[tuple[Indices, Response]], Indices | None]:
        """Queue the calls that are needed. Return the answers at hand by row, and whose call each row shares."""
        size, parts = len(points), list[tuple[Indices, Response]]()
        if inputs is None:
            self._add(Task(points, _all_rows(size)))
            return [], None
        attempts, wanted = np.ones(size, dtype=int), np.ones(size, dtype=bool)
        if self.problem.composition and self.problem.composition.model.derived:
            wanted &= np.isfinite(inputs).all(axis=1)
        if not wanted.all():  # a derived quantity has no value
            parts.append((rows := np.flatnonzero(~wanted), Response(np.full(len(rows), np.nan))))
            self._count_undefined(parts[0][1], points[rows], np.ones(len(rows), dtype=bool))
        if self.ledger and self._stores(points):
            parts += self._from_store(self.ledger, points, inputs, wanted, attempts)
        copies, rows = np.arange(size), np.flatnonzero(wanted)
        copies[rows] = rows[first_rows(inputs[rows])]
        rows = rows[copies[rows] == rows]
        if self._recent and (len(rows) <= LARGE_CALL or not self.problem.vectorized):
            known, response = self._recent.find(as_bytes(inputs[rows]))
            if known.any():
                parts.append((rows[known], self._shared(response, points[rows[known]])))
            rows = rows[~known]
        for attempt in np.unique(attempts[rows]).tolist():
            some = rows[attempts[rows] == attempt]
            self._add(Task(points[some], some, attempt, inputs[some] if self.problem.composition else None))
        return parts, copies

    def _from_store(
        self, ledger: Ledger, points: Array, inputs: Array, wanted: Mask, attempts: Indices
    ) -> list[tuple[Indices, Response]]:
        """Return the stored answers that stand. Those are no longer `wanted`, and other failures raise `attempts`."""
        found, rows = ledger.find(points, inputs), []
        for position, row in enumerate(found.rows):
            if not (row and wanted[position]):
                continue
            if found.failed[position] and not self.policy.settled(row.attempts):
                attempts[position] += row.attempts
                continue
            rows.append(position)
            if (row.id or 0) <= ledger.last_id and row.id not in self._used:
                self._used.add(row.id)
                self.reused, self.reused_failures = self.reused + 1, self.reused_failures + bool(found.failed[position])
                if found.failed[position] and not self._other_error:
                    self._other_error = row.error or "A stored call has no number for an output that the margin reads."
        wanted[rows], response = False, found.response.take(rows)
        self._count_undefined(response, points[rows], ~found.failed[rows])
        return [(np.array(rows), response)] if rows else []

    def _shared(self, response: Response, points: Array) -> Response:
        """Return the answers at `points`, from those of calls that gave the solver the same inputs."""
        if not self.problem.composition:
            return response
        response = Response.of_outputs(self.problem, response.outputs, points)
        self._count_undefined(response, points, solved(self.problem, response))
        return response

    def _count_undefined(self, response: Response, points: Array, among: Mask) -> None:
        """Count the points that have no value although the solver is not at fault."""
        if self.problem.composition and len(rows := np.flatnonzero(among & np.isnan(response.values))):
            point, outputs = points[rows[0]], {name: column[rows[0]] for name, column in response.outputs.items()}
            reason = f"{self.problem.composition.why(outputs, point)}\nThat was at {self.dispatcher.arguments(point)}."
            if self.policy.action == "stop":
                raise ModelError(reason)
            self._undefined, self._other_error = self._undefined + len(rows), self._other_error or reason

    def _add(self, task: Task) -> None:
        size, capacity = len(task.points), self.dispatcher.capacity()
        if not self.problem.vectorized:
            rows = range(size) if self.dispatcher.works else probes_first(size).tolist()
            self.dispatcher.add(task.take(slice(row, row + 1)) for row in rows)
        elif capacity == 1:
            self.dispatcher.add([task])
        else:
            self.dispatcher.add(task.take(rows) for rows in np.array_split(np.arange(size), min(capacity, size)))

    @property
    def failed(self) -> int:
        """The number of points without a value, whether they were called now or came from the store."""
        return self.dispatcher.failed + self.reused_failures + self._undefined

    @property
    def warnings(self) -> list[str]:
        """Say how many calls failed, what became of them and why the first did; and which calls were repeated."""
        fate = "count as structural failure" if self.policy.action == "failure" else "are left unknown"
        reason = self.dispatcher.first_error or self._other_error
        failed = [f"{self.failed:,} of the calls failed and {fate}. The first: {reason}"] * bool(self.failed)
        if isinstance(self.problem, Runs):
            for points, response in self.dispatcher.earliest[:1]:
                failed += likely_slips(self.problem, points, response.outputs)
        return failed + self.dispatcher.notes + (self.ledger.notes if self.ledger else [])
