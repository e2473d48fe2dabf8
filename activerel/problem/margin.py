"""A margin given as its two sides."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Margin:
    """What a model may return in place of g = resistance − load, for methods that use the two apart.

    Args:
        resistance, load: numbers, or arrays with one entry for each point.

    >>> def model(fy, area, force):
    ...     return Margin(fy * area, force)
    >>> model(235, 2, 400).resistance
    470
    """

    resistance: Any
    load: Any


def difference(margin: Any) -> Any:
    """Return g: the difference of the sides of a `Margin`, and anything else as it is."""
    return margin.resistance - margin.load if isinstance(margin, Margin) else margin
