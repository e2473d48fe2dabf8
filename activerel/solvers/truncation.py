"""The option `expansion`, which two of the papers' methods share."""

from dataclasses import dataclass

from activerel.errors import InputError
from activerel.problem import EOLE, Problem, Process
from activerel.problem.expansion import Expansion


@dataclass(frozen=True, kw_only=True)
class ExpansionOption:
    """How a process with no expansion of its own is truncated.

    Attributes:
        expansion: by default EOLE with an error of 0.01; a number is the share that KL keeps, and 1 keeps all.
    """

    expansion: Expansion | None = None

    def check_expansion(self, problem: Problem) -> None:
        """Refuse an expansion that no process of the problem would use, or that cannot meet its own error."""
        own = [(p, p.expansion if isinstance(p, Process) else None) for p in problem.processes.values()]
        if self.expansion and all(expansion for _, expansion in own):
            raise InputError(
                "The option expansion has no use: the problem has no process without one of its own. Remove it."
            )
        for process, expansion in own:
            if isinstance(used := expansion or self.expansion, EOLE) and used.nodes:
                used.series(process.correlation, problem.times)
