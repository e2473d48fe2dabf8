"""Distributions, processes, transforms and the problem that joins them."""

from activerel.problem.conditional import Conditional
from activerel.problem.copulas import ClaytonCopula, GumbelCopula, StudentCopula
from activerel.problem.correlation import Exponential, SquaredExponential
from activerel.problem.discrete import Discrete
from activerel.problem.distribution import Distribution
from activerel.problem.expansion import EOLE, KL
from activerel.problem.families import Gamma, Gumbel, Lognormal, Normal, ShiftedExponential, Uniform, Weibull
from activerel.problem.field import RandomField
from activerel.problem.from_samples import FromSamples
from activerel.problem.intermittent import Intermittent
from activerel.problem.jumps import BlockProcess, PulseProcess, RenewalProcess
from activerel.problem.margin import Margin
from activerel.problem.model import Model
from activerel.problem.observations import Likelihood, Measured, Positive, Survived
from activerel.problem.problem import Problem
from activerel.problem.process import GammaProcess, Process, RandomProcess
from activerel.problem.shaped import GEV, Beta, Triangular
from activerel.problem.time import Time

__all__ = [
    "EOLE",
    "GEV",
    "KL",
    "Beta",
    "BlockProcess",
    "ClaytonCopula",
    "Conditional",
    "Discrete",
    "Distribution",
    "Exponential",
    "FromSamples",
    "Gamma",
    "GammaProcess",
    "Gumbel",
    "GumbelCopula",
    "Intermittent",
    "Likelihood",
    "Lognormal",
    "Margin",
    "Measured",
    "Model",
    "Normal",
    "Positive",
    "Problem",
    "Process",
    "PulseProcess",
    "RandomField",
    "RandomProcess",
    "RenewalProcess",
    "ShiftedExponential",
    "SquaredExponential",
    "StudentCopula",
    "Survived",
    "Time",
    "Triangular",
    "Uniform",
    "Weibull",
]
