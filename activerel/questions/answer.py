"""What every follow-up question returns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from activerel.solution import AnswerData, Solution, plain

_MOST_NAMED = 6
_NUMBERS: tuple[str, ...] = (
    "edges",
    "importance",
    "d_mean",
    "d_mean_interval",
    "d_std",
    "d_std_interval",
    "std",
    "pf",
    "pf_interval",
)
_NUMBERS += ("probabilities", "values", "values_interval")
_NUMBERS += tuple(f"{key}{end}" for key in ("alpha", "ratio", "gamma") for end in ("", "_interval"))
_TIMES = ("service_life", "next_inspection")


@dataclass(frozen=True, eq=False, repr=False)
class Answer(AnswerData):
    """A figure, and how far to trust it. It has the attributes of `AnswerData`."""

    @classmethod
    def what_if(cls, name: str, changed: Solution) -> "Answer":
        """Return the analysis of a changed problem as an answer."""
        status = " ".join(dict.fromkeys([changed.status, *changed.warnings]))
        details = {"name": name, "problem": changed.description}
        figures = changed.pf, changed.interval, changed.converged, status
        return cls("what_if", f"Pf if {name}", *figures, calls=changed.calls, details=details)

    def plot(self, ax: Any = None) -> Any:
        """Draw a sensitivity (on two Matplotlib axes), annual probabilities, mode shares or sensitivity factors."""
        from activerel.report.answer_figures import plot  # loads Matplotlib

        return plot(self, ax)

    def to_dict(self) -> dict[str, Any]:
        """Return the answer as plain data, with None for a number that is not finite."""
        return plain(self)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Answer":
        """Invert `to_dict`."""
        numbers = {key: item for key, item in data["details"].items() if key in _NUMBERS}
        value = math.inf if data["details"].get("outside") == "after" else _numbers(data["value"])
        interval = data["interval"] and _pairs(data["interval"])
        if data["question"] in _TIMES and interval:
            interval = tuple(math.inf if math.isnan(end) else end for end in interval)
        restored = {k: _pairs(item) if k.endswith("interval") else _numbers(item) for k, item in numbers.items()}
        return cls(**{**data, "value": value, "interval": interval, "details": data["details"] | restored})

    @property
    def text(self) -> str:
        """The value and its interval in one line."""
        value, interval = self.value, self.interval
        if self.question in ("distribution", "partial_factors"):
            return _listed(value, interval, ".4g")
        if isinstance(value, Mapping):
            ranked = sorted((name for name in value if math.isfinite(value[name])), key=lambda name: -value[name])
            named = [f"{name} {_within(value[name], interval[name], '.1%')}" for name in ranked[:_MOST_NAMED]]
            return ", ".join(named + ["..."] * (len(ranked) > _MOST_NAMED)) or "none"
        if not np.any(np.isfinite(value)) and self.details.get("outside") != "after":
            return "none"
        if self.question == "annual_pf":
            i = int(np.nanargmax(value))
            worst = _within(value[i], interval and (interval[0][i], interval[1][i]), ".3g")
            index = f", beta {-special.ndtri(value[i]):.2f}" * bool(0 < value[i] < 1)
            return f"highest from t = {self.edges[i]:g} to {self.edges[i + 1]:g}: {worst}{index}"
        if self.question in _TIMES:
            period = f"beyond {self.stop:g}"
            when, *ends = (period if math.isinf(t) else f"{t:.4g}" for t in (value, *(interval or ())))
            unit = f" {self.unit}" * bool(self.unit)
            return f"{when}{unit}" + (f" ({' to '.join(ends)})" if ends and ends[0] != period else "")
        return _within(value, interval, ".4g")

    def summary(self) -> list[tuple[str, str]]:
        """Return the headline as (label, text) rows."""
        rows = [(self.title, self.text + f", after {self.calls} more model calls" * bool(self.calls))]
        for key, label in (("d_mean", "dPf/dmean"), ("d_std", "dPf/dstd")):
            if key in self.details and self.text != "none":
                ranked = sorted(self.value, key=lambda name: -self.value[name])[:_MOST_NAMED]
                values, intervals = self.details[key], self.details[f"{key}_interval"]
                rows.append((label, ", ".join(f"{k} {_within(values[k], intervals[k], '.3g')}" for k in ranked)))
        for key, label in (("alpha", "Sensitivity factors"), ("gamma", "Partial factors")):
            if self.details.get(key):
                rows.append((label, _listed(self.details[key], self.details[f"{key}_interval"], "z.3f")))
        return [*rows, ("", self.status)]

    def __repr__(self) -> str:
        return "\n".join(f"{label}: {text}" if label else text for label, text in self.summary())


def _listed(values: Mapping[str, float], intervals: Any, form: str) -> str:
    known = [name for name in values if math.isfinite(values[name])]
    return (
        ", ".join(f"{name}: {_within(values[name], intervals and intervals[name], form)}" for name in known) or "none"
    )


def _within(value: float, interval: Any, form: str) -> str:
    return f"{value:{form}}" + (f" ({interval[0]:{form}} to {interval[1]:{form}})" if interval else "")


def _numbers(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: _numbers(item) for name, item in value.items()}
    if isinstance(value, list):
        return np.array(value, dtype=float)
    return math.nan if value is None else value


def _pairs(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: _pairs(item) for name, item in value.items()}
    return tuple(map(_numbers, value))
