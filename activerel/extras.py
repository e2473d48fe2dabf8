"""Packages that only some users need."""

import importlib
from typing import Any

from activerel.errors import InputError


def require(module: str, extra: str) -> Any:
    """Import an optional package, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(f'{error}. Install it with: pip install "activerel[{extra}]"') from None
