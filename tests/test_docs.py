"""The examples and links of the README and the manual."""

import inspect
import re
import shlex
import shutil
import sys
import tomllib
from pathlib import Path

import pytest
from typer.main import get_command
from typer.testing import CliRunner

import activerel as ar
from activerel import config
from activerel.analysis import METHODS
from activerel.cli import app
from activerel.comparison.file import read_plan

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EACH = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
FENCE = re.compile(r"^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)

RUN_BY_OTHER_TESTS = ("problems.md", "tutorial.md")
ONLY_COMPILED = ("ar.Command(", "executor=", "= compare(")
"""These examples need a solver, a cluster or minutes."""
ROD_PF = 2.41e-3
"""From 500,000 paths, with the yield stress integrated exactly; its CoV is 1.3%."""


def blocks(page, language):
    return [text for kind, text in FENCE.findall(page.read_text(encoding="utf-8")) if kind == language]


def prose(page):
    return FENCE.sub("", page.read_text(encoding="utf-8"))


def assumed(page):
    """Return the names that the fragments of a page take for granted, with a problem that is quick to solve."""

    def margin(F, t):
        return 6000 - 60 * t - F

    load = ar.Process(ar.Normal(mean=3500, std=700), ar.SquaredExponential(5))
    time = ar.Time(0, 10, nodes=11)
    problem = ar.Problem(margin, {"F": load}, time, vectorized=True)
    if page.name == "questions.md":
        problem = problem.replace(model=lambda F, t: {"yield": margin(F, t), "shear": 6000 - F}, system="series")
    return {"ar": ar, "problem": problem, "run_by_hand": margin, "time": time, "inputs": dict.fromkeys("MVS", load)}


@EACH
def test_python_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = assumed(page)
    for example in blocks(page, "python"):
        code = compile(example, page.name, "exec")
        if page.name not in RUN_BY_OTHER_TESTS and not any(words in example for words in ONLY_COMPILED):
            exec(code, names)
    assert set(re.findall(r"\bar\.([A-Za-z]*[a-z]\w*)", page.read_text(encoding="utf-8"))) <= set(ar.__all__)


@EACH
def test_toml_examples(page, tmp_path):
    shutil.copytree(ROOT / "configs", tmp_path, dirs_exist_ok=True)
    file = tmp_path / "example.toml"
    for example in blocks(page, "toml"):
        content = tomllib.loads(example)
        if "methods" in content:
            file.write_text('problems = ["polynomial"]\n' * ("problems" not in content) + example, encoding="utf-8")
            read_plan(file)
        elif "questions" in content and "inputs" not in content:
            file.write_text((tmp_path / "beam.toml").read_text(encoding="utf-8") + example, encoding="utf-8")
            config.load(file)
        elif "inputs" in content and page.name not in ("README.md", "tutorial.md"):
            file.write_text(example, encoding="utf-8")
            config.load(file)


@EACH
def test_shell_examples_name_real_commands_options_and_files(page):
    for line in "".join(blocks(page, "sh")).splitlines():
        words = shlex.split(line, comments=True)
        assert all((ROOT / word).exists() for word in words if word.startswith(("configs/", "experiments/"))), line
        if words and Path(words[0]).name == "activerel" and not words[1].startswith("-"):
            known = {name for option in get_command(app).commands[words[1]].params for name in option.opts}
            assert {word for word in words if word.startswith("--")} <= known | {"--help"}, line


@EACH
def test_relative_links_lead_to_a_file_and_a_heading(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose(page)):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", prose(target), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings}, link


def test_the_reference_has_every_public_name_argument_and_method():
    listed = set(re.findall(r"`([\w+-]+)`", prose(ROOT / "docs" / "api.md")))
    assert {*ar.__all__, *METHODS, *inspect.signature(ar.analyze).parameters} - {"problem", "options"} <= listed


def test_the_tutorial_gives_the_same_answer_by_file_and_in_python(tmp_path, monkeypatch):
    page = ROOT / "docs" / "tutorial.md"
    model, *steps = blocks(page, "python")
    (tmp_path / "rod.py").write_text(model, encoding="utf-8")
    (tmp_path / "rod.toml").write_text(blocks(page, "toml")[0], encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    for line in blocks(page, "sh")[0].splitlines():
        done = CliRunner().invoke(app, shlex.split(line)[1:])
        assert done.exit_code == 0, done.output
    names = {}
    exec("\n".join(steps), names)
    del sys.modules["rod"]

    by_file, result = ar.Result.load("rod-results/result.json"), names["result"]
    assert by_file.pf == pytest.approx(result.pf) and result.pf == pytest.approx(ROD_PF, rel=0.08)
    assert Path("rod-results/report.html").exists() and Path("rod.html").exists()
    assert 10 < names["life"].value < 20 and names["bound"].pf > 0.9 * ROD_PF


@pytest.mark.skipif(not shutil.which("ccx"), reason="needs CalculiX")
def test_the_problem_file_of_the_readme_agrees_with_beam_theory(tmp_path):
    shutil.copy(ROOT / "configs" / "calculix" / "cantilever.inp", tmp_path)
    (tmp_path / "cantilever.toml").write_text(blocks(PAGES[0], "toml")[0], encoding="utf-8")
    model = config.load(tmp_path / "cantilever.toml").problem.model
    E, P, h = 205e9, 4500, 0.1 - 2e-4 * 25
    stress, sag = 6 * P * 2 / (0.05 * h**2), 4 * P * 2**3 / (E * 0.05 * h**3)
    assert 1 - model(E=E, P=P, rate=2e-4, t=25, fy=150e6) == pytest.approx(stress / 150e6, rel=0.005)
    assert 1 - model(E=E, P=P, rate=2e-4, t=25, fy=400e6) == pytest.approx(sag / 0.03, rel=0.01)
