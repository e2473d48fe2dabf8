"""Structural reliability over time, from a few dozen runs of an expensive model."""

import pkgutil
from collections.abc import Callable
from importlib import metadata
from typing import Any

from activerel import questions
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
from activerel.result import SERVICES, Result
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


def _on_first_use(target: str) -> Callable[..., Any]:
    return lambda *args, **options: pkgutil.resolve_name(target)(*args, **options)


SERVICES.update(
    plot=_on_first_use("activerel.report:plot"),
    report=_on_first_use("activerel.report:write_report"),
    plot_answer=_on_first_use("activerel.report.answer_figures:plot"),
    surrogate=Surrogate.from_dict,
    answer=Answer.from_dict,
    service_life=questions.service_life,
    annual_pf=questions.annual_pf,
    given_survival=questions.given_survival,
    sensitivity=questions.sensitivity,
    mode_shares=questions.mode_shares,
)
