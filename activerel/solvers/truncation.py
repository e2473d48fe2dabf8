"""The EOLE options that two of the papers' methods share."""

from dataclasses import dataclass

from activerel import checks
from activerel.errors import InputError
from activerel.problem import EOLE, Problem, Process
from activerel.solvers.outcome import set_option


@dataclass(frozen=True, kw_only=True)
class Truncating:
    """How a process with no expansion of its own is truncated.

    Attributes:
        eole_error: the largest share of variance lost at an instant; 0.01 unless `terms` is given.
        terms: the EOLE order.
    """

    eole_error: float | None = None
    terms: int | None = None

    def check_truncation(self) -> None:
        """Check the two options."""
        set_option(self, "eole_error", checks.fraction)
        set_option(self, "terms", checks.count)
        if self.terms and self.eole_error:
            raise InputError("Both terms and eole_error are given. Keep one of them.")

    def expansion(self, problem: Problem) -> EOLE:
        """Return the expansion, and refuse options that no process of the problem would use."""
        free = any(not (isinstance(p, Process) and p.expansion) for p in problem.processes.values())
        if (self.terms or self.eole_error) and not free:
            raise InputError(
                f"The option {'terms' if self.terms else 'eole_error'} has no use: the problem has no process "
                "without an expansion of its own. Remove it."
            )
        return EOLE(error=self.eole_error or EOLE.error, terms=self.terms)
