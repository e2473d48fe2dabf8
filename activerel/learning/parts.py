"""The parts of the loop, resolved from names, import paths or the user's own objects."""

import pkgutil
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from activerel import checks
from activerel.errors import InputError
from activerel.learning.designs import Design
from activerel.learning.pools import PoolRule
from activerel.learning.stopping import StoppingRule
from activerel.learning.time_rules import TimeRule
from activerel.surrogate import Trainer


@dataclass(frozen=True)
class Parts:
    """The objects behind the options of an `ActiveLearning`."""

    design: Design
    trainer: Trainer
    pool: PoolRule
    time_rule: TimeRule | None
    learning: Any
    stopping: StoppingRule
    audit: Any
    estimator: str
    cov: float


def resolve(option: str, value: Any, table: Mapping[str, Any], *needs: str) -> Any:
    """Return the part that `value` names in `table` or as "module:name", or `value` itself.

    A class is instantiated. The part must have one of the attributes `needs`.
    """
    if isinstance(value, str) and ":" in value:
        try:
            value = pkgutil.resolve_name(value)
        except (ImportError, AttributeError, ValueError) as error:
            raise InputError(f"{option}: cannot import {value!r} ({error}). Write it as 'module:name'.") from None
    elif isinstance(value, str):
        return checks.choose(option, value, table)
    part = value() if isinstance(value, type) else value
    if not any(hasattr(part, need) for need in needs):
        raise InputError(f"{option} must be one of {', '.join(table)}, or a part of your own; got {value!r}.")
    return part
