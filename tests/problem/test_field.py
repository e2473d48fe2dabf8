"""Random fields in space."""

import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special
from typer.testing import CliRunner

import activerel as ar
from activerel import config
from activerel.cli import app

X = np.linspace(0, 10, 11)
MEAN_STD = 2 * np.sqrt(np.exp(-(((X[:, None] - X) / 6) ** 2)).mean())  # of the field's mean over the nodes
FILE = """
[inputs.q]
distribution = "normal"
mean = 10
std = 2
correlation = "squared-exponential"
length = 6
coordinates = "nodes.csv"
columns = ["x"]
ids = "node"
"""


def load(mean=10, **options):
    return ar.RandomField(ar.Normal(mean=mean, std=2), ar.SquaredExponential(6), X, **options)


@settings(max_examples=15, deadline=None)
@given(st.integers(0, 1000), st.integers(1, 3), st.floats(0.3, 5))
def test_the_whole_expansion_has_the_stated_marginal_and_correlation(seed, axes, length):
    places = np.random.default_rng(seed).uniform(0, 3, (12, axes))
    field = ar.RandomField(ar.Lognormal(mu=1, sigma=0.2), ar.Exponential(length), places, expansion=1)
    basis = (np.log(field.values(np.eye(field.terms))) - 1) / 0.2
    assert basis.T @ basis == pytest.approx(
        np.exp(-np.linalg.norm(places[:, None] - places, axis=2) / length), abs=1e-7
    )


@pytest.mark.parametrize(
    ("model", "vectorized"),
    [
        (lambda q: 15 - q.mean(), False),
        (lambda q, q_x: 15 - q.mean(axis=-1) + 0 * q_x[3], True),
        (ar.Model(lambda q: {"sag": q.mean()}, margin=lambda sag: 15 - sag), False),
        (ar.Model(lambda average: average, lambda output: 15 - output, derived={"average": lambda q: q.mean()}), False),
        (ar.Model(lambda q: q[0], margin=lambda output, q: 15 - (output + q[1:].sum()) / 11), False),
    ],
    ids=["plain", "vectorised", "solver", "derived", "margin"],
)
def test_each_part_of_a_model_gets_the_field_as_an_array(model, vectorized):
    result = ar.analyze(ar.Problem(model, {"q": load(expansion=0.9999)}, vectorized=vectorized), "form")
    assert result.beta == pytest.approx(5 / MEAN_STD, rel=1e-3)


def test_auto_learns_it_and_the_truncation_is_reported(tmp_path):
    result = ar.analyze(ar.Problem(lambda q: 15 - q.mean(), {"q": load()}), rng=0)
    assert result.converged and result.pf == pytest.approx(special.ndtr(-5 / MEAN_STD), rel=0.06)
    assert any("field q is truncated to 4 terms" in text for text in result.warnings)
    assert "11 nodes" in result.with_answers(result.sensitivity()).report(tmp_path / "r.html").read_text()


def test_another_field_is_another_model_for_the_store(tmp_path):
    problem = ar.Problem(ar.Model(lambda q: q.mean(), margin=lambda output: 15 - output), {"q": load()})
    first, again = (ar.analyze(problem.replace(name=name), "form", store=tmp_path / "db") for name in "ab")
    assert first.calls and not again.calls
    heavier = problem.replace(inputs={"q": load(11, expansion=0.9)})
    assert ar.analyze(heavier, "form").beta == pytest.approx(4 / MEAN_STD, rel=0.01)
    with pytest.raises(ar.StoreError):
        ar.analyze(problem.replace(inputs={"q": load(11)}), "form", store=tmp_path / "db")


def test_a_deck_gets_a_line_for_each_node(tmp_path):
    (tmp_path / "nodes.csv").write_text("node;x\n" + "".join(f"{101 + i};{x}\n" for i, x in enumerate(X)))
    (tmp_path / "deck.txt").write_text("*LOAD\n{{q_id}}, {{q_x}}, {{q}}\n")
    (tmp_path / "solver.py").write_text(
        "rows = [line.split(',') for line in open('deck.txt')][1:]\n"
        "assert [(r[0], float(r[1])) for r in rows] == [(str(101 + i), i) for i in range(11)]\n"
        "print(15 - sum(float(r[2]) for r in rows) / 11, file=open('out.txt', 'w'))"
    )
    model = f"command = ['{sys.executable}', '-S', 'solver.py']\nfiles = 'solver.py'\ntemplate = 'deck.txt'"
    (tmp_path / "p.toml").write_text(f"{FILE}[model]\n{model}\noutput = 'out.txt'")
    assert ar.analyze(config.load(tmp_path / "p.toml").problem, "form").beta == pytest.approx(5 / MEAN_STD, rel=1e-3)
    shown = CliRunner().invoke(app, ["check", str(tmp_path / "p.toml")]).output
    assert "11 nodes" in " ".join(shown.split()) and "Input q_2" not in shown

    (tmp_path / "p.toml").write_text(f"{FILE}[model]\nexpression = '15 - q'")
    with pytest.raises(ar.InputError, match="cannot use the field q"):
        config.load(tmp_path / "p.toml")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ar.RandomField(ar.Normal(mean=0, std=1), ar.Exponential(1), np.ones((2, 9))), "one row for each node"),
        (lambda: ar.RandomField(ar.Normal(mean=0, std=1), ar.Exponential(1), [0, np.nan]), "finite"),
        (lambda: ar.RandomField(ar.Normal(mean=0, std=1), ar.Exponential(1), np.arange(400) * 1e3), "check the units"),
        (lambda: ar.RandomField(ar.Normal(mean=0, std=1), lambda d: 1.0 * (d < 1.5), X), "over these nodes"),
        (lambda: load(ids=[1] * 11), "different whole numbers"),
        (lambda: ar.Problem(None, {"q": load(), "q_1": 3}), "kept for the field q"),
    ],
)
def test_bad_fields(make, message):
    with pytest.raises(ar.InputError, match=message):
        make()
