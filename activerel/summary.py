"""The headline figures of a result, for a terminal or a notebook."""

import math
from collections.abc import Mapping
from typing import Any

from activerel import judgement
from activerel.solution import Solution

_NO_BETA = "not given: the calls do not support it"


def summary(result: Solution) -> list[tuple[str, str]]:
    """Return (label, text) rows."""
    rows = _design_rows(result.design) if "design" in result.details else []
    rows += [("Method", result.method), ("Pf", f"{result.pf:.4g}" if math.isfinite(result.pf) else "none")]
    if result.interval:
        rows.append(("95% interval", f"{result.interval[0]:.4g} to {result.interval[1]:.4g}"))
    rows += [("Beta", f"{result.beta:.4f}" if judgement.has_beta(result) else _NO_BETA)] * math.isfinite(result.beta)
    rows += [("Verdict", _verdict_text(each)) for each in judgement.verdicts(result)]
    rows += _updating_rows(result.details) if "before" in result.details else []
    rows += [
        ("Model calls", f"{result.calls:,}"),
        ("Status", result.details.get("design", {}).get("status", result.status)),
    ]
    rows += [("Warning", text) for text in result.warnings if text != result.status]
    return rows + [row for answer in result.answers for row in answer.summary()]


def _design_rows(design: Mapping[str, Any]) -> list[tuple[str, str]]:
    def shown(value: float | None, form: str) -> str:
        return "unknown" if value is None or math.isnan(value) else f"{value:{form}}"

    values = ", ".join(f"{name} = {shown(value, '.5g')}" for name, value in design["values"].items())
    rows = [("Design", values), ("Cost", shown(design["cost"], ".5g"))]
    for row in design["targets"]:
        beta = float(judgement.supported_beta(row["beta"], row["interval"]))
        span = " to ".join(shown(value, ".3f") for value in row["interval"])
        reached = span if math.isnan(beta) else f"{beta:.3f} ({span})"
        rows.append((f"Target {row['mode'] or ''}".strip(), f"beta {row['target']:.4g}; reached {reached}"))
    return rows


def _verdict_text(verdict: judgement.Verdict) -> str:
    mode = f" in {verdict.mode}" * bool(verdict.mode)
    return f"{verdict.word}{mode}, against beta = {verdict.target:.4g}. {verdict.reason}"


def _updating_rows(details: Mapping[str, Any]) -> list[tuple[str, str]]:
    before, log_evidence = details["before"], details["log_evidence"]
    low, high = before["interval"]
    rough = "; the calls were not chosen for it" * (not before["trusted"])
    evidence = f"{details['evidence']:.3g}" if abs(log_evidence or 0) < 600 else f"exp({log_evidence:.1f})"
    return [("Pf before", f"{before['pf']:.4g} ({low:.4g} to {high:.4g}){rough}"), ("Evidence", evidence)]
