"""Structural reliability over time, from a few dozen runs of an expensive model."""

from importlib import metadata

from activerel.analysis import analyze
from activerel.errors import ActiveRelError, ActiveRelWarning, InputError, Interrupted, ModelError, StoreError
from activerel.evaluation import Command, Output, Store, UMBridge
from activerel.learning import ActiveLearning
from activerel.problem import (
    EOLE,
    GEV,
    KL,
    Beta,
    BlockProcess,
    ClaytonCopula,
    Conditional,
    Discrete,
    Exponential,
    FromSamples,
    Gamma,
    GammaProcess,
    Gumbel,
    GumbelCopula,
    Intermittent,
    Lognormal,
    Margin,
    Model,
    Normal,
    Problem,
    Process,
    PulseProcess,
    RandomProcess,
    RenewalProcess,
    ShiftedExponential,
    SquaredExponential,
    StudentCopula,
    Time,
    Triangular,
    Uniform,
    Weibull,
)
from activerel.questions import Answer
from activerel.result import Result
from activerel.study import Study
from activerel.surrogate import Surrogate

__version__ = metadata.version("activerel")

__all__ = [
    "EOLE",
    "GEV",
    "KL",
    "ActiveLearning",
    "ActiveRelError",
    "ActiveRelWarning",
    "Answer",
    "Beta",
    "BlockProcess",
    "ClaytonCopula",
    "Command",
    "Conditional",
    "Discrete",
    "Exponential",
    "FromSamples",
    "Gamma",
    "GammaProcess",
    "Gumbel",
    "GumbelCopula",
    "InputError",
    "Intermittent",
    "Interrupted",
    "Lognormal",
    "Margin",
    "Model",
    "ModelError",
    "Normal",
    "Output",
    "Problem",
    "Process",
    "PulseProcess",
    "RandomProcess",
    "RenewalProcess",
    "Result",
    "ShiftedExponential",
    "SquaredExponential",
    "Store",
    "StoreError",
    "StudentCopula",
    "Study",
    "Surrogate",
    "Time",
    "Triangular",
    "UMBridge",
    "Uniform",
    "Weibull",
    "analyze",
]
