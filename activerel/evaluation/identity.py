"""Where it is in doubt whether earlier calls are the model's, the model is asked."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from activerel.errors import InputError, ModelError, StoreError
from activerel.evaluation.composed import follows_margin, from_table
from activerel.evaluation.dispatch import Dispatcher
from activerel.evaluation.evaluator import Response
from activerel.evaluation.fingerprint import FILE
from activerel.evaluation.forms import Row, as_rows, unpacked
from activerel.evaluation.ledger import Ledger
from activerel.evaluation.provenance import WHAT_TO_DO, Provenance, Watch, listed
from activerel.evaluation.reading import Reading
from activerel.evaluation.repeat import NOISE_BY_HAND, disagreement, most_telling
from activerel.problem import Problem
from activerel.problem.arrays import Array

_CANDIDATES = 200


@dataclass(frozen=True)
class Made:
    """Stored calls that can be repeated: at `points` of `problem`, or for a `Model` at the solver's `inputs`."""

    problem: Problem
    points: Array
    response: Response
    elsewhere: bool
    inputs: Array | None = None


def made(ledger: Ledger, after: float = 0, last: float = math.inf) -> Made:
    """Return comparable calls that gave something, whose numbers lie in a range.

    Those that were made here and at our constants are preferred, and so are those that check the margin too.
    """
    problem, reading = ledger.problem, ledger.reading
    rows = ledger.stored("(error IS NULL OR outputs IS NOT NULL) AND id > ? AND id <= ?", after, last)
    if problem.composition and rows and all(reading.by_outputs(row.form) for row in rows):
        rows = _here_if_any(rows)[:_CANDIDATES]
        rows = reading.with_points(rows)[0] or rows  # the solver can repeat a call for which we have no point
        points = reading.points(rows)
        points[np.isnan(points).any(axis=1)] = problem.from_normal(np.zeros(problem.dimension), problem.times[-1])
        inputs = as_rows([row.inputs for row in rows])
        return Made(problem, points, reading.response(rows, points), rows[0].seconds is None, inputs)
    rows = [row for row in rows if not (problem.composition and reading.by_outputs(row.form))]
    if rows and not reading.with_points(rows)[0]:
        had = {name: v.item() for name, v in unpacked(reading.form.inputs, [rows[0].inputs]).items()}
        whole = {name: int(had[name]) for name, c in problem.constants.items() if isinstance(c, int)}
        constants = {name: whole[name] if whole.get(name) == had[name] else had[name] for name in problem.constants}
        reading = Reading(problem := problem.replace(inputs=constants), reading.form.margin)
        reading.adopted = ledger.reading.adopted
    rows, points = reading.with_points(_here_if_any(reading.with_points(rows)[0]))
    return Made(problem, points, reading.response(rows, points), any(row.seconds is None for row in rows))


def _here_if_any(rows: list[Row]) -> list[Row]:
    return [row for row in rows if row.seconds is not None] or rows


class IdentityCheck:
    """Repeats one earlier call. Another answer is an error; the same answer leaves a note with the dispatcher."""

    def __init__(self, dispatcher: Dispatcher) -> None:
        self.dispatcher, self.problem, self.ledger = dispatcher, dispatcher.problem, dispatcher.ledger

    def of_store(self) -> None:
        """Check the stored calls, if they are in doubt."""
        if self.ledger and (provenance := self.ledger.provenance) and provenance.doubt:
            self._stored(self.ledger, provenance, [*provenance.breaks, math.inf])

    def of_start(self, points: Array, response: Response, doubt: str) -> None:
        """Check the calls of an earlier result, if there is a `doubt`. The store answers where it can."""
        good = np.flatnonzero(~np.isnan(response.values))
        if not doubt or not len(good):
            return
        row = int(good[most_telling(self.problem, points[good], response.values[good])])
        again = self.ledger.answers(points[[row]]) if self.ledger else Response(np.full(1, np.nan))
        stored = not np.isnan(again.values[0])
        again = again if stored else self.dispatcher.repeat(self.problem, points[row])
        whole = response if follows_margin(self.problem, points, response) else replace(response, outputs={})
        if found := disagreement(whole, row, again):
            raise InputError(
                f"start holds the calls of another model: at {self._named(points[row])}, {found}. "
                "Remove start, or give the model that made them."
            )
        if not stored:
            self._note(doubt)

    def of_run(self, watch: Watch) -> None:
        """Check this run's own calls at its end, if the model was edited meanwhile."""
        if self.ledger and (provenance := self.ledger.provenance):
            self.dispatcher.finish()
            provenance.look()
            if provenance.breaks:
                self._stored(self.ledger, provenance, [*provenance.breaks])
            return
        watch.look()
        if (files := [name for name in watch.moved if name.startswith(FILE)]) and self.dispatcher.earliest:
            points = np.vstack([points for points, _ in self.dispatcher.earliest])
            response = Response.join([response for _, response in self.dispatcher.earliest])
            # Only the first call is surely older than the edit, but it may have a blind spot.
            for row in sorted({0, most_telling(self.problem, points, response.values, oldest=True)}):
                if found := disagreement(response, row, self.dispatcher.repeat(self.problem, points[row])):
                    raise ModelError(
                        f"The model changed during the run: see {listed(files)}. "
                        f"At {self._named(points[row])}, {found}. Run it again."
                    )
            self._note(f"{listed(files)} changed during the run")

    def _stored(self, ledger: Ledger, provenance: Provenance, ends: list[float]) -> None:
        """Repeat one call from each stretch between the changes."""
        doubt = provenance.why()
        for after, last in itertools.pairwise([0, *ends]):
            calls = made(ledger, after, last)
            if not len(points := calls.points):
                continue
            row = most_telling(calls.problem, points, calls.response.values, oldest=bool(provenance.unsteady))
            inputs = None if calls.inputs is None else calls.inputs[row]
            again = self.dispatcher.repeat(calls.problem, points[row], inputs)
            if found := disagreement(calls.response, row, again, *[NOISE_BY_HAND] * calls.elsewhere):
                raise StoreError(
                    f"The model has changed since calls in {ledger.database.path} were made, or it is noisy. One was "
                    f"repeated, as {doubt}: at {self._named(points[row], inputs)}, {found}. {WHAT_TO_DO}"
                )
        provenance.look(expected=True)
        provenance.accept()
        self._note(doubt)

    def _named(self, point: Array, inputs: Array | None = None) -> str:
        named = self.dispatcher.arguments(point) if inputs is None else from_table(self.problem, inputs[None])
        return ", ".join(f"{name} = {np.ravel(v)[0]:.6g}" for name, v in named.items() if np.size(v) == 1)

    def _note(self, doubt: str) -> None:
        self.dispatcher.notes.append(f"An earlier call was repeated, as {doubt}. It gave the same value.")
