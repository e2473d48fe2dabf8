"""The 120-bar dome (Dang, Valdebenito and Faes, example 4)."""

import functools
from typing import Any

import numpy as np

from activerel.benchmarks.fem.bars import displacements
from activerel.problem import Lognormal, Normal, Problem, Process, SquaredExponential, Time
from activerel.problem.arrays import Array, Indices

_RINGS = ((1, 0.0, 7.0), (12, 6.941, 5.0), (24, 12.5, 3.0), (12, 15.89, 0.0))  # nodes, radius, height


def geometry() -> tuple[Array, Indices]:
    """Return the 49 nodes, from the apex down, and the 120 bars."""
    count, radius, height = (np.repeat(column, [ring[0] for ring in _RINGS]) for column in zip(*_RINGS, strict=True))
    angle = 2 * np.pi * np.concatenate([np.arange(ring[0]) for ring in _RINGS]) / count
    inner, middle, base = np.split(np.arange(1, 49), [12, 36])
    groups = [(0 * inner, inner), (inner, np.roll(inner, 1)), (middle, np.roll(middle, 1))]
    groups += [(ring, np.roll(middle, turn)[::2]) for ring in (inner, base) for turn in (-1, 0, 1)]
    nodes = np.column_stack([radius * np.cos(angle), radius * np.sin(angle), height])
    return nodes, np.hstack(groups).T


@functools.cache
def _influence() -> Array:
    """Return EA times the apex deflection under a unit load on each node, from one solve by Maxwell's reciprocity."""
    nodes, bars = geometry()
    loads = np.zeros(nodes.shape)
    loads[0, 2] = 1
    return displacements(nodes, bars, 1.0, np.repeat(nodes[:, 2:] == 0, 3, axis=1), loads)[:, 2]


def margin(E: Any, A: Any, **loads: Any) -> Any:
    """Return 10 cm less the apex deflection, under P0 on the apex and P1 to P12 on the ring around it."""
    return 0.1 - sum(_influence()[node] * loads[f"P{node}"] for node in range(13)) / (E * A)


def problem() -> Problem:
    """Return the dome over fifty years."""
    inputs = {
        "E": Normal(mean=200e9, cov=0.1),
        "A": Normal(mean=2e-3, cov=0.1),
        **{f"P{node}": Lognormal(mean=1e5, cov=0.15) for node in range(1, 13)},
        "P0": Process(Lognormal(mean=1e6, cov=0.15), SquaredExponential(50**0.5)),
    }
    return Problem(margin, inputs, Time(0, 50, 20, "years"), vectorized=True, name="120-bar dome")
