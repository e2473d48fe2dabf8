"""Kinks, rates and swift change: the evidence against independent sums, and recovery of known models."""

import json
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from problems import U, standard
from scipy import integrate, stats

import activerel as ar
from activerel.evaluation import ModelEvaluator
from activerel.surrogate import Averaged, Surrogate
from activerel.surrogate.ensemble import Ensemble
from activerel.surrogate.kriging.coordinates import Coordinates
from activerel.surrogate.kriging.gp import Hyperparameters
from activerel.surrogate.kriging.kernels import KERNELS
from activerel.surrogate.piecewise.bank import Bank, Piece
from activerel.surrogate.piecewise.bounds import censor
from activerel.surrogate.piecewise.member import Piecewise
from activerel.surrogate.piecewise.splits import Split

STORED = Path(__file__).parents[1] / "fixtures" / "surrogate-1-kinks.json"
OTHERS = np.random.default_rng(1).uniform(-2, 2, (60, 2))


def train(problem, size, **options):
    rng = np.random.default_rng(0)
    points = problem.from_normal(rng.uniform(-3, 3, (size, 2)), rng.uniform(*problem.times[[0, -1]], size))
    return Surrogate.train(Averaged(6, **options), problem, points, ModelEvaluator(problem).respond(points), rng)


def planes(a, b):
    return np.array([1 - a + 0.2 * b, 2 + 3 * b])


@pytest.fixture(scope="module")
def kinked():
    return train(standard(lambda a, b: planes(a, b).min(axis=0), "a b"), 18)


@given(st.floats(-4, 2), st.floats(0.1, 10))
def test_a_soft_value_has_the_effect_of_one_bound(score, std):
    mean = score * std
    (log_probability,), ((precision,),), ((soft,),) = censor(np.array([[mean]]), np.array([[[std**2]]]), 1)
    truncated, variance = stats.truncnorm(-score, np.inf, mean, std), 1 / (precision + std**-2)
    assert log_probability == pytest.approx(stats.norm.logcdf(score))
    assert variance == pytest.approx(truncated.var())
    assert variance * (precision * soft + mean / std**2) == pytest.approx(truncated.mean())


def test_several_bounds_have_nearly_their_joint_probability():
    mean, covariance = np.array([0.3, -0.5, 1.0]), np.array([[1, 0.5, 0.2], [0.5, 2, -0.3], [0.2, -0.3, 1]])
    exact = stats.multivariate_normal(-mean, covariance, seed=0).cdf(np.zeros(3))
    assert np.exp(censor(mean[None], covariance[None], 3)[0][0]) == pytest.approx(exact, rel=0.02)


def test_bounds_stay_finite_if_rounding_has_spoiled_the_covariance():
    covariance = np.full((12, 12), 1.1) - 0.1 * np.eye(12)
    covariance[::2, 1::2] = covariance[1::2, ::2] = -1.1
    assert all(np.isfinite(part).all() for part in censor(-np.ones((1, 12)), covariance[None], 12))


def test_the_evidence_of_a_piece_is_its_density_summed_over_the_variance():
    coordinates = Coordinates.of(standard(None, "a b"))
    prior = Hyperparameters(KERNELS["squared-exponential"], coordinates, np.array([1.5, 2]), 1e-6, np.array([0.5, 1]))
    points, values = OTHERS[:5], np.sin(OTHERS[:5]).sum(axis=1)
    bank, differences = Bank([prior], points, values), np.column_stack([-np.ones(4), np.eye(4)])
    covariance = differences @ prior.covariance(points) @ differences.T

    def density(log_variance):
        variance = np.exp(log_variance)
        belief = stats.invgamma.pdf(variance, 0.5, scale=bank.slope**2 / prior.steepness / 2) * variance
        level = 1 / (10 * np.sqrt(variance * prior.steepness))
        return belief * level * stats.multivariate_normal(cov=variance * covariance).pdf(differences @ values)

    assert Piece(bank, np.ones(5, dtype=bool)).evidence == pytest.approx(np.log(integrate.quad(density, -9, 12)[0]))


@given(st.lists(st.integers(0, 5), min_size=1, max_size=12), st.permutations(range(6)))
def test_a_split_does_not_depend_on_what_its_pieces_are_called(labels, names):
    split = Split.of(1, np.array(labels))
    assert split == Split.of(1, np.array(names)[labels])
    assert np.array_equal(np.sum(split.pieces, axis=0), np.ones(len(labels)))


@pytest.mark.parametrize("combine", [np.min, np.max])
def test_the_least_or_greatest_of_two_planes_is_recovered(combine):
    problem, truth = standard(lambda a, b: combine(planes(a, b), axis=0), "a b"), combine(planes(*OTHERS.T), axis=0)
    split, whole = train(problem, 18), train(problem, 18, kinks=False)
    assert split.predict(OTHERS)[0] == pytest.approx(truth, abs=0.01) and not split.smooth
    assert np.abs(whole.predict(OTHERS)[0] - truth).max() > 0.05
    assert split.draw(OTHERS, np.random.default_rng(0), 50)[0].mean(axis=0) == pytest.approx(truth, abs=0.02)


