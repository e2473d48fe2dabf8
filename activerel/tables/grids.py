"""From the bytes of a file to the grids of cells that it may hold."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from activerel import checks, limits
from activerel.errors import InputError
from activerel.tables.text import decode

Cell = str | float
Row = tuple[int, list[Cell]]
"""The number that the user's editor shows for a row, and its cells."""


@dataclass(frozen=True)
class Grid:
    """One sheet of a workbook, or a text file as split by one `separator`."""

    rows: Callable[[], Iterator[Row]]
    separator: str = ""
    sheet: str = ""


def grids(data: bytes, expected: Sequence[str], sheet: str | None) -> list[Grid]:
    """Return each way to read the file. Blank rows are left out."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("it is an old or password-protected Excel file. Save it as .xlsx or CSV, with no password.")
    if data.startswith(b"PK\x03\x04"):
        sheets = _sheets(data)
        if sheet is not None and sheet not in sheets:
            raise InputError(f"it has no sheet {sheet!r}. {checks.suggestion(sheet, sheets)}")
        return [Grid(rows.__iter__, sheet=name) for name, rows in sheets.items() if sheet in (None, name)]
    if sheet is not None:
        raise InputError("it is a text file and has no sheets. Remove sheet.")
    text = decode(data, expected)
    declared = re.match(r'"?sep=([^"\n])"?[,;\t]*\n', text, re.IGNORECASE)
    if declared:
        return [Grid(partial(_split, text[declared.end() - 1 :], declared[1]), declared[1])]
    return [Grid(partial(_split, text, separator), separator) for separator in "\t;,| "]


def _split(text: str, separator: str) -> Iterator[Row]:
    # The csv module takes a quote for text if it follows any blank but a plain space.
    text = re.sub(rf'(^|[{re.escape(separator)}])[^\S\n{re.escape(separator)}]+"', r'\1"', text, flags=re.MULTILINE)
    lines = io.StringIO(text.replace("\t", " ") if separator == " " else text)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            if any(cell.count("\n") > 1 and re.search(r"\n[\s\d.,;+-]+\n", cell) for cell in cells):
                raise InputError(f"a quote before row {reader.line_num} swallows rows of numbers. Close or remove it.")
            row: list[Cell] = [cell.strip() for cell in cells]
            if any(row):
                yield reader.line_num, trimmed(row) if separator == " " else row
    except csv.Error as error:
        raise InputError(f"row {reader.line_num} cannot be read ({error}). Check its quotes.") from None


def trimmed(cells: list[Cell]) -> list[Cell]:
    """Remove the blank cells at the end of a row."""
    while cells and cells[-1] == "":
        cells.pop()
    return cells


def _sheets(data: bytes) -> dict[str, list[Row]]:
    import openpyxl

    try:
        if sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist()) > limits.TABLE_BYTES:
            raise InputError(f"it unpacks to more than the limit of {limits.TABLE_BYTES / 2**20:g} MB.")
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which hold no values
            books = [openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=v) for v in (True, False)]
            sheets: dict[str, list[Row]] = {}
            cells = 0
            for shown, typed in zip(*(book.worksheets for book in books), strict=True):
                shown.reset_dimensions()  # some programs record a wrong extent
                typed.reset_dimensions()
                sheets[shown.title] = []
                for number, pair in enumerate(zip(shown.values, typed.values, strict=True), 1):
                    cells += len(pair[0]) + 1
                    checks.count("its number of cells", cells, most=limits.TABLE_CELLS)
                    # A formula that was never calculated has no value, and must not pass for a blank.
                    row = trimmed([_cell(formula if v is None else v) for v, formula in zip(*pair, strict=True)])
                    sheets[shown.title] += [(number, row)] if row else []
            return sheets
    except InputError:
        raise
    except Exception as error:  # openpyxl lets the errors of zipfile, zlib and the XML parser through
        raise InputError(f"it is not a whole .xlsx workbook ({error}). Save it again as .xlsx or CSV.") from None


def _cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value).strip()
