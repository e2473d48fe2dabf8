"""A problem's inputs and their dependence in words, from its description."""

from collections.abc import Mapping
from typing import Any


def label(problem: Mapping[str, Any], name: str, kind: str) -> str:
    """Return an input's "unit" or "description", or the unit of the time t. It is empty if there is none."""
    if name == "t" and problem.get("time"):
        return problem["time"].get(kind, "")
    return problem.get("labels", {}).get(name, {}).get(kind, "")


def with_unit(problem: Mapping[str, Any], name: str) -> str:
    """Return the name, followed by the unit if there is one."""
    return f"{name} ({unit})" if (unit := label(problem, name, "unit")) else name


def with_description(problem: Mapping[str, Any], name: str) -> str:
    """Return the name, followed by the description if there is one."""
    return f"{name}: {text}" if (text := label(problem, name, "description")) else name


def dependence_rows(problem: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Return a title and a value for each correlation and copula."""
    titles = {"correlation": "Correlation", "rank_correlation": "Rank correlation", "copulas": "Copula"}
    return [
        (f"{title} of {' and '.join(names)}", value if isinstance(value, str) else f"{value:g}")
        for key, title in titles.items()
        for *names, value in problem.get(key, ())
    ]
