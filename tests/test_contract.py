"""What every method promises, on the true model and on a surrogate."""

import json

import numpy as np
import pytest
from problems import Counted, standard
from scipy import stats

import activerel as ar
from activerel.analysis import METHODS, options_of
from activerel.solvers import SOLVERS

TIMES = np.linspace(0, 1, 9)
LEARNING = {"max_calls": 14, "samples": 1_000}
QUICK = {
    "mcs": {"samples": 3_000},
    "importance": {"cov": 0.1},
    "subset": {"samples": 500},
    "decoupling": {"samples": 128, "voronoi": False, "horizons": 3},
    "fmspa": {"samples": 500},
}


def margin(R, S, t):
    return R - 0.2 * t - S


def problem(model=margin):
    load = ar.Process(ar.Normal(mean=3, std=0.6), correlation=ar.SquaredExponential(1))
    return ar.Problem(model, {"R": ar.Normal(mean=5, std=0.8), "S": load}, ar.Time(0, 1, nodes=9), vectorized=True)


def quick(name):
    return QUICK.get(name, {}) if name in SOLVERS else LEARNING


@pytest.fixture(scope="module")
def exact():
    covariance = 0.64 + 0.36 * np.exp(-((TIMES[:, None] - TIMES) ** 2))
    margins = np.random.default_rng(0).multivariate_normal(2 - 0.2 * TIMES, covariance, 200_000)
    return np.mean(margins.min(axis=1) <= 0)


@pytest.fixture(scope="module")
def surrogate():
    return ar.analyze(problem(), "phi2+", rng=0, on="surrogate").surrogate


@pytest.mark.parametrize("kind", ["model", "surrogate"])
@pytest.mark.parametrize("name", METHODS)
def test_contract(name, kind, exact, surrogate):
    model, steps = Counted(margin), []
    options = quick(name) | ({"on": surrogate} if kind == "surrogate" else {})
    result = ar.analyze(problem(model), name, rng=1, progress=steps.append, **options)

    assert result.calls == model.calls and (result.calls > 0) == (kind == "model")
    assert (result.method, result.seed) == (name, 1) and result.status and steps
    assert result.converged or name not in SOLVERS
    expected = stats.norm.sf(1.8) if name in ("form", "sorm") else exact
    assert result.pf == pytest.approx(expected, rel=0.35)
    assert result.beta == pytest.approx(stats.norm.isf(result.pf))
    curve = result.curve
    assert curve.times == pytest.approx(TIMES) and curve.pf[-1] == result.pf
    assert curve.pf[0] == pytest.approx(stats.norm.sf(2), rel=0.6) and np.all(np.diff(curve.pf) >= -1e-15)
    assert result.interval is None or 0 <= result.interval[0] <= result.pf <= result.interval[1] <= 1
    assert ar.Result.from_json(result.to_json()).pf == json.loads(result.to_json())["pf"] == result.pf


@pytest.mark.parametrize("name", SOLVERS)
def test_training_for_a_solver_counts_its_calls_and_keeps_its_random_stream(name):
    model = Counted(margin)
    result = ar.analyze(problem(model), name, rng=1, on="surrogate", **quick(name))
    assert result.converged and result.method == name and result.calls == model.calls <= 30
    tolerance = 0.15 if name == "subset" else 0.02  # one changed acceptance sends a chain elsewhere
    assert result.pf == pytest.approx(ar.analyze(problem(), name, rng=1, **quick(name)).pf, rel=tolerance)


@pytest.mark.parametrize("name", SOLVERS)
def test_the_seed_fixes_the_result_and_the_units_of_g_do_not_matter(name):
    first, second = (ar.analyze(problem(), name, rng=2, **quick(name)) for _ in range(2))
    assert np.array_equal(first.curve.pf, second.curve.pf)
    for unit in (1e-9, 1e9):
        scaled = ar.analyze(problem(lambda R, S, t, unit=unit: unit * margin(R, S, t)), name, rng=2, **quick(name))
        assert scaled.pf == pytest.approx(first.pf, rel=1e-4) and scaled.calls == pytest.approx(first.calls, rel=0.1)


@pytest.mark.parametrize("name", [name for name in SOLVERS if name != "decoupling"])
def test_no_solver_finds_failure_where_there_is_none(name):
    result = ar.analyze(standard(lambda u: 1 + u * u), name, rng=0, **quick(name))
    assert not result.converged and not result.pf > 0 and not np.isfinite(result.beta)


@pytest.mark.parametrize("name", SOLVERS)
def test_a_bad_value_of_any_option_is_named_before_any_call(name):
    model = Counted(margin)
    for option in [*options_of(SOLVERS[name]), "sampels"]:
        with pytest.raises(ar.InputError, match=option):
            ar.analyze(problem(model), name, **{option: "many"})
    assert model.calls == 0


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("form", {"t": 1}, "t has no use"),
        ("phi2", {"step": 0.1}, "step has no use"),
        ("epa", {"expansion": ar.EOLE(terms=3)}, "expansion has no use"),
        ("importance", {"tolerance": 0.05}, "no option 'tolerance'"),
        ("epa", {"samples": 1000}, "samples has no use"),
        ("epa", {"exact": True, "horizons": 5}, "horizons has no use"),
    ],
)
def test_an_option_that_would_be_ignored_is_refused(name, options, message):
    with pytest.raises(ar.InputError, match=message):
        ar.analyze(standard(lambda u: 3 - u), name, **options)


@pytest.mark.parametrize("name", ["epa", "decoupling"])
@pytest.mark.parametrize("expansion", [ar.EOLE(terms=3), ar.KL(terms=3)], ids=["eole", "kl"])
def test_a_solver_takes_expansion_as_a_learning_method_does(name, expansion):
    result = ar.analyze(problem(), name, rng=0, expansion=expansion, **quick(name))
    assert [kept["terms"] for kept in result.truncation.values()] == [3]
