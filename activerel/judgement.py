"""What an interval allows to be said: where β is supported, and whether a target is met."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from activerel.errors import InputError
from activerel.learning.convergence.goal import grid_indices, target_probability
from activerel.learning.estimation.posterior import FLOOR
from activerel.problem.arrays import Array, Mask
from activerel.solution import AnswerData, Solution

WIDEST = 0.5
"""The widest 95% interval of β at which β is still given."""
_CERTAIN = 0.99  # above this Pf, the interval of β grows without limit although Pf is known well


def supported(pf: Any, interval: Any, learned: bool = True) -> Mask:
    """Return where the `interval` (low, high) of `pf` pins β down. Without one, that is wherever Pf is above 0.

    A Pf that was `learned` by a surrogate is not resolved below `FLOOR`.
    """
    pf = np.array(pf, dtype=float)
    if interval is None:
        return pf > 0
    low, high = special.ndtri(np.minimum(np.array(interval, dtype=float), _CERTAIN))
    return (pf > FLOOR * learned) & (high <= low + WIDEST)


def supported_times(result: Solution) -> Mask:
    """Return for each instant of the curve whether the calls support it. Up to an observed survival, none is needed."""
    curve, seen = result.curve, result.description.get("observations", ())
    survived = curve.times <= max((t for each in seen for t in each.get("until", ())), default=-math.inf)
    return supported(curve.pf, curve.band, result.surrogate is not None) | (survived & (curve.pf == 0))


def supported_years(result: Solution, edges: Array) -> list[bool]:
    """Return for each year whether the curve is supported at its end.

    With observations the band is narrow only at a few instants, whatever the calls, so it says nothing here.
    """
    ends = supported_times(result)[grid_indices("year", edges[1:].tolist(), result.curve.times)]
    return (ends | (not result.curve.band or bool(result.description.get("observations")))).tolist()


def yearly_beta(answer: AnswerData) -> Array:
    """Return each year's β of an annual Pf, with NaN where it is not supported."""
    given = supported(answer.value, answer.interval) & answer.details.get("supported", True)
    return np.where(given, -special.ndtri(answer.value), np.nan)


def has_beta(result: Solution) -> bool:
    """Whether the calls support the β of the whole period."""
    return math.isfinite(result.beta) and bool(supported(result.pf, result.interval, result.surrogate is not None))


def supported_beta(beta: Any, interval: Any) -> Any:
    """Return a surrogate's `beta`, with NaN where its `interval` of β is too wide."""
    beta = np.array(beta, dtype=float)
    return np.where(supported(special.ndtr(-beta), special.ndtr(-np.array(interval, dtype=float)[::-1])), beta, np.nan)


def target_index(pf: float | None, beta: float | None, prefix: str = "target_") -> float:
    """Return a target as β, from exactly one of the two ways to give it."""
    level = target_probability(pf, beta, prefix)
    return float(-special.ndtri(level) if beta is None else beta)


def signed(author: str | None, pf: float | None, beta: float | None) -> dict[str, Any]:
    """Return the entries of a result's record for an author and a target, as far as they are given."""
    if not isinstance(author, str | None):
        raise InputError(f"author must be text, not {author!r:.60}.")
    target = {} if pf is None and beta is None else {"target_beta": target_index(pf, beta)}
    return target | ({"author": author} if author else {})


@dataclass(frozen=True)
class Verdict:
    """The `word` "pass", "fail" or "undecided" against a `target` β, for a `mode` or the whole, and the `reason`."""

    word: str
    target: float
    reason: str
    mode: str | None = None


def verdict(result: Solution, target: float) -> Verdict:
    """Judge the result's interval against a target β."""
    return _judged(result, target, result.interval)


def verdicts(result: Solution) -> list[Verdict]:
    """Judge the result against each target that it has: its design's, and its report's or else its method's."""
    found = [
        _judged(result, row["target"], special.ndtr(-np.array(row["interval"][::-1], dtype=float)), row["mode"])
        for row in map(_with_open_ends, result.details.get("design", {}).get("targets", ()))
    ]
    target, own = result.record.get("target_beta"), [result.options.get(key) for key in ("target_pf", "target_beta")]
    if target is None and own != [None, None]:
        target = target_index(own[0], own[1])
    if target is not None and not any(each.mode is None and math.isclose(each.target, target) for each in found):
        found.append(verdict(result, target))
    return found


def _with_open_ends(row: dict[str, Any]) -> dict[str, Any]:
    """A saved design has None for an infinite end."""
    low, high = row["interval"]
    return row | {"interval": (-math.inf if low is None else low, math.inf if high is None else high)}


def _judged(result: Solution, target: float, interval: Any, mode: str | None = None) -> Verdict:
    def said(word: str, reason: str) -> Verdict:
        return Verdict(word, target, reason, mode)

    if not result.converged:
        return said("undecided", "The analysis did not converge.")
    if interval is None:
        return said("undecided", "This method gives no interval, so its error is unknown.")
    (low, high), level, bound = interval, special.ndtr(-target), result.details.get("bound")
    if low > level:
        if bound == "upper":
            return said("undecided", "The method gives only an upper bound of Pf, which is above the target.")
        return said("fail", "The whole 95% interval falls short of the target.")
    if not high <= level:
        return said("undecided", "The target lies within the 95% interval. A more precise analysis may decide it.")
    if bound == "lower":
        return said("undecided", "The method gives only a lower bound of Pf.")
    if result.options.get("t") is not None:
        return said("undecided", "The interval is for one instant, and not for the period.")
    if high + _unjudged(result.details) > level:
        return said("undecided", "The target may be missed if the structure fails where the model gave no value.")
    return said("pass", "The whole 95% interval meets the target.")


def _unjudged(details: Mapping[str, Any]) -> float:
    """Return the most probability that lies where the model gave no value; all, if the method has not measured it."""
    unmeasured = float(bool(details.get("failed_calls")))
    return max(details.get("unknown_interval", [details.get("unknown_mass", unmeasured)]))
