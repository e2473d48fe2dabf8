"""The option `expansion`, which two of the papers' methods share."""

from dataclasses import dataclass

from activerel import checks
from activerel.errors import InputError
from activerel.problem import EOLE, KL, Problem, Process
from activerel.problem.expansion import Expansion


@dataclass(frozen=True, kw_only=True)
class Truncating:
    """How a process with no expansion of its own is truncated.

    Attributes:
        expansion: by default EOLE with an error of 0.01; a number is the share that KL keeps.
    """

    expansion: Expansion | None = None

    def check_truncation(self) -> None:
        """Check the option."""
        if not isinstance(self.expansion, Expansion | None):
            object.__setattr__(self, "expansion", KL(checks.fraction("expansion", self.expansion)))

    def expansion_for(self, problem: Problem) -> Expansion:
        """Return the expansion, and refuse one that no process of the problem would use."""
        free = any(not (isinstance(p, Process) and p.expansion) for p in problem.processes.values())
        if self.expansion and not free:
            raise InputError(
                "The option expansion has no use: the problem has no process without one of its own. Remove it."
            )
        return self.expansion or EOLE()
