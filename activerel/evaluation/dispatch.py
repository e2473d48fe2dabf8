"""Makes model calls, here or on workers: commits each as it ends, and deals with those that fail."""

import queue
import re
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import BrokenExecutor, Future
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from activerel.errors import ActiveRelError, ModelError, ModelUnavailableError, StoreError
from activerel.evaluation import blame
from activerel.evaluation.attempt import NO_NUMBER, Outcome, attempt
from activerel.evaluation.composed import (
    Reader,
    argument_names,
    as_table,
    call_arguments,
    has_margin_elsewhere,
    solved,
    solver_inputs,
    with_lacking,
)
from activerel.evaluation.evaluator import Response
from activerel.evaluation.failures import Policy
from activerel.evaluation.fingerprint import Fingerprint
from activerel.evaluation.ledger import Ledger
from activerel.evaluation.provenance import listed
from activerel.evaluation.repeat import blind_spots, disagreement
from activerel.evaluation.rescue import Rescue
from activerel.evaluation.shipping import Shipment, other_model
from activerel.evaluation.workers import Workers
from activerel.problem import Problem
from activerel.problem.arrays import Array, Indices
from activerel.problem.model import IF_HISTORY, array_of

FIRST_CALLS = 3
"""A model that fails this many times before it first gives a value is taken to be broken."""

# Storing a point takes about 20 µs, so a large vectorised call that is quicker than that is cheaper to make again.
LARGE_CALL, _SECONDS_TO_STORE = 20_000, 2e-5
_PIECES, _EARLIEST = 8, 50
_SIGNAL_SECONDS = 5
_WANTS_ARRAYS = re.compile(
    r"'float' (object (is not|has no attribute)|has no len)|at least one dimensional|Set pick to"
)


@dataclass(slots=True)
class Task:
    """Points that go to the model in one call; `rows` says where they stand in the caller's batch.

    For a `Model`, `inputs` is the table of what reaches its solver.
    """

    points: Array
    rows: Indices
    attempt: int = 1
    inputs: Array | None = None
    interruptions: tuple[blame.CallInterruptedError, ...] = ()

    def take(self, rows: Any) -> "Task":
        """Return the task for some of the points."""
        return Task(
            self.points[rows], self.rows[rows], self.attempt, None if self.inputs is None else self.inputs[rows]
        )


