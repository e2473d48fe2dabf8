"""Comment lines, one of which may be the header."""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence

from activerel.tables.grids import Cell, Row, trimmed
from activerel.tables.header import positions
from activerel.tables.numbers import is_result

_COMMENT = re.compile(r"#(\s|#|$)")
_MARKER = re.compile(r"^([#%!]+|//)\s*")
_GAPS = (r"[,;|\t]", r"[,;|\s]", r"\s+(?![\[(])")
"""What may separate the headings in a comment, whatever separates the numbers. The last keeps "stress [MPa]" whole."""


def without_comments(rows: Iterable[Row], names: Sequence[str], separator: str) -> Iterator[Row]:
    """Return the rows of a text file without its comments, but with a header that stands in one, as NumPy writes it."""
    rows, head = iter(rows), []
    for number, cells in rows:
        head.append((number, cells))
        if any(map(is_result, cells)) and not _MARKER.match(str(cells[0])):
            head = _with_header(head, names, separator)
            break
    for number, cells in itertools.chain(head, rows):
        row = trimmed(cells)
        if not (_COMMENT.match(str(row[0])) and (row[0] != "#" or separator == " " or len(row) == 1)):
            yield number, row


def _with_header(head: list[Row], names: Sequence[str], separator: str) -> list[Row]:
    """Given the rows up to the first one of results, uncomment the last that has a heading for each of its cells."""
    size = len(head[-1][1])
    for i, (number, cells) in reversed(list(enumerate(head[:-1]))):
        marked = _MARKER.match(str(cells[0]))
        if any(positions(cells, name) for name in names) and (not marked or positions(names, str(cells[0]))):
            break
        line = _MARKER.sub("", separator.join(map(str, cells)))
        # Rows may end with a separator. But a lone marker may be a heading, so then every cell counts.
        own = trimmed([part.strip(' "') for part in line.split(separator)]) if marked and marked[0] != cells[0] else []
        for gap in _GAPS if marked else ():
            header: list[Cell] = [name for part in re.split(gap, line) if (name := part.strip(' "'))]
            fits = len(header) == size or (header == own and len(trimmed(head[-1][1][:])) <= len(own) < size)
            if fits and any(positions(header, name) for name in names):
                return [(number, header), *head[i + 1 :]]
    return head
