"""HTML pages that stand alone. Only `Html` passes as markup; every other string is escaped."""

import base64
import html
import io
import warnings
from collections.abc import Callable, Iterable
from importlib import resources

import matplotlib as mpl
from matplotlib.figure import Figure

from activerel.report.tables import Table
from activerel.report.text import one_line

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_SVG = {"svg.fonttype": "none", "svg.hashsalt": "activerel", "font.size": 9.5}


class Html(str):
    """Markup that is already escaped."""


def tag(name: str, *children: str, **attributes: str) -> Html:
    """Return an element. Write `class_` for the attribute class."""
    pairs = "".join(f' {key.rstrip("_")}="{html.escape(one_line(v))}"' for key, v in attributes.items() if v)
    if name in ("img", "meta"):
        return Html(f"<{name}{pairs}>")
    return Html(f"<{name}{pairs}>{joined(children)}</{name}>")


def joined(parts: Iterable[str]) -> Html:
    """Return the parts one after another."""
    return Html("".join(part if isinstance(part, Html) else html.escape(one_line(part)) for part in parts))


def code(text: str) -> Html:
    """Return a formula, a command or a checksum."""
    return tag("code", text)


def folded(label: str, *content: str, printed: bool = True) -> Html:
    """Return content that a click on `label` shows. On paper it is open, or left out."""
    return tag("details", tag("summary", label), *content, class_="unprinted" * (not printed))


def table(content: Table, kind: str = "") -> Html:
    """Return a table, with `kind` as its class; one with an empty header has none."""

    def row(cell: str, values: Iterable[str]) -> Html:
        return tag("tr", *(tag(cell, v, class_="number" * (i >= content.names)) for i, v in enumerate(values)))

    head = [tag("thead", row("th", content.header))] if content.header else []
    body = tag("tbody", *(row("td", r) for r in content.rows))
    return tag("div", tag("table", *head, body, class_=kind), class_="table")


def facts(rows: Iterable[tuple[str, str]]) -> Html:
    """Return labelled values."""
    return tag("dl", *(part for label, value in rows for part in (tag("dt", label), tag("dd", value))))


def figure(
    draw: Callable[..., object], caption: str, size: tuple[float, float] = (4.9, 3.5), widths: tuple[int, ...] = (1,)
) -> Html:
    """Return what `draw` puts on new axes of those relative `widths`, as an embedded image in the default style."""
    buffer = io.BytesIO()
    with mpl.rc_context(), warnings.catch_warnings():
        mpl.rcdefaults()
        mpl.rcParams.update(_SVG)  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser draws the text, with its own fonts
        canvas = Figure(size, layout="constrained")
        draw(*canvas.subplots(1, len(widths), width_ratios=widths, squeeze=False)[0])
        canvas.savefig(buffer, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    source = f"data:image/svg+xml;base64,{base64.b64encode(buffer.getvalue()).decode()}"
    return tag("figure", tag("img", src=source, alt=caption), tag("figcaption", caption), class_="wide" * (size[0] > 6))


def figures(items: Iterable[Html]) -> Html:
    """Return figures side by side, as the width allows."""
    return tag("div", *items, class_="figures")


def section(title: str, *content: str) -> Html:
    """Return a headed part of a page."""
    return tag("section", tag("h2", title), *content)


def page(title: str, body: Iterable[Html]) -> str:
    """Return a whole document, which forbids the browser to load anything."""
    style = resources.files(__package__).joinpath("style.css").read_text(encoding="utf-8")
    head = (
        tag("meta", charset="utf-8"),
        tag("meta", content=_POLICY, **{"http-equiv": "Content-Security-Policy"}),
        Html('<meta name="viewport" content="width=device-width, initial-scale=1">'),
        tag("title", title),
        tag("style", Html(style)),
    )
    return f"<!DOCTYPE html>\n{tag('html', tag('head', *head), tag('body', tag('h1', title), *body), lang='en')}\n"
