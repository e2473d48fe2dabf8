"""The classical methods. Each knows only an `Evaluator`, so it runs on the true model or on a surrogate."""

from typing import Any

from activerel.solvers.first_order.epa import Epa
from activerel.solvers.first_order.form import Form
from activerel.solvers.first_order.sorm import Sorm
from activerel.solvers.moments.decoupling import Decoupling
from activerel.solvers.moments.fmspa import Fmspa
from activerel.solvers.outcrossing.phi2 import EPhi2, EPhi2Plus, Phi2, Phi2Plus
from activerel.solvers.simulation.importance import Importance
from activerel.solvers.simulation.monte_carlo import MonteCarlo
from activerel.solvers.simulation.subset import Subset

_ALL = (MonteCarlo, Importance, Subset, Form, Sorm, Phi2, Phi2Plus, EPhi2, EPhi2Plus, Epa, Decoupling, Fmspa)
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
