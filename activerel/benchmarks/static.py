"""Time-invariant problems from two public collections: otbenchmark 0.2.1 and UQTestFuns 0.7.0."""

from collections.abc import Callable
from typing import Any

import numpy as np

from activerel.benchmarks.benchmark import Benchmark, entry
from activerel.problem import Gumbel, Lognormal, Normal, Problem, ShiftedExponential, Uniform
from activerel.problem.arrays import Array

TABLE: list[Benchmark] = []
_OT, _UQ = "otbenchmark", "UQTestFuns"
_U = Normal(mean=0, std=1)


def _problem(model: Callable[..., Any], *inputs: Any) -> Problem:
    return Problem(model, {f"x{i}": x for i, x in enumerate(inputs, 1)}, vectorized=True)


def _each(family: Any, *moments: tuple[float, float]) -> list[Any]:
    return [family(mean=mean, cov=cov) for mean, cov in moments]


@entry(TABLE, "rp8", _OT, 7.898e-4, 0)
def rp8() -> Problem:
    """One mechanism of a frame."""
    inputs = _each(Lognormal, *[(120, 0.1)] * 4, (50, 0.2), (40, 0.2))
    return _problem(lambda x1, x2, x3, x4, x5, x6: x1 + 2 * (x2 + x3) + x4 - 5 * (x5 + x6), *inputs)


@entry(TABLE, "rp14", _OT, 7.728e-4, 0)
def rp14() -> Problem:
    """A shaft in bending and torsion."""
    inputs = Uniform(low=70, high=80), Normal(mean=39, std=0.1), Gumbel(mean=1500, std=350), Normal(mean=400, std=0.1)
    torque = Normal(mean=250_000, std=35_000)
    return _problem(lambda x1, x2, x3, x4, x5: x1 - 32 * np.hypot(x3 * x4 / 4, x5) / (np.pi * x2**3), *inputs, torque)


@entry(TABLE, "rp22", _OT, 4.207e-3, 0)
def rp22() -> Problem:
    """A parabola."""
    return _problem(lambda x1, x2: 2.5 - (x1 + x2) / np.sqrt(2) + (x1 - x2) ** 2 / 10, _U, _U)


@entry(TABLE, "rp25", _OT, 4.149e-5, 0)
def rp25() -> Problem:
    """Two modes in parallel."""
    return _problem(lambda x1, x2: np.maximum(16 + x1**2 - 8 * x2, 32 - 16 * x1 + x2), _U, _U)


@entry(TABLE, "rp28", _OT, 1.453e-7, 0)
def rp28() -> Problem:
    """A product with two design points."""
    return _problem(lambda x1, x2: x1 * x2 - 146.14, Normal(mean=78_064, std=11_710), Normal(mean=0.0104, cov=0.15))


@entry(TABLE, "rp38", _OT, 8.10e-3, 0)
def rp38() -> Problem:
    """A rational function of seven inputs."""

    def margin(x1: Array, x2: Array, x3: Array, x4: Array, x5: Array, x6: Array, x7: Array) -> Array:
        inner = x4 + x6 + 2 * x6 * x7
        return 155_900 - x1 * (x2 / x3) ** 3 / 2 * (x4 * (inner + 4 * x5) - 4 * x5 * x6 * x7**2) / (x4 * x5 * inner)

    return _problem(margin, *_each(Normal, *((mean, 0.1) for mean in (350, 50.8, 3.81, 173, 9.38, 33.1, 0.036))))


@entry(TABLE, "rp53", _OT, 3.13e-2, 0)
def rp53() -> Problem:
    """A wavy limit state."""
    inputs = Normal(mean=1.5, std=1), Normal(mean=2.5, std=1)
    return _problem(lambda x1, x2: 2 + np.sin(2.5 * x1) - (x1**2 + 4) * (x2 - 1) / 20, *inputs)


@entry(TABLE, "rp54", _OT, 9.906e-4, 0)
def rp54() -> Problem:
    """A sum of twenty exponential inputs."""
    return _problem(lambda **x: sum(x.values()) - 8.951, *[ShiftedExponential(mean=1, std=1)] * 20)


@entry(TABLE, "rp75", _OT, 9.819e-3, 0)
def rp75() -> Problem:
    """A saddle."""
    return _problem(lambda x1, x2: 3 - x1 * x2, _U, _U)


@entry(TABLE, "rp89", _OT, 5.43e-3, 0)
def rp89() -> Problem:
    """A parabola and a plane in series."""
    return _problem(lambda x1, x2: np.minimum(8 - x1**2, 6 - x1 / 5) - x2, _U, _U)


@entry(TABLE, "gayton-hat", _UQ, 2.85e-5, 0)
def gayton_hat() -> Problem:
    """Gayton's hat."""
    return _problem(lambda x1, x2: (x1 - 2) ** 2 / 2 - 1.5 * (x2 - 5) ** 3 - 3, _U, _U)


@entry(TABLE, "damped-oscillator", _UQ, 4.78e-3, 0)
def damped_oscillator() -> Problem:
    """The force in the secondary spring of two oscillators under white noise."""

    def margin(x1: Array, x2: Array, x3: Array, x4: Array, x5: Array, x6: Array, x7: Array, x8: Array) -> Array:
        primary, secondary, damping = np.sqrt(x3 / x1), np.sqrt(x4 / x2), (x5 + x6) / 2
        frequency = (primary + secondary) / 2
        coupling = x5 * x6 * (4 * damping**2 + ((primary - secondary) / frequency) ** 2) + x2 / x1 * damping**2
        spectrum = (x5 * primary**3 + x6 * secondary**3) * primary / (16 * secondary**3 * frequency**4)
        return x8 - 3 * x4 * np.sqrt(np.pi * x7 * spectrum / coupling)

    moments = (1.5, 0.1), (0.01, 0.1), (1, 0.2), (0.01, 0.2), (0.05, 0.4), (0.02, 0.5), (100, 0.1), (15, 0.1)
    return _problem(margin, *_each(Lognormal, *moments))


@entry(TABLE, "undamped-oscillator", _UQ, 9.09e-6, 0)
def undamped_oscillator() -> Problem:
    """An oscillator under a rectangular pulse."""

    def margin(x1: Array, x2: Array, x3: Array, x4: Array, x5: Array, x6: Array) -> Array:
        return 3 * x4 - np.abs(2 * x5 / (x2 + x3) * np.sin(np.sqrt((x2 + x3) / x1) * x6 / 2))

    return _problem(margin, *_each(Normal, (1, 0.05), (1, 0.1), (0.1, 0.1), (0.5, 0.1), (0.6, 1 / 6), (1, 0.2)))
