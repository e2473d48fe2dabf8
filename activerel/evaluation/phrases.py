"""Text that must, or must not, appear in what a program wrote."""

import mmap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from activerel.errors import InputError, ModelError
from activerel.evaluation.outputs import check_inside

Texts = str | Sequence[str] | Mapping[str, str | Sequence[str]]


@dataclass(frozen=True)
class Phrase:
    """A `text` that is required in one of `files`, or else forbidden in all of them."""

    text: str
    files: tuple[str, ...]
    required: bool

    def check(self, folder: Path) -> None:
        """Raise a `ModelError` if a finished run breaks the rule."""
        holder = next((file for file in self.files if _holds(folder / file, self.text)), None)
        if self.required and not holder:
            raise ModelError(f"The required text {self.text!r} is not in {' or '.join(self.files)}.")
        if holder and not self.required:
            raise ModelError(f"The forbidden text {self.text!r} is in {holder}.")


def phrases(option: str, given: Texts, files: Sequence[str]) -> list[Phrase]:
    """Return the rules of the option "require" or "forbid". A text with no file of its own is sought in `files`."""
    places = [((str(file),), given[file]) for file in given] if isinstance(given, Mapping) else [(tuple(files), given)]
    rules = []
    for names, texts in places:
        texts = texts if isinstance(texts, Sequence) and not isinstance(texts, str) else [texts]
        if not all(isinstance(text, str) and text.strip() for text in texts):
            raise InputError(
                f"{option} must be a text that is not blank, a list of texts, or texts by file. "
                'Put the name of a file in quotes, as in { "job.sta" = "COMPLETED" }.'
            )
        for name in names:
            check_inside(name)
        rules += [Phrase(text, names, option == "require") for text in texts]
    return rules


def _holds(path: Path, text: str) -> bool:
    """Search the bytes, since a log may be huge, or text only in part."""
    if not path.is_file() or not path.stat().st_size:
        return False
    spellings = {text.encode(code, "replace") for code in ("utf-8", "cp1252", "utf-16-le", "utf-16-be")}
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        return any(data.find(bytes_) >= 0 for bytes_ in spellings if bytes_.count(b"?") <= text.count("?"))
