"""Awkward models that the default method and the published ones must all get right."""

import numpy as np
import pytest
import torch
from problems import Counted, U, standard
from scipy import special
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.linear_model import BayesianRidge, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

import activerel as ar
from activerel.analysis import configure, options_of
from activerel.evaluation import ModelEvaluator
from activerel.learning.stopping import Band

SMALL_POOL = {"samples": 20_000, "cov": 0.04}
OPTIONS = {"auto": {}, "ibio-ilcb": SMALL_POOL, "ak-mcs": SMALL_POOL}
EACH = pytest.mark.parametrize("method", OPTIONS)
R, S = ar.Normal(mean=5, std=0.8), ar.Normal(mean=2, std=0.6)


def run(problem, method, **options):
    return ar.analyze(problem, method, rng=0, **OPTIONS[method] | options)


def bent(a, b):
    return 2 - a + 0.2 * b * b


BENT_PF = special.ndtr(-2 - 0.2 * special.ndtri((np.arange(10_000) + 0.5) / 10_000) ** 2).mean()


@EACH
@pytest.mark.parametrize(
    ("problem", "pf"),
    [
        (standard(lambda u: u - 1), 0.841345),
        (standard(lambda u: u), 0.5),
        (standard(lambda a, b: 3 - a * b, "a b"), 9.8193e-3),
        (ar.Problem(lambda E: E / 2.1e11 - 0.7, {"E": ar.Normal(mean=2.1e11, std=2.1e10)}), 1.3499e-3),
        (ar.Problem(lambda R, S, c: c * R / 8 - S, {"R": R, "S": S, "c": 8}), 1.3499e-3),
        (ar.Problem(lambda r, s: r - s if r > 0 else -s, {"r": R, "s": S}), 1.3499e-3),
        (standard(lambda u: (2 - u)[:, None]), 0.022750),
    ],
    ids=["mean fails", "even odds", "saddle", "pascals", "constant", "scalar only", "column"],
)
def test_awkward_models(method, problem, pf):
    result = run(problem, method)
    assert result.converged and result.pf == pytest.approx(pf, rel=0.06 if method == "auto" else 0.13)
    assert result.calls <= 40


@pytest.mark.parametrize("method", [*OPTIONS, "mcs"])
def test_one_number_for_many_points_is_refused(method):
    """A learner calls one point at a time, so there the sum is that point's value and the answer is right."""
    problem = standard(lambda u: np.sum(1 - u))
    if method == "mcs":
        with pytest.raises(ar.ModelError, match="one value for each"):
            ar.analyze(problem, method)
    else:
        assert run(problem, method).pf == pytest.approx(0.158655, rel=0.06)


@pytest.mark.parametrize("method", ["auto", "lean", "ibio-ipi", "silk", "ak-mcs"])
def test_no_failure_exists(method):
    with pytest.warns(ar.ActiveRelWarning, match="Not converged"):
        result = ar.analyze(standard(lambda u: 1 + u * u), method, samples=1_000, max_calls=30, rng=0)
    assert not result.converged and result.pf < 1e-9 and result.interval[0] == 0


@EACH
def test_the_units_of_g_do_not_matter(method):
    small, large = (run(standard(lambda a, b, k=k: k * bent(a, b), "a b"), method) for k in (1e-9, 1e9))
    assert small.converged and large.converged and abs(small.calls - large.calls) <= 4
    assert small.pf == pytest.approx(large.pf, rel=0.06) and small.pf == pytest.approx(BENT_PF, rel=0.13)


@pytest.mark.parametrize("method", ["auto", "ibio-ilcb"])
def test_the_seed_fixes_points_and_result_whatever_the_number_of_threads(method):
    load = ar.Process(U, correlation=ar.SquaredExponential(1))
    problem = ar.Problem(lambda a, b, t: bent(a, b) - t, {"a": load, "b": U}, ar.Time(0, 1, nodes=6), vectorized=True)
    before, results = torch.get_num_threads(), []
    try:
        for threads in (1, 3):
            torch.set_num_threads(threads)
            results.append(run(problem, method, max_calls=6 if method == "auto" else 12))
            assert torch.get_num_threads() == threads
    finally:
        torch.set_num_threads(before)
    assert results[0].to_dict() | {"seconds": 0} == results[1].to_dict() | {"seconds": 0}


@EACH
@pytest.mark.parametrize("budget", [1, 4])
def test_a_budget_that_runs_out_leaves_an_honest_interval(method, budget):
    model = Counted(bent)
    with pytest.warns(ar.ActiveRelWarning, match="Not converged"):
        result = run(standard(model, "a b"), method, max_calls=budget)
    assert not result.converged and result.calls == model.calls == budget
    assert result.interval[0] <= BENT_PF <= result.interval[1]
    assert f"budget of {budget} call" in result.status


