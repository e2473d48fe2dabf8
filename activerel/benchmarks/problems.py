"""The inputs and periods of the published examples."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from activerel.benchmarks import models
from activerel.problem import (
    Exponential,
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
from activerel.problem.from_samples import FromSamples

TUBE_AXIAL_LOADS = (1250, 1000, 1050, 1150, 950, 980, 1020, 1100, 1200, 900)
WING_LOADS = (2850, 3200, 2900, 3100, 2750, 3150, 2950, 3300, 2800, 3000)

_problem = partial(Problem, vectorized=True)


def _years(stop: float, nodes: int) -> Time:
    return Time(0, stop, nodes, unit="years")


def _gaussian(mean: float, cov: float, correlation: Callable[..., Any]) -> Process:
    return Process(Normal(mean=mean, cov=cov), correlation)


def polynomial(nodes: int) -> Problem:
    """Two variables and one process over a unit period."""
    x = Normal(mean=3.5, std=0.25)
    inputs = {"X1": x, "X2": x, "Y": Process(Normal(mean=0, std=1), SquaredExponential(1))}
    return _problem(models.polynomial, inputs, Time(0, 1, nodes))


def beam(strength: float, length: float, years: float, nodes: int, load_cov: float = 0.2) -> Problem:
    """The corroding beam, with the mean yield `strength` and the load's correlation `length`. SI units."""
    inputs = {
        "fy": Lognormal(mean=strength, cov=0.1),
        "b0": Lognormal(mean=0.2, cov=0.05),
        "h0": Lognormal(mean=0.04, cov=0.1),
        "F": _gaussian(3500, load_cov, SquaredExponential(length)),
    }
    return _problem(models.beam, inputs, _years(years, nodes))


def tube(nodes: int) -> Problem:
    """The cantilever tube under a random torque. N and mm."""
    inputs = {
        "F1": Normal(mean=1800, cov=0.1),
        "F2": Normal(mean=1800, cov=0.1),
        "P": Lognormal(mean=1000, cov=0.1),
        "h": Normal(mean=5, cov=0.019),
        "d": Normal(mean=42, cov=0.02),
        "s0": Normal(mean=500, cov=0.1),
        "T": _gaussian(1.7e6, 0.1, SquaredExponential(0.5)),
    }
    return _problem(models.tube, inputs, _years(5, nodes))


def _cardinal_sine(lag: Array) -> Array:
    return np.sinc(0.3 * lag / np.pi)


def tube_two_loads() -> Problem:
    """The tube under two processes, with an axial load known by ten values. N and mm."""
    inputs = {
        "S0": Normal(mean=560, std=56),
        "F2": Normal(mean=1800, std=180),
        "P": FromSamples(TUBE_AXIAL_LOADS),
        "d": Normal(mean=42, std=0.5),
        "h": Normal(mean=5, std=0.1),
        "F1": _gaussian(1800, 0.1, _cardinal_sine),
        "T": _gaussian(1.9e6, 0.1, Exponential(10)),
    }
    return _problem(models.tube_two_loads, inputs, _years(10, 81))


def truss23() -> Problem:
    """The 23-bar truss. SI units."""
    steel = Lognormal(mean=2.1e11, cov=0.1)
    inputs = {
        "E1": steel,
        "A1": Lognormal(mean=2e-3, cov=0.1),
        "E2": steel,
        "A2": Lognormal(mean=1e-3, cov=0.1),
        "P": _gaussian(5e4, 0.15, Exponential(2)),
    }
    return _problem(models.truss23, inputs, _years(5, 200))


def pipeline() -> Problem:
    """The corroded gas pipeline. MPa and mm."""
    inputs = {
        "w": Normal(mean=14.2, cov=0.01),
        "sy": Normal(mean=486, cov=0.03),
        "l0": Normal(mean=57, cov=0.15),
        "d0": Normal(mean=7.66, cov=0.15),
        "P": _gaussian(6.3, 0.1, SquaredExponential(0.2)),
    }
    return _problem(models.pipeline, inputs, _years(10, 500))


def pipeline_joint() -> Problem:
    """The pipeline joint with gamma-process corrosion. MPa and mm. The period and its grid are ours."""
    wall = 4.32
    inputs = {
        "wt": Normal(mean=wall, cov=0.015),
        "sy": Normal(mean=1.1 * 359, cov=0.035),
        "xi": Gumbel(mean=1.297, cov=0.258),
        "l0": Normal(mean=50, cov=0.15),
        "d0": Normal(mean=0.3 * wall, cov=0.15),
        "gl": Weibull(mean=3, cov=0.15),
        "dg": GammaProcess(shape=400, scale=1 / 4000),
        "p": _gaussian(1.05 * 5, 0.03, SquaredExponential(2)),
    }
    return _problem(models.pipeline_joint, inputs, _years(20, 101))


def frame_stand_in() -> Problem:
    """The inputs of the 13-storey frame. MPa and kN."""
    inputs = {
        "fc": Normal(mean=40, cov=0.1),
        "fy": Normal(mean=386, cov=0.08),
        "F": _gaussian(1500, 0.2, SquaredExponential(4)),
    }
    return _problem(models.frame_stand_in, inputs, _years(50, 201))


def wing_stand_in() -> Problem:
    """The inputs of the wing. N and mm. The load's correlation, which the paper does not give, is ours."""
    inputs = {
        "th": Normal(mean=3, std=0.02),
        "s": Normal(mean=3, std=0.02),
        "D0": Normal(mean=85, std=7.5),
        "E1": Normal(mean=45_000, std=1125),
        "E2": Normal(mean=30_000, std=750),
        "F": Process(FromSamples(WING_LOADS), SquaredExponential(2)),
    }
    return _problem(models.wing_stand_in, inputs, _years(10, 101))


def four_branch() -> Problem:
    """Two standard normal variables, and no time."""
    return _problem(models.four_branch, dict.fromkeys("ab", Normal(mean=0, std=1)))
