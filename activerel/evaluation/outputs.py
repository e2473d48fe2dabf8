"""Reading a number, an array or a history from what a program wrote."""

import json
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from activerel import checks, limits
from activerel.errors import InputError, ModelError
from activerel.evaluation.processes import STDOUT
from activerel.problem.arrays import Array
from activerel.tables import decode, read_bytes, read_table
from activerel.tables.printed import are_columns, is_whole, number_pattern, printed_number

_PICKS: dict[str, Callable[[Array], Any]] = {
    "first": lambda v: v[0],
    "last": lambda v: v[-1],
    "min": np.min,
    "max": np.max,
    "max-abs": lambda v: np.abs(v).max(),
    "all": lambda v: v,
}
_FIXED_WIDTH = re.compile(r"\(\.\{\d+\}\)")
_APART = re.compile(r"[^-+−\d.,eEdD]")
_JSON_PART = re.compile(r'"(?:[^"\\]|\\.)*"|(?<=[\d.])[dD](?=[-+]?\d)')


@dataclass(frozen=True)
class Output:
    """Where a number stands in `file`, by default the program's standard output.

    Give one of `key`, `column` and `pattern`, or none for a file that holds only the number.

    Args:
        key: a path into JSON, such as "results.stress" or "nodes.3.uy".
        column: a heading in a CSV, TSV or xlsx table.
        pattern: a regular expression with one group around the number; `{number}` stands for such a group.
            After a blank, "=" or ":" it also skips blanks. `(.{8})` reads 8 columns, also where they touch the next.
        pick: which of several values to take: "first", "last", "min", "max" or "max-abs"; or "all" for an array.
            Without it, several values are an error.
        decimal: the decimal mark, "." or ",". Without it, a comma is read only where it can mean nothing else.
        time: for a model with `history=True`, where the solver's own time steps stand: another key, column or pattern.
            A value belongs to the last time on its line or before it, and `pick` chooses among those of one time.
            Without `time` and `pick`, there is one value for each instant of the grid.

    Example:
        >>> _ = Path("job.out").write_text("STRESS =  1.25D+02\\nSTRESS = -1.80D+02")
        >>> Output("job.out", pattern="STRESS = {number}", pick="max-abs").read(Path("."))
        180.0
    """

    file: str = STDOUT
    key: str | None = None
    column: str | None = None
    pattern: str | None = None
    pick: str | None = None
    decimal: str | None = field(default=None, repr=False)  # stores know an output by its repr
    time: str | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if sum(way is not None for way in (self.key, self.column, self.pattern)) > 1:
            raise InputError("Give only one of key, column and pattern.")
        check_inside(self.file)
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ',', not {self.decimal!r}.")
        checks.set_option(self, "pick", checks.one_of, _PICKS)
        if self.pattern is not None and self._compiled().groups != 1:
            raise InputError(
                "pattern needs exactly one {number}, or one group in round brackets around the number. For brackets "
                r"that the solver prints, write \( and \)."
            )
        if self.time is not None:
            if self.key is self.column is self.pattern is None or self.pick == "all":
                raise InputError("time needs a key, a column or a pattern for the values, and no pick='all'.")
            with checks.about("time"):
                self._steps()

    def _steps(self) -> "Output":
        way = next(way for way in ("key", "column", "pattern") if getattr(self, way) is not None)
        return Output(self.file, decimal=self.decimal, **{way: self.time})

    def _compiled(self) -> re.Pattern[str]:
        # Solvers pad numbers to a width, so the blanks after a label change with the sign and the size.
        padded = re.sub(r"(?<=[ =:])(?=\{number\})", r"[ \\t]*", str(self.pattern))
        try:
            return re.compile(padded.replace("{number}", f"({number_pattern(self.decimal)})"), re.MULTILINE)
        except re.error as error:
            raise InputError(f"pattern is not a regular expression: {error}.") from None

    def read(self, folder: Path) -> float | Array:
        """Return the number from the `folder` of a finished run; with `pick="all"`, a 1-D array."""
        values = self._found(folder)
        if len(values) > 1 and self.pick is None:
            raise ModelError(
                f"The output {self.file} has {len(values)} values. Set pick to one of {', '.join(_PICKS)}. If they "
                "are a history, give the model history = true."
            )
        value = _PICKS[self.pick or "last"](values)
        if not np.isfinite(value).all():
            raise ModelError(f"The output {self.file} has NaN, an overflow or text in place of the number.")
        return value if self.pick == "all" else float(value)

    def history(self, folder: Path) -> tuple[Array | None, Array | float]:
        """Return the time steps (None without `time`) and the values from a run's `folder`, both of shape (steps,).

        A value may be NaN. With `pick` and no `time`, it is one number for the whole run.
        """
        if self.time is None:
            return None, self._found(folder) if self.pick in (None, "all") else self.read(folder)
        steps, values = self._steps()._found(folder), self._found(folder)
        if self.pattern is not None:
            text = decode(read_bytes(folder / self.file, limits.SOLVER_FILE_BYTES))
            lines = [text.rfind("\n", 0, match.start(1)) for match in self._steps()._compiled().finditer(text)]
            owners = np.searchsorted(lines, [match.start(1) for match in self._compiled().finditer(text)]) - 1
            steps, values = steps[owners[owners >= 0]], values[owners >= 0]
        if len(steps) != len(values) or not len(steps):
            raise ModelError(f"The output {self.file} has {len(values)} values for {len(steps)} time steps.")
        starts = np.flatnonzero(np.diff(steps, prepend=np.nan) != 0)
        if self.pick:
            return steps[starts], np.array([_PICKS[self.pick](part) for part in np.split(values, starts[1:])])
        if len(steps) >= 2 * len(starts):
            raise ModelError(f"The output {self.file} has several values at each time. Set pick, as to 'max'.")
        return steps, values

    def _found(self, folder: Path) -> Array:
        try:
            values = np.array(self._values(folder / self.file), dtype=float)
        except (InputError, ValueError) as error:
            raise ModelError(f"The output {self.file} cannot be read: {error}") from None
        if not len(values):
            hint = " Write {number} with single braces." * ("{{number}}" in str(self.pattern))
            sought = self.pattern or self.column or self.key
            raise ModelError(f"The output {self.file} has no value for {sought!r}.{hint}")
        return values

    def _values(self, path: Path) -> list[float]:
        if self.column is not None:
            table = read_table(path, [self.column], decimal=self.decimal, printed=True)
            values = table.numbers(self.column, failures=True)
            return np.where(np.isinf(values), np.nan, values).tolist()
        text = decode(read_bytes(path, limits.SOLVER_FILE_BYTES))
        if self.key is not None:
            found = _at(json.loads(_JSON_PART.sub(lambda m: m[0] if len(m[0]) > 1 else "e", text)), self.key)
            items = found if isinstance(found, list) else [found]
            return [self._number(item) if isinstance(item, str) else _json_number(item) for item in items]
        if self.pattern is None:
            return [self._number(text)]
        return [self._matched(match) for match in self._compiled().finditer(text)]

    def _number(self, text: str) -> float:
        value = printed_number(text, self.decimal)
        if value is None and not self.decimal and printed_number(text, ",") is not None:
            raise InputError(f"{text.strip()!r} may be one number or two. For a decimal comma, set decimal to ','.")
        return np.nan if value is None else value

    def _matched(self, match: re.Match[str]) -> float:
        """Return the number in the group, which must be all of a number."""
        text, taken = match.string, (match[1] or "").strip()
        value = self._number(taken)
        if np.isnan(value):
            return value
        start = text.index(taken, match.start(1))
        end = start + len(taken)
        names_comma = "," in re.sub(r"\{[\d,]+\}", "", str(self.pattern))
        if is_whole(text, start, end, self.decimal, commas_separate=names_comma):
            return value
        before, after = _APART.split(text[max(start - 40, 0) : start])[-1], _APART.split(text[end : end + 40])[0]
        if _FIXED_WIDTH.search(str(self.pattern)) and are_columns(before, taken, after):
            return value
        raise InputError(
            f"the pattern takes only {taken!r} of a longer number, in {before + taken + after!r}. "
            "Use {number} after plain text. For a decimal comma, set decimal to ','. "
            "For columns that touch, give the width, as in (.{8})."
        )


def check_inside(file: str) -> None:
    """Refuse the name of a file that lies outside the run's folder."""
    if Path(file).is_absolute() or ".." in Path(file).parts:
        raise InputError(f"The output {file} must lie in the run's own folder, or runs would read each other's.")


def _json_number(item: Any) -> float:
    return float(str(item)) if type(item) in (int, float) else np.nan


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
