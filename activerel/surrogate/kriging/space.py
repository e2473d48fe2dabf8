"""The quantities over which an output is learned."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from activerel.problem import Problem
from activerel.problem.arrays import Array
from activerel.surrogate.kriging.coordinates import Coordinates


@dataclass(frozen=True, eq=False)
class Space:
    """Their `physical` and `logarithmic` coordinates. If there are `times`, time is the last.

    For a margin, `zero` is None. An output is learned less a typical value, and `zero` is where its own zero then lies.
    """

    physical: Coordinates
    logarithmic: Coordinates
    times: Array | None
    zero: float | None = None

    @classmethod
    def of(cls, source: "Problem | Space") -> "Space":
        """Return the space of all inputs of a problem."""
        return source if isinstance(source, Space) else _of_inputs(source)

    @classmethod
    def of_solver(cls, problem: Problem) -> "Space":
        """Return the space of what reaches the problem's solver."""
        return _of_solver(problem) if problem.composition else _of_inputs(problem)

    def __len__(self) -> int:
        return len(self.physical)


@lru_cache(maxsize=2)
def _of_inputs(problem: Problem) -> Space:
    times = problem.times if problem.takes_time else None
    return Space(Coordinates.of(problem), Coordinates.of(problem, logarithmic=True), times)


@lru_cache(maxsize=2)
def _of_solver(problem: Problem) -> Space:
    """A derived quantity takes its quantiles from samples at the start, the middle and the end of the period."""
    assert problem.composition
    names, whole = problem.composition.names, _of_inputs(problem)
    u = np.random.default_rng(0).standard_normal((4000, problem.dimension))
    instants = problem.times[[0, len(problem.times) // 2, -1]]
    points = (each.from_normal(u, t) for each in problem.span or [problem] for t in instants)
    samples = np.array([problem.composition.inputs(list(rows.T)) for rows in points])
    quantiles = np.nanquantile(samples, [0, 0.023, 0.5, 0.977, 1], axis=2)

    def coordinates(known: Coordinates, logarithmic: bool) -> Coordinates:
        rows = np.column_stack([known.centre, known.scale, known.knee])
        return Coordinates.of_rows(
            [
                rows[problem.columns.index(name)]
                if name in problem.columns
                else Coordinates.row(quantiles[:, :, i], logarithmic)
                for i, name in enumerate(names)
            ]
        )

    times = problem.times if problem.time and names[-1:] == ("t",) else None
    return Space(coordinates(whole.physical, False), coordinates(whole.logarithmic, True), times)
