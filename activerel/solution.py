"""What every method returns: the figures alone. `Result` adds what can be done with them."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any

import numpy as np
from scipy import special

from activerel.problem import Problem
from activerel.problem.arrays import Array


@dataclass(frozen=True, eq=False)
class Curve:
    """Pf(start, t) at each of `times`, with a pointwise 95% band from `low` to `high` where the method has one."""

    times: Array
    pf: Array
    low: Array | None = None
    high: Array | None = None

    def __post_init__(self) -> None:
        for name in ("times", "pf", "low", "high"):
            if getattr(self, name) is not None:
                values = np.array(getattr(self, name), dtype=float)
                values.flags.writeable = False
                object.__setattr__(self, name, values)

    @classmethod
    def unbounded(cls, times: Array, pf: Array | float = np.nan) -> "Curve":
        """Return the curve `pf` at `times` with a band from 0 to 1, for a run that knows too little."""
        return cls(times, np.full(len(times), pf), np.zeros(len(times)), np.ones(len(times)))

    @property
    def beta(self) -> Array:
        """The generalised reliability index −Φ⁻¹(Pf) at each instant."""
        return -special.ndtri(self.pf)

    @property
    def band(self) -> tuple[Array, Array] | None:
        """The pair (low, high), or None."""
        return None if self.low is None or self.high is None else (self.low, self.high)


@dataclass(frozen=True)
class Step:
    """The estimate after `calls` model calls, as shown live and kept in `Result.history`."""

    calls: int
    pf: float
    low: float = math.nan
    high: float = math.nan
    phase: str = ""


Progress = Callable[[Step], None]


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The figures of an analysis. `Result` describes them, and adds questions, plots and saving."""

    pf: float
    curve: Curve
    converged: bool
    status: str
    interval: tuple[float, float] | None = None
    calls: int = 0
    warnings: tuple[str, ...] = ()
    history: tuple[Step, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    points: Mapping[str, Array] | None = None
    values: Array | None = None
    surrogate: Any = None
    method: str = ""
    options: Mapping[str, Any] = field(default_factory=dict)
    seed: int | None = None
    versions: Mapping[str, str] = field(default_factory=dict)
    seconds: float = 0.0
    description: Mapping[str, Any] = field(default_factory=dict)
    problem: Problem | None = None
    answers: tuple[Any, ...] = ()
    configured: Any = None
    record: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "pf", float(self.pf))
        object.__setattr__(self, "converged", bool(self.converged))
        object.__setattr__(self, "warnings", tuple(self.warnings))
        if self.interval is not None:
            object.__setattr__(self, "interval", (float(self.interval[0]), float(self.interval[1])))

    def __getattr__(self, name: str) -> Any:
        return _detail(self, "result", name)

    @property
    def beta(self) -> float:
        """The generalised reliability index −Φ⁻¹(pf)."""
        return float(-special.ndtri(self.pf)) + 0.0


@dataclass(frozen=True, eq=False, repr=False)
class AnswerData:
    """The figures of a follow-up answer. `Answer` describes them, and adds text, plots and saving."""

    question: str
    title: str
    value: Any
    interval: Any
    trusted: bool
    status: str
    refine: Mapping[str, Any] = field(default_factory=dict)
    calls: int = 0
    details: Mapping[str, Any] = field(default_factory=dict)

    def __getattr__(self, name: str) -> Any:
        return _detail(self, "answer", name)


def _detail(owner: Any, kind: str, name: str) -> Any:
    details = owner.__dict__.get("details", {})
    if name in details:
        return details[name]
    raise AttributeError(f"This {kind} has no {name!r}. Its details are: {', '.join(details) or 'none'}.")


def plain(value: Any) -> Any:
    """Return nested arrays, dataclasses and mappings as what strict JSON can hold."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if is_dataclass(value) and not isinstance(value, type):
        return {f.name: plain(getattr(value, f.name)) for f in fields(value)}
    return getattr(value, "__qualname__", None) or str(value)
