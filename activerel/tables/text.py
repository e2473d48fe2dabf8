"""From a file to text, whichever editor saved it."""

import codecs
import difflib
import os
from collections.abc import Iterable
from pathlib import Path

from activerel.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "gb18030", "cp932", "cp949", "mac-roman", "cp850")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))


def read_bytes(path: Path, most: int) -> bytes:
    """Return the content of a file of at most `most` bytes."""
    if os.path.isdir(path):
        raise InputError(f"{path} is a folder. Name a file in it.")
    try:
        with path.open("rb") as file:
            data = file.read(most + 1)
    except FileNotFoundError:
        near = difflib.get_close_matches(path.name, [p.name for p in path.parent.glob("*")], n=1)
        fix = f"Did you mean {near[0]!r}?" if near else "Check the path."
        raise InputError(f"{path} does not exist. {fix}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be read: {getattr(error, 'strerror', error)}.") from None
    if len(data) > most:
        raise InputError(f"{path} is larger than the limit of {most / 2**20:g} MB.")
    return data


def _marked(data: bytes) -> str | None:
    """Return the encoding that a byte-order mark, or the zero bytes of UTF-16, give away."""
    marked = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    even, odd = data[0:2000:2].count(0), data[1:2000:2].count(0)
    if not marked and max(even, odd) > min(len(data), 2000) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    return marked


def is_legacy(data: bytes) -> bool:
    """Whether `decode` has to choose a code page."""
    return not _marked(data) and data.decode(errors="ignore").encode() != data


def decode(data: bytes, expected: Iterable[str] = ()) -> str:
    """Return text with plain line ends.

    A legacy code page is not marked in the file. Digits are the same in all of them, so the choice can change only
    names: it falls on the first in which the `expected` names appear.
    """
    marked = _marked(data)
    try:
        text = data.decode(marked or "utf-8")
    except UnicodeDecodeError:
        if marked:
            raise InputError(f"it starts as {marked.upper()} text but is damaged. Save it again as UTF-8.") from None
        names, head = [name.casefold() for name in expected], data[:65536]
        page = max(_CODE_PAGES, key=lambda p: sum(n in head.decode(p, "replace").casefold() for n in names))
        text = data.decode(page, "replace")
    if "\0" in text:
        raise InputError("it is not a text file. Save it as UTF-8 text.")
    return text.translate(_INVISIBLE).replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
