"""The classical methods. Each knows only an `Evaluator`, so it runs on the true model or on a surrogate."""

from typing import Any

from activerel.solvers.decoupling import Decoupling
from activerel.solvers.epa import Epa
from activerel.solvers.fmspa import Fmspa
from activerel.solvers.form import Form
from activerel.solvers.importance import Importance
from activerel.solvers.mcs import MonteCarlo
from activerel.solvers.outcrossing import EPhi2, EPhi2Plus, Phi2, Phi2Plus
from activerel.solvers.sorm import Sorm
from activerel.solvers.subset import Subset

_ALL: tuple[Any, ...] = (
    *(MonteCarlo, Importance, Subset, Form, Sorm),
    *(Phi2, Phi2Plus, EPhi2, EPhi2Plus, Epa, Decoupling, Fmspa),
)
SOLVERS: dict[str, Any] = {solver.name: solver() for solver in _ALL}

__all__ = [
    "SOLVERS",
    "Decoupling",
    "EPhi2",
    "EPhi2Plus",
    "Epa",
    "Fmspa",
    "Form",
    "Importance",
    "MonteCarlo",
    "Phi2",
    "Phi2Plus",
    "Sorm",
    "Subset",
]
