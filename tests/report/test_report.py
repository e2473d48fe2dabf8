import dataclasses
import itertools

import numpy as np
import pytest
from matplotlib import pyplot as plt
from pages import HOSTILE, Page

import activerel as ar
from activerel import benchmarks
from activerel.report.sections import sentence
from activerel.result import Curve

U = ar.Normal(mean=0, std=1)


def timed(name="R", unit="years", title=""):
    load = ar.Process(ar.Normal(mean=3, std=0.5), ar.SquaredExponential(10))
    inputs = {name: ar.Normal(mean=5, std=0.3), "S": load}
    period = ar.Time(0, 50, 21, unit)
    return ar.Problem(lambda t, **x: x[name] - 0.01 * t - x["S"], inputs, period, vectorized=True, name=title)


def static(model):
    return ar.Problem(model, {"u": U}, vectorized=True)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def learned():
    return ar.analyze(timed(), tolerance=0.2, rng=0)


def test_the_report_has_every_part(learned, tmp_path):
    page = Page(learned.report(tmp_path / "new" / "report.html"))
    for words in ("between t = 0 and 50 years", "95% interval", "Warnings", "Normal(mean=5, std=0.3)", "Seed 0"):
        assert words in page.text
    assert f"numpy {np.__version__}" in page.text
    for words in ("Pf(0, t)", "β(t)", "95% band", "Time t (years)", "Convergence", "Inputs of each", "Leave-one-out"):
        assert page.shows(words)
    assert not plt.get_fignums()


def test_plot_draws_the_result_and_a_saved_one_too(learned):
    axes = learned.plot()
    assert np.array_equal(axes[0].lines[0].get_ydata(), learned.curve.pf)
    saved = ar.Result.from_json(learned.to_json()).plot()
    assert [ax.get_title("left") for ax in saved] == [ax.get_title("left") for ax in axes]
    _, ax = plt.subplots()
    assert learned.plot("beta", ax=ax) is ax
    assert ax.lines[0].get_ydata()[-1] == pytest.approx(learned.beta)


def test_plot_says_which_figures_there_are(learned):
    with pytest.raises(ar.InputError, match=r"no figure 'rate'\. Choose from: pf, beta"):
        learned.plot("rate")


CASES = {
    "form-at-an-instant": (timed, "form", {"t": 10}, "at the instant t = 10 years"),
    "lower-bound": (timed, "sorm", {}, "at least about"),
    "upper-bound": (timed, "phi2+", {}, "at most about"),
    "density": (timed, "decoupling", {"samples": 100, "horizons": 1}, "Pf is the area below zero"),
    "fmspa": (timed, "fmspa", {"samples": 500}, "Over time"),
    "no-failure-seen": (lambda: benchmarks.get("beam-rare").problem, "mcs", {"samples": 50}, "do not rely"),
    "all-fail": (lambda: static(lambda u: -1 - u * u), "mcs", {"samples": 50}, "is 1 "),
    "no-estimate": (lambda: static(lambda u: 1 + u * u), "form", {}, "has no estimate"),
    "cut-short": (lambda: static(lambda u: 3 - u), "lean", {"max_calls": 2}, "did not converge"),
}


@pytest.mark.parametrize(("problem", "method", "options", "words"), CASES.values(), ids=CASES)
def test_any_saved_result_has_a_report(problem, method, options, words, tmp_path):
    result = ar.Result.from_json(ar.analyze(problem(), method, rng=0, **options).to_json())
    page = Page(result.report(tmp_path / "report.html"))
    assert words in page.text
    assert all(text in page.text for text in result.warnings)
    assert not {"nan", "inf", "None"} & set(page.text.split())


def test_the_sentence():
    result = ar.Result(1.349898e-3, Curve([0], [1.349898e-3]), True, "", interval=(1.2e-3, 1.5e-3))
    assert sentence(result) == (
        "The probability of failure is 1.35×10⁻³ (95% interval 1.20×10⁻³ to 1.50×10⁻³), "
        "which is a reliability index β of 3.00."
    )
    assert sentence(dataclasses.replace(result, converged=False)).startswith("The analysis did not converge")


def test_names_stay_text(tmp_path):
    result = ar.analyze(timed(name="$\\no{$<b>荷\x00", unit="<i>$a^$", title=HOSTILE), "phi2", rng=0)
    page = Page(result.report(tmp_path / "report.html"))
    assert HOSTILE in page.text
    assert page.shows("$\\no{$<b>荷") and page.shows("Time t (<i>$a^$)")


@pytest.mark.parametrize("decades", [0.1, 0.8, 1.4, 2.5, 9, 30])
def test_an_axis_has_labels_that_do_not_overlap(decades):
    steps = [ar.result.Step(10**i, 3.1e-5 * 10 ** (-decades * i / 5)) for i in range(6)]
    ax = ar.Result(np.nan, Curve([0], [np.nan]), False, "", history=tuple(steps)).plot("convergence")
    ax.figure.canvas.draw()
    for axis in (ax.xaxis, ax.yaxis):
        low, high = axis.get_view_interval()
        labels = [tick.label1 for tick in axis.get_major_ticks() if low <= tick.get_loc() <= high]
        assert len({label.get_text() for label in labels}) == len(labels) >= 3
        assert not any(a.get_window_extent().overlaps(b.get_window_extent()) for a, b in itertools.pairwise(labels))


def test_a_report_that_cannot_be_written_says_so(tmp_path):
    with pytest.raises(ar.InputError, match="cannot be written"):
        ar.Result(np.nan, Curve([0], [np.nan]), False, "").report(tmp_path)


def test_the_top_of_a_report_owns_up_to_an_approximation_and_a_doubtful_answer(tmp_path):
    result = ar.analyze(ar.Problem(lambda a: 3 - a, {"a": ar.Normal(mean=0, std=1)}), "form")
    doubtful = ar.Answer("what_if", "Pf if older", float("nan"), None, False, "No answer.", details={"name": "older"})
    page = result.with_answers(doubtful).report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert "approximation of the model holds" in page and "Not every follow-up answer" in page
