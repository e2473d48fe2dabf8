"""Loads, engineering inputs, dependence and labels in problem files."""

import re

import numpy as np
import pytest
from scipy import stats
from typer.testing import CliRunner

import activerel as ar
from activerel import config
from activerel.cli import app

HEAD = '[time]\nstop = 10\n[inputs]\nk = { value = 2, unit = "m" }\nH = { distribution = "gamma", mean = 3, std = 1 }\n'
UNIT = 'distribution = "normal", mean = 0, std = 1'
U = ar.Normal(mean=0, std=1)


def load(folder, line, rest=""):
    (folder / "p.toml").write_text(f"{HEAD}X = {{ {line} }}\n{rest}", encoding="utf-8")
    return config.load(folder / "p.toml")


def points(problem):
    return problem.from_normal(
        2 * np.random.default_rng(0).normal(size=(20, problem.dimension)), np.linspace(0, 10, 20)
    )


@pytest.mark.parametrize(
    ("line", "meant"),
    [
        (f'{UNIT}, low = "-k", high = 1', ar.Normal(mean=0, std=1, low=-2, high=1)),
        ('distribution = "t", df = 1e9, low = -2, high = 1', stats.truncnorm(-2, 1)),
        ('distribution = "exponential", mean = 2, high = 6', stats.truncexpon(3, scale=2)),
        ('distribution = "Beta", mean = 3, std = 1, low = 1, high = 5', stats.beta(1.5, 1.5, 1, 4)),
        ('distribution = "beta", a = 2, b = 5, low = 1, high = 5', stats.beta(2, 5, 1, 4)),
        ('distribution = "triangular", low = 1, mode = 2, high = 5', stats.triang(0.25, 1, 4)),
        ('distribution = "GEV", loc = 20, scale = 3, xi = 0.2', stats.genextreme(-0.2, 20, 3)),
        ('distribution = "lognormal", cov = "7%", fractile = ["5%", 355]', ar.Lognormal(mean=399.23826, cov=0.07)),
        ('distribution = "poisson", mean = "k"', stats.poisson(2)),
        ('distribution = "discrete", values = [0, 1], probabilities = ["70%", 0.3]', stats.bernoulli(0.3)),
        (f'{UNIT}, absent = "30%"', ar.Intermittent(U, absent=0.3)),
        ('distribution = "normal", mean = "k * H", std = 1', ar.Conditional(lambda H: ar.Normal(mean=2 * H, std=1))),
        ('distribution = "poisson", mu = "H"', ar.Conditional(lambda H: stats.poisson(H))),
        (f'{UNIT}, process = "block", interval = "k"', ar.BlockProcess(U, 2)),
        (f"{UNIT}, interval = 2", ar.BlockProcess(U, 2)),
        (f'{UNIT}, process = "Renewal", rate = 0.2', ar.RenewalProcess(U, 0.2)),
        (f'{UNIT}, rate = 3, duration = "1/365"', ar.PulseProcess(U, 3, 1 / 365)),
        (
            'distribution = "t", df = 1e9, loc = "H + t", process = "pulse", rate = 3',
            ar.PulseProcess(ar.Conditional(lambda H, t: ar.Normal(mean=H + t, std=1)), 3),
        ),
    ],
)
def test_a_file_gives_the_same_input_as_python(tmp_path, line, meant):
    problem = load(tmp_path, line).problem
    assert points(problem) == pytest.approx(points(problem.replace(inputs={"X": meant})), rel=1e-5)
    assert getattr(problem.inputs["X"], "clock", None) == getattr(meant, "clock", None) and not problem.warnings


@pytest.mark.parametrize(
    ("table", "meant"),
    [
        ("[rank_correlation]\nH.X = 1", {"rank_correlation": {("H", "X"): 1}}),
        ('[copulas]\nH.X = { kind = "Gumbel", theta = 2 }', {"copulas": {("H", "X"): ar.GumbelCopula(tau=0.5)}}),
        (
            '[copulas."X, H"]\nkind = "student"\ndf = 4\ntau = "50%"',
            {"copulas": {("X", "H"): ar.StudentCopula(df=4, tau=0.5)}},
        ),
    ],
)
def test_dependence(tmp_path, table, meant):
    assert points(load(tmp_path, UNIT, table).problem) == pytest.approx(
        points(load(tmp_path, UNIT).problem.replace(**meant))
    )


def test_a_python_model_need_not_take_a_parent(tmp_path):
    (tmp_path / "child_only.py").write_text("def g(X):\n    return 9 - X")
    problem = load(
        tmp_path, 'distribution = "normal", mean = "H", std = "k"', '[model]\npython = "child_only.py:g"'
    ).problem
    assert problem.names == ("H", "X") and problem.model(H=1.0, X=4.0) == 5


