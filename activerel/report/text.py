"""Numbers and users' names as text to be read."""

import math
import re
from typing import Any

MISSING = "–"
UNSUPPORTED = "not supported"
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
# Control characters, halves of surrogate pairs, and marks that reverse the text after them.
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]+")


def one_line(value: object) -> str:
    """Return `value` as one line that every output format can hold."""
    return _UNPRINTABLE.sub(" ", str(value))


def known(value: Any) -> bool:
    """Whether `value` is a finite number; a saved result has None for any other."""
    return value is not None and math.isfinite(value)


def scientific(value: float, digits: int = 3, *, trim: bool = False) -> str:
    """Return 7.90×10⁻³; with `trim`, 7.9×10⁻³ and 10⁻³."""
    if value == 0:
        return "0"
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    if trim and "." in mantissa:
        mantissa = mantissa.rstrip("0").rstrip(".")
    factor = "" if trim and mantissa == "1" else f"{mantissa}×"
    return f"{factor}10{str(int(exponent)).translate(_RAISED)}"


def probability(value: float | None) -> str:
    """Return three significant digits, with a power of ten below 0.1."""
    if value is None or not known(value):
        return MISSING
    if value in (0, 1):
        return f"{value:.0f}"
    if 0.9995 <= value < 1:
        return f"1 − {scientific(1 - value, 2)}"
    return f"{value:#.3g}" if value >= 0.1 else scientific(value)


def number(value: float | None, digits: int = 4) -> str:
    """Return a physical value to `digits` significant digits."""
    if value is None or not known(value):
        return MISSING
    if value and not 1e-3 <= abs(value) < 1e6:
        return scientific(value, digits, trim=True)
    return f"{value:,.0f}" if abs(value) >= 10 ** (digits - 1) else f"{value + 0.0:.{digits}g}"


def fixed(value: float | None, decimals: int = 2) -> str:
    """Return `value` with that many decimals."""
    return f"{value:z,.{decimals}f}" if known(value) else MISSING


def percent(share: float | None, decimals: int = 1, *, signed: bool = False) -> str:
    """Return a share as a percentage."""
    return f"{share:{'+' * signed}z,.{decimals}%}" if known(share) else MISSING
