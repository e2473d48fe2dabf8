"""Ask and tell, for a model that is run by hand."""

import dataclasses
import math
import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from activerel import checks, limits
from activerel.analysis import configure
from activerel.errors import InputError, ModelError, ModelUnavailableError
from activerel.evaluation import ModelEvaluator, Response, Store, exchange
from activerel.evaluation.failures import Policy
from activerel.evaluation.ledger import Ledger, response_of
from activerel.evaluation.provenance import Provenance
from activerel.learning import PRESETS, ActiveLearning, checkpoint
from activerel.learning.failed_calls import with_failed_calls
from activerel.learning.loop import Learner
from activerel.method import Method
from activerel.problem import Problem
from activerel.problem.arrays import Array
from activerel.record import as_seed, completed, run_label, with_fingerprint
from activerel.result import Result

Point = dict[str, float]


class Study:
    """A learning method that hands out points, and takes their results in any order and at any time.

    With a `store`, a new `Study` goes on where the last one stopped, open points included.

        study = Study(problem, rng=0, store="calls.db")
        while points := study.pending or study.ask(4):
            for point in points:
                study.tell(point, run_by_hand(**point))
        study.result()

    Args:
        on_failure: a call that is told as failed is left "unknown", or counts as structural "failure".
        options: the method's own.
    """

    def __init__(
        self,
        problem: Problem,
        method: str | Method = "auto",
        *,
        rng: int | np.random.Generator | None = None,
        store: Store | str | os.PathLike[str] | None = None,
        on_failure: str = "unknown",
        **options: Any,
    ) -> None:
        if not isinstance(problem, Problem):
            raise InputError(f"Study takes a Problem, not {problem!r}.")
        chosen, self._policy = configure(method, **options), Policy.of(on_failure, None)
        if not isinstance(chosen, ActiveLearning):
            raise InputError(f"Ask and tell needs a learning method, not {chosen.name!r}: {', '.join(PRESETS)}.")
        if self._policy not in (Policy(), Policy("failure")):
            raise InputError("In ask and tell, on_failure is 'unknown' or 'failure'. To retry, tell the point again.")
        if store is None:
            self._scratch = tempfile.TemporaryDirectory(prefix="activerel-")
            store = Path(self._scratch.name, "calls.db")
        self.problem, self.method, self.store, self.seed = problem, chosen, Store.of(store), as_seed(rng)
        self._ledger: Ledger | None = None
        self._notes: list[str] = []
        with self._open() as ledger:
            self.seed = ledger.seed(self.seed) if rng is None else self.seed
        self._learner = chosen.learner(problem, np.random.default_rng(self.seed))

    def ask(self, count: int = 1) -> list[Point]:
        """Return up to `count` new points, each with all that the model takes by name.

        Fewer or none come back when the method must first hear of the pending ones, or has finished.
        """
        count = checks.count("count", count, 0, limits.LEARNING_CALLS)
        with self._open(check=True) as ledger, self._caught_up(ledger) as learner:
            points = learner.ask(count)
            ledger.note_asked(points)
        return self._named(points)

    def tell(self, point: Mapping[str, float], value: Any) -> None:
        """Record what the model returned at `point`, asked for or not. None or NaN says that the call failed."""
        row = self._row(point)
        try:
            failed = value is None or (isinstance(value, float) and np.isnan(value))
            response = Response(np.full(1, np.nan)) if failed else Response.of(value, 1, self.problem.system)
        except ModelError as error:
            raise InputError(str(error)) from None
        with self._open() as ledger:
            rows = exchange.as_asked(self.problem, row, ledger.asked_points(pending=False))[None]
            if exchange.unrecorded(ledger, rows, response, ["tell"]):
                ledger.record(rows, response, exchange.BY_HAND)

    @property
    def pending(self) -> list[Point]:
        """The points that were asked for and not yet told."""
        with self._open() as ledger:
            return self._named(ledger.asked_points(pending=True))

    @property
    def finished(self) -> bool:
        """Whether the method wants no more calls. `result().converged` says whether it is content."""
        if self.pending:
            return False
        with self._open(check=True) as ledger, self._caught_up(ledger) as learner:
            learner.release(learner.ask())
        return learner.ending is not None

    def result(self) -> Result:
        """Return the estimate so far, whose `calls` are the points that were asked for and told."""
        finished = self.finished
        with self._open(check=True) as ledger, self._caught_up(ledger) as learner:
            result, provenance = learner.result(), ledger.provenance
        notes = [*result.warnings, *self._notes]
        if provenance and provenance.doubt:
            notes.append(f"The calls may be of another model, as {provenance.doubt}. None was repeated.")
        result = dataclasses.replace(result, warnings=tuple(notes))
        result = with_fingerprint(result, provenance.watch.summary() if provenance and not provenance.doubt else None)
        result = with_failed_calls(result) if self._policy.action == "failure" else result
        if result.converged and not finished:
            result = dataclasses.replace(result, warnings=(*result.warnings, "Some points are still pending."))
        return completed(result, self.problem, self.method, self.seed, result.calls, 0.0)

    @contextmanager
    def _open(self, check: bool = False) -> Iterator[Ledger]:
        """Hold the store for one operation only, as days may pass before the next."""
        with self.store.open(self.problem, self._ledger, brief=True) as ledger:
            self._ledger = ledger
            if check and ledger.provenance:
                self._check(ledger, ledger.provenance)
            yield ledger

    def _check(self, ledger: Ledger, provenance: Provenance) -> None:
        """Repeat a call if the model was seen to change, or if calls that it made itself are in doubt."""
        if provenance.breaks or (provenance.doubt and not ledger.made(0, math.inf)[3]):
            evaluator, provenance.doubt = ModelEvaluator(self.problem, ledger=ledger), provenance.why()
            with suppress(ModelUnavailableError):  # it may run only elsewhere; the result then states the doubt
                evaluator.identity.of_store()
            self._notes += evaluator.warnings

    @contextmanager
    def _caught_up(self, ledger: Ledger) -> Iterator[Learner]:
        """Give the learner, told of all that has reached the store by whatever way; then keep its checkpoint."""

        def stored(points: Array) -> Response:
            entries = ledger.find(keys := ledger.keys(points))
            return response_of([entries[key] for key in keys])

        if self._learner.fitted is None or not checkpoint.agrees(self._learner.calls, ledger):
            self._learner = self.method.learner(self.problem, np.random.default_rng(self.seed))
        ledger.run = run_label(self.problem, self.method, self.seed)
        checkpoint.resume(self._learner, ledger, stored)
        self._learner.calls.pending = ledger.asked_points(pending=True)
        yield self._learner
        checkpoint.save(self._learner, ledger)

    def _named(self, points: Array) -> list[Point]:
        arguments = self.problem.arguments(points)
        return [{name: column[row].item() for name, column in arguments.items()} for row in range(len(points))]

    def _row(self, point: Mapping[str, float]) -> Array:
        problem = self.problem
        if not isinstance(point, Mapping):
            raise InputError("tell takes one point, a dict of the inputs by name, and its value.")
        known = [*problem.columns, *problem.constants]
        for name in point.keys() - set(known):
            raise InputError(f"The point has {name!r}, which is no input. {checks.suggestion(name, known)}")
        for name, value in problem.constants.items():
            if point.get(name, value) != value:
                raise InputError(f"The point has {name} = {point[name]}, but the problem has {value}.")
        given = dict(point) if problem.takes_time else {"t": problem.times[-1], **point}
        return np.array([checks.number(f"The point's {name}", given.get(name)) for name in problem.columns])
