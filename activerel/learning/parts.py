"""The parts of the loop, resolved from names, import paths or the user's own objects."""

import pkgutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from activerel import checks
from activerel.errors import InputError
from activerel.learning.designs import Design
from activerel.learning.diagnostics.safeguards import Safeguards
from activerel.learning.time_rules import TimeRule
from activerel.solution import plain
from activerel.surrogate import Trainer

REVISION = 2
"""Rises whenever the same settings and seed can give other calls. The first release had no number."""


@dataclass(frozen=True)
class Parts:
    """The objects behind the options of an `ActiveLearning`; docs/learning.md says what each must offer.

    Attributes:
        guarded: whether the safeguards may hold back convergence.
        samples, cov: the first size of the pool, and the sampling error to aim at.
    """

    design: Design
    trainer: Trainer
    pool: Any
    time_rule: TimeRule | None
    learning: Any
    stopping: Any
    audit: Any
    estimator: Any
    safeguards: Safeguards
    guarded: bool
    samples: int
    cov: float
    device: str

    def settings(self) -> dict[str, Any]:
        """Return the revision of the method and the settings of every part, as plain data."""
        return {"revision": REVISION, **plain(self)}


def resolve(
    option: str, value: Any, table: Mapping[str, Any], *needs: str, wrap: Callable[[Any], Any] | None = None
) -> Any:
    """Return the part that `value` names in `table` or as "module:name", or `value` itself.

    A class is instantiated, but one of BoTorch's goes to `wrap`. The part must have one of the attributes `needs`.
    """
    if isinstance(value, str) and ":" in value:
        try:
            value = pkgutil.resolve_name(value)
        except (ImportError, AttributeError, ValueError) as error:
            raise InputError(f"{option}: cannot import {value!r} ({error}). Write it as 'module:name'.") from None
    elif isinstance(value, str):
        return checks.choose(option, value, table)
    if wrap and any(base.__module__.startswith("botorch.") for base in getattr(value, "__mro__", ())):
        return wrap(value)
    part = value() if isinstance(value, type) else value
    if not any(hasattr(part, need) for need in needs):
        raise InputError(f"{option} must be one of {', '.join(table)}, or a part of your own; got {value!r}.")
    return part
