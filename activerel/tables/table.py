"""A table with named columns of numbers: found in a file, and written to one."""

import csv
import itertools
import math
import os
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from activerel import checks, limits
from activerel.errors import InputError
from activerel.tables.grids import Cell, Grid, Row, grids
from activerel.tables.numbers import only_mark, parse_number
from activerel.tables.text import read_bytes

_TITLE_ROWS = 100
_SUMMARY = re.compile(r"((grand |sub)?totals?|sum(me)?|mean|average|avg|median|std|st\.?dev|gesamt|mittelwert):?", re.I)
_FAILED = re.compile(r"[+-]?(nan|inf(inity)?)|failed|error|crashed", re.I)


@dataclass(frozen=True)
class Table:
    """The `rows` below a `header`. `place` names the file, and the sheet if there is one, in messages."""

    place: str
    header: list[str]
    rows: list[Row]
    separator: str
    decimal: str | None

    def find(self, name: str, rivals: Iterable[str] = ()) -> int | None:
        """Return the position of a column. Letter case counts only to tell it from another, or from `rivals`."""
        found = _positions(self.header, name, rivals)
        if len(found) > 1:
            raise InputError(f"{self.place}: {len(found)} columns are called {name!r}. Rename all but one.")
        return found[0] if found else None

    def cells(self, name: str, rivals: Iterable[str] = ()) -> list[Cell]:
        """Return a column as it stands in the file."""
        position = self.find(name, rivals)
        if position is None:
            raise InputError(f"{self.place} has no column {name!r}. {checks.suggestion(name, self.header)}")
        return [cells[position] if position < len(cells) else "" for _, cells in self.rows]

    def numbers(self, name: str, rivals: Iterable[str] = (), *, failures: bool = False) -> NDArray[np.float64]:
        """Return a column with NaN for its blanks. With `failures`, "failed" and "NaN" are read too, as infinity."""
        cells = self.cells(name, rivals)
        marks = self._marks(cells)
        values = np.full(len(cells), np.nan)
        for i, cell in enumerate(cells):
            if failures and _FAILED.fullmatch(str(cell)):
                values[i] = np.inf
            elif cell != "":
                values[i] = self._number(cell, marks, f"{self.place}, row {self.rows[i][0]}, column {name!r}")
        return values

    def _marks(self, cells: list[Cell]) -> str:
        """Return the decimal marks that a column may have, by its own cells, else by all, else by the separator."""
        if self.decimal:
            return self.decimal
        texts = [cell for cell in cells if isinstance(cell, str) and ("," in cell or "." in cell)]
        if not texts:
            return "."
        if own := next(filter(None, map(only_mark, texts)), None):
            return own
        seen = {only_mark(cell) for _, row in self.rows for cell in row if isinstance(cell, str)} - {None}
        if len(seen) == 1:
            return str(seen.pop())
        usual, other = ",." if self.separator == ";" else ".,"
        return ".," if any(other in text for text in texts) else usual

    @staticmethod
    def _number(cell: Cell, marks: str, place: str) -> float:
        readings = {parse_number(cell, mark) for mark in marks} if isinstance(cell, str) else {cell}
        if len(readings) > 1:
            raise InputError(
                f"{place}: {cell!r} may have a decimal mark or a thousands separator. "
                "Set decimal to '.' or ',', or save the numbers without thousands separators."
            )
        value = readings.pop()
        if value is None and only_mark(str(cell)):
            raise InputError(f"{place}: {cell!r} does not have the decimal mark {marks!r} of the rest. Use one mark.")
        if value is None or not math.isfinite(value):
            fix = "Open the workbook and save it, to calculate it." if str(cell)[0] == "=" else "Correct or clear it."
            raise InputError(f"{place}: {cell!r:.60} is not a plain number. {fix}")
        return value


