"""What an analysis returns."""

import html
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from activerel import questions
from activerel.errors import InputError
from activerel.questions import Answer
from activerel.questions.outputs import FRACTILES
from activerel.solution import Curve, Progress, Solution, Step, plain
from activerel.surrogate import Surrogate
from activerel.tables import write_file

__all__ = ["Curve", "Progress", "Result", "Step", "plain"]

FORMAT = 1

_UNSAVED = ("problem", "configured")


@dataclass(frozen=True, eq=False, repr=False)
class Result(Solution):
    """The probability of failure over the period, how far to trust it, and the questions that it can answer.

    It has the attributes of `Solution`. Each follow-up question returns an `Answer`, and calls no model.
    """

    surrogate: Surrogate | None = None
    answers: tuple[Answer, ...] = ()

    def service_life(self, *, pf: float | None = None, beta: float | None = None) -> Answer:
        """Return the time at which Pf(start, t) reaches the target `pf` or `beta`; inf if that is beyond the period."""
        return questions.service_life(self, pf=pf, beta=beta)

    def annual_pf(self, year: float = 1.0) -> Answer:
        """Return each whole year's Pf, given survival until it begins. `year` is its length in the unit of time."""
        return questions.annual_pf(self, year)

    def given_survival(self, now: float, until: float | None = None) -> Answer:
        """Return Pf from `now` to `until`, or to the end of the period, given no failure up to `now`."""
        return questions.given_survival(self, now, until)

    def next_inspection(
        self, *, pf: float | None = None, beta: float | None = None, annual: bool = False, year: float = 1.0
    ) -> Answer:
        """Return the time, from the last observation on, at which the updated Pf reaches the target `pf` or `beta`.

        With `annual`, the target is for the Pf of one year, whose length in the unit of time is `year`.
        """
        return questions.next_inspection(self, pf, beta, annual, year)

    def partial_factors(
        self, characteristic: Mapping[str, float] | None = None, *, fractiles: Mapping[str, float] | None = None
    ) -> Answer:
        """Return the design point as `value`, with the sensitivity factors `alpha`.

        Args:
            characteristic: characteristic values by input. Each of those inputs gets the `ratio` of its design value
                to that, and a partial factor `gamma`.
            fractiles: characteristic values as probabilities, such as 0.05 for a strength.
        """
        return questions.partial_factors(self, *({} if each is None else each for each in (characteristic, fractiles)))

    def sensitivity(self) -> Answer:
        """Return each input's importance for failure, with the derivatives of Pf as `d_mean` and `d_std`."""
        return questions.sensitivity(self)

    def mode_shares(self) -> Answer:
        """Return the share of each failure mode of a system."""
        return questions.mode_shares(self)

    def distribution(
        self, output: str, fractiles: float | Sequence[float] = FRACTILES, at: float | None = None
    ) -> Answer:
        """Return fractiles of one of the solver's outputs, at the instant `at` or else at the end of the period.

        The answer's `values` and `values_interval` give its distribution function at the `probabilities`.
        """
        return questions.distribution(self, output, fractiles, at)

    def with_answers(self, *answers: Answer) -> "Result":
        """Return the result with these answers added, so that its summary, JSON and report have them."""
        for answer in answers:
            if not hasattr(answer, "question"):
                raise InputError(f"with_answers takes answers such as result.sensitivity(), not {answer!r:.60}.")
        return replace(self, answers=(*self.answers, *answers))

    def plot(self, *args: Any, **options: Any) -> Any:
        """Draw the figures of the report on Matplotlib axes."""
        from activerel.report.panels import plot  # loads Matplotlib

        return plot(self, *args, **options)

    def report(self, path: str | Path) -> Path:
        """Write one self-contained HTML report."""
        from activerel.report.sections import write_report

        return write_report(self, path)

    def to_dict(self) -> dict[str, Any]:
        """Return the result as plain data. An infinite margin is "inf" or "-inf", and any other such number None."""
        content = {f.name: getattr(self, f.name) for f in fields(self) if f.name not in _UNSAVED}
        if self.values is not None:
            content["values"] = [str(g) if math.isinf(g) else g for g in np.ravel(self.values).tolist()]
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
            return cls(**_restored({f.name: content[f.name] for f in fields(cls) if f.name not in _UNSAVED}))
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
        rows = _design_rows(self.design) if "design" in self.details else []
        rows += [("Method", self.method), ("Pf", f"{self.pf:.4g}" if math.isfinite(self.pf) else "none")]
        if self.interval:
            rows.append(("95% interval", f"{self.interval[0]:.4g} to {self.interval[1]:.4g}"))
        rows += [("Beta", f"{self.beta:.4f}")] if math.isfinite(self.beta) else []
        rows += _updating_rows(self.details) if "before" in self.details else []
        rows += [
            ("Model calls", f"{self.calls:,}"),
            ("Status", self.details.get("design", {}).get("status", self.status)),
        ]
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


def _design_rows(design: Mapping[str, Any]) -> list[tuple[str, str]]:
    def shown(value: float | None, form: str) -> str:
        return "unknown" if value is None or math.isnan(value) else f"{value:{form}}"

    values = ", ".join(f"{name} = {shown(value, '.5g')}" for name, value in design["values"].items())
    rows = [("Design", values), ("Cost", shown(design["cost"], ".5g"))]
    for row in design["targets"]:
        beta, low, high = (shown(value, ".3f") for value in (row["beta"], *row["interval"]))
        rows.append(
            (f"Target {row['mode'] or ''}".strip(), f"beta {row['target']:.4g}; reached {beta} ({low} to {high})")
        )
    return rows


def _updating_rows(details: Mapping[str, Any]) -> list[tuple[str, str]]:
    before, log_evidence = details["before"], details["log_evidence"]
    low, high = before["interval"]
    rough = "; the calls were not chosen for it" * (not before["trusted"])
    evidence = f"{details['evidence']:.3g}" if abs(log_evidence or 0) < 600 else f"exp({log_evidence:.1f})"
    return [("Pf before", f"{before['pf']:.4g} ({low:.4g} to {high:.4g}){rough}"), ("Evidence", evidence)]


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
        "surrogate": content["surrogate"] and Surrogate.from_dict(content["surrogate"]),
        "answers": tuple(Answer.from_dict(answer) for answer in content["answers"]),
    }
