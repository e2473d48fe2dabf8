"""Stores of the first release resume, although its fingerprints saw less."""

import shutil
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import pytest

import activerel as ar
from activerel import config

pytestmark = pytest.mark.skipif(
    sys.version_info[:2] != (3, 11) or sys.platform == "win32", reason="the fixtures hold byte code and a shell script"
)
FIXTURES = Path(__file__).parents[1] / "fixtures" / "store-1-models"
HEAD = """
inputs.R = {distribution = "normal", mean = 10, std = 1}
inputs.S = {distribution = "normal", mean = 3, std = 1}
analysis = {method = "form", seed = 0}
[model]
"""
MODELS = {
    **{name: f'python = "models.py:{name}"' for name in ("plain", "objects", "counting")},
    "formula": 'resistance = "R"\nload = "S"\nversion = 2',
    "command": 'command = ["sh", "solver.sh", "{{R}}", "{{S}}"]',
}


def run(folder, name, old="", new=""):
    if not (folder / "solver.sh").exists():
        shutil.copytree(FIXTURES, folder, dirs_exist_ok=True)
    (folder / "models.py").write_text((FIXTURES / "models.txt").read_text().replace(old, new))
    (folder / "p.toml").write_text(HEAD + MODELS[name])
    return ar.analyze(config.load(folder / "p.toml").problem, "form", rng=0, store=folder / f"{name}.db")


def points(store):
    with closing(sqlite3.connect(f"{store.as_uri()}?mode=ro", uri=True)) as connection:
        return connection.execute("SELECT COUNT(DISTINCT inputs) FROM calls").fetchone()[0]


@pytest.mark.parametrize(
    ("name", "repeats"),
    [("plain", [0, 0]), ("formula", [0, 0]), ("command", [0, 0]), ("objects", [1, 0]), ("counting", [1, 1])],
)
def test_an_unchanged_model_resumes(tmp_path, name, repeats):
    """On another processor than the fixture's, a few of FORM's points differ in their last bits, and so are new."""
    first, second = run(tmp_path, name), run(tmp_path, name)
    new = points(tmp_path / f"{name}.db") - points(FIXTURES / f"{name}.db")
    assert [first.calls - new, second.calls] == repeats and 0 <= new <= 3
    assert all(result.stored_calls > 3 and result.beta == pytest.approx(7 / 2**0.5) for result in (first, second))


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("plain", "K = 1.0", "K = 2.0"),
        ("plain", "100.0", "50.0"),  # no stored call could show this one
        ("objects", "self.factor = 1", "self.factor = 2"),
        ("objects", "factor=1.0", "factor=2.0"),
    ],
)
def test_a_changed_model_is_refused_every_time(tmp_path, name, old, new):
    for _ in range(2):
        with pytest.raises(ar.StoreError, match="has changed"):
            run(tmp_path, name, old, new)
    assert run(tmp_path, name).calls <= 1
