"""Structural reliability over time, from a few dozen runs of an expensive model."""

from importlib import metadata

from activerel.analysis import analyze
from activerel.errors import ActiveRelError, ActiveRelWarning, InputError, Interrupted, ModelError, StoreError
from activerel.evaluation import Command, Output, Store, UMBridge
from activerel.learning import ActiveLearning
from activerel.problem import (
    EOLE,
    KL,
    Exponential,
    FromSamples,
    Gamma,
    GammaProcess,
    Gumbel,
    Lognormal,
    Margin,
    Normal,
    Problem,
    Process,
    ShiftedExponential,
    SquaredExponential,
    Time,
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
    "KL",
    "ActiveLearning",
    "ActiveRelError",
    "ActiveRelWarning",
    "Answer",
    "Command",
    "Exponential",
    "FromSamples",
    "Gamma",
    "GammaProcess",
    "Gumbel",
    "InputError",
    "Interrupted",
    "Lognormal",
    "Margin",
    "ModelError",
    "Normal",
    "Output",
    "Problem",
    "Process",
    "Result",
    "ShiftedExponential",
    "SquaredExponential",
    "Store",
    "StoreError",
    "Study",
    "Surrogate",
    "Time",
    "UMBridge",
    "Uniform",
    "Weibull",
    "analyze",
]
