"""Distributions, processes, transforms and the problem that joins them."""

from activerel.problem.correlation import Exponential, SquaredExponential
from activerel.problem.distribution import Distribution
from activerel.problem.expansion import EOLE, KL
from activerel.problem.families import Gamma, Gumbel, Lognormal, Normal, ShiftedExponential, Uniform, Weibull
from activerel.problem.from_samples import FromSamples
from activerel.problem.margin import Margin
from activerel.problem.problem import Problem
from activerel.problem.process import GammaProcess, Process
from activerel.problem.time import Time

__all__ = [
    "EOLE",
    "KL",
    "Distribution",
    "Exponential",
    "FromSamples",
    "Gamma",
    "GammaProcess",
    "Gumbel",
    "Lognormal",
    "Margin",
    "Normal",
    "Problem",
    "Process",
    "ShiftedExponential",
    "SquaredExponential",
    "Time",
    "Uniform",
    "Weibull",
]
