"""Users' names and solvers' messages never become markup, formulas or shell syntax."""

import csv
import shutil
import subprocess
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import U

import activerel as ar
from activerel.cli import console
from activerel.questions.answer import Answer
from activerel.result import Curve
from activerel.tables import read_table, write_table


def test_a_label_in_a_loaded_result_is_escaped():
    answer = Answer("what_if", "Pf if <b>x</b>", 0.1, None, True, "<i>")
    result = ar.Result(0.1, Curve([0.0], [0.1]), True, "Done.", answers=(answer,))
    page = ar.Result.from_json(result.to_json())._repr_html_()
    assert "&lt;b&gt;" in page and "<b>" not in page and "<i>" not in page


@pytest.mark.parametrize("ending", ["csv", "tsv"])
@pytest.mark.parametrize("text", ["=1+1", "+1+1", "-1+1", "@SUM(A1)", "a;=1+1"])
def test_text_in_a_table_is_no_formula_and_a_heading_reads_back(tmp_path, ending, text):
    write_table(path := tmp_path / f"table.{ending}", [text, "note"], [[-1.5, text]])
    with path.open() as file:
        (heading, _), (number, note) = csv.reader(file, delimiter="," if ending == "csv" else "\t")
    assert number == "-1.5" and heading == note and note.replace("'", "") == text
    assert not any(part[0] in "=+-@" for part in note.split(";"))
    assert read_table(path, [text, "note"]).numbers(text).tolist() == [-1.5]


def test_an_exported_error_is_no_formula(tmp_path):
    def model(a):
        if a < 0:
            raise ar.ModelError("=1+1")
        return a

    ar.analyze(ar.Problem(model, {"a": U}), "mcs", samples=12, rng=0, store=tmp_path / "db")
    ar.Store(tmp_path / "db").export_calls(tmp_path / "calls.csv")
    with (tmp_path / "calls.csv").open() as file:
        errors = [row["error"] for row in csv.DictReader(file) if row["error"]]
    assert errors and all("=1+1" in error and error[0] != "=" for error in errors)


@pytest.mark.skipif(not shutil.which("sh"), reason="needs a POSIX shell")
@settings(max_examples=40)
@given(st.lists(st.text("aé &()$'\"\\!#~*?;=,{}[]", max_size=6), max_size=4))
def test_a_printed_command_gives_the_shell_the_same_words(tmp_path_factory, words):
    words = ["R&D/beam(v2).toml", *words]
    script = 'activerel() { printf "%s\\n" "$@"; }; ' + console.typed(*words)
    done = subprocess.run(["sh", "-c", script], capture_output=True, text=True, cwd=tmp_path_factory.getbasetemp())
    assert done.stdout.split("\n")[:-1] == words


def test_a_file_is_not_printed_as_an_option():
    assert console.typed("run", Path("-a.toml"), "--out").replace("\\", "/") == "activerel run ./-a.toml --out"
