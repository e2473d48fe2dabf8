"""A margin given as its two sides."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Margin:
    """What a model may return in place of g = resistance − load, for methods that use the two apart."""

    resistance: Any
    load: Any
