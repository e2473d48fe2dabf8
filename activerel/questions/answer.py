"""What every follow-up question returns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from activerel.judgement import yearly_beta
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
    """The answer to a follow-up question of a `Result`: a figure, and how far to trust it.

    Attributes:
        question: "service_life", "annual_pf", "given_survival", "sensitivity", "mode_shares", "distribution",
            "next_inspection", "partial_factors" or "what_if".
        title: the question in words.
        value: a number, an array with one entry for each year, or a dict by name.
        interval: its 95% interval: a pair like `value`, or a dict of pairs; None where the method has none.
        trusted: False where the answer leans on what the analysis has not learned, or its error is unknown.
        status: the same in words.
        refine: the options with which `analyze(problem, start=result, **refine)` learns what this answer needs.
        calls: the model calls that were made for this answer alone.
        details: what the question adds. Each key also reads as an attribute.

    >>> import activerel as ar
    >>> inputs = {"R": ar.Normal(mean=5, std=1)}
    >>> wear = ar.Problem(lambda R, t: R - t / 4, inputs, ar.Time(0, 16, nodes=17), vectorized=True)
    >>> life = ar.analyze(wear, "mcs", rng=0).service_life(beta=2)
    >>> round(life.value), life.interval[0] < life.value < life.interval[1], life.trusted
    (12, True, True)
    """

    @classmethod
    def what_if(cls, name: str, changed: Solution) -> "Answer":
        """Return the result of a `changed` problem as an answer, under the `name` of that case."""
        status = " ".join(dict.fromkeys([changed.status, *changed.warnings]))
        details = {"name": name, "problem": changed.description}
        figures = changed.pf, changed.interval, changed.converged, status
        return cls("what_if", f"Pf if {name}", *figures, calls=changed.calls, details=details)

    def plot(self, ax: Any = None) -> Any:
        """Draw the answer on the Matplotlib axes `ax`, or in a new figure, and return the axes.

        A sensitivity takes two axes. An answer that is one number has no plot.
        """
        from activerel.report.answer_figures import plot  # loads Matplotlib

        return plot(self, ax)

    def to_dict(self) -> dict[str, Any]:
        """Return the answer as plain data, with None for a number that is not finite."""
        return plain(self)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Answer":
        """Return the answer for the `data` that `to_dict` gave."""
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
            index = f", beta {(beta := yearly_beta(self)[i]):.2f}" * math.isfinite(beta)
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
