"""Numbers and rows as solvers print them: exponents with no letter, columns that touch, and rows of units."""

import re
from collections.abc import Iterable, Iterator, Sequence

from activerel.tables.grids import Cell, Row
from activerel.tables.header import positions
from activerel.tables.numbers import is_result, parse_number

_NO_NUMBER = r"(?i:nan|inf(?:inity)?)\b|\*{3,}"
_EXPONENT = r"[eEdD][-+]?\d"
_PARTS = re.compile(r"[-+−]?(?P<whole>\d*)(?P<mark>[.,])(?P<part>\d*)(?:[eEdD][-+]?(?P<power>\d+))?")
_UNITS_ROWS = 3


def number_pattern(decimal: str | None = None) -> str:
    """Return a regular expression, with no group, for whatever a solver prints in the place of a number.

    It also takes NaN and overflowed fields, so that they are seen and not skipped for an earlier number. With no
    `decimal`, a comma is the decimal mark only in a number such as 1,25E+02.
    """
    mark = "," if decimal == "," else r"\."
    any_mark = mark if decimal else r"(?:\.|,(?=\d\d))"
    forms = (
        rf"\d{any_mark}\d+{_EXPONENT}{{1,3}}(?=\d{any_mark}\d+{_EXPONENT})",  # the next column touches this one
        rf"\d{any_mark}\d+{_EXPONENT}+",
        rf"(?:\d+{mark}\d*|{mark}\d+)(?:[-+]\d{{1,3}}(?!\d|{mark}\d)|[ED] \d\d(?!\d|{mark}\d))",  # 4.125-3, 0.125E 03
        rf"(?:\d+{mark}?\d*|{mark}\d+)(?:{_EXPONENT}+)?",
        _NO_NUMBER,
    )
    return f"[-+−]?(?:{'|'.join(forms)})"


def printed_number(text: str, decimal: str | None = None) -> float | None:
    """Return the one number that `text` holds, or None."""
    text = text.strip()
    if not re.fullmatch(number_pattern(decimal) + "%?", text):
        return None
    return parse_number(_with_letter(text).replace(",", "."))


def _with_letter(text: str) -> str:
    return re.sub(r"(?<=[\d.,])(?=[-+]\d)|[ED] ", "E", text)


def is_whole(text: str, start: int, end: int, decimal: str | None = None, *, commas_separate: bool = False) -> bool:
    """Whether the number `text[start:end]` has no sign, digit or exponent outside that span."""
    before, taken, after = text[max(start - 40, 0) : start], text[start:end], text[end : end + 400]
    mark = "," if decimal == "," else r"\."
    grouping = "[.'’]" if decimal == "," else "['’]" if commas_separate or decimal else "[,'’]"
    if re.search(r"[\d.][eEdD]$", before) and taken[0] in "-+":
        return False
    if (
        re.search(rf"\d{mark}\d*$", before)
        and re.fullmatch(r"[-+]\d+", taken)
        and not re.search(r"[eEdD]", before[-5:])
    ):
        return False
    if re.match(r"[\d.,]", taken):
        if re.search(rf"\d{grouping}$", before) and re.match(r"\d{3}(?!\d)|\d+(?![\d.])", taken):
            return False
        if re.search(rf"(?:[-−]|[\d.][eEdD]\+?|\d{mark}\d*\+)$", before):
            return False
        if re.search(rf"(?:\d|{mark})$", before) and not re.search(f"{_like(taken)}$", before):
            return False
    if re.match(rf"\d|{mark}\d", after):
        return bool(re.match(rf"(?:{_like(taken)})+(?!\d|{mark}\d)", after))
    if re.match(rf"{_EXPONENT}|[qQ][-+]\d|[eEdD][-+]|E\Z|[ED] \d\d\b|#[A-Z]|\*\^| ?[x×*·] ?10(?:\^|\*\*|⁻)", after):
        return False
    if taken.lstrip("-+−").isdigit():
        return not re.match(r"[.'’]\d" if decimal == "," else r"['’]\d" if decimal else r"[,'’]\d", after)
    return not _may_be_exponent(taken, after) and not (re.match(r",\d", after) and decimal == ",")


def are_columns(before: str, taken: str, after: str) -> bool:
    """Whether a run of digits may be cut into these pieces, if the user states the width of the middle one."""
    pieces = [piece for piece in (before, taken, after) if piece]
    powers = {len(last[1]) for piece in pieces if (last := re.search(r"[eEdD][-+]?(\d*)$", piece))}
    return len(powers) < 2 and all(_PARTS.match(piece) for piece in pieces)


def _like(number: str) -> str:
    """Return a regular expression for an unsigned number in the same format. Only such columns can be told apart."""
    parts = _PARTS.fullmatch(number)
    if not parts or not parts["part"]:
        return "(?!)"
    fraction = rf"[{parts['mark']}]\d{{{len(parts['part'])}}}"
    if parts["power"]:
        return rf"\d{{{len(parts['whole'])}}}{fraction}{_EXPONENT}{{{len(parts['power'])}}}"
    return rf"\d+{fraction}"


def _may_be_exponent(taken: str, after: str) -> bool:
    """Whether the signed digits after a number may be its exponent, and not the start of the next column."""
    own, following = _PARTS.fullmatch(taken), _PARTS.match(after)
    if not own or own["power"] or not re.match(r"[-+]\d", after):
        return False
    if not following or following["mark"] != own["mark"] or not following["part"]:
        return True
    if re.match(r"[-+]\d+(?![\d.,])", after[following.end() :]):
        return True
    if following["power"] or len(following["part"]) == len(own["part"]):
        return False
    # Nastran's fields touch only where one of the two fills its 8 or 16 columns.
    sizes = range(2, 2 + min(len(following["whole"]), 2))
    return any({len(taken) + size, following.end() - size} & {8, 16} for size in sizes)


def without_units(rows: Iterable[Row], names: Sequence[str]) -> Iterator[Row]:
    """Return the rows without the units or rules under a header that has one of `names`."""
    droppable = 0
    for number, cells in rows:
        if any(positions(cells, name) for name in names):
            droppable = _UNITS_ROWS
        elif droppable and not any(map(is_result, cells)):
            droppable -= 1
            continue
        else:
            droppable = 0
        yield number, cells


def split_columns(rows: Iterable[Row], blanks: bool, decimal: str | None) -> Iterator[Row]:
    """Return the rows with a letter in each exponent. Where `blanks` separate cells, take touching ones apart."""
    for number, cells in rows:
        yield number, [part for cell in cells for part in _columns(cell, blanks, decimal)]


def _columns(cell: Cell, blanks: bool, decimal: str | None) -> Sequence[Cell]:
    if not isinstance(cell, str) or parse_number(cell) is not None:
        return [cell]
    for mark in [decimal] if decimal else ".,":
        found = list(re.finditer(number_pattern(mark), cell))
        covered = found and "".join(match[0] for match in found) == cell and (blanks or len(found) == 1)
        if covered and all(mark in match[0] and is_whole(cell, *match.span(), mark) for match in found):
            return [_with_letter(match[0]) for match in found]
    return [cell]
