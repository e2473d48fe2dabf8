"""The classical methods. Each knows only an `Evaluator`, so it runs on the true model or on a surrogate."""

from typing import Any

from activerel.solvers.mcs import MonteCarlo

SOLVERS: dict[str, Any] = {solver.name: solver for solver in (MonteCarlo(),)}

__all__ = ["SOLVERS", "MonteCarlo"]
