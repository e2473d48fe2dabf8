"""TOML as people type it, and errors that name the file and the key."""

import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from activerel import limits
from activerel.config.synonyms import suggestion
from activerel.errors import InputError
from activerel.tables import decode, read_bytes
from activerel.tables.numbers import parse_number
from activerel.tables.text import is_legacy

_HINTS = (
    (r"[“”„‘’]", 'Use straight quotes: "...".'),
    (r'(pattern|time)\s*=\s*"[^"]*\\', "Put a pattern with \\ in single quotes: '...'."),
    (r'"[^"]*\\', "Write paths with / in place of \\, or in single quotes."),
    (r"=\s*[\d.]+\s*%", 'Put a percentage in quotes, as in "10%".'),
    (r"=\s*-?\d+,\d", "Write decimals with a point, as in 0.5."),
    (r"=\s*-?(\.\d|\d+\.(?!\d))", "Write digits on both sides of the point, as in 0.5 or 5.0."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in small letters."),
    (r"\{[^}]*$", "Keep { ... } on one line, or use a table such as [inputs.name]."),
    (r",\s*\}", "Remove the comma before }."),
    (r"^\s*(;|//)", "Start a comment with #."),
    (r"^[^=]*:", "Write key = value."),
    (r"=\s*(?!true|false)([^\W\d]|[\d.]+\s*[/*^])", 'Put text and formulas in quotes: "...".'),
)
_NOT_UTF8 = "The file is not UTF-8 and was read as Western European. If its letters look wrong, save it as UTF-8."
_OTHER_KINDS = (".py", ".json", ".csv", ".tsv", ".yaml", ".yml", ".html")
_LONGEST_WORD = 200
_WIDE_KEY = re.compile(
    r"""(?P<skip>"{3}.*?"{3}|'{3}.*?'{3}|"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|\#[^\n]*)|(?P<word>[\w-]+)|(?P<space>[^\S\n])""",
    re.DOTALL,
)


class _Placed(InputError):
    """An error whose message already names the file."""


def read_toml(path: str | Path) -> "Section":
    """Read a TOML file in any common encoding. Keys with letters beyond ASCII need no quotes."""
    file = Path(path)
    data = read_bytes(file, limits.PROBLEM_FILE_BYTES)
    with Section(file, "", {}).at():
        text = decode(data)
        try:
            content = tomllib.loads(_WIDE_KEY.sub(_as_toml, text))
        except RecursionError:
            raise InputError("its brackets are nested too deeply.") from None
        except ValueError as error:
            if file.suffix.lower() in _OTHER_KINDS:
                raise InputError("it is not TOML. Name a .toml file; `activerel init` writes one.") from None
            raise InputError(_explained(str(error), text) + f" {_NOT_UTF8}" * is_legacy(data)) from None
    return Section(file, "", content, (_NOT_UTF8,) * (is_legacy(data) and not str(content).isascii()))


def _as_toml(found: re.Match[str]) -> str:
    if found["space"]:
        return " "
    if len(found["word"] or "") > _LONGEST_WORD:  # Python would make an integer of it that no float can hold
        raise ValueError(f"the number or key {found[0]:.20}... is too long")
    return f'"{found[0]}"' if found["word"] and not found[0].isascii() else found[0]


def _explained(message: str, text: str) -> str:
    lines = text.rstrip("\n").split("\n")
    found = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)", message)
    if not found:
        return f"it is not valid TOML: {message}."
    number = min(int(found[1] or len(lines)), len(lines))
    line, reason = lines[number - 1].strip()[:200], message[: found.start()]
    fix = next((hint for pattern, hint in _HINTS if re.search(pattern, line)), "Check its quotes, commas and brackets.")
    fix = "It is given twice: keep one." if re.search("overwrite|twice|Duplicate", reason) else fix
    return f"line {number} is not valid TOML ({reason}): {line}\n{fix}"


@dataclass(frozen=True)
class Section:
    """A table of a TOML file, which knows its `file` and its dotted `name` there."""

    file: Path
    name: str
    data: Mapping[str, Any]
    warnings: tuple[str, ...] = ()

    def _dotted(self, key: str) -> str:
        return ".".join(filter(None, (self.name, key)))

    def error(self, key: str, message: str) -> InputError:
        """Return an error about `key`, or about the whole table if `key` is empty."""
        return _Placed(": ".join(filter(None, (str(self.file), self._dotted(key), message))))

    @contextmanager
    def at(self, key: str = "") -> Iterator[None]:
        """Put the file and the key before the message of any `InputError` from the block."""
        try:
            yield
        except _Placed:
            raise
        except InputError as error:
            raise self.error(key, str(error)) from None

    def settings(self, *known: str) -> "Section":
        """Return the table with its keys in small letters and with underscores. Given `known`, refuse any other."""
        data: dict[str, Any] = {}
        for typed, value in self.data.items():
            key = typed.strip().lower().replace("-", "_").replace(" ", "_")
            if known and key not in known:
                raise self.error(typed, f"this key is not known here. {suggestion(key, known)}")
            if key in data:
                raise self.error(typed, "this key is given twice. Keep one.")
            data[key] = value
        return replace(self, data=data)

    def __contains__(self, key: str) -> bool:
        return key in self.data

    def get(self, key: str, kind: type, default: Any = None) -> Any:
        """Return a value that must be of `kind` if it is there."""
        words = {str: "text in quotes", dict: "a table", list: "a list in square brackets", bool: "true or false"}
        if key in self.data and not isinstance(self.data[key], kind):
            raise self.error(key, f"it must be {words[kind]}, not {self.data[key]!r:.60}.")
        return self.data.get(key, default)

    def section(self, key: str) -> "Section":
        """Return a table within this one, which is empty if it is not there."""
        return Section(self.file, self._dotted(key), self.get(key, dict, {}))

    def texts(self, key: str) -> list[str]:
        """Return a list of texts; one text serves as a list of one."""
        values = [self.data[key]] if isinstance(self.data.get(key), str) else self.get(key, list, [])
        if not all(isinstance(value, str) for value in values):
            raise self.error(key, "every entry must be text in quotes.")
        return values

    def path(self, key: str, text: str | None = None) -> Path:
        """Return the path that `key` gives, or that `text` under it does, taken from the folder of the file."""
        text = self.get(key, str, "") if text is None else text
        if not text.strip() or re.search(r"[\x00-\x1f]", text):
            raise self.error(key, f"{text!r} is not a path. Write paths with / in place of \\, or in single quotes.")
        return self.file.parent / os.path.expanduser(text.strip().replace("\\", "/"))

    def options(self) -> dict[str, Any]:
        """Return all settings, with numbers and percentages in quotes as numbers."""
        return {key: as_typed(value) for key, value in self.settings().data.items()}


def as_typed(value: Any) -> Any:
    """Return "5%", "1e6" and "True" as what they spell, and anything else as it is."""
    if isinstance(value, list):
        return [as_typed(item) for item in value]
    if not isinstance(value, str) or "," in value:
        return value
    number = parse_number(value)
    return {"true": True, "false": False}.get(value.strip().lower(), value) if number is None else number
