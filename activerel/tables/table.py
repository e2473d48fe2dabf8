"""A table with named columns of numbers, as read from a file."""

import itertools
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from activerel import checks, limits
from activerel.errors import InputError
from activerel.tables.comments import without_comments
from activerel.tables.grids import Cell, Grid, Row, grids
from activerel.tables.header import locate, numeric, positions
from activerel.tables.numbers import only_mark, parse_number
from activerel.tables.printed import split_columns, without_units
from activerel.tables.text import read_bytes

_TOTAL = re.compile(r"((grand |sub)?totals?|sum(me)?|mean|average|avg|median|std|st\.?dev|gesamt|mittelwert):?", re.I)
_STATISTIC = re.compile(
    r"(m(in|ax)(imum)?|mean|average|count|n|sd|st(an)?d(ard)?|st\.? ?dev|var(iance)?|cov|standardabweichung|moyenne)"
    r"([ ._]*(value|dev(iation)?|[sp]))?[.:]*",
    re.I,
)
_FAILED = re.compile(r"[+-]?(nan|inf(inity)?)|failed|error|crashed", re.I)


@dataclass(frozen=True)
class DataTable:
    """The `rows` below a `header`. `place` names the file, and the sheet if there is one, in messages."""

    place: str
    header: list[str]
    rows: list[Row]
    separator: str
    decimal: str | None

    def find(self, name: str, rivals: Iterable[str] = ()) -> int | None:
        """Return the position of a column. Letter case counts only to tell it from another, or from `rivals`."""
        found = positions(self.header, name, rivals)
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

    def filled(self, name: str) -> NDArray[np.float64]:
        """Return a column that must have a number in every row."""
        values = self.numbers(name)
        for row in np.flatnonzero(np.isnan(values)):
            raise InputError(f"{self.place}, row {self.rows[row][0]}: the column {name!r} is empty. Fill it.")
        return values

    def results(self, name: str, rivals: Iterable[str] = ()) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        """Return a column with NaN for blanks and failures, and where the failures are. Infinity is a value."""
        values, cells = self.numbers(name, rivals, failures=True), self.cells(name, rivals)
        failed = np.isinf(values)
        for i in np.flatnonzero(failed):
            values[i] = float(cells[i]) if "inf" in str(cells[i]).lower() else np.nan
        return values, failed & np.isnan(values)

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
    path: str | Path,
    names: Sequence[str],
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    lone: bool = False,
    printed: bool = False,
) -> DataTable:
    """Read the table whose header has most of `names` from a CSV, TSV or xlsx file.

    Args:
        sheet, decimal: the sheet of a workbook, and the decimal mark where that is ambiguous.
        lone: whether a file of one column serves as the first of `names`, under any heading or none.
        printed: whether a solver wrote it. It may then have units under the header, exponents with no letter, and
            columns that touch.

    >>> _ = Path("wall.csv").write_text("Inspection of 2024\\nYear;Thickness\\n10;11,5\\n20;10,4")
    >>> read_table("wall.csv", ["year", "thickness"]).numbers("thickness").tolist()
    [11.5, 10.4]
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {decimal!r}.")
    data = read_bytes(Path(path), limits.TABLE_BYTES)

    def cleaned(grid: Grid) -> Iterator[Row]:
        rows = split_columns(grid.rows(), grid.separator == " ", decimal) if printed else grid.rows()
        rows = without_comments(rows, names, grid.separator) if grid.separator else rows
        return without_units(rows, names) if printed else rows

    with checks.about(path):
        candidates = [replace(grid, rows=partial(cleaned, grid)) for grid in grids(data, names, sheet)]
        grid, start, header = locate(candidates, names, lone, decimal)
        rows = list(itertools.islice(grid.rows(), start, None))
    place = f"{path}, sheet {grid.sheet!r}" if grid.sheet else str(path)
    table = DataTable(place, header, rows, grid.separator, decimal)
    for number, cells in rows:
        if fault := _misfit(table, cells) or _summary(table, cells):
            raise InputError(f"{place}, row {number}: {fault}")
    return table


def _misfit(table: DataTable, cells: list[Cell]) -> str | None:
    """Say why the cells of a text file's row cannot be told to their columns."""
    extra = len(cells) - len(table.header)
    if extra > 0 and table.separator:
        fix = "Name every column; with decimal commas, separate the cells by semicolons."
    elif extra < 0 and table.separator == " " and all(map(numeric, cells)):
        fix = "Blanks do not show which cell is empty. Fill it in, or separate the cells by commas."
    else:
        return None
    return f"{len(cells)} cells stand under {len(table.header)} headings. {fix}"


def _summary(table: DataTable, cells: list[Cell]) -> str | None:
    """Say that a row sums up the others. A word such as Max counts only below rows that start with a number."""
    label = _label(cells)
    if _TOTAL.fullmatch(label) or (_STATISTIC.fullmatch(label) and re.search(r"\d", _label(table.rows[0][1]))):
        return f"{label!r} looks like a summary of the other rows. Remove the row, or if it is data, its label."
    return None


def _label(cells: list[Cell]) -> str:
    return str(next(cell for cell in cells if cell != ""))
