"""Numbers as spreadsheets and Fortran programs print them."""

import re

_EXPONENT = r"(?:[eEdD](?P<exponent>[+-]?[0-9]{1,4}))?"
_SPELLINGS = {
    mark: re.compile(
        rf"(?P<sign>[+-]?)(?P<whole>[0-9]*|[1-9][0-9]{{0,2}}(?P<group>[{group} '’])[0-9]{{3}}(?:(?P=group)[0-9]{{3}})*)"
        rf"(?:[{mark}](?P<part>[0-9]*))?{_EXPONENT}(?P<percent> ?%)?"
    )
    for mark, group in (".,", ",.")
}
# Fortran drops the letter from an exponent of three digits: 1.0-100.
_BARE_EXPONENT = re.compile(r"(?<=\.)([0-9]+)([+-][0-9]{3})$")
_LOOK_ALIKES = str.maketrans("−–\u00a0\u202f\u2009", "--   ")
_LONGEST = 400
_RESULT = re.compile(
    r"[-+−]?[.,]?\d.*(?<![a-zµ°\])])|.*(\b(nan|inf(inity)?|n/?a|null|none)\b|\*{3}|#[a-z]|fail|error|crash|verge|abort).*",
    re.IGNORECASE,
)


def parse_number(text: str, mark: str = ".") -> float | None:
    """Return the number that `text` spells with the decimal mark `mark`, or None if it spells none."""
    text = text.translate(_LOOK_ALIKES).strip()
    found = len(text) <= _LONGEST and _SPELLINGS[mark].fullmatch(_BARE_EXPONENT.sub(r"\1e\2", text))
    if not found or not (found["whole"] or found["part"]):
        return None
    if found["group"] and found["exponent"]:
        return None
    whole = found["whole"].replace(found["group"] or " ", "")
    exponent = int(found["exponent"] or 0) - 2 * bool(found["percent"])
    return float(f"{found['sign']}{whole or 0}.{found['part'] or 0}e{exponent}")


def is_result(cell: str | float) -> bool:
    """Whether a cell holds a number, or what programs write when they have none. Headings and units do not."""
    return isinstance(cell, float) or bool(_RESULT.fullmatch(cell))


def only_mark(text: str) -> str | None:
    """Return the decimal mark, if `text` is a number with one of them and none with the other."""
    if "," not in text and "." not in text:
        return None
    marks = [mark for mark in ".," if parse_number(text, mark) is not None]
    return marks[0] if len(marks) == 1 else None
