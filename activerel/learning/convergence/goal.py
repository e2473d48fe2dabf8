"""The instants up to which Pf is wanted: the end, chosen earlier times, or the end of the service life."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from activerel import checks
from activerel.errors import InputError
from activerel.learning.state import State
from activerel.problem import Problem
from activerel.problem.arrays import Array, Indices


def target_probability(pf: float | None, beta: float | None, prefix: str = "") -> float:
    """Return the target as a probability, from exactly one of the two ways to give it."""
    if (pf is None) == (beta is None):
        raise InputError(f"Give the target as either {prefix}pf or {prefix}beta.")
    if beta is None:
        return checks.fraction(f"{prefix}pf", pf)
    if abs(checks.number(f"{prefix}beta", beta)) > 8:
        raise InputError(f"{prefix}beta must lie between -8 and 8, not {beta!r}.")
    return float(special.ndtr(-beta))


def grid_indices(name: str, times: Sequence[float], grid: Array) -> Indices:
    """Return the last instant of the grid at or before each of `times`."""
    wanted, slack = np.array(times, dtype=float), 1e-9 * (grid[-1] - grid[0])
    if np.any((wanted < grid[0] - slack) | (wanted > grid[-1] + slack)):
        raise InputError(f"{name} must lie within the period, from {grid[0]:g} to {grid[-1]:g}.")
    return np.searchsorted(grid, wanted + slack, side="right") - 1


@dataclass(frozen=True, eq=False)
class Goal:
    """The grid indices `fixed`, and one more: that at which Pf reaches `level`, or else the `last`."""

    fixed: Indices
    last: int
    level: float | None

    @classmethod
    def of(cls, problem: Problem, times: Sequence[float], pf: float | None, beta: float | None) -> "Goal":
        """Check the method's options against the problem."""
        level = None if pf is None and beta is None else target_probability(pf, beta, "target_")
        if not problem.time and (len(times) or level):
            raise InputError("times, target_pf and target_beta have no use in a time-invariant problem. Remove them.")
        return cls(grid_indices("times", times, problem.times), len(problem.times) - 1, level)

    @property
    def first(self) -> Indices:
        """The targets before anything is known."""
        return np.union1d(self.fixed, self.last)

    def targets(self, curve: Array) -> Indices:
        """Return the targets for a curve of Pf."""
        return np.union1d(self.fixed, self._end(curve))

    def next_targets(self, state: State) -> Indices:
        """Return the targets by the estimate of a state that was examined, and else by its quick draws."""
        if self.level is None:
            return state.targets
        if state.examined:
            return self.targets(state.estimate.curve.pf)
        draws = state.draws
        known = np.log(draws.paths.sums(draws.so_far > 0.5).pf + 1e-3 * self.level)
        rise = (known[1] - known[0] if len(known) > 1 else 0) + 1  # before the first window ends, a guess
        grid = np.arange(self.last + 1)
        return self.targets(np.exp(np.interp(grid, np.r_[-1, draws.ends], np.r_[known[0] - rise, known])))

    def reached(self, targets: Indices, curve: Array) -> bool:
        """Return whether a target lies so near the end of the service life that the tolerance holds there."""
        end = self._end(curve)
        return any(abs(t - end) <= 1 or abs(curve[t] - curve[end]) < 0.2 * curve[end] for t in targets)

    def _end(self, curve: Array) -> int:
        return self.last if self.level is None else min(int(np.searchsorted(curve, self.level)), self.last)