def test_a_call_that_is_a_piece_of_its_own_is_not_predicted_from_itself():
    problem, points = standard(lambda a, b: np.minimum(3 - a, 9 * (3 + b)), "a b"), np.vstack([OTHERS[:12], [0, -4]])
    fitted = Surrogate.train(
        Averaged(4), problem, points, ModelEvaluator(problem).respond(points), np.random.default_rng(0)
    )
    assert fitted.modes["g"].map_model.leave_one_out()[0][-1] == pytest.approx(3, abs=0.1)


def test_a_fit_for_another_analysis_keeps_the_pieces_that_were_found():
    problem = standard(lambda a, b: np.minimum.reduce([3 - a, 3 + a, 2 * (2 - b), 2 * (2 + b)]), "a b")
    points = np.random.default_rng(1).uniform(-3.5, 3.5, (18, 2))
    a, b = points.T
    response, labels = ModelEvaluator(problem).respond(points), np.argmin([3 - a, 3 + a, 4 - 2 * b, 4 + 2 * b], axis=0)
    earlier = Ensemble.single(Piecewise(1, (), labels, response.values))
    fitted = Averaged(4).fit(problem, points, response.values, np.random.default_rng(0), earlier)
    assert Split.of(1, fitted.map_model.labels) == Split.of(1, labels)


def test_a_smooth_model_is_not_split():
    assert train(standard(lambda a, b: np.exp(a / 3) - b, "a b"), 18).modes["g"].roughness < 0.1


def test_pieces_are_saved_whole(kinked, tmp_path):
    kinked.save(tmp_path / "s.json")
    loaded = Surrogate.load(tmp_path / "s.json")
    assert np.array_equal(loaded.predict(OTHERS), kinked.predict(OTHERS))
    assert loaded.to_dict() == kinked.to_dict() and not loaded.smooth and loaded.features == 2


def test_stored_pieces_stay_readable():
    """The file holds 18 calls of the lesser of the two planes."""
    assert Surrogate.load(STORED).predict(OTHERS)[0] == pytest.approx(planes(*OTHERS.T).min(axis=0), abs=0.01)


@pytest.mark.parametrize("name", ["surrogate-1-kinks", "surrogate-1-system", "result-1-auto"])
def test_nothing_of_a_stored_surrogate_is_lost(name):
    data = json.loads(STORED.with_stem(name).read_text())
    data = data.get("surrogate", data)

    def holds(new, old):
        if isinstance(old, dict):
            return all(holds(new[key], value) for key, value in old.items() if key != "format")
        return len(new) == len(old) and all(map(holds, new, old)) if isinstance(old, list) else new == old

    assert holds(Surrogate.from_dict(data).to_dict(), data)


def test_a_stored_system_with_the_greatest_of_pieces_stays_readable():
    """The file holds 18 calls of two modes in series: the greater of the two planes, and 2 − b."""
    loaded = Surrogate.load(STORED.with_stem("surrogate-1-system"))
    mean, std = loaded.predict(OTHERS)
    assert mean == pytest.approx(np.minimum(planes(*OTHERS.T).max(axis=0), 2 - OTHERS[:, 1]), abs=0.01)
    assert std.max() < 0.05 and not loaded.smooth
    with pytest.warns(ar.ActiveRelWarning, match="kinks"):
        loaded.to_botorch("planes")


def test_a_stored_result_with_a_rate_and_an_audit_stays_readable():
    """The file holds `auto` on Margin(5 + a, (1 + 0.8·b)·t), over five instants up to t = 2."""
    result, t = ar.Result.load(STORED.with_stem("result-1-auto")), np.linspace(0, 2, len(OTHERS))
    assert result.pf == pytest.approx(stats.norm.cdf(-3 / np.hypot(1, 1.6)), rel=0.05) and result.audit["calls"] > 0
    points, load = np.column_stack([OTHERS, t]), (1 + 0.8 * OTHERS[:, 1]) * t
    assert result.surrogate.predict(points)[0] == pytest.approx(5 + OTHERS[:, 0] - load, abs=0.02)
    assert result.surrogate.sides["load"].mean(points) == pytest.approx(load, abs=0.02)


def test_an_input_that_acts_as_a_rate_is_learned_from_few_calls(tmp_path):
    problem = ar.Problem(lambda a, b, t: 5 + a - (1 + 0.8 * b) * t, {"a": U, "b": U}, ar.Time(0, 4, nodes=5))
    points = np.column_stack([OTHERS, np.linspace(0, 4, len(OTHERS))])
    train(problem, 9).save(tmp_path / "s.json")
    loaded = Surrogate.load(tmp_path / "s.json")
    assert loaded.predict(points)[0] == pytest.approx(problem.model(*points.T), abs=0.02)
    model, lead = loaded.to_botorch(), loaded.modes["g"].map_model
    with torch.no_grad():
        h = model.posterior(torch.tensor(points)).mean.numpy().ravel() * model.unit
    assert lead.prior.coordinates.rates == (1,) and lead.to_g(h) == pytest.approx(problem.model(*points.T), abs=0.02)


def test_a_season_is_learned():
    problem = ar.Problem(lambda a, b, t: 4 + a - b + 2 * np.sin(2 * t), {"a": U, "b": U}, ar.Time(0, 9, nodes=91))
    points, fitted = np.column_stack([OTHERS, np.linspace(1, 8, len(OTHERS))]), train(problem, 26)
    assert fitted.predict(points)[0] == pytest.approx(problem.model(*points.T), abs=0.3) and not fitted.smooth
