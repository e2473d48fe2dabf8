"""What every method returns."""

import html
import json
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, is_dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special

from activerel.errors import InputError
from activerel.problem import Problem
from activerel.problem.arrays import Array
from activerel.tables import write_file

FORMAT = 1

SERVICES: dict[str, Callable[..., Any]] = {}
"""Work that a result hands to higher layers, which it may not import. The package's root fills this table."""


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
class Result:
    """The probability of failure over the period, and how far to trust it.

    Attributes:
        pf: the estimate; NaN where a method has none to give.
        curve: Pf(start, t) on the time grid; one point for a time-invariant problem.
        converged: whether the method met its own criterion. `status` says it in words.
        interval: a 95% interval that covers surrogate and sampling error, or None where a method has none.
        calls: the true-model calls that this analysis made.
        details: what the method adds, such as design points or rates. Each key also reads as an attribute.
        points, values: the calls that a surrogate learned from, in physical units: `model(**points)` gives `values`.
        description: the problem in plain data, which outlives `problem` in a saved result.
        answers: the follow-up answers that are shown, saved and reported with it; see `with_answers`.

    Each follow-up question returns an `Answer`, and calls no model.
    """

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

    def __post_init__(self) -> None:
        object.__setattr__(self, "pf", float(self.pf))
        object.__setattr__(self, "converged", bool(self.converged))
        object.__setattr__(self, "warnings", tuple(self.warnings))
        if self.interval is not None:
            object.__setattr__(self, "interval", (float(self.interval[0]), float(self.interval[1])))

    def __getattr__(self, name: str) -> Any:
        details = self.__dict__.get("details", {})
        if name in details:
            return details[name]
        raise AttributeError(f"This result has no {name!r}. Its details are: {', '.join(details) or 'none'}.")

    @property
    def beta(self) -> float:
        """The generalised reliability index −Φ⁻¹(pf)."""
        return float(-special.ndtri(self.pf)) + 0.0

    def service_life(self, *, pf: float | None = None, beta: float | None = None) -> Any:
        """Return the time at which Pf(start, t) reaches the target `pf` or `beta`; inf if that is beyond the period."""
        return SERVICES["service_life"](self, pf=pf, beta=beta)

    def annual_pf(self, year: float = 1.0) -> Any:
        """Return each whole year's Pf, given survival until it begins. `year` is its length in the unit of time."""
        return SERVICES["annual_pf"](self, year)

    def given_survival(self, now: float, until: float | None = None) -> Any:
        """Return Pf from `now` to `until`, or to the end of the period, given no failure up to `now`."""
        return SERVICES["given_survival"](self, now, until)

    def sensitivity(self) -> Any:
        """Return each input's importance for failure, with the derivatives of Pf as `d_mean` and `d_std`."""
        return SERVICES["sensitivity"](self)

    def mode_shares(self) -> Any:
        """Return the share of each failure mode of a system."""
        return SERVICES["mode_shares"](self)

    def with_answers(self, *answers: Any) -> "Result":
        """Return the result with these answers added, so that its summary, JSON and report have them."""
        for answer in answers:
            if not hasattr(answer, "question"):
                raise InputError(f"with_answers takes answers such as result.sensitivity(), not {answer!r:.60}.")
        return replace(self, answers=(*self.answers, *answers))

    def plot(self, *args: Any, **options: Any) -> Any:
        """Draw the figures of the report on Matplotlib axes."""
        return SERVICES["plot"](self, *args, **options)

    def report(self, path: str | Path) -> Path:
        """Write one self-contained HTML report."""
        return SERVICES["report"](self, path)

    def to_dict(self) -> dict[str, Any]:
        """Return the result as plain data, with None for a number that is not finite."""
        content = {f.name: getattr(self, f.name) for f in fields(self) if f.name != "problem"}
        content["surrogate"] = self.surrogate and self.surrogate.to_dict()
        return plain({"format": FORMAT, "pf": self.pf, "beta": self.beta} | content)

    def to_json(self, path: str | Path | None = None) -> str:
        """Return the result as JSON text, and write it to `path` if one is given."""
        text = json.dumps(self.to_dict(), allow_nan=False)
        if path is not None:
            write_file(path, text + "\n")
        return text

    def save(self, path: str | Path) -> None:
        """Write the result as JSON."""
        self.to_json(path)

    @classmethod
    def from_json(cls, text: str | bytes) -> "Result":
        """Read what `to_json` wrote. Arrays among the details come back as lists, and `problem` is None."""
        try:
            content = {"answers": []} | json.loads(text)
            if content["format"] > FORMAT:
                raise InputError(f"This result has format {content['format']}. Upgrade activerel to read it.")
            return cls(**_restored({f.name: content[f.name] for f in fields(cls) if f.name != "problem"}))
        except InputError:
            raise
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(f"This is not a whole activerel result ({type(error).__name__}: {error}).") from None

    @classmethod
    def load(cls, path: str | Path) -> "Result":
        """Read a file that `save` or `to_json` wrote, or the folder of `activerel run --out`."""
        path = Path(path, "result.json") if Path(path).is_dir() else path
        try:
            return cls.from_json(Path(path).read_bytes())
        except OSError as error:
            raise InputError(f"{path} cannot be read: {error.strerror}.") from None
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def summary(self) -> list[tuple[str, str]]:
        """Return the headline figures as (label, text) rows."""
        rows = [("Method", self.method), ("Pf", f"{self.pf:.4g}" if math.isfinite(self.pf) else "none")]
        if self.interval:
            rows.append(("95% interval", f"{self.interval[0]:.4g} to {self.interval[1]:.4g}"))
        rows += [("Beta", f"{self.beta:.4f}")] if math.isfinite(self.beta) else []
        rows += [("Model calls", f"{self.calls:,}"), ("Status", self.status)]
        rows += [("Warning", text) for text in self.warnings if text != self.status]
        return rows + [row for answer in self.answers for row in answer.summary()]

    def __repr__(self) -> str:
        rows = self.summary()
        width = max(13, *(len(label) + 1 for label, _ in rows))
        return "\n".join(f"{label:<{width}}{text}" for label, text in rows)

    def _repr_html_(self) -> str:
        cell = '<{0} style="text-align:left">{1}</{0}>'.format
        rows = (f"<tr>{cell('th', html.escape(a))}{cell('td', html.escape(b))}</tr>" for a, b in self.summary())
        return f"<table>{''.join(rows)}</table>"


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


def _restored(content: dict[str, Any]) -> dict[str, Any]:
    def number(value: Any) -> Any:
        return math.nan if value is None else value

    points, values = content["points"], content["values"]
    return content | {
        "pf": number(content["pf"]),
        "interval": content["interval"] and tuple(map(number, content["interval"])),
        "curve": Curve(**content["curve"]),
        "history": tuple(Step(**{key: number(v) for key, v in step.items()}) for step in content["history"]),
        "points": points and {name: np.array(column, dtype=float) for name, column in points.items()},
        "values": None if values is None else np.array(values, dtype=float),
        "surrogate": content["surrogate"] and SERVICES["surrogate"](content["surrogate"]),
        "answers": tuple(SERVICES["answer"](answer) for answer in content["answers"]),
    }
