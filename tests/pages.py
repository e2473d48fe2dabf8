"""Reads an HTML report as a browser would."""

import base64
from html.parser import HTMLParser
from xml.etree import ElementTree

HOSTILE = '=1+1 <script>alert(1)</script> $\\frac{$ & "x" _a_|%'
_OURS = "html head meta title style body h1 h2 section p span b ul li dl dt dd div figure img figcaption"
_OURS += " table thead tbody tr th td details summary code"


class Page(HTMLParser):
    """The `text` of a page and the words of each of its `figures`. Anything that could load or run fails the test."""

    def __init__(self, path):
        super().__init__()
        self.text, self.figures = "", []
        self.feed(path.read_text(encoding="utf-8"))
        assert "url(" not in self.text and "@import" not in self.text

    def handle_starttag(self, tag, attrs):
        attributes = dict(attrs)
        assert tag in _OURS.split()
        assert attributes.keys() <= {"class", "src", "alt", "lang", "charset", "name", "content", "http-equiv"}
        self.text += " "
        if "src" in attributes:
            kind, data = attributes["src"].split(",")
            assert kind == "data:image/svg+xml;base64" and attributes["alt"]
            drawing = ElementTree.fromstring(base64.b64decode(data))
            self.figures.append([node.text for node in drawing.iter("{http://www.w3.org/2000/svg}text")])

    def handle_data(self, data):
        self.text += data

    def shows(self, words):
        return any(words in text for figure in self.figures for text in figure)
