"""Reading one number from what a program wrote."""

import json
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from activerel import checks
from activerel.errors import InputError, ModelError
from activerel.evaluation.processes import STDOUT
from activerel.problem.arrays import Array
from activerel.tables import decode, read_bytes, read_table
from activerel.tables.numbers import parse_number

_LARGEST_FILE = 2**30
_PICKS: dict[str, Callable[[Array], Any]] = {
    "first": lambda v: v[0],
    "last": lambda v: v[-1],
    "min": np.min,
    "max": np.max,
    "max-abs": lambda v: np.abs(v).max(),
}
# Whatever a solver prints for a number, so that an overflowed or NaN field is seen, not skipped for an earlier one.
_NUMBER = (
    r"[-+]?(?:(?:\d+\.\d*[-+]\d{3}(?![\d.])|(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?)|(?i:nan|inf(?:inity)?)\b|\*{3,})"
)
_GOES_ON = re.compile(r"[0-9]|\.[0-9]|[eEdD][-+]?[0-9]")
_JSON_PART = re.compile(r'"(?:[^"\\]|\\.)*"|(?<=[\d.])[dD](?=[-+]?\d)')


@dataclass(frozen=True)
class Output:
    """Where a number stands in `file`, by default the program's standard output.

    Give one of `key`, `column` and `pattern`, or none for a file that holds only the number.

    Args:
        key: a path into JSON, such as "results.stress" or "nodes.3.uy".
        column: a heading in a CSV, TSV or xlsx table.
        pattern: a regular expression with one group around the number; `{number}` stands for such a group.
        pick: which of several values to take: "first", "last", "min", "max" or "max-abs". Without it, several values
            are an error.
    """

    file: str = STDOUT
    key: str | None = None
    column: str | None = None
    pattern: str | None = None
    pick: str | None = None

    def __post_init__(self) -> None:
        if sum(way is not None for way in (self.key, self.column, self.pattern)) > 1:
            raise InputError("Give only one of key, column and pattern.")
        if Path(self.file).is_absolute() or ".." in Path(self.file).parts:
            raise InputError(
                f"The output {self.file} must lie in the run's own folder, or runs would read each other's."
            )
        checks.set_option(self, "pick", checks.one_of, _PICKS)
        if self.pattern is not None and self._compiled().groups != 1:
            raise InputError("pattern needs exactly one {number}, or one group in round brackets around the number.")

    def _compiled(self) -> re.Pattern[str]:
        try:
            return re.compile(str(self.pattern).replace("{number}", f"({_NUMBER})"), re.MULTILINE)
        except re.error as error:
            raise InputError(f"pattern is not a regular expression: {error}.") from None

    def read(self, folder: Path) -> float:
        """Return the number from a finished run."""
        try:
            values = np.array(self._values(folder / self.file), dtype=float)
        except (InputError, ValueError) as error:
            raise ModelError(f"The output {self.file} cannot be read: {error}") from None
        if not len(values):
            raise ModelError(f"The output {self.file} has no value for {self.pattern or self.column or self.key!r}.")
        if len(values) > 1 and self.pick is None:
            raise ModelError(
                f"The output {self.file} has {len(values)} values. Set pick to one of {', '.join(_PICKS)}."
            )
        value = float(_PICKS[self.pick or "last"](values))
        if not np.isfinite(value):
            raise ModelError(f"The output {self.file} has NaN, an overflow or text in place of the number.")
        return value

    def _values(self, path: Path) -> list[float]:
        if self.column is not None:
            values = read_table(path, [self.column]).numbers(self.column, failures=True)
            return np.where(np.isinf(values), np.nan, values).tolist()
        text = decode(read_bytes(path, _LARGEST_FILE))
        if self.key is not None:
            found = _at(json.loads(_JSON_PART.sub(lambda m: m[0] if len(m[0]) > 1 else "e", text)), self.key)
            return [_number(str(item)) for item in (found if isinstance(found, list) else [found])]
        if self.pattern is None:
            return [_number(text)]
        matches = list(self._compiled().finditer(text))
        for match in filter(_cut_short, matches):
            raise InputError(
                f"the pattern takes only {match[1]!r} of a longer number. Use {{number}} after plain text."
            )
        return [_number(match[1] or "") for match in matches]


def _cut_short(match: re.Match[str]) -> bool:
    """Whether a sign, digits or an exponent of the number lie outside the group."""
    taken, (start, end) = match[1] or "", match.span(1)
    before, after = match.string[max(start - 1, 0) : start], match.string[end : end + 4]
    decimal_comma = "." not in taken and re.match(",[0-9]", after)
    return bool(_GOES_ON.match(after) or decimal_comma or (re.match(r"[-\d.][\d.]", before + taken[:1]) and before))


def _number(text: str) -> float:
    value = None if re.search(r"[,\s']", text.strip()) else parse_number(text)
    return np.nan if value is None else value


def _at(data: Any, path: str) -> Any:
    if isinstance(data, dict) and path in data:
        return data[path]
    for step in path.split("."):
        try:
            data = data[int(step) if isinstance(data, list) else step]
        except (LookupError, TypeError, ValueError):
            fix = checks.suggestion(step, data) if isinstance(data, dict) else ""
            raise InputError(f"it has no {step!r}. {fix}") from None
    return data
