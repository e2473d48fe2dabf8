"""Which models run outside Python."""

import inspect
from collections.abc import Callable
from typing import Any

from activerel.evaluation.command import Command
from activerel.evaluation.umbridge import UMBridge
from activerel.problem import Problem


def is_server(model: Callable[..., Any] | None) -> bool:
    """Whether a call only waits for a server."""
    return model is not None and isinstance(inspect.unwrap(model), UMBridge)


def is_external(model: Callable[..., Any] | None) -> bool:
    """Whether the model is a program or a server, also behind a wrapper. Its calls are taken to be dear."""
    return model is not None and isinstance(inspect.unwrap(model), Command | UMBridge)


def check_fields(problem: Problem) -> float:
    """Refuse a program whose templates cannot hold the inputs. Return their rounding, in standard deviations."""
    model = problem.model and inspect.unwrap(problem.model)
    return model.check(problem) if isinstance(model, Command) else 0.0