def read_table(
    path: str | Path, names: Sequence[str], *, sheet: str | None = None, decimal: str | None = None, lone: bool = False
) -> Table:
    """Read the table whose header has most of `names` from a CSV, TSV or xlsx file.

    With `lone`, a file of one column serves as the first of `names`, under any heading or none.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {decimal!r}.")
    data = read_bytes(Path(path), limits.TABLE_BYTES)
    try:
        grid, start, header = _locate(grids(data, names, sheet), names, lone)
        rows = list(itertools.islice(grid.rows(), start, None))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    place = f"{path}, sheet {grid.sheet!r}" if grid.sheet else str(path)
    for number, cells in rows:
        if len(cells) > len(header) and not grid.sheet:
            raise InputError(
                f"{place}, row {number}: {len(cells)} cells stand under {len(header)} headings. "
                "Name every column; with decimal commas, separate the cells by semicolons."
            )
        label = next(cell for cell in cells if cell != "")
        if isinstance(label, str) and _SUMMARY.fullmatch(label):
            raise InputError(f"{place}, row {number}: {label!r} looks like a summary of the rows above. Remove it.")
    return Table(place, header, rows, grid.separator, decimal)


def _plain(name: Cell) -> str:
    return " ".join(unicodedata.normalize("NFKC", f"{name:g}" if isinstance(name, float) else name).split())


def _positions(header: Sequence[Cell], name: str, rivals: Iterable[str] = ()) -> list[int]:
    headings, name, taken = [_plain(cell) for cell in header], _plain(name), set(map(_plain, rivals))
    exact = [i for i, heading in enumerate(headings) if heading == name]
    if exact or any(rival.casefold() == name.casefold() and rival not in (name, *headings) for rival in taken):
        return exact
    return [i for i, heading in enumerate(headings) if heading.casefold() == name.casefold() and heading not in taken]


def _numeric(cell: Cell) -> bool:
    return isinstance(cell, float) or any(parse_number(cell, mark) is not None for mark in ".,")


def _locate(candidates: list[Grid], names: Sequence[str], lone: bool) -> tuple[Grid, int, list[str]]:
    """Return the grid that holds the table, how many of its rows come before the data, and the header."""
    heads = [(grid, [cells for _, cells in itertools.islice(grid.rows(), _TITLE_ROWS)]) for grid in candidates]
    wanted = {_plain(name).casefold() for name in names}
    found = []
    for grid, rows in heads:
        # Blanks separate cells only above rows of bare numbers; elsewhere they are part of a title or a heading.
        scores = [
            (len(wanted & {_plain(cell).casefold() for cell in row}), not any(map(_numeric, row)), i)
            for i, row in enumerate(rows)
            if grid.separator != " " or (i + 1 < len(rows) and _aligned(row, rows[i + 1]))
        ]
        hits = max(scores, default=(0,))[0]
        if hits:
            # A title or a note may repeat a name: the header is the first such row with numbers right below it.
            tied = sorted((not clean, i) for count, clean, i in scores if count == hits)
            i = next((i for _, i in tied if i + 1 < len(rows) and any(map(_numeric, rows[i + 1]))), tied[0][1])
            found.append(((hits, grid.separator != " ", len(rows[i])), grid, i + 1, list(map(_plain, rows[i]))))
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
    start = next((i for i, row in enumerate(rows) if re.match(r"[-+−.,]*\d", _plain(row[0]))), len(rows))
    single = all(len(row) == 1 for row in rows[start:]) and start < len(rows) and _numeric(rows[start][0])
    split = start > 0 and re.search(r"\S,\S", str(rows[start - 1][0])) and "," in str(rows[start:])
    if lone and single and not split and (len(filled) == 1 or not grid.sheet):
        return grid, start, [_plain(names[0])]
    texts = [row for g, rows in filled if g.separator != " " for row in rows[:10] if not any(map(_numeric, row))]
    headings = [_plain(cell)[:40] for cell in max(reversed(texts), key=len, default=[])][:30]
    fix = checks.suggestion(names[0], headings) if headings else "Add a row of headings."
    raise InputError(f"it has no column {names[0]!r}. {fix}")


def _aligned(header: list[Cell], below: list[Cell]) -> bool:
    return len(header) == len(below) and all(map(_numeric, below))


def write_table(path: str | Path, header: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    """Write a CSV file at full precision, whole or not at all."""
    target = Path(path)
    draft = target.with_name(f"{target.name}.{os.getpid()}.part")
    encoding = "utf-8" if "".join(header).isascii() else "utf-8-sig"  # without the mark, Excel garbles other letters
    try:
        try:
            with draft.open("w", newline="", encoding=encoding) as file:
                csv.writer(file, lineterminator="\n").writerows(itertools.chain([header], rows))
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}. Close it, or choose another place.") from None
