"""Observations, designs and their questions in problem files, on the command line and in the report."""

import json

import numpy as np
import pytest
from pages import Page
from scipy import special
from typer.testing import CliRunner

import activerel as ar
from activerel import config
from activerel.cli import app

TIE = """
[inputs]
R = { distribution = "normal", mean = "2 * m", std = 1 }
S = { distribution = "normal", mean = 2, std = 1 }
m = 3
k = 0.25
[model]
expression = "left - S"
[model.define]
left = "R - k * t"
[time]
stop = 4
nodes = 5
[analysis]
method = "lean"
seed = 0
"""
DESIGN = "[design]\ntarget_beta = 3\n"


def written(tmp_path, text):
    (path := tmp_path / "tie.toml").write_text(text, encoding="utf-8")
    return path


def command(name, path):
    done = CliRunner().invoke(app, [name, str(path), "--json", "--out", str(path.parent / "out")])
    assert done.exit_code == 0, done.output
    return json.loads(done.stdout), Page(path.parent / "out" / "report.html")


def test_an_inspected_structure(tmp_path):
    (tmp_path / "readings.csv").write_text("Year,Reading\n0,7.5\n2,6.5\n")
    seen = '[[observations]]\nmeasured = "left"\ntable = "readings.csv"\nvalue = "reading"\nat = "year"\nstd = 1\n'
    mean, std = (6 + 7.5 + 7) / 3 - 2, (4 / 3) ** 0.5
    asked = f"[questions]\nnext_inspection = {{ beta = {(mean - 0.75) / std} }}\n"
    result, page = command("run", written(tmp_path, TIE + seen + asked))
    assert result["pf"] == pytest.approx(special.ndtr((1 - mean) / std), rel=0.06)
    assert result["answers"][0]["value"] == pytest.approx(3, abs=0.1)
    assert page.shows("Before and after the observations")
    assert all(
        words in page.text for words in ("given the observations", "Measured(left,", "Mean after", "Next inspection")
    )


def test_a_design_and_its_questions(tmp_path):
    asked = '[questions]\npartial_factors = { fractiles = { R = "5%" } }\nwhat_if.heavier.inputs.S.mean = 2.5\n'
    result, page = command("design", written(tmp_path, TIE + DESIGN + "variables.m = [1, 6]\n" + asked))
    m = result["design"]["values"]["m"]
    factors, heavier = result["answers"]
    assert m == pytest.approx((3 + 3 * 2**0.5) / 2, abs=0.02) and result["design"]["converged"]
    assert factors["details"]["characteristic"]["R"] == pytest.approx(2 * m - 1.645, abs=1e-3)
    assert heavier["value"] == pytest.approx(special.ndtr((3.5 - 2 * m) / 2**0.5), rel=0.08)
    assert page.shows("Reliability against the design") and page.shows("Sensitivity factors")


def test_every_kind_of_observation_is_read(tmp_path):
    (tmp_path / "pod.py").write_text("def missed(R):\n    return 1 / (1 + R * R)\n")
    text = TIE.replace("k = 0.25", 'k = 0.25\nbias = { distribution = "normal", mean = 0, std = 1 }')
    tables = """
        [observations.gauge]
        Measured = "left * x + bias"
        value = ["5", 6]
        std = 0.1
        at = 2
        under = { x = [1, 2] }
        [observations.proof]
        positive = "max(R, 0) ≥ 2 * m - 1"
        [observations.search]
        likelihood = "pod.py:missed"
        [observations.service]
        survived = 2
        [observations.test]
        survived = true
        at = 1
        under.S = 4
    """
    problem = config.load(written(tmp_path, text + tables)).problem
    gauge, proof, search, service, test = problem.observations
    assert gauge.function(R=7, t=2, x=2, bias=1) == 14 and gauge.data["value"].tolist() == [5, 6]
    assert proof.function(R=5.5) == 0.5 and search.function(R=1) == 0.5
    assert service.until == 2 and test.under["S"] == 4 and not problem.warnings


def test_side_conditions_are_inequalities(tmp_path):
    tables = 'cost = "m * k"\nconstraints = ["m <= 8 * k"]\n'
    tables += "variables = { m = { sizes = [2, 3] }, k = { low = 0.1, high = 1 } }"
    design = config.load(written(tmp_path, TIE + DESIGN + tables)).design
    assert design["variables"] == {"m": {2, 3}, "k": (0.1, 1)} and design["cost"](m=2, k=0.5) == 1
    np.testing.assert_allclose(design["constraints"][0](m=3, k=0.25), -1)


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ('[[observations]]\nmeasured = "R"\nvalue = 1', r"observations\[1\]: a measurement needs"),
        ('[[observations]]\nmeasured = "r"\nvalue = 1\nstd = 1', "Did you mean 'R'"),
        ('[[observations]]\npositive = "R"\nstd = 1', r"observations\[1\].std"),
        ('[[observations]]\npositive = "left"', "as in at=20"),
        ("[[observations]]\nat = 2", "give one of measured"),
        ("[observations]\nsurvived = 2\n[questions]\nsensitivity = true", "questions.sensitivity"),
        ("[questions]\npartial_factors.fractiles.r = 0.05", "Did you mean 'R'"),
        ("[questions]\nnext_inspection = { annual = true }", "either pf or beta"),
        (DESIGN, r"needs \[design.variables\]"),
        (DESIGN + "variables.R = [1, 2]", "design.variables.R"),
        (DESIGN + "variables.m = { low = 1 }", "either low and high"),
        (DESIGN + 'variables.m = [1, 2]\ncost = "m * R"', "no design variable"),
        (DESIGN + 'variables.m = [1, 2]\nconstraints = ["1 < m < 2"]', "each inequality on its own"),
    ],
)
def test_slips_name_their_place(tmp_path, tables, words):
    with pytest.raises(ar.InputError, match=words):
        config.load(written(tmp_path, TIE + tables))


@pytest.mark.parametrize("users", ['"2 * twice"', "6"])
def test_a_constant_cannot_silently_keep_the_first_value_of_a_design_variable(tmp_path, users):
    text = TIE.replace("k = 0.25", 'k = 0.25\ntwice = "2 * m"').replace('"2 * m", std', f"{users}, std")
    with pytest.raises(ar.InputError, match=r"inputs\.twice: a constant cannot follow"):
        config.load(written(tmp_path, text + DESIGN + "variables.m = [1, 2]"))
