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
