"""Finds a table's header among titles, notes and sheets."""

import itertools
import re
import unicodedata
from collections.abc import Iterable, Sequence

from activerel import checks
from activerel.errors import InputError
from activerel.tables.grids import Cell, Grid
from activerel.tables.numbers import parse_number
from activerel.tables.writing import FORMULA

_TITLE_ROWS = 100
_GUARD = re.compile(f"(^|;)'{FORMULA}")


def _heading(name: Cell) -> str:
    text = f"{name:g}" if isinstance(name, float) else _GUARD.sub(r"\1", name)
    return " ".join(unicodedata.normalize("NFKC", text).split())


def positions(header: Sequence[Cell], name: str, others: Iterable[str] = ()) -> list[int]:
    """Return where `name` stands in the header, in any letter case that is not that of one of the `others`."""
    headings, name, taken = [_heading(cell) for cell in header], _heading(name), set(map(_heading, others))
    exact = [i for i, text in enumerate(headings) if text == name]
    if exact or any(other.casefold() == name.casefold() and other not in (name, *headings) for other in taken):
        return exact
    return [i for i, text in enumerate(headings) if text.casefold() == name.casefold() and text not in taken]


def numeric(cell: Cell) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return isinstance(cell, float) or any(parse_number(cell, mark) is not None for mark in ".,")


def locate(
    candidates: list[Grid], names: Sequence[str], lone: bool, decimal: str | None
) -> tuple[Grid, int, list[str]]:
    """Return the grid that holds the table, how many of its rows come before the data, and the header."""
    heads = [(grid, [cells for _, cells in itertools.islice(grid.rows(), _TITLE_ROWS)]) for grid in candidates]
    wanted = {_heading(name).casefold() for name in names}
    found = []
    for grid, rows in heads:
        # Blanks separate cells only above rows of bare numbers; elsewhere they are part of a title or a heading.
        scores = [
            (len(wanted & {_heading(cell).casefold() for cell in row}), not any(map(numeric, row)), i)
            for i, row in enumerate(rows)
            if grid.separator != " " or (i + 1 < len(rows) and _aligned(row, rows[i + 1]))
        ]
        hits = max(scores, default=(0,))[0]
        if hits:
            # A title or a note may repeat a name: the header is the first such row with numbers right below it.
            tied = sorted((not clean, i) for count, clean, i in scores if count == hits)
            i = next((i for _, i in tied if i + 1 < len(rows) and any(map(numeric, rows[i + 1]))), tied[0][1])
            found.append(((hits, grid.separator != " ", len(rows[i])), grid, i + 1, list(map(_heading, rows[i]))))
    found.sort(key=lambda entry: entry[0], reverse=True)
    sheets = [grid.sheet for score, grid, _, _ in found if grid.sheet and score[0] == found[0][0][0]]
    if len(sheets) > 1:
        raise InputError(f"the sheets {', '.join(map(repr, sheets))} all have such a table. Set sheet to one of them.")
    if found:
        return found[0][1:]
    filled = [(grid, rows) for grid, rows in heads if rows]
    if not filled:
        raise InputError("it is empty.")
    grid, rows = filled[0]
    if lone and (len(filled) == 1 or not grid.sheet) and (start := _lone_column(rows, names[0], decimal)) is not None:
        return grid, start, [_heading(names[0])]
    texts = [row for g, rows in filled if g.separator != " " for row in rows[:10] if not any(map(numeric, row))]
    headings = [_heading(cell)[:40] for cell in max(reversed(texts), key=len, default=[])][:30]
    fix = checks.suggestion(names[0], headings) if headings else "Add a row of headings."
    raise InputError(f"it has no column {names[0]!r}. {fix}")


def _lone_column(rows: list[list[Cell]], name: str, decimal: str | None) -> int | None:
    """Return how many rows stand above the numbers, if the file is one column of them."""
    lines = [_heading(row[0]).lstrip("<>≤≥~≈ ") for row in rows]  # "<0.5" is a bad value, and not a heading
    start = next((i for i, line in enumerate(lines) if re.match(r"[-+−.,]*\d", line)), None)
    if start is None or not numeric(lines[start]) or any(len(row) > 1 for row in rows[start:]):
        return None
    if start and re.search(r"\S,\S", lines[start - 1]) and "," in "".join(lines[start:]):
        return None
    for separator in " " if decimal == "," else ", ":
        # "2001,41" and "1 410" are one number or two. Only a heading that does not split alike settles it.
        counts = {str(row[0]).count(separator) for row in rows[max(start - 1, 0) :]}
        if len(counts) == 1 and counts != {0}:
            raise InputError(
                f"{rows[start][0]!r:.40} may be one number or several. For one, put the heading {name!r} alone above "
                "it. For several, give each column a heading, and set column."
            )
    return start


def _aligned(header: list[Cell], below: list[Cell]) -> bool:
    return len(header) == len(below) and all(map(numeric, below))
