"""Follow-up questions, answered from the calls already made. `Result` offers each as a method."""

from activerel.questions.answer import Answer
from activerel.questions.factors import partial_factors
from activerel.questions.inspection import next_inspection
from activerel.questions.life import service_life
from activerel.questions.modes import mode_shares
from activerel.questions.outputs import distribution
from activerel.questions.periods import annual_pf, given_survival
from activerel.questions.sensitivity import sensitivity

__all__ = [
    "Answer",
    "annual_pf",
    "distribution",
    "given_survival",
    "mode_shares",
    "next_inspection",
    "partial_factors",
    "sensitivity",
    "service_life",
]
