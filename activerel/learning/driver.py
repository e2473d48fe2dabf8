"""Runs an ask/tell loop against an evaluator: from the store first, then with every worker busy."""

import dataclasses
from contextlib import suppress

import numpy as np

from activerel.errors import ActiveRelError, Interrupted
from activerel.evaluation import Evaluator, ModelEvaluator
from activerel.learning import checkpoint
from activerel.learning.loop import Loop
from activerel.solution import Progress, Solution

_FAILURES_IN_A_ROW = 15


def drive(learner: Loop, evaluator: Evaluator, progress: Progress) -> Solution:
    """Ask, evaluate and tell until the learner has no more to ask. An error or Ctrl-C carries the result so far."""
    learner.progress = progress
    if not isinstance(evaluator, ModelEvaluator):
        while len(points := learner.ask()):
            learner.tell(points, evaluator.respond(points))
        return learner.result()
    learner.calls.collapse = evaluator.policy.action == "failure"
    try:
        trouble, result = _run(learner, evaluator), learner.result()
        return dataclasses.replace(result, converged=False, status=trouble) if trouble else result
    except KeyboardInterrupt:
        interrupt = Interrupted()
        interrupt.result = _so_far(learner)
        raise interrupt from None
    except ActiveRelError as error:
        error.result = _so_far(learner)
        raise


def _so_far(learner: Loop) -> Solution | None:
    learner.progress = lambda step: None
    with suppress(ActiveRelError):
        return dataclasses.replace(learner.result(), converged=False) if learner.calls.good else None
    return None


def _run(learner: Loop, evaluator: ModelEvaluator) -> str:
    """Return why the run was broken off, or nothing if the learner ended it."""
    ledger, calls, streak = evaluator.ledger, learner.calls, 0
    if ledger:
        checkpoint.resume(learner, ledger, evaluator.answers, failures=evaluator.policy.action != "stop")
        in_flight = calls.pending[: max(learner.budget - calls.spent, 0)]
        calls.pending = in_flight
        for point in in_flight:
            evaluator.start(point)
    while True:
        capacity = evaluator.dispatcher.capacity()
        # One by one, so that a worker need not wait while the points for the others are chosen.
        while len(calls.pending) < capacity and len(point := learner.ask()):
            evaluator.start(point[0])
        if ledger:
            checkpoint.save(learner, ledger)
        if not len(calls.pending):
            return ""
        points, response = evaluator.finished(or_workers=True)
        learner.tell(points, response)
        streak = streak + len(points) if np.isnan(response.values).all() else 0
        if streak >= _FAILURES_IN_A_ROW + capacity:
            evaluator.dispatcher.finish()
            return (
                f"Not converged: the last {streak} calls all failed. If the model had stopped working, mend that "
                f"and run again with on_failure='retry' to repeat them. {evaluator.dispatcher.last_error}"
            )
