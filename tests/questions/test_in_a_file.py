"""The table [questions], from the file to the terminal, the JSON and the report."""

import json
from pathlib import Path

import pytest
from pages import HOSTILE, Page
from scipy.special import ndtr
from typer.testing import CliRunner

import activerel as ar
from activerel import config
from activerel.cli import answers, app

PROBLEM = """\
[time]
stop = 10
nodes = 6
[inputs]
R = { distribution = "normal", mean = 5, std = 0.8 }
S = { distribution = "normal", mean = 2, cov = 0.3 }
rate = 0.1
[model]
expression = "R - S - rate * t"
[analysis]
seed = 0
[questions]
"""
SYSTEM = """\
[inputs]
a = { distribution = "normal", mean = 0, std = 1 }
[model]
system = "series"
modes = { up = "2 - a", down = "2.5 + a" }
[analysis]
seed = 0
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(text):
    Path("p.toml").write_text(text, encoding="utf-8")
    return "p.toml"


def run(text, *arguments):
    return CliRunner().invoke(app, ["run", written(text), *arguments], catch_exceptions=False)


def test_every_answer_reaches_the_json_and_the_report():
    questions = (
        "service_life = { beta = [2.2, 1] }\nannual = { year = 2 }\nsurvival = { now = 4 }\nsensitivity = true\n"
    )
    questions += f"[questions.what_if.'{HOSTILE}']\ninputs.S = {{ mean = 2.2, std = 0.6 }}\ntime.stop = 8\n"
    done = run(PROBLEM + questions, "--json", "--out", "out")
    life, beyond, annual, survival, matters, changed = json.loads(done.stdout)["answers"]
    assert done.exit_code == 0 and life["value"] == pytest.approx(8, abs=0.2)
    assert beyond["value"] is None and beyond["details"]["outside"] == "after"
    assert annual["value"][0] == pytest.approx(ndtr(-2.8), rel=0.05)
    assert survival["value"] == pytest.approx((ndtr(-2) - ndtr(-2.6)) / ndtr(2.6), rel=0.05)
    assert matters["value"] == pytest.approx({"R": 0.64, "S": 0.36}, abs=0.01)
    assert changed["value"] == pytest.approx(ndtr(-2), rel=0.05) and changed["calls"] == 0

    page = Page(Path("out/report.html"))
    for words in ("Service life", "beyond 10", "Year by year", "Given survival", "dPf/dstd", f"What if: {HOSTILE}"):
        assert words in page.text
    assert page.shows("Importance for failure") and page.shows("Annual Pf")
    assert Page(ar.Result.load("out/result.json").report("again.html")).text == page.text


def test_a_system_gives_its_shares_unasked():
    done = run(SYSTEM, "--out", "out")
    shares = ar.Result.load("out/result.json").answers[0]
    assert shares.value["up"] == pytest.approx(ndtr(-2) / (ndtr(-2) + ndtr(-2.5)), abs=0.02)
    assert "Mode shares" in done.stdout and "Its own Pf" in Page(Path("out/report.html")).text
    assert not config.load(written(SYSTEM + "[questions]\nmode_shares = false")).questions.asked


def test_refine_spends_calls_only_when_it_is_allowed(monkeypatch):
    text = SYSTEM.replace('system = "series"\nmodes = { up = "2 - a", down = "2.5 + a" }', 'expression = "2 - a"')
    text += "max_calls = 2\n[questions]\nsensitivity = true\nwhat_if.wide.inputs.a.std = 2\n"
    for answer in json.loads(run(text, "--json").stdout)["answers"]:
        assert not answer["trusted"] and not answer["calls"] and "refine = true" in answer["status"]
    done = run(text + "refine = 10", "--json", "--out", "out")
    result = json.loads(done.stdout)
    matters, wide = result["answers"]
    assert done.exit_code == 3 and matters["trusted"] and 0 < matters["calls"] <= 10
    assert wide["trusted"] and wide["value"] == pytest.approx(ndtr(-1), rel=0.05)
    assert ar.Store("out/calls.db").count() == result["calls"] + matters["calls"] + wide["calls"]

    def interrupted(*args, **options):
        interrupt = ar.Interrupted()
        interrupt.result = "the estimate of another problem"
        raise interrupt

    monkeypatch.setattr(answers, "analyze", interrupted)
    done = run(text + "refine = 10", "--json")
    assert done.exit_code == 130 and json.loads(done.stdout)["pf"] == result["pf"]


def test_a_case_lays_its_changes_over_the_file():
    cases = 'a.inputs.S.mean = 3\nb.inputs.S = { distribution = "gumbel" }\nc.time.stop = 6\nd.correlation.R.S = 0.3\n'
    cases += 'e.inputs.S = { distribution = "uniform", low = 1, high = 2 }'
    a, b, c, d, e = config.load(written(f"{PROBLEM}[questions.what_if]\n{cases}")).questions.what_if.values()
    assert (a.inputs["S"].mean, a.inputs["S"].std) == pytest.approx((3, 0.9))
    assert isinstance(b.inputs["S"], ar.Gumbel) and b.inputs["S"].std == pytest.approx(0.6)
    assert c.times.tolist() == [0, 2, 4, 6] and d.correlation == {("R", "S"): 0.3} and e.inputs["S"].mean == 1.5


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("servicelife = { pf = 0.1 }", "Did you mean 'service_life'"),
        ("service_life = 1e-3", "write it as"),
        ("service_life = {}", "either pf or beta"),
        ("service_life = { pf = 2 }", "questions.service_life: pf must lie"),
        ("annual = true", "questions.annual: year is"),
        ("survival = { until = 3 }", "now = 20"),
        ("survival = { now = 12 }", "within the period"),
        ("sensitivity = 3", "true or false"),
        ("mode_shares = true", "no named modes"),
        ("refine = -1", "questions.refine"),
        ("what_if.inputs.S.mean = 3", "give the case a name"),
        ("what_if.x = {}", "changes nothing"),
        ("what_if.x.inputs.rate = 0.2", "one value of a constant"),
        ("what_if.x.inputs.s.mean = 3", "Did you mean 'S'"),
        ("what_if.x.inputs.S = 3", "must stay random"),
        ("what_if.x.inputs.S.std = -1", "what_if.x.inputs.S"),
        ("what_if.x.time.stop = -1", "must be later"),
    ],
)
def test_bad_questions_are_refused_before_any_call(line, words):
    with pytest.raises(ar.InputError, match=words):
        config.load(written(PROBLEM + line))


def test_a_method_without_a_surrogate_answers_from_its_curve_or_is_refused():
    assert "Service life to Pf = 0.01" in run(PROBLEM + 'service_life.pf = "1%"', "--method", "mcs").stdout
    done = run(PROBLEM + "sensitivity = true", "--method", "mcs")
    assert done.exit_code == 2 and "needs a learning method" in done.stderr