@EACH
def test_duplicate_calls_and_pending_points_are_never_proposed_again(method):
    problem = standard(lambda u: 3 - u)
    options = configure(method, **OPTIONS[method], initial=3, stopping="budget", audit=False)
    learner, evaluator = options.learner(problem, np.random.default_rng(0)), ModelEvaluator(problem)
    told = np.array([[0], [1], [1], [1 + 1e-12], [2]])
    learner.tell(told, evaluator.respond(told))
    first = np.vstack([learner.ask(2), learner.ask()])
    learner.tell(first[:0:-1], evaluator.respond(first[:0:-1]))
    asked = np.vstack([first, learner.ask()])
    assert asked.shape == (4, 1) and np.diff(np.sort(np.r_[0, 1, 2, asked[:, 0]])).min() > 1e-8
    assert np.array_equal(learner.calls.pending, asked[[0, 3]]) and not learner.result().converged


def test_points_asked_together_are_apart_and_released_ones_come_again():
    problem = standard(lambda a, b: 2.5 - a + np.sin(2 * b), "a b")
    learner = ar.ActiveLearning(initial=8, audit=False).learner(problem, np.random.default_rng(0))
    design = learner.ask(20)
    assert len(design) == 8 and learner.ending is None
    learner.tell(design, ModelEvaluator(problem).respond(design))
    batch = learner.ask(3)
    assert len(batch) == 3 and np.linalg.norm(batch - np.roll(batch, 1, axis=0), axis=1).min() > 0.05
    learner.release(batch)
    assert np.array_equal(learner.ask(3), batch)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    ("method", "regressor"),
    [
        ("ak-mcs", GaussianProcessRegressor(alpha=1e-8)),
        ("ibio-iei", make_pipeline(PolynomialFeatures(2), BayesianRidge())),
        ("lean", make_pipeline(PolynomialFeatures(2), BayesianRidge())),
    ],
)
def test_a_scikit_learn_regressor_as_the_surrogate(method, regressor, tmp_path):
    options = {"initial": 8} if method == "lean" else {"samples": 10_000, "cov": 0.1}
    result = ar.analyze(standard(bent, "a b"), method, kernel=regressor, rng=0, **options)
    assert result.converged and result.pf == pytest.approx(BENT_PF, rel=0.25)
    assert ar.Result.from_json(result.to_json()).surrogate is None
    with pytest.raises(ar.InputError, match="cannot be saved"):
        result.surrogate.save(tmp_path / "s.json")


def test_a_users_own_design_learning_function_and_stopping_rule():
    corners = np.array([[-1.0, -1], [1, -1], [-1, 1], [1, 1]])
    result = run(
        standard(bent, "a b"),
        "ak-mcs",
        initial=4,
        design=lambda sampler, size, rng: corners,
        learning=lambda candidates: -np.sum((candidates.points - [2, 0]) ** 2, axis=1),
        stopping=lambda state: len(state.surrogate.points) >= 7,
        cov=0.5,
    )
    points = result.surrogate.points
    assert result.calls == 7 and np.array_equal(points[:4], corners) and np.abs(points[4:] - [2, 0]).max() < 0.3


def test_a_learning_function_by_import_path_and_one_that_is_broken():
    problem = standard(bent, "a b")
    assert run(problem, "ak-mcs", learning="activerel.learning.functions:u").pf == run(problem, "ak-mcs").pf
    with pytest.raises(ar.InputError, match="one number for each") as caught:
        run(problem, "ak-mcs", learning=lambda candidates: 1.0, stopping="budget")
    assert len(caught.value.result.values) == 12  # the calls made so far are not lost


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("auto", {"tolerence": 0.1}, "Did you mean 'tolerance'"),
        ("auto", {"tolerance": 5}, "write 0.05"),
        ("auto", {"cov": 0.02}, "cov has no use"),
        ("auto", {"time_rule": "iei"}, "time_rule has no use"),
        ("auto", {"estimator": "sign"}, "estimator has no use"),
        ("auto", {"times": [1]}, "time-invariant"),
        ("auto", {"max_calls": -1}, "max_calls"),
        ("auto", {"kernel": Ridge()}, "Ridge gives no standard deviation"),
        ("auto", {"kernel": make_pipeline(PolynomialFeatures(), Ridge())}, "Ridge gives no standard deviation"),
        ("auto", {"learning": "activerel:nothing"}, "cannot import"),
        ("ak-mcs", {"tolerance": 0.1}, "tolerance has no use"),
        ("ibio-iei", {"times": [1]}, "times has no use"),
        ("ibio-iei", {"expansion": 99.5}, "write 0.995"),
        *(
            ("ibio-iei", {option: "many"}, "many")
            for option in options_of(ar.ActiveLearning())
            if "target" not in option
        ),
    ],
)
def test_refused_options_cost_no_call(method, options, message):
    model = Counted(bent)
    with pytest.raises(ar.InputError, match=message):
        ar.analyze(standard(model, "a b"), method, **options)
    assert model.calls == 0


def test_a_band_rule_takes_its_side_in_any_letter_case():
    assert Band("Lower") == Band("lower")
