"""From the verified problem of the best design to what is said of that design."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from activerel.learning.convergence import endings
from activerel.problem.arrays import Array
from activerel.sizing.space import DesignSpace, text
from activerel.sizing.targets import Target
from activerel.solution import Solution


def described(
    solution: Solution,
    space: DesignSpace,
    targets: tuple[Target, ...],
    design: Array | None,
    figures: Sequence[tuple[float, float, float]],
) -> Solution:
    """Return the solution with `design` in its details. `figures` are each target's (low, high, Pf)."""
    values = dict.fromkeys(space.names, np.nan) if design is None else space.values(design)
    rows: list[dict[str, Any]] = [
        {"mode": t.mode, "target": _beta(t.pf), "beta": _beta(pf), "interval": (_beta(high), _beta(low))}
        for t, (low, high, pf) in zip(targets, figures or [(0, 1, np.nan)] * len(targets), strict=True)
    ]
    short = [row for row in rows if not row["interval"][0] >= row["target"]]
    ended = solution.converged or solution.status == endings.NO_FAILURE.status
    found = {
        "values": values,
        "cost": np.nan if design is None else space.cost(design),
        "converged": solution.converged and not short,
        "feasible": not short if ended else None,
        "status": _status(solution, values, short, ended),
        "targets": rows,
        "variables": {v.name: {"low": v.low, "high": v.high, "sizes": list(v.sizes)} for v in space.variables},
    }
    if ended and not solution.converged:  # all that is known is a bound, which may be enough
        found["converged"], found["feasible"] = not short, not short or None
    solution = replace(solution, details={**solution.details, "design": found})
    if design is None or solution.surrogate is None:
        return solution
    return replace(solution, surrogate=replace(solution.surrogate, constants=space.problem(design).constants))


def best_guess(solution: Solution) -> str:
    """Return the status of a design whose analysis has not converged."""
    return f"{solution.status} The design is only the best guess so far."


def _beta(pf: float) -> float:
    return float(-special.ndtri(pf)) + 0.0


def _status(solution: Solution, values: dict[str, Any], short: list[dict[str, Any]], ended: bool) -> str:
    if not solution.converged and (short or not ended):
        return best_guess(solution)
    if not short:
        return (
            "Converged: the whole 95% interval meets the target, and the calls leave no design plausible that is "
            "enough and clearly cheaper."
        )
    worst = min(short, key=lambda row: row["beta"] - row["target"])
    mode = f" in {worst['mode']}" * bool(worst["mode"])
    verdict = "is enough" if worst["interval"][1] < worst["target"] else "is enough beyond doubt"
    reached = f"has beta = {worst['beta']:.2f}" if worst["beta"] > -1.5 else "nearly always fails"
    return (
        f"No design within the bounds {verdict}. The safest that was found, {text(values)}, "
        f"{reached}{mode}, against a target of {worst['target']:.3g}. Widen the bounds."
    )
