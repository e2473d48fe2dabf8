"""Where it is in doubt whether earlier calls are the model's, the model is asked."""

import itertools
import math

import numpy as np

from activerel.errors import InputError, ModelError, StoreError
from activerel.evaluation.dispatch import Dispatcher
from activerel.evaluation.evaluator import Response
from activerel.evaluation.fingerprint import FILE
from activerel.evaluation.ledger import Ledger, response_of
from activerel.evaluation.provenance import WHAT_TO_DO, Provenance, Watch, listed
from activerel.evaluation.repeat import NOISE_BY_HAND, disagreement, most_telling
from activerel.problem.arrays import Array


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
        entries = self.ledger.find(self.ledger.keys(points[[row]])).values() if self.ledger else ()
        stored = [entry for entry in entries if entry.g is not None]
        again = response_of(stored) if stored else self.dispatcher.repeat(self.problem, points[row])
        if found := disagreement(response, row, again):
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
            problem, points, response, by_hand = ledger.made(int(after), last)
            if not len(points):
                continue
            row = most_telling(problem, points, response.values, oldest=bool(provenance.unsteady))
            again = self.dispatcher.repeat(problem, points[row])
            if found := disagreement(response, row, again, *[NOISE_BY_HAND] * by_hand):
                raise StoreError(
                    f"The model has changed since calls in {ledger.database.path} were made, or it is noisy. One was "
                    f"repeated, as {doubt}: at {self._named(points[row])}, {found}. {WHAT_TO_DO}"
                )
        provenance.look(expected=True)
        provenance.accept()
        self._note(doubt)

    def _named(self, point: Array) -> str:
        return ", ".join(f"{name} = {value:.6g}" for name, value in zip(self.problem.columns, point, strict=True))

    def _note(self, doubt: str) -> None:
        self.dispatcher.notes.append(f"An earlier call was repeated, as {doubt}. It gave the same value.")
