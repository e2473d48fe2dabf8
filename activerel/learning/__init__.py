"""The one ask/tell loop and its exchangeable parts."""

from activerel.learning.audit import Audit
from activerel.learning.functions import Candidates
from activerel.learning.method import PRESETS, ActiveLearning
from activerel.learning.state import State

__all__ = ["PRESETS", "ActiveLearning", "Audit", "Candidates", "State"]
