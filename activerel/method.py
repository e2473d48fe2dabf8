"""What `analyze` asks of a method."""

import dataclasses
from typing import Any, Protocol

import numpy as np

from activerel.evaluation import Evaluator
from activerel.solution import Progress, Solution


class Method(Protocol):
    """A frozen dataclass whose fields are its options."""

    @property
    def name(self) -> str: ...

    def solve(self, evaluator: Evaluator, rng: np.random.Generator, progress: Progress) -> Solution: ...


def options_of(method: Any) -> dict[str, Any]:
    """Return a method's options and their values."""
    fields = dataclasses.fields(method) if dataclasses.is_dataclass(method) else ()
    return {f.name: getattr(method, f.name) for f in fields if f.init and f.name != "name"}
