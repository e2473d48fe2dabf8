"""Files that are written whole or not at all."""

import csv
import io
import itertools
import math
import os
import re
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from activerel.errors import InputError

FORMULA = r"""(?=[\s"]*[=+\-@＝＋－＠])"""
"""Matches where a spreadsheet would start a formula."""


def write_file(path: str | Path, content: str | bytes) -> Path:
    """Write a file, making its folder if need be. Text is written as UTF-8."""
    path = Path(path)
    draft = path.parent / f".{path.name}.{os.getpid()}.part"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_bytes(content.encode() if isinstance(content, str) else content)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        fix = "Close it if it is open, or choose another place."
        raise InputError(f"{path} cannot be written: {error.strerror}. {fix}") from None
    return path


def make_folder(path: Path) -> Path:
    """Make a folder for results, and refuse one that cannot be written before any work is spent."""
    try:
        path.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()
    except OSError as error:
        raise InputError(f"{path} is no folder that can be written ({error.strerror}). Choose another.") from None
    return path


def write_table(path: str | Path, header: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    """Write a table at full precision, as CSV, TSV or xlsx by the ending of its name.

    >>> write_table("calls.csv", ["F", "g"], [[1.5, -0.25]])
    >>> Path("calls.csv").read_text().split()
    ['F,g', '1.5,-0.25']
    """
    check_table_name(path)
    ending, lines = Path(path).suffix.lower(), itertools.chain([header], rows)
    write_file(path, _workbook(lines) if ending == ".xlsx" else delimited(lines, "\t" if ending == ".tsv" else ","))


def check_table_name(path: str | Path) -> None:
    """Refuse a name that promises another kind of file, which is likely one that must not be overwritten."""
    if Path(path).suffix.lower() not in (".csv", ".tsv", ".txt", ".xlsx"):
        raise InputError(f"{path} is no name for a table. End it with .csv, .tsv or .xlsx.")


def delimited(rows: Iterable[Iterable[Any]], separator: str = ",") -> str:
    """Return the text of a CSV file. Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    buffer = io.StringIO()
    csv.writer(buffer, delimiter=separator, lineterminator="\n").writerows(map(_guarded, row) for row in rows)
    text = buffer.getvalue()
    return text if text.isascii() else f"\ufeff{text}"  # without the mark, Excel garbles other letters


def _guarded(value: Any) -> Any:
    # A spreadsheet set to semicolons starts a new cell at each one, whatever the quotes.
    return re.sub(f"(^|;){FORMULA}", r"\1'", value.replace("\r", "\n"), flags=re.M) if isinstance(value, str) else value


def _workbook(rows: Iterable[Iterable[Any]]) -> bytes:
    import openpyxl
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, Cell

    book, buffer = openpyxl.Workbook(), io.BytesIO()

    def cell(value: Any) -> Cell | None:
        if value in (None, ""):
            return None
        # Left to itself, openpyxl rounds a number to 16 digits and takes "=..." for a formula.
        made = Cell(book.active, value=ILLEGAL_CHARACTERS_RE.sub(" ", str(value)))
        made.data_type = "n" if isinstance(value, int | float) and math.isfinite(value) else "s"
        return made

    for row in rows:
        book.active.append([*map(cell, row)])
    book.save(buffer)
    return buffer.getvalue()
