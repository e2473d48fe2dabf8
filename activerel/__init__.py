"""Structural reliability over time, from a few dozen runs of an expensive model."""

import pkgutil
from collections.abc import Callable
from importlib import metadata
from typing import Any

from activerel.analysis import analyze
from activerel.errors import ActiveRelError, ActiveRelWarning, InputError, ModelError, StoreError
from activerel.learning import ActiveLearning
from activerel.problem import (
    EOLE,
    KL,
    Exponential,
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
from activerel.result import SERVICES, Result
from activerel.surrogate import Surrogate

__version__ = metadata.version("activerel")

__all__ = [
    "EOLE",
    "KL",
    "ActiveLearning",
    "ActiveRelError",
    "ActiveRelWarning",
    "Exponential",
    "Gamma",
    "GammaProcess",
    "Gumbel",
    "InputError",
    "Lognormal",
    "Margin",
    "ModelError",
    "Normal",
    "Problem",
    "Process",
    "Result",
    "ShiftedExponential",
    "SquaredExponential",
    "StoreError",
    "Surrogate",
    "Time",
    "Uniform",
    "Weibull",
    "analyze",
]


def _on_first_use(target: str) -> Callable[..., Any]:
    return lambda *args, **options: pkgutil.resolve_name(target)(*args, **options)


SERVICES.update(
    plot=_on_first_use("activerel.report:plot"),
    report=_on_first_use("activerel.report:write_report"),
    surrogate=Surrogate.from_dict,
)
