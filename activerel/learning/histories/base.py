"""What the two learners of histories share: their record of runs, and the frame of their result."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from activerel.evaluation import Response
from activerel.learning.calls import Calls
from activerel.learning.convergence import endings
from activerel.learning.convergence.goal import Goal
from activerel.learning.loop import Loop, Memory
from activerel.learning.parts import Parts
from activerel.problem import steps
from activerel.problem.arrays import Array
from activerel.problem.run_slips import likely_slips
from activerel.problem.runs import Runs
from activerel.solution import Curve, Solution
from activerel.surrogate.histories.surrogate import HistorySurrogate

_SHOWN_INSTANTS, _SHOWN_OUTPUTS = 600, 4


class RunCalls(Calls):
    """Calls whose points are whole runs."""

    def __init__(self, runs: Runs) -> None:
        self.problem, self.response = runs, Response(np.empty(0))
        self.points = self.pending = self.probed = np.empty((0, runs.dimension))
        self.spent, self.collapse = 0, False
        spread = np.ptp(runs.from_normal(np.outer([-1, 1], np.ones(runs.dimension))), axis=0)
        self._spread = np.where(spread > 0, spread, 1)

    def _position(self, points: Array) -> Array:
        return points / self._spread


class RunLearner(Loop):
    """A loop whose `problem` is the `Runs` of the user's."""

    problem: Runs

    def __init__(self, parts: Parts, runs: Runs, goal: Goal, seed: int, budget: int) -> None:
        super().__init__(parts, RunCalls(runs), goal, seed, budget)

    def start_from(self, surrogate: Any) -> None:
        points, response = surrogate.calls_for(self.problem)
        self.calls.add(points, response, spent=False)

    @abstractmethod
    def snapshot(self) -> dict[str, Any]:
        """Return plain data from which the loop goes on as an unbroken one would."""

    @abstractmethod
    def restorer(self, data: dict[str, Any], memory: Memory) -> Callable[[], None]:
        """Read a `snapshot`. Return what makes the loop go on from it, once it has the runs of that time."""

    def _solution(self, curve: Curve | None, surrogate: HistorySurrogate | None, **more: Any) -> Solution:
        calls, runs, ending = self.calls, self.problem, self.ending or endings.UNFINISHED
        curve = curve or Curve.unbounded(runs.grid)
        assert curve.band
        good = ~np.isnan(calls.response.values)
        solution = Solution(
            curve.pf[-1],
            curve,
            ending.converged,
            ending.status,
            interval=(curve.band[0][-1], curve.band[1][-1]),
            calls=calls.spent,
            history=self.history,
            points={name: v for name, v in runs.arguments(calls.points[good]).items() if v.ndim == 1},
            values=calls.response.values[good],
            surrogate=surrogate,
            **more,
        )
        shown = {"histories": _shown(runs, calls.points, calls.response.outputs)} if good.any() else {}
        slips = likely_slips(runs, calls.points, calls.response.outputs)
        return replace(solution, details={**solution.details, **shown}, warnings=(*solution.warnings, *slips))


def _shown(runs: Runs, points: Array, outputs: Any) -> dict[str, Any]:
    """Return the runs for the report. Of a long history, each stretch shows its instant of least margin."""
    margins, stride = runs.margin(outputs, points), -(-len(runs.grid) // _SHOWN_INSTANTS)
    stretches = steps.padded(margins, -(-len(runs.grid) // stride) * stride).reshape(len(points), -1, stride)
    kept = np.nan_to_num(stretches, nan=np.inf).argmin(axis=2) + stride * np.arange(stretches.shape[1])
    names = runs.composition.outputs_read(outputs)[:_SHOWN_OUTPUTS] if runs.parts.model.margin else []
    shown = {name: np.take_along_axis(steps.on_grid(outputs, name, runs.grid), kept, 1) for name in names}
    found = {"times": runs.grid[kept], "margins": np.take_along_axis(margins, kept, 1), "outputs": shown}
    return found | ({"limits": _limits(runs, shown, runs.grid[::stride])} if len(shown) == 1 else {})


def _limits(runs: Runs, outputs: dict[str, Array], t: Array) -> dict[str, Array]:
    """Return the times, and the lower and upper value of a lone output at which the median inputs fail."""
    ((name, values),) = outputs.items()
    low, high = np.quantile(values[np.isfinite(values)], [0, 1])
    levels = np.linspace(2 * low - high, 2 * high - low, 300)[:, None]
    columns = list(runs.whole.from_normal(np.zeros((len(t), runs.whole.dimension)), t).T)
    g = np.clip(np.min(list(runs.modes({name: levels}, columns).values()), axis=0), -1e300, 1e300)
    found = {"times": t}
    for side, crosses in (("lower", (g[:-1] <= 0) & (g[1:] > 0)), ("upper", (g[:-1] > 0) & (g[1:] <= 0))):
        first = crosses.argmax(axis=0)
        before, after = g[[first, first + 1], np.arange(len(t))]
        along = np.divide(before, before - after, out=np.full(len(t), np.nan), where=crosses.any(axis=0))
        found[side] = levels[first, 0] + along * (levels[1, 0] - levels[0, 0])
    return found