class Dispatcher:
    """Takes tasks by `add`, and gives them back with their answers by `next`, in the order in which they end."""

    def __init__(self, problem: Problem, policy: Policy, ledger: Ledger | None, workers: Workers | None) -> None:
        self.problem, self.policy, self.ledger, self.workers = problem, policy, ledger, workers
        self.calls, self.failed, self.first_error, self.last_error = 0, 0, "", ""
        self.works = bool(ledger and ledger.has_values())
        self.too_quick_to_store = False
        self.repeats, self.notes = 0, list[str]()
        self.earliest: list[tuple[Array, Response]] = []
        """The first calls that gave a value."""
        self._solver: Any = problem.solver if problem.composition else problem.model
        self._sent: Any = self._solver
        self._read = Reader(problem)
        if self._solver and workers and not workers.shares_memory:
            fingerprint = Fingerprint.of(self._solver)
            self._sent = Shipment(self._solver, fingerprint)
            if workers.submit_in_place and fingerprint.packages & {"dask", "distributed"}:
                self.workers = replace(workers, submit=workers.submit_in_place)
        self.rescue = Rescue(ledger.database.path) if ledger else None
        self._last_failures: list[tuple[float, list[bytes]]] = []
        self._harmless: set[str] = set()
        self._names, self._absent = argument_names(problem), set[str]()
        self._cause: BaseException | None = None
        self._waiting: deque[Task] = deque()
        self._running: dict[int, Future[Any]] = {}
        self._ended: queue.SimpleQueue[tuple[Task, Outcome | BaseException | None]] = queue.SimpleQueue()
        self._ready: deque[tuple[Task, Response]] = deque()
        self._turn, self._closed, self._capacity = threading.Lock(), False, 1

    @property
    def busy(self) -> bool:
        """Whether `next` has something to give."""
        return bool(self._waiting or self._running or self._ready)

    def capacity(self) -> int:
        """Return how many calls can run at once now."""
        self._capacity = self.workers.capacity if self.workers else 1
        return self._capacity

    def add(self, tasks: Iterable[Task]) -> None:
        """Queue tasks, and start as many as there are free workers."""
        self._waiting.extend(tasks)
        self._fill()

    def next(self, or_workers: bool = False) -> list[tuple[Task, Response]]:
        """Wait for a task to end, and return it with any others that have.

        With `or_workers`, return none if workers come for which there is no task.
        """
        while not self._ready or self._in_doubt:
            if self._in_doubt and not self._running:  # a crash comes back sooner than a value, so all were heard
                self.give_up()
            if self.workers:
                self._fill()
                if not (ended := self._wait(or_workers and not self._in_doubt)):
                    return []
                self._settle(*ended)
            else:
                task = self._waiting.popleft()
                if outcome := self._outcome(task, partial(attempt, self._sent, *self._call(task))):
                    self._keep(task, outcome)
                self._settle(task, outcome)
        while not self._ended.empty() and (ended := self._wait()):
            self._settle(*ended)
        self._fill()
        return [self._ready.popleft() for _ in range(len(self._ready))]

    def finish(self) -> None:
        """Start nothing more, but let the running calls reach the store."""
        self._waiting.clear()
        while self.ledger and self._running:
            with suppress(ActiveRelError):
                self._wait()

    def close(self, interrupted: bool = False) -> None:
        """Abandon the calls that still run.

        The signal that `interrupted` us may have reached a solver first, so the failures just before it are not kept.
        """
        with self._turn:
            self._closed = True
        for future in list(self._running.values()):
            future.cancel()
        late = [key for when, keys in self._last_failures if when > time.monotonic() - _SIGNAL_SECONDS for key in keys]
        if interrupted and late and self.ledger:
            with suppress(StoreError):
                self.ledger.database.forget_failures(late)

    def repeat(self, problem: Problem, point: Array, inputs: Array | None = None) -> Response:
        """Call the model at one point, past the store and under no policy for failed calls but its retries."""
        other = Dispatcher(problem, Policy(retries=self.policy.retries), None, self.workers)
        other._harmless, other.works = self._harmless, True
        try:
            if inputs is None and problem.composition:
                inputs = as_table(solver_inputs(problem, point[None]), 1)[0]
            other.add([Task(point[None], np.zeros(1, dtype=np.intp), 1, None if inputs is None else inputs[None])])
            return other.next()[0][1]
        finally:
            other.close()
            self.calls, self.repeats = self.calls + other.calls, self.repeats + other.calls

    def give_up(self) -> None:
        """Raise the error of a model that has never given a value, and do not hold its failures against the points."""
        if self.ledger:
            self.ledger.database.forget_failures()
        calls = "first call" if self.failed == 1 else f"first {self.failed:,} calls"
        wants_all = self.problem.time and _WANTS_ARRAYS.search(self.first_error)
        hint = f"\n{IF_HISTORY}" * bool(wants_all)
        raise ModelError(f"The model failed on its {calls}. {self.first_error}{hint}") from self._cause

    @property
    def _in_doubt(self) -> bool:
        return not self.works and self.failed >= FIRST_CALLS

    def arguments(self, point: Array) -> dict[str, Any]:
        """Return what the whole model takes at one point, as plain numbers. Paths are left out."""
        values = dict(zip(self.problem.columns, point.tolist(), strict=True)) | self.problem.constants
        return {name: values[name] for name in self._names if name in values}

    def _call(self, task: Task) -> tuple[Any, ...]:
        problem = self.problem
        if task.inputs is None:
            arguments = problem.arguments(task.points) if problem.vectorized else self.arguments(task.points[0])
        else:
            arguments = call_arguments(problem, task.inputs)
        return arguments, len(task.points), self._read

    def _through_margin(self, task: Task, outcome: Outcome) -> Outcome:
        """Give a solver's outputs their values. That happens here and not on a worker, so that a slip loses no call."""
        if not (parts := self.problem.composition) or outcome.response is None:
            return outcome
        given = outcome.response.outputs
        outcome.response = replace(outcome.response, outputs=with_lacking(self.problem, given, len(task.points)))
        try:
            outcome.response = Response.of_outputs(self.problem, outcome.response.outputs, task.points)
            if (failed := np.isnan(outcome.response.values)).any() and outcome.error == NO_NUMBER:
                row = int(failed.argmax())
                outcome.error = parts.why({name: column[row] for name, column in given.items()}, task.points[row])
        except ModelError as error:
            outcome.fault = error
        absent = {*(parts.model.declared or ())} - {*given} - {array_of(name)[0] for name in given} - self._absent
        for name in sorted(absent - {*parts.outputs_read(absent)}):
            self._absent.add(name)
            self.notes.append(f"The output {name} was missing from a call. The margin does not read it.")
        return outcome

    def _fill(self) -> None:
        while self.workers and self._waiting and len(self._running) < self._capacity and not self._in_doubt:
            task = self._waiting.popleft()
            try:
                future = self.workers.submit(attempt, self._sent, *self._call(task))
            except ActiveRelError:
                raise
            except Exception as error:
                raise _unavailable(error) from error
            self._running[id(task)] = future
            future.add_done_callback(partial(self._arrived, task))

    def _arrived(self, task: Task, future: Future[Any]) -> None:
        """Commit in the executor's thread, so that a call is safe even while the learner is busy."""
        with self._turn:
            if self._closed:
                return
            try:
                outcome = self._outcome(task, future.result)
                if outcome and not outcome.differences:
                    self._keep(task, outcome)
                self._ended.put((task, outcome))
            except BaseException as error:
                self._ended.put((task, error))

    def _outcome(self, task: Task, result: Callable[[], Outcome]) -> Outcome | None:
        """Return what came of a call, or None if it was interrupted and is to be made again."""
        try:
            outcome = result()
        except blame.WorkerCrashedError as error:
            return Outcome(None, f"The worker died during the call. {error}")
        except Exception as error:
            if not isinstance(cause := blame.of_future(error), blame.CallInterruptedError):
                raise
            task.interruptions += (cause,)
            if blame.is_own_after_all(task.interruptions):
                return Outcome(None, f"{cause} That happened at each try.")
            return None
        outcome.differences -= self._harmless
        return self._through_margin(task, outcome)

    def _wait(self, for_workers: bool = False) -> tuple[Task, Outcome | None] | None:
        """Return a task that has ended, or None if we wait `for_workers` too and more have come."""
        while True:
            with suppress(queue.Empty):  # Ctrl-C cannot end an endless wait on Windows
                task, outcome = self._ended.get(timeout=1)
                break
            if self._waiting or for_workers:
                before = self._capacity
                if self.capacity() > max(before, len(self._running) + len(self._waiting)) and for_workers:
                    return None
                self._fill()
        del self._running[id(task)]
        if isinstance(outcome, BaseException):
            raise outcome if isinstance(outcome, ActiveRelError | KeyboardInterrupt) else _unavailable(outcome)
        if outcome and outcome.differences:
            self._keep(task, self._compared(task, outcome))
        return task, outcome

    def _compared(self, task: Task, theirs: Outcome) -> Outcome:
        """Ask our own model, as the worker's has other data. Those may be only a counter or a scratch folder."""
        if not (parts := theirs.differences - self._harmless):
            return theirs
        row = int(np.argmin(spots := blind_spots(self.problem, task.points)))
        ours = self._through_margin(one := task.take([row]), attempt(self._solver, *self._call(one)))
        self.calls, self.repeats = self.calls + 1, self.repeats + 1
        if ours.response is None or not solved(self.problem, ours.response)[0]:
            if theirs.response and solved(self.problem, theirs.response)[row]:
                raise other_model(parts, f" Their call worked, and here it fails: {ours.error}")
        elif theirs.response or len(task.points) == 1:
            if found := disagreement(ours.response, 0, theirs.answer.take([row])):
                raise other_model(parts, f" There {found} here.")
            if not spots[row] or self.repeats > self.problem.dimension + 1:
                self._harmless |= parts
                self.notes.append(f"A call was repeated here, as the workers differ in {listed(parts)}. It agreed.")
        return theirs

    def _keep(self, task: Task, outcome: Outcome) -> None:
        size = len(task.points)
        self.calls += size
        if not self.ledger or not self.rescue or (outcome.response is None and size > 1):
            return
        if size > LARGE_CALL and outcome.seconds < size * _SECONDS_TO_STORE:
            self.too_quick_to_store = True
            return
        now = time.monotonic()
        rows = self.ledger.rows(task.points, outcome.answer, outcome.error, task.attempt, outcome.seconds, task.inputs)
        if all(row.error is not None for row in rows):
            self._last_failures.append((now, [row.inputs for row in rows]))
        elif self._last_failures:  # a call that began after a failure and worked shows that the job was not ending
            self._last_failures = [failure for failure in self._last_failures if failure[0] > now - outcome.seconds]
        try:
            self.ledger.commit(rows, outcome.seconds)
        except KeyboardInterrupt:
            self.ledger.commit(rows, outcome.seconds)
            raise
        except StoreError:
            self.rescue.add(rows)
            raise

    def _settle(self, task: Task, outcome: Outcome | None) -> None:
        size = len(task.points)
        if outcome is None:
            with self._turn:
                self.calls += size
            self._waiting.appendleft(task)
            return
        if outcome.response is None and size > 1:
            self._split(task, outcome)
            return
        if outcome.fault:
            raise outcome.fault
        response = outcome.answer
        failed = np.isnan(response.values)
        count = int(np.count_nonzero(failed))
        self.works = self.works or count < size or has_margin_elsewhere(self.problem, task.points, response)
        if count and task.attempt <= self.policy.retries and (again := ~solved(self.problem, response)).any():
            self._waiting.appendleft(replace(task.take(again), attempt=task.attempt + 1))
            task, response, failed = task.take(~again), response.take(~again), failed[~again]
        if count and failed.any():
            self.failed += int(failed.sum())
            self.last_error = f"{outcome.error}\nIt was called with {self.arguments(task.points[failed][0])}."
            if not self.first_error:
                self.first_error, self._cause = self.last_error, outcome.cause
            if self.policy.action == "stop":
                raise ModelError(self.last_error) from outcome.cause
        if len(self.earliest) < _EARLIEST and count < size:
            good = np.flatnonzero(~np.isnan(response.values))[:_EARLIEST]
            self.earliest.append((task.points[good], response.take(good)))
        if len(task.points):
            self._ready.append((task, response))

    def _split(self, task: Task, outcome: Outcome) -> None:
        """Find the points at which a vectorised model raises, by calling it on smaller and smaller pieces."""
        if self.policy == Policy("stop"):
            raise ModelError(outcome.error) from outcome.cause
        if any(sign in outcome.error for sign in ("truth value of an array", "arrays can be converted to Python")):
            raise ModelError(
                f"{outcome.error}\nA model that takes one point a call needs vectorized=False."
            ) from outcome.cause
        order = probes_first(len(task.points))
        alone = 0 if self.works else FIRST_CALLS
        pieces = [*order[:alone, None], *np.array_split(order[alone:], _PIECES)]
        self._waiting.extendleft(task.take(piece) for piece in reversed(pieces) if len(piece))


def probes_first(size: int) -> Indices:
    """Return all positions with a few far apart first, so that one bad corner does not pass for a broken model."""
    probes = np.unique(np.linspace(0, size - 1, FIRST_CALLS).astype(int))
    return np.r_[probes, np.delete(np.arange(size), probes)]


def _unavailable(error: BaseException) -> ModelUnavailableError:
    hint = " With workers= in place of executor=, a crash costs only its own call." * isinstance(error, BrokenExecutor)
    return ModelUnavailableError(f"The workers could not run the model ({type(error).__name__}: {error}).{hint}")
