"""Tables as Markdown, LaTeX and CSV. Whatever a cell holds stays text: no markup, no spreadsheet formula."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from activerel.report.text import known, one_line
from activerel.tables.writing import delimited

_MARKDOWN = re.compile(r"[\\`*_\[\]|~$#]|(?<=:)/(?=/)|(?<=www)\.|@")
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;"})
_POWER = re.compile("[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_LOWERED = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")
_ASCII = _LOWERED | str.maketrans({"±": "+/-", "–": "-", "−": "-"})
_LATEX = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {sign: f"{{{sign}}}" for sign in "[]*`"}  # after a row's end, [ and * would be its arguments
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", '"': r"\textquotedbl{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "–": "--", "−": "$-$"}
    | {"×": r"$\times$", "±": r"$\pm$", "β": r"$\beta$"}
)


@dataclass(frozen=True)
class Table:
    """Cells of text under a header. The first `names` columns hold words, and the others numbers."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    names: int = 1

    def aligned(self) -> str:
        """Return plain text in columns, with numbers that any terminal can show."""
        lines = [
            [one_line(c) if i < self.names else c.replace("×10", "e").translate(_ASCII) for i, c in enumerate(row)]
            for row in (self.header, *self.rows)
        ]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        formats = [f"{'<' if i < self.names else '>'}{width}" for i, width in enumerate(widths)]
        return "\n".join("  ".join(map(format, line, formats)).rstrip() for line in lines)

    def markdown(self) -> str:
        """Return a pipe table."""
        rule = "|".join("---" if i < self.names else "--:" for i in range(len(self.header)))
        head, *body = (f"| {' | '.join(map(markdown_text, row))} |" for row in (self.header, *self.rows))
        return "\n".join([head, f"|{rule}|", *body]) + "\n"

    def latex(self) -> str:
        """Return a tabular environment that needs no package."""
        columns = "".join("l" if i < self.names else "r" for i in range(len(self.header)))
        head, *body = (" & ".join(map(latex_text, row)) + r" \\" for row in (self.header, *self.rows))
        lines = [rf"\begin{{tabular}}{{{columns}}}", r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}"]
        return "\n".join(lines) + "\n"


def markdown_text(text: str) -> str:
    """Return Markdown that shows `text` as it is."""
    return _MARKDOWN.sub(r"\\\g<0>", one_line(text)).translate(_ENTITIES)


def latex_text(text: str) -> str:
    """Return LaTeX that shows `text` as it is."""
    escaped = one_line(text).translate(_LATEX)
    return _POWER.sub(lambda power: f"$^{{{power[0].translate(_LOWERED)}}}$", escaped)


def csv_text(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """Return CSV with numbers in full, and an empty cell for one that is missing."""
    return delimited(map(_csv_cell, row) for row in (header, *rows))


def _csv_cell(value: Any) -> Any:
    return one_line(value) if isinstance(value, str) else value if known(value) else ""
