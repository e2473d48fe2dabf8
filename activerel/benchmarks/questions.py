"""Problems on which the follow-up questions are measured: one that wears, and three systems."""

from typing import Any

import numpy as np

from activerel.problem import (
    GammaProcess,
    Gumbel,
    Lognormal,
    Normal,
    Problem,
    Process,
    SquaredExponential,
    Time,
    Weibull,
)
from activerel.problem.arrays import Array


def _worn(R: Array, Q: Array, S: Array, D: Array) -> Array:
    return R * (1 - D) - Q - S


def wear() -> Problem:
    """Return a member that wears by a gamma process, under a Gumbel load and a lognormal process."""
    inputs = {
        "R": Weibull(mean=10, cov=0.1),
        "Q": Gumbel(mean=2, std=0.6),
        "S": Process(Lognormal(mean=1.5, std=0.3), SquaredExponential(6)),
        "D": GammaProcess(shape=1, scale=0.012),
    }
    return Problem(_worn, inputs, Time(0, 20, nodes=21), vectorized=True)


def _four_modes(a: Array, b: Array) -> dict[str, Array]:
    """The four-branch system, mode by mode."""
    bend, r = 3 + 0.1 * (a - b) ** 2, np.sqrt(2)
    return {"ne": bend - (a + b) / r, "sw": bend + (a + b) / r, "nw": a - b + 6 / r, "se": b - a + 6 / r}


def _two_bars(a: Array, b: Array) -> dict[str, Array]:
    """Two independent modes in different units, which fail where a > 1.5 and where b > 2."""
    return {"force": 1e6 * (np.exp(0.3) - np.exp(0.2 * a)), "sag": 2 - b}


def _girder(M: Array, V: Array, S: Array, t: Array) -> dict[str, Array]:
    """Bending, which corrosion weakens, and shear under one load."""
    return {"bending": 1e3 * (M * (1 - 0.01 * t) - S), "shear": V / S - 1}


def systems() -> dict[str, Problem]:
    """Return the problems whose model gives one margin for each mode."""
    two = dict.fromkeys("ab", Normal(mean=0, std=1))
    inputs: dict[str, Any] = {"M": Lognormal(mean=6.5, cov=0.1), "V": Lognormal(mean=6, cov=0.1)}
    inputs |= {"S": Process(Lognormal(mean=3, std=0.5), SquaredExponential(3))}
    return {
        "four-branch": Problem(_four_modes, two, vectorized=True, system="series"),
        "parallel": Problem(_two_bars, two, vectorized=True, system="parallel"),
        "girder": Problem(_girder, inputs, Time(0, 20, nodes=41), vectorized=True, system="series"),
    }
