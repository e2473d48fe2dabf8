"""The evaluator of the user's own model."""

import functools
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from activerel.errors import InputError
from activerel.evaluation import blame
from activerel.evaluation.composed import responding
from activerel.evaluation.dispatch import LARGE_CALL, Dispatcher, Task, probes_first
from activerel.evaluation.evaluator import Evaluator, Response
from activerel.evaluation.failures import Policy, StandIn
from activerel.evaluation.identity import IdentityCheck
from activerel.evaluation.ledger import Ledger, response_of
from activerel.evaluation.workers import Workers
from activerel.problem import Problem
from activerel.problem.arrays import Array, Indices


@functools.lru_cache(maxsize=1)
def _all_rows(size: int) -> Indices:
    """Sampling sends many blocks of one size, and a fresh array for each would cost as much as a quick model."""
    return np.arange(size)


class ModelEvaluator(Evaluator):
    """Answers from the store where it can, and else calls the model, point by point or vectorised.

    `respond` waits for a whole batch. `start` and `finished` keep single points running; use one way at a time.
    """

    def __init__(
        self,
        problem: Problem,
        policy: Policy | None = None,
        ledger: Ledger | None = None,
        workers: Workers | None = None,
    ) -> None:
        if problem.model is None:
            raise InputError("The problem has no model. Give it one, or use ask and tell.")
        self.problem, self.policy, self.ledger = problem, policy or Policy(), ledger
        self.dispatcher = Dispatcher(responding(problem), self.policy, ledger, workers)
        self.identity = IdentityCheck(self.dispatcher)
        self.reused, self.reused_failures, self._stored_error = 0, 0, ""
        self._judged = StandIn() if self.policy.action == "failure" else lambda response: response
        self._found: list[tuple[Array, Response]] = []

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
        parts, copies = self._queue(points)
        while self.dispatcher.busy:
            parts += [(task.rows, response) for task, response in self.dispatcher.next()]
        if len(parts) == 1 and copies is None:
            return parts[0][1]
        order = np.empty(len(points), dtype=np.intp)
        rows = np.concatenate([order[:0], *(rows for rows, _ in parts)])
        order[rows] = np.arange(len(rows))
        whole = Response.join([response for _, response in parts])
        return whole.take(order if copies is None else order[copies])

    def start(self, point: Array) -> None:
        """Begin the call at one point."""
        self._found += [(point[None], response) for _, response in self._queue(point[None])[0]]

    def finished(self, or_workers: bool = False) -> tuple[Array, Response]:
        """Wait until at least one of the started points has its answer, and return all that have, as `answers` does.

        With `or_workers`, return no point if more workers come meanwhile, so that the caller can start more.
        """
        done = self._found or [(task.points, response) for task, response in self.dispatcher.next(or_workers)]
        self._found, none = [], np.empty((0, len(self.problem.columns)))
        return np.vstack([none, *(points for points, _ in done)]), Response.join([r for _, r in done])

    def _queue(self, points: Array) -> tuple[list[tuple[Indices, Response]], Indices | None]:
        """Queue the calls that the store lacks. Return its answers by row, and the first row with each row's call."""
        if not len(points):
            return [], None
        self.identity.of_store()
        if not self.ledger or (self.dispatcher.too_quick_to_store and len(points) > LARGE_CALL):
            self._add(Task(points, _all_rows(len(points))))
            return [], None
        keys, first = self.ledger.keys(points), dict[bytes, int]()
        copies = np.array([first.setdefault(key, row) for row, key in enumerate(keys)])
        entries = self.ledger.find(list(first))
        stored = {first[k]: e for k, e in entries.items() if e.g is not None or self.policy.settled(e.attempts)}
        by_attempt: dict[int, list[int]] = {}
        for key, row in first.items():
            if row not in stored:
                by_attempt.setdefault(entries[key].attempts + 1 if key in entries else 1, []).append(row)
        for attempt, rows in by_attempt.items():
            self._add(Task(points[rows], np.array(rows), attempt))
        errors = [entry.error or "" for entry in stored.values() if entry.g is None]
        self.reused, self.reused_failures = self.reused + len(stored), self.reused_failures + len(errors)
        self._stored_error = self._stored_error or next(iter(errors), "")
        return [(np.array(list(stored)), response_of(list(stored.values())))] if stored else [], copies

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
        return self.dispatcher.failed + self.reused_failures

    @property
    def warnings(self) -> list[str]:
        """Say how many calls failed, what became of them and why the first did; and which calls were repeated."""
        fate = "count as structural failure" if self.policy.action == "failure" else "are left unknown"
        reason = self.dispatcher.first_error or self._stored_error
        failed = [f"{self.failed:,} of the calls failed and {fate}. The first: {reason}"] * bool(self.failed)
        return failed + self.dispatcher.notes
