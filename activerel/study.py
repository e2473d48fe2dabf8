"""Ask and tell, for a model that is run by hand."""

import dataclasses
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
from activerel.evaluation import ModelEvaluator, Response, Store, told_runs
from activerel.evaluation.composed import argument_names, declared_outputs, solver_constants
from activerel.evaluation.failures import Policy
from activerel.evaluation.identity import made
from activerel.evaluation.ledger import Ledger
from activerel.evaluation.provenance import Provenance
from activerel.evaluation.told import Told, handed_out, takes_g, varying_names
from activerel.evaluation.told_runs import ToldRun
from activerel.learning import PRESETS, ActiveLearning, checkpoint
from activerel.learning.loop import Loop
from activerel.method import Method
from activerel.problem import Problem
from activerel.problem.arrays import Array
from activerel.problem.composition import output_columns
from activerel.problem.model import array_of, as_outputs
from activerel.problem.runs import Runs, has_histories
from activerel.record import as_seed, completed, python_call, run_label, with_fingerprint
from activerel.result import Result

Point = dict[str, Any]
_NOTHING: Any = object()


class Study:
    """A learning method that hands out points, and takes their results in any order and at any time.

    Args:
        problem: its model may be None.
        method: a learning method, by name or as an object.
        rng: a seed or generator. Without one, a store supplies its own.
        store: a file that keeps the calls. A new `Study` then goes on where the last one stopped, open points included.
        on_failure: a call that is told as failed is left "unknown", or counts as structural "failure".
        options: the method's own.

    >>> import activerel as ar
    >>> problem = ar.Problem(None, {"R": ar.Normal(mean=7, std=1), "S": ar.Normal(mean=3, std=1)})
    >>> study = Study(problem, "lean", rng=0, store="calls.db", tolerance=0.2)
    >>> while points := study.pending or study.ask(4):
    ...     for point in points:
    ...         study.tell(point, point["R"] - point["S"])
    >>> round(study.result().beta, 1)
    2.8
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
        failure = None if on_failure == "unknown" else on_failure
        self._repeat = python_call("Study", method, rng=self.seed, on_failure=failure, **options)

    def ask(self, count: int = 1) -> list[Point]:
        """Return up to `count` new points, each with all that the model takes by name.

        For a `Model` that is what reaches its solver; with `history=True`, `t` and each process are arrays.
        Fewer or none come back when the method must first hear of the pending ones, or has finished.
        """
        count = checks.count("count", count, 0, limits.LEARNING_CALLS)
        with self._open(check=True) as ledger, self._caught_up(ledger) as learner:
            points = self._new_points(learner, ledger, count)
            ledger.note_asked(points)
            return self._named(ledger, points)

    def tell(self, point: Mapping[str, Any], value: Any = _NOTHING, *, outputs: Any = _NOTHING) -> None:
        """Record what the model returned at `point`, asked for or not. None or NaN says that the call failed.

        For a `Model`, the `value` is what its solver returned. For a `Command` or `UMBridge` with a margin it is g or
        a dict of the outputs; if modes and outputs have the same names, give the outputs as `outputs`.
        """
        if (value is _NOTHING) == (outputs is _NOTHING):
            raise InputError("tell takes a point and either its value or outputs=.")
        if outputs is not _NOTHING and not self.problem.composition:
            raise InputError("The model has no margin to take outputs. Tell its value.")
        try:
            if has_histories(self.problem):
                return self._tell_run(point, outputs if value is _NOTHING else value)
            response = self._response(outputs if value is _NOTHING else value, outputs is not _NOTHING)
            parts = self.problem.composition
            failed = np.isnan(response.values) & ~(parts.complete(response.outputs, 1) if parts else np.False_)
            told = Told(self._given(point, response), np.full(1, np.nan), response, failed, ["tell"])
            with self._open() as ledger:
                if rows := told.new_rows(ledger):
                    ledger.commit(rows)
        except ModelError as error:
            raise InputError(str(error)) from None

    def _tell_run(self, point: Mapping[str, Any], value: Any) -> None:
        with self._open() as ledger:
            run = ToldRun.of(Runs.of(self.problem), point, value)
            if rows := told_runs.new_rows(ledger, [run]):
                ledger.commit(rows)

    @property
    def pending(self) -> list[Point]:
        """The points that were asked for and not yet told."""
        with self._open() as ledger:
            return self._named(ledger, ledger.asked_points(pending=True))

    @property
    def finished(self) -> bool:
        """Whether the method wants no more calls. `result().converged` says whether it is content."""
        if self.pending:
            return False
        with self._open(check=True) as ledger, self._caught_up(ledger) as learner:
            learner.release(self._new_points(learner, ledger, 1))
        return learner.ending is not None

    def result(self) -> Result:
        """Return the estimate so far, whose `calls` are the points that were asked for and told."""
        finished = self.finished
        with self._open(check=True) as ledger, self._caught_up(ledger) as learner:
            result, provenance = learner.result(), ledger.provenance
        notes = [*dict.fromkeys([*result.warnings, *self._notes, *ledger.notes])]
        if provenance and provenance.doubt:
            notes.append(f"The calls may be of another model, as {provenance.doubt}. None was repeated.")
        result = dataclasses.replace(result, warnings=tuple(notes))
        result = with_fingerprint(result, provenance.watch.summary() if provenance and not provenance.doubt else None)
        if result.converged and not finished:
            result = dataclasses.replace(result, warnings=(*result.warnings, "Some points are still pending."))
        return completed(result, self.problem, self.method, self.seed, result.calls, 0.0, self._repeat)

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
        if provenance.breaks or (provenance.doubt and not made(ledger).elsewhere):
            evaluator, provenance.doubt = ModelEvaluator(self.problem, ledger=ledger), provenance.why()
            with suppress(ModelUnavailableError):  # it may run only elsewhere; the result then states the doubt
                evaluator.identity.of_store()
            self._notes += evaluator.warnings

    @contextmanager
    def _caught_up(self, ledger: Ledger) -> Iterator[Loop]:
        """Give the learner, told of all that has reached the store by whatever way; then keep its checkpoint."""
        if self._learner.fitted is None or not checkpoint.agrees(self._learner.calls, ledger):
            self._learner = self.method.learner(self.problem, np.random.default_rng(self.seed))
        self._learner.calls.collapse = self._policy.action == "failure"
        ledger.run = run_label(self.problem, self.method, self.seed)
        checkpoint.resume(self._learner, ledger, ledger.answers)
        self._learner.calls.pending = ledger.asked_points(pending=True)
        yield self._learner
        checkpoint.save(self._learner, ledger)

    def _new_points(self, learner: Loop, ledger: Ledger, count: int) -> Array:
        """Ask the learner, and answer it at once wherever the solver need not run for that point."""
        points = learner.ask(count)
        if not self.problem.composition or not len(points):
            return points
        inputs = ledger.reading.inputs(points)
        found, keys = ledger.find(points, inputs), ledger.keys(points)
        settled = np.array([row is not None for row in found.rows]) | ~np.isfinite(inputs).all(axis=1)
        if settled.any():
            learner.tell(points[settled], found.response.take(settled))
        taken = set(ledger.keys(learner.calls.pending[: len(learner.calls.pending) - np.sum(~settled)]))
        new = [row for row, key in enumerate(keys) if not (settled[row] or key in taken or key in keys[:row])]
        return np.vstack([points[new], self._new_points(learner, ledger, count - len(new))])

    def _named(self, ledger: Ledger, points: Array) -> list[Point]:
        columns = handed_out(ledger, points)
        if isinstance(runs := ledger.problem, Runs) and "t" not in runs.parts.names:
            del columns["t"]
        return [{k: v[row] if v.ndim > 1 else v[row].item() for k, v in columns.items()} for row in range(len(points))]

    def _response(self, value: Any, as_they_are: bool) -> Response:
        """Return g, or else the outputs."""
        problem, nothing = self.problem, np.full(1, np.nan)
        if value is None or (isinstance(value, float) and np.isnan(value)):
            return Response(nothing)
        if not (parts := problem.composition) or (takes_g(problem) and not as_they_are and self._is_g(value)):
            return Response.of(value, 1, problem.system)
        outputs = output_columns(as_outputs(value, declared := declared_outputs(problem)), None)
        for name in {array_of(name)[0] for name in outputs} - {array_of(name)[0] for name in declared or outputs}:
            raise InputError(f"tell: {name!r} is no output. {checks.suggestion(name, declared)}")
        if not outputs or parts.lacking(outputs):
            names = ", ".join(parts.lacking(outputs)) or "them"
            raise InputError(
                f"tell takes a dict of the solver's outputs, with a number for {names}; not {value!r:.60}."
            )
        return Response(nothing, outputs=outputs)

    def _is_g(self, value: Any) -> bool:
        """Whether what is told of a program or a server is its margin. A dict may be the modes or the outputs."""
        problem = self.problem
        if not (isinstance(value, Mapping) and problem.composition):
            return True
        if not problem.system:
            return False
        if not value.keys() <= set(declared_outputs(problem)):
            return True
        point = problem.from_normal(np.zeros(problem.dimension), problem.times[-1])
        outputs = dict.fromkeys(declared_outputs(problem), np.ones(1)) | output_columns(value, None)
        return value.keys() == Response.of_outputs(problem, outputs, point).modes.keys()

    def _given(self, point: Mapping[str, float], response: Response) -> dict[str, Array]:
        problem = self.problem
        if not isinstance(point, Mapping):
            raise InputError("tell takes one point, a dict of the inputs by name, and its value.")
        known = [*varying_names(problem), *problem.constants, *solver_constants(problem)]
        for name in point.keys() - set(known):
            raise InputError(f"The point has {name!r}, which is no input. {checks.suggestion(name, known)}")
        constants = (
            solver_constants(problem) if response.outputs else {**problem.constants, **solver_constants(problem)}
        )
        for name, value in constants.items():
            if point.get(name, value) != value:
                raise InputError(f"The point has {name} = {point[name]}, but the problem has {value}.")
        needed = () if problem.composition else (name for name in problem.columns if name in argument_names(problem))
        return {name: np.full(1, checks.number(f"The point's {name}", point.get(name))) for name in {*point, *needed}}
