"""Runs an ask/tell loop against an evaluator."""

from activerel.evaluation import Evaluator
from activerel.learning.learner import Learner
from activerel.result import Progress, Result


def drive(learner: Learner, evaluator: Evaluator, progress: Progress) -> Result:
    """Ask, evaluate and tell until the learner has no more to ask."""
    learner.progress = progress
    while len(points := learner.ask()):
        learner.tell(points, evaluator.respond(points))
    return learner.result()