def test_a_case_may_change_a_fractile_and_the_dependence(tmp_path):
    cases = "[correlation]\nH.X = 0.2\n[questions.what_if]\na.inputs.X.mean = 7\nb.rank_correlation.X.H = 0.5"
    line = 'distribution = "normal", std = 1, fractile = [0.5, 5], low = 0'
    a, b = load(tmp_path, line, cases).questions.what_if.values()
    assert repr(a.inputs["X"]) == "Normal(std=1, mean=7, low=0)" and a.correlation
    assert (b.correlation, b.rank_correlation) == ({}, {("X", "H"): 0.5})


@pytest.mark.parametrize(
    ("line", "shown"),
    [
        ('distribution = "truncnorm", mean = 30, std = 5, a = 20, b = 45', "Normal(mean=30, std=5, low=20, high=45)"),
        (
            'distribution = "beta", mean = 0.6, std = 0.15, a = 0.2, b = 2.0',
            "Beta(mean=0.6, std=0.15, low=0.2, high=2)",
        ),
        ('distribution = "genextreme", c = 0.2, loc = 20, scale = 3', "range -inf to 35"),
        ('distribution = "lognormal", cov = 0.07, fractile = [0.05, 355]', "mean 399.2, std 27.95; range 0 to inf"),
        ('distribution = "lognormal", cov = 0.07, fractile = [0.05, 355]', "fractiles 5%: 355,"),
        (f'{UNIT}, unit = "kN", description = "Wind"', "Wind: Normal(mean=0, std=1)"),
        (f'{UNIT}, unit = "kN", process = "pulse", rate = 900', "95% from -1.96 to 1.96 kN"),
    ],
)
def test_check_shows_how_an_input_was_understood(tmp_path, line, shown):
    done = CliRunner().invoke(app, ["check", str(load(tmp_path, line).path), "--method", "mcs"])
    assert shown in " ".join(done.output.split()) and "2 m" in done.output


def test_labels_and_dependence_reach_the_report(tmp_path):
    rest = '[rank_correlation]\nH.X = 0.3\n[model]\nexpression = "9 - H - k * X"'
    result = ar.analyze(load(tmp_path, f'{UNIT}, unit = "kN", description = "Wind <gust>"', rest).problem, "form")
    ar.Result.load(result.save(tmp_path / "r.json") or tmp_path / "r.json").report(tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert all(text in page for text in ("X (kN)", "Wind &lt;gust&gt;", "Rank correlation of H and X"))


@pytest.mark.parametrize(
    ("line", "rest", "message"),
    [
        (f"{UNIT}, rate = 2", "", 'inputs.X.rate: say what happens at this rate: process = "renewal"'),
        (f'{UNIT}, process = "block"', "", "inputs.X.process: it needs an interval"),
        (f'{UNIT}, process = "fbc"', "", "Did you mean 'block'?"),
        (f'{UNIT}, process = "renewal", rate = 1, duration = 1', "", "X.duration: a renewal process has no use"),
        (f'{UNIT}, interval = 1, correlation = "exponential"', "", "has no use for it"),
        (f"{UNIT}, min = 0", "", "Did you mean 'low'?"),
        (f"{UNIT}, unit = 3", "", "inputs.X.unit: it must be text"),
        ('distribution = "normal", cov = 0.1, fractile = 355', "", "fractile = [0.05, 355]"),
        ('distribution = "gev", loc = 0, scale = 1, shape = 0.2', "", "Did you mean 'xi'?"),
        ('distribution = "discrete", probabilities = [1]', "", "it needs its values"),
        ('distribution = "poisson", mu = 2, high = 5', "", "cut only a continuous"),
        ('distribution = "normal", mean = 0, std = "H - 2"', "", "Input 'X': at H = "),
        ("value = 3, std = 1", "", "inputs.X.std: this key is not known"),
        (UNIT, "[copulas]\nH.X = 0.5", "copulas.H: name two or more inputs"),
        (UNIT, "[copulas]\nH.X = { tau = 0.5 }", "copulas.H.X: it needs its kind"),
        (UNIT, '[copulas]\nkind = "gumbel"', "give a copula after the names"),
        (UNIT, "[spearman]\nH.X = 0.5", "Did you mean 'rank_correlation'?"),
    ],
)
def test_errors(tmp_path, line, rest, message):
    with pytest.raises(ar.InputError, match=re.escape(message)):
        load(tmp_path, line, rest)
