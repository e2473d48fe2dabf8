"""Which models run outside Python."""

import inspect
from collections.abc import Callable
from typing import Any

from activerel.evaluation.command import Command
from activerel.evaluation.umbridge import UMBridge
from activerel.problem import Model, Problem


def _core(model: Callable[..., Any] | None) -> Any:
    """Return what does the work, behind any wrapper and inside a `Model`."""
    core = model and inspect.unwrap(model)
    return _core(core.function) if isinstance(core, Model) and core.function else core


def is_server(model: Callable[..., Any] | None) -> bool:
    """Whether a call only waits for a server."""
    return isinstance(_core(model), UMBridge)


def is_external(model: Callable[..., Any] | None) -> bool:
    """Whether the model is a program or a server, also behind a wrapper. Its calls are taken to be dear."""
    return isinstance(_core(model), Command | UMBridge)


def check_fields(problem: Problem) -> float:
    """Refuse a program whose templates cannot hold the inputs. Return their rounding, in standard deviations."""
    model = _core(problem.model)
    return model.check(getattr(problem, "whole", problem)) if isinstance(model, Command) else 0.0
