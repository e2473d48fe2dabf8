import csv
import io
import math
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt

from activerel.report.tables import Table, csv_text, latex_text
from activerel.report.text import number, one_line, probability

TEXT = st.text(st.sampled_from('\\`*_{}[]()<>#+-=!|~$%^&@;:/." \t\na1é'), max_size=14)


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (7.896e-3, "7.90×10⁻³"),
        (9.999e-5, "1.00×10⁻⁴"),
        (0.3, "0.300"),
        (0.99999, "1 − 1.0×10⁻⁵"),
        (0, "0"),
        (math.nan, "–"),
        (None, "–"),
    ],
)
def test_probability(value, text):
    assert probability(value) == text


def test_number():
    assert [number(x) for x in (2.1e11, 3500.4, 0.04, -0.0)] == ["2.1×10¹¹", "3,500", "0.04", "0"]


@given(TEXT)
def test_markdown_shows_a_name_as_it_is(name):
    tokens = MarkdownIt().enable(["table", "strikethrough"]).parse(Table(["a", "b"], [[name, "end"]]).markdown())
    cells = [token.children for token in tokens if token.type == "inline"]
    assert all(child.type == "text" for cell in cells for child in cell)
    assert ["".join(child.content for child in cell) for cell in cells] == ["a", "b", one_line(name).strip(), "end"]


@given(TEXT)
def test_latex_leaves_no_special_character_bare(name):
    harmless = r"\\text[a-z]+\{\}|\\[&%$#_{}]|\{[\[\]*`]\}"
    assert not set(re.sub(harmless, "", latex_text(name))) & set("\\&%$#_{}~^[*\n")


def test_latex_sets_our_own_signs():
    assert latex_text("7.90×10⁻³ ± 2%") == r"7.90$\times$10$^{-3}$ $\pm$ 2\%"
    assert latex_text(r"\input{x}") == r"\textbackslash{}input\{x\}"


@given(TEXT, st.sampled_from(",;"))
def test_no_csv_cell_starts_a_formula(name, separator):
    text = csv_text([name], [["x", name]]).lstrip("\ufeff")
    cells = [cell for row in csv.reader(io.StringIO(text), delimiter=separator) for cell in row]
    assert not any(cell.lstrip().startswith(("=", "+", "-", "@")) for cell in cells)


def test_csv_keeps_numbers_as_numbers():
    assert csv_text(["a", "b", "c"], [[-0.1234567890123, math.nan, "-x"]]) == "a,b,c\n-0.1234567890123,,'-x\n"
