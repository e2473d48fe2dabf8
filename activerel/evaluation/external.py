"""Which models run outside Python."""

import inspect
from collections.abc import Callable
from typing import Any

from activerel.evaluation.command import Command
from activerel.evaluation.umbridge import UMBridge


def is_external(model: Callable[..., Any] | None) -> bool:
    """Whether the model is a program or a server, also behind a wrapper. Its calls are taken to be dear."""
    return model is not None and isinstance(inspect.unwrap(model), Command | UMBridge)
