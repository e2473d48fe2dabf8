"""The service period and its grid of instants."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from activerel import checks, limits
from activerel.errors import InputError
from activerel.problem.arrays import Array
from activerel.problem.jumps import JumpProcess
from activerel.problem.process import Process, RandomProcess

# With smooth paths, a correlation of 0.99 between neighbouring instants misses about 1% of the crossings at β = 3,
# and one of 0.9 about 8%.
_FINE, _COARSE = 0.99, 0.9
_AUTOMATIC_NODES = (101, 151, 201, 301, 401, 601, 801, 1201, 1601, 2401, 3201, 5001)
_LONG = 1.001  # periods
_LEAST_STEPS, _MOST_ALIGNED_STEPS = 50, 240  # with loads that jump


@dataclass(frozen=True)
class Time:
    """The period from `start` to `stop`, checked for failure at `nodes` equally spaced instants.

    Without `nodes`, the grid follows from the processes. Block, renewal and pulse loads are also checked wherever they
    change between the instants. `unit` only labels the output.

    >>> import activerel as ar
    >>> ar.Problem(None, {"R": ar.Normal(mean=5, std=1)}, Time(0, 50, nodes=3, unit="years")).times.tolist()
    [0.0, 25.0, 50.0]
    """

    start: float
    stop: float
    nodes: int | None = None
    unit: str = ""

    def __post_init__(self) -> None:
        if checks.number("time: start", self.start) >= checks.number("time: stop", self.stop):
            raise InputError(f"time: stop ({self.stop:g}) must be later than start ({self.start:g}).")
        if self.nodes is not None:
            object.__setattr__(self, "nodes", checks.count("time: nodes", self.nodes, 2, limits.TIME_NODES))

    def grid(self, processes: Mapping[str, RandomProcess]) -> Array:
        """Return the instants."""
        return np.linspace(self.start, self.stop, self.nodes or self._enough_nodes(processes))

    def _enough_nodes(self, processes: Mapping[str, RandomProcess]) -> int:
        loads = {name: p for name, p in processes.items() if isinstance(p, Process)}
        for nodes in _AUTOMATIC_NODES:
            grid = np.linspace(self.start, self.stop, nodes)
            if all(_is_fine(name, process, grid) for name, process in loads.items()):
                break
        jumps = [p for p in processes.values() if isinstance(p, JumpProcess)]
        if not jumps:
            return nodes
        # Whole units of time and the edges of blocks become instants, so that the curve holds each year's Pf.
        whole, span = 1, self.stop - self.start
        for count in (span, *(span / p.clock.interval for p in jumps if p.clock.interval)):
            if math.isclose(count, round(count)) and math.lcm(whole, round(count)) <= _MOST_ALIGNED_STEPS:
                whole = math.lcm(whole, round(count))
        return whole * math.ceil((_LEAST_STEPS if len(jumps) == len(processes) else nodes - 1) / whole) + 1

    def warnings(self, processes: Mapping[str, RandomProcess], grid: Array) -> list[str]:
        """Say where the answer depends on the grid, or a load's times seem to have another unit."""
        found = []
        for name, process in processes.items():
            if isinstance(process, JumpProcess) and (process.clock.interval or 0) > _LONG * (self.stop - self.start):
                found.append(
                    f"The interval of {name}, {process.clock.interval:g}, is longer than the period, so the load is "
                    "drawn only once. Check that it has the unit of the period."
                )
            if not isinstance(process, Process):
                continue
            rho = _neighbour_correlation(process, grid)
            if not process.correlation.differentiable(self.start, self.stop):
                found.append(
                    f"The process {name} is not differentiable, so Pf depends on the grid: it refers to these "
                    f"{len(grid)} instants and grows with more nodes."
                )
            elif rho < _COARSE:
                found.append(
                    f"The time grid is too coarse for {name}: neighbouring instants have correlation {rho:.2f}, so "
                    f"failures between them are missed. {self._advice(process)}"
                )
        return found

    def _advice(self, process: Process) -> str:
        nodes = self._enough_nodes({"": process})
        if _neighbour_correlation(process, np.linspace(self.start, self.stop, nodes)) >= _COARSE:
            return f"Use about {nodes} nodes."
        if _neighbour_correlation(process, np.linspace(self.start, self.stop, limits.TIME_NODES)) >= _COARSE:
            return f"Use {limits.TIME_NODES} nodes, which is the limit."
        return (
            "No grid within the limit is fine enough. Check that its correlation length has the unit of the period; "
            "if so, give the load's largest value in each step, such as a Gumbel annual maximum."
        )


def _is_fine(name: str, process: Process, grid: Array) -> bool:
    with checks.about(f"Input {name!r}"):
        return _neighbour_correlation(process, grid) >= _FINE


def _neighbour_correlation(process: Process, grid: Array) -> float:
    """Return the lowest correlation within one step; the points between keep a periodic load from hiding."""
    within = grid[:-1] + np.diff(grid) * np.array([[0.37], [0.61], [1.0]])
    return float(process.correlation(grid[:-1], within).min())
