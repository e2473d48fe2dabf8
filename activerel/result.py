"""What an analysis returns."""

import html
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from activerel import judgement, questions
from activerel.errors import InputError
from activerel.problem.arrays import Mask
from activerel.questions import Answer
from activerel.questions.outputs import FRACTILES
from activerel.solution import Curve, Progress, Solution, Step, plain
from activerel.summary import summary
from activerel.surrogate import Surrogate
from activerel.tables import write_file

__all__ = ["Curve", "Progress", "Result", "Step", "plain"]

FORMAT = 2

_UNSAVED = ("problem", "configured")


@dataclass(frozen=True, eq=False, repr=False)
class Result(Solution):
    """The probability of failure over the period, how far to trust it, and the questions that it can answer.

    `analyze` makes it. Each follow-up question returns an `Answer`, and calls no model.

    Attributes:
        pf, beta: the estimate and −Φ⁻¹(pf); NaN where a method has none to give.
        interval: a 95% pair (low, high) that covers surrogate and sampling error, or None where a method has none.
        curve: Pf(start, t) as the arrays `times`, `pf`, `beta`, `low` and `high`, each of shape (instants,). It has
            one instant for a time-invariant problem. Without a band, `low` and `high` are None.
        converged, status, warnings: whether the method met its own criterion, that in words, and what else to know.
        calls: the true-model calls that this analysis made.
        history: the running estimate, as steps with `calls`, `pf`, `low`, `high` and `phase`.
        details: what the method adds, such as design points or rates. Each key also reads as an attribute.
        points, values, surrogate: the n calls of a learning method, as a dict of arrays (n,) in physical units and
            their margins (n,), and what it fitted to them.
        method, options, seed, versions, seconds: how it was run.
        problem, description: the problem, and the same as plain data. A loaded result has only the second.
        answers: the follow-up answers that are shown, saved and reported with it; see `with_answers`.
        configured: the method object that was run, whose settings the follow-up questions use. It is not saved.
        record: what a checker needs: the `date`, the `model` as rows of a label and a text, its `files` with their
            SHA-256, the call that would `repeat` the run, and any `author` and `target_beta`.

    >>> import activerel as ar
    >>> worn = ar.Problem(lambda R, t: R - 0.1 * t, {"R": ar.Normal(mean=4, std=1)}, ar.Time(0, 20, nodes=21))
    >>> result = ar.analyze(worn, "form")
    >>> round(result.beta, 3), result.converged, result.curve.pf.shape
    (2.0, True, (21,))
    """

    surrogate: Surrogate | None = None
    answers: tuple[Answer, ...] = ()

    @property
    def supported(self) -> Mask:
        """Whether the calls support β at each instant of `curve`, shape (instants,): its band is at most 0.5 wide."""
        return judgement.supported_times(self)

    def verdict(self, *, pf: float | None = None, beta: float | None = None) -> str:
        """Judge the 95% interval against a target for the period, which is either `pf` or `beta`.

        Returns:
            "pass" if the whole interval meets the target, "fail" if none of it does, and else "undecided". It is always
            "undecided" for a run that has not converged or has no interval.

        >>> import activerel as ar
        >>> tie = ar.Problem(lambda R, S: R - S, {"R": ar.Normal(mean=25, std=4), "S": ar.Normal(mean=10, std=3)})
        >>> result = ar.analyze(tie, "importance", rng=0)
        >>> result.verdict(beta=2.5), result.verdict(pf=1e-4), ar.analyze(tie, "form").verdict(beta=2.5)
        ('pass', 'fail', 'undecided')
        """
        return judgement.verdict(self, judgement.target_index(pf, beta, "")).word

    def service_life(self, *, pf: float | None = None, beta: float | None = None) -> Answer:
        """Find the time at which Pf(start, t) reaches a target, which is either `pf` or `beta`.

        Returns:
            An `Answer` whose `value` is that time, or inf if it lies beyond the period.

        >>> import activerel as ar
        >>> worn = ar.Problem(lambda R, t: R - 0.1 * t, {"R": ar.Normal(mean=4, std=1)}, ar.Time(0, 20, nodes=21))
        >>> round(ar.analyze(worn, "form").service_life(beta=3).value, 1)
        10.0
        """
        return questions.service_life(self, pf=pf, beta=beta)

    def annual_pf(self, year: float = 1.0) -> Answer:
        """Find each whole year's Pf, given survival until it begins. `year` is its length in the unit of time.

        Returns:
            An `Answer` whose `value` has the shape (years,), between the times `edges` of shape (years + 1,).

        >>> import activerel as ar
        >>> worn = ar.Problem(lambda R, t: R - 0.1 * t, {"R": ar.Normal(mean=4, std=1)}, ar.Time(0, 20, nodes=21))
        >>> ar.analyze(worn, "form").annual_pf(year=10).value.round(4).tolist()
        [0.0013, 0.0214]
        """
        return questions.annual_pf(self, year)

    def given_survival(self, now: float, until: float | None = None) -> Answer:
        """Find Pf from `now` to `until`, or to the end of the period, given no failure up to `now`.

        Returns:
            An `Answer` whose `value` is that probability.

        >>> import activerel as ar
        >>> worn = ar.Problem(lambda R, t: R - 0.1 * t, {"R": ar.Normal(mean=4, std=1)}, ar.Time(0, 20, nodes=21))
        >>> round(ar.analyze(worn, "form").given_survival(10).value, 4)
        0.0214
        """
        return questions.given_survival(self, now, until)

    def next_inspection(
        self, *, pf: float | None = None, beta: float | None = None, annual: bool = False, year: float = 1.0
    ) -> Answer:
        """Find the time, from the last observation on, at which the updated Pf reaches a target.

        Args:
            pf, beta: the target; one of the two.
            annual: whether the target is for the Pf of one year, and not for Pf(start, t).
            year: the length of a year in the unit of time.

        Returns:
            An `Answer` whose `value` is that time, or inf if it lies beyond the period.

        >>> import activerel as ar
        >>> worn = ar.Problem(lambda R, t: R - 0.1 * t, {"R": ar.Normal(mean=4, std=1)}, ar.Time(0, 20, nodes=21))
        >>> round(ar.analyze(worn, "form").next_inspection(beta=2.5).value, 1)
        15.0
        """
        return questions.next_inspection(self, pf, beta, annual, year)

    def partial_factors(
        self, characteristic: Mapping[str, float] | None = None, *, fractiles: Mapping[str, float] | None = None
    ) -> Answer:
        """Find the design point of the surrogate, and the partial factors that follow from it.

        Args:
            characteristic: characteristic values by input.
            fractiles: characteristic values as probabilities, such as 0.05 for a strength.

        Returns:
            An `Answer` with dicts by input: the design values as `value`, the sensitivity factors `alpha`, and for each
            characteristic value the `ratio` of the design value to it and the partial factor `gamma`.

        >>> import activerel as ar
        >>> tie = ar.Problem(lambda R, S: R - S, {"R": ar.Normal(mean=25, std=4), "S": ar.Normal(mean=10, std=3)})
        >>> found = ar.analyze(tie, "lean", tolerance=0.2, rng=0).partial_factors({"S": 14})
        >>> round(found.value["S"], 1), round(found.alpha["R"], 1), round(found.gamma["S"], 1)
        (15.4, 0.8, 1.1)
        """
        return questions.partial_factors(self, *({} if each is None else each for each in (characteristic, fractiles)))

    def sensitivity(self) -> Answer:
        """Find how much each input matters for failure, from the surrogate.

        Returns:
            An `Answer` with dicts by input: its share as `value`, and the derivatives of Pf as `d_mean` and `d_std`.

        >>> import activerel as ar
        >>> tie = ar.Problem(lambda R, S: R - S, {"R": ar.Normal(mean=25, std=4), "S": ar.Normal(mean=10, std=3)})
        >>> round(ar.analyze(tie, "lean", tolerance=0.2, rng=0).sensitivity().value["R"], 1)
        0.6
        """
        return questions.sensitivity(self)

    def mode_shares(self) -> Answer:
        """Find the share of each failure mode of a system, from the surrogate.

        Returns:
            An `Answer` whose `value` is a dict of shares by mode.

        >>> import activerel as ar
        >>> load = {"S": ar.Normal(mean=0, std=1)}
        >>> tie = ar.Problem(lambda S: {"yield": 2 - S, "buckling": 2.5 + S}, load, system="series")
        >>> round(ar.analyze(tie, "lean", tolerance=0.2, rng=0).mode_shares().value["yield"], 1)
        0.8
        """
        return questions.mode_shares(self)

    def distribution(
        self, output: str, fractiles: float | Sequence[float] = FRACTILES, at: float | None = None
    ) -> Answer:
        """Find the distribution of one of the solver's outputs, from the surrogate.

        Args:
            output: its name.
            fractiles: one probability or several.
            at: the instant; by default the end of the period.

        Returns:
            An `Answer` whose `value` is a dict of the fractiles. Its arrays `values` and `values_interval` give the
            distribution function at the `probabilities`.

        >>> import activerel as ar
        >>> model = ar.Model(lambda S: {"stress": 10 * S}, margin=lambda stress: 160 - stress)
        >>> tie = ar.Problem(model, {"S": ar.Normal(mean=10, std=3)})
        >>> round(ar.analyze(tie, "lean", tolerance=0.2, rng=0).distribution("stress", 0.5).value["50%"])
        100
        """
        return questions.distribution(self, output, fractiles, at)

    def with_answers(self, *answers: Answer) -> "Result":
        """Return a copy of the result with `answers` added, so that its summary, JSON and report have them.

        >>> import activerel as ar
        >>> worn = ar.Problem(lambda R, t: R - 0.1 * t, {"R": ar.Normal(mean=4, std=1)}, ar.Time(0, 20, nodes=21))
        >>> result = ar.analyze(worn, "form")
        >>> [answer.question for answer in result.with_answers(result.service_life(beta=3)).answers]
        ['service_life']
        """
        for answer in answers:
            if not hasattr(answer, "question"):
                raise InputError(f"with_answers takes answers such as result.sensitivity(), not {answer!r:.60}.")
        return replace(self, answers=(*self.answers, *answers))

    def plot(self, kind: str | None = None, *, ax: Any = None) -> Any:
        """Draw the figures of the report with Matplotlib.

        Args:
            kind: one figure: "pf", "beta", "estimate", "updating", "convergence", "margins", "instants", "inputs",
                "leave-one-out", "histories", "responses", "forecasts", "rate", "importance" or "density".
            ax: the axes to draw it on. Without `kind`, they get the result's first figure.

        Returns:
            The axes of that figure; with neither argument, an array of the axes of all that the result has.

        >>> from matplotlib.figure import Figure
        >>> import activerel as ar
        >>> worn = ar.Problem(lambda R, t: R - 0.1 * t, {"R": ar.Normal(mean=4, std=1)}, ar.Time(0, 20, nodes=21))
        >>> ar.analyze(worn, "form").plot("beta", ax=Figure().subplots()).get_ylabel()
        'β(t)'
        """
        from activerel.report.panels import plot  # loads Matplotlib

        return plot(self, kind, ax=ax)

    def report(
        self,
        path: str | Path,
        *,
        author: str | None = None,
        target_beta: float | None = None,
        target_pf: float | None = None,
    ) -> Path:
        """Write one HTML file for a checker, which loads nothing and prints on A4.

        Args:
            path: the file.
            author: who prepared it, in place of any in the problem file.
            target_beta, target_pf: a target for the period, against which the report gives its `verdict`.

        Returns:
            The path.

        >>> import activerel as ar
        >>> tie = ar.Problem(lambda R, S: R - S, {"R": ar.Normal(mean=25, std=4), "S": ar.Normal(mean=10, std=3)})
        >>> page = ar.analyze(tie, "form").report("tie.html", author="A. Rossi", target_beta=3.8)
        >>> "Undecided" in page.read_text(encoding="utf-8")
        True
        """
        from activerel.report.sections import write_report

        signed = judgement.signed(author, target_pf, target_beta)
        return write_report(replace(self, record=self._whole_record | signed), path)

    @cached_property
    def _whole_record(self) -> dict[str, Any]:
        """The record with the surrogate's design point, which is sought only when a file needs it."""
        asked = "design_point" in self.details or any(a.question == "partial_factors" for a in self.answers)
        if asked or self.surrogate is None or self.problem is None:
            return dict(self.record)
        try:
            found = self.partial_factors().to_dict()
        except Exception as error:  # whatever stops the search must not keep the result from being saved
            found = {"status": str(error).replace("partial_factors", "The search")}
        return {**self.record, "design_point": found}

    def to_dict(self) -> dict[str, Any]:
        """Return the result as plain data. An infinite margin is "inf" or "-inf", and any other such number None.

        >>> import activerel as ar
        >>> tie = ar.Problem(lambda R, S: R - S, {"R": ar.Normal(mean=25, std=4), "S": ar.Normal(mean=10, std=3)})
        >>> ar.analyze(tie, "form").to_dict()["method"]
        'form'
        """
        content = {f.name: getattr(self, f.name) for f in fields(self) if f.name not in _UNSAVED}
        if self.values is not None:
            content["values"] = [str(g) if math.isinf(g) else g for g in np.ravel(self.values).tolist()]
        content |= {"surrogate": self.surrogate and self.surrogate.to_dict(), "record": self._whole_record}
        return plain({"format": FORMAT, "pf": self.pf, "beta": self.beta} | content)

    def to_json(self, path: str | Path | None = None) -> str:
        """Return `to_dict` as strict JSON text, and write it to `path` if one is given.

        >>> import activerel as ar
        >>> tie = ar.Problem(lambda R, S: R - S, {"R": ar.Normal(mean=25, std=4), "S": ar.Normal(mean=10, std=3)})
        >>> ar.analyze(tie, "form").to_json()[:12]
        '{"format": 2'
        """
        text = json.dumps(self.to_dict(), allow_nan=False)
        if path is not None:
            write_file(path, text + "\n")
        return text

    def save(self, path: str | Path) -> None:
        """Write the result to `path` as JSON, for `load`.

        >>> import activerel as ar
        >>> tie = ar.Problem(lambda R, S: R - S, {"R": ar.Normal(mean=25, std=4), "S": ar.Normal(mean=10, std=3)})
        >>> ar.analyze(tie, "form").save("tie.json")
        """
        self.to_json(path)

    @classmethod
    def from_json(cls, text: str | bytes) -> "Result":
        """Return the result in the `text` of `to_json`. Arrays among the details are lists, and `problem` is None.

        >>> import activerel as ar
        >>> tie = ar.Problem(lambda R, S: R - S, {"R": ar.Normal(mean=25, std=4), "S": ar.Normal(mean=10, std=3)})
        >>> round(ar.Result.from_json(ar.analyze(tie, "form").to_json()).beta, 3)
        3.0
        """
        try:
            content = {"answers": [], "record": {}} | json.loads(text)
            if content["format"] > FORMAT:
                raise InputError(f"This result has format {content['format']}. Upgrade activerel to read it.")
            return cls(**_restored({f.name: content[f.name] for f in fields(cls) if f.name not in _UNSAVED}))
        except InputError:
            raise
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(f"This is not a whole activerel result ({type(error).__name__}: {error}).") from None

    @classmethod
    def load(cls, path: str | Path) -> "Result":
        """Return the result at `path`: a file that `save` wrote, or the folder of `activerel run --out`.

        >>> import activerel as ar
        >>> tie = ar.Problem(lambda R, S: R - S, {"R": ar.Normal(mean=25, std=4), "S": ar.Normal(mean=10, std=3)})
        >>> ar.analyze(tie, "form", rng=7).save("results/result.json")
        >>> ar.Result.load("results").record["repeat"]
        "ar.analyze(problem, 'form', rng=7)"
        """
        path = Path(path, "result.json") if Path(path).is_dir() else path
        try:
            return cls.from_json(Path(path).read_bytes())
        except OSError as error:
            raise InputError(f"{path} cannot be read: {error.strerror}.") from None
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def summary(self) -> list[tuple[str, str]]:
        """Return the headline figures as a list of (label, text), as `print` shows them.

        >>> import activerel as ar
        >>> tie = ar.Problem(lambda R, S: R - S, {"R": ar.Normal(mean=25, std=4), "S": ar.Normal(mean=10, std=3)})
        >>> dict(ar.analyze(tie, "form").summary())["Beta"]
        '3.0000'
        """
        return summary(self)

    def __repr__(self) -> str:
        rows = self.summary()
        width = max(13, *(len(label) + 1 for label, _ in rows))
        return "\n".join(f"{label:<{width}}{text}" for label, text in rows)

    def _repr_html_(self) -> str:
        cell = '<{0} style="text-align:left">{1}</{0}>'.format
        rows = (f"<tr>{cell('th', html.escape(a))}{cell('td', html.escape(b))}</tr>" for a, b in self.summary())
        return f"<table>{''.join(rows)}</table>"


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
