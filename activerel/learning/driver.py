"""Runs an ask/tell loop against an evaluator: from the store first, then with every worker busy."""

import dataclasses
from contextlib import suppress

import numpy as np

from activerel.errors import ActiveRelError, Interrupted
from activerel.evaluation import Evaluator, ModelEvaluator
from activerel.evaluation.ledger import Ledger
from activerel.learning.learner import Learner
from activerel.learning.reuse import worth_learning
from activerel.problem.arrays import Array
from activerel.result import Progress, Result

_FAILURES_IN_A_ROW = 15


def drive(learner: Learner, evaluator: Evaluator, progress: Progress) -> Result:
    """Ask, evaluate and tell until the learner has no more to ask. An error or Ctrl-C carries the result so far."""
    learner.progress = progress
    if not isinstance(evaluator, ModelEvaluator):
        while len(points := learner.ask()):
            learner.tell(points, evaluator.respond(points))
        return learner.result()
    try:
        trouble, result = _Run(learner, evaluator).run(), learner.result()
        return dataclasses.replace(result, converged=False, status=trouble) if trouble else result
    except KeyboardInterrupt:
        interrupt = Interrupted()
        interrupt.result = _so_far(learner)
        raise interrupt from None
    except ActiveRelError as error:
        error.result = _so_far(learner)
        raise


def _so_far(learner: Learner) -> Result | None:
    learner.progress = lambda step: None
    with suppress(ActiveRelError):
        return dataclasses.replace(learner.result(), converged=False) if learner.calls.good else None
    return None


class _Run:
    """The learner is deterministic, so a rerun that is told the same calls in the same groups takes the same path.

    A round mostly has the workers of the round before, and tells one call. For any other, the store keeps both numbers
    under the count of calls told before it.
    """

    def __init__(self, learner: Learner, evaluator: ModelEvaluator) -> None:
        self.learner, self.evaluator, self.ledger = learner, evaluator, evaluator.ledger
        self.capacity = 1
        self.rounds: dict[str, list[int]] = (
            self.ledger.database.fact(f"rounds {self.ledger.run}", {}) if self.ledger else {}
        )

    def run(self) -> str:
        """Return why the run was broken off, or nothing if the learner ended it."""
        learner, evaluator = self.learner, self.evaluator
        if self.ledger:
            self._recall(self.ledger)
            self._retrace(self.ledger)
        streak = 0
        while True:
            capacity = evaluator.dispatcher.capacity()
            # One by one, so that a worker need not wait while the points for the others are chosen.
            while len(learner.calls.pending) < capacity and len(point := learner.ask()):
                evaluator.start(point[0])
            if not len(learner.calls.pending):
                return ""
            points, response = evaluator.finished()
            self._note(capacity, len(points))
            learner.tell(points, response)
            streak = streak + len(points) if np.isnan(response.values).all() else 0
            if streak >= _FAILURES_IN_A_ROW + capacity:
                evaluator.dispatcher.finish()
                return (
                    f"Not converged: the last {streak} calls all failed. If the model had stopped working, mend that "
                    f"and run again with on_failure='retry' to repeat them. {evaluator.dispatcher.last_error}"
                )

    def _note(self, capacity: int, told: int) -> None:
        if self.ledger and (capacity, told) != (self.capacity, 1):
            self.capacity = capacity
            self.rounds[str(self.learner.calls.spent)] = [capacity, told]
            self.ledger.database.set_facts({f"rounds {self.ledger.run}": self.rounds})

    def _unheard(self, ledger: Ledger, points: Array) -> Array:
        heard = set(ledger.keys(self.learner.calls.points))
        return points[[key not in heard for key in ledger.keys(points)]]

    def _recall(self, ledger: Ledger) -> None:
        """Start from the calls of other analyses, which are free of the budget."""
        points, values = ledger.calls(own=False)
        if self.evaluator.policy.action == "stop":
            points, values = points[np.isfinite(values)], values[np.isfinite(values)]
        points = self._unheard(ledger, points[worth_learning(self.learner.problem, points, values)])
        if len(points):
            self.learner.recall(points, self.evaluator.answers(points))

    def _retrace(self, ledger: Ledger) -> None:
        """Go through this analysis's own calls again. Should the path differ, as on another machine, tell the rest."""
        learner, left = self.learner, self._unheard(ledger, ledger.calls(own=True)[0])
        while len(left):
            self.capacity, told = self.rounds.get(str(learner.calls.spent), (self.capacity, 1))
            learner.ask(self.capacity - len(learner.calls.pending))
            if not len(learner.calls.pending) and learner.ending and learner.ending.converged:
                return
            if not set(ledger.keys(left[:told])) <= set(ledger.keys(learner.calls.pending)):
                told = len(left)
                learner.release(learner.calls.pending)
            learner.tell(left[:told], self.evaluator.answers(left[:told]))
            left = left[told:]
        for point in learner.calls.pending:  # they were in flight when the run broke off
            self.evaluator.start(point)
