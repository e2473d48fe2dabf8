"""The one ask/tell loop and its exchangeable parts."""

from activerel.learning.audit.hypotheses import HiddenModes
from activerel.learning.convergence.audit import Audit
from activerel.learning.diagnostics.safeguards import Safeguards
from activerel.learning.estimation.regions import Sampling
from activerel.learning.estimators import Posterior
from activerel.learning.functions import Acquisition, Candidates
from activerel.learning.method import PRESETS, ActiveLearning
from activerel.learning.state import State

__all__ = [
    "PRESETS",
    "Acquisition",
    "ActiveLearning",
    "Audit",
    "Candidates",
    "HiddenModes",
    "Posterior",
    "Safeguards",
    "Sampling",
    "State",
]
