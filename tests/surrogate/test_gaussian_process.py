"""The fit and the fast prediction, against GPyTorch, scikit-learn and dense linear algebra."""

import dataclasses
import warnings

import numpy as np
import pytest
import torch
from botorch.acquisition import LogExpectedImprovement
from botorch.optim import optimize_acqf
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats
from sklearn.gaussian_process.kernels import Matern

import activerel as ar
from activerel.evaluation import Response
from activerel.surrogate import Averaged, MostLikely, Surrogate
from activerel.surrogate.adapters.to_botorch import BoTorchSurrogate
from activerel.surrogate.candidates.catalogue import Catalogue
from activerel.surrogate.candidates.priors import Candidate, Priors
from activerel.surrogate.ensemble import predict_at
from activerel.surrogate.kriging.coordinates import Coordinates
from activerel.surrogate.kriging.gp import GaussianProcess, Hyperparameters
from activerel.surrogate.kriging.kernels import KERNELS
from activerel.surrogate.kriging.likelihood import Likelihood
from activerel.surrogate.kriging.space import Space
from activerel.surrogate.kriging.warp import bend_for, unwarp, warp

PROBLEM = ar.Problem(None, {"a": ar.Lognormal(mean=2e8, cov=0.2), "b": ar.Normal(mean=0, std=1e-3)}, ar.Time(0, 5, 11))
TRAINERS = [*map(MostLikely, KERNELS), Averaged(4)]
EACH_KERNEL = pytest.mark.parametrize("kernel", KERNELS.values(), ids=list(KERNELS))
PLAIN_AND_FULL = pytest.mark.parametrize("full", [False, True])


def sample(size, seed=0):
    rng = np.random.default_rng(seed)
    points = PROBLEM.from_normal(rng.uniform(-2.5, 2.5, (size, 2)), rng.uniform(0, 5, size))
    a, b, t = points.T
    return points, (a / 2e8) ** 2 + np.sin(1e3 * b) - 0.1 * t * t


def train(trainer, points, values, previous=None, problem=PROBLEM):
    return Surrogate.train(trainer, problem, points, Response(values), np.random.default_rng(0), previous)


def process(kernel, full, size):
    slopes = np.array([0.5, 2, 0.1]) if full else None
    prior = Hyperparameters(kernel, Coordinates.of(PROBLEM, full), np.array([1.5, 0.8, 2]), 1e-7, slopes, 0.1 * full)
    return GaussianProcess.fit(prior, *sample(size))


def covariance(prior, first, second):
    x, y = prior.coordinates(first), prior.coordinates(second)
    return Matern(prior.lengths, nu=prior.kernel.nu)(x, y) + (0 if prior.slopes is None else x * prior.slopes @ y.T)


def theta(full):
    return np.r_[0.3, -0.2, 0.6, [-1, 0.5, -2, 0.4, -6] if full else []]


def gpytorch_moments(model, points):
    with torch.no_grad(), warnings.catch_warnings():
        warnings.simplefilter("error")  # such as the one about added jitter
        posterior = model.posterior(torch.tensor(points))
        return model.unit * np.array([posterior.mean.ravel().numpy(), posterior.variance.sqrt().ravel().numpy()])


@EACH_KERNEL
@PLAIN_AND_FULL
@pytest.mark.parametrize("size", [12, 130])
def test_the_fast_path_equals_gpytorchs_posterior(kernel, full, size):
    gp, points = process(kernel, full, size), sample(6000, seed=1)[0]  # more than one block
    np.testing.assert_allclose(
        predict_at(gp, points)[:, ::-40], gpytorch_moments(BoTorchSurrogate(gp), points[::-40].copy()), 1e-6, 1e-8
    )
    np.testing.assert_allclose(predict_at(gp, points, std=False)[0], predict_at(gp, points)[0], atol=1e-10)


@pytest.mark.parametrize("trainer", TRAINERS, ids=str)
def test_every_fitted_member_equals_gpytorchs_posterior(trainer):
    points, mode = sample(50, seed=1)[0], train(trainer, *sample(25)).modes["g"]
    for member in {mode.map_model, *mode.members}:
        ours, theirs = predict_at(member, points), gpytorch_moments(BoTorchSurrogate(member), points)
        assert np.abs((ours - theirs) / ours[1]).max() < 0.01


@EACH_KERNEL
@PLAIN_AND_FULL
def test_the_joint_posterior_solves_the_kriging_equations(kernel, full):
    gp, points = process(kernel, full, 15), sample(6, seed=1)[0]
    inverse = np.linalg.inv(covariance(gp.prior, gp.points, gp.points) + 1e-7 * np.eye(15))
    k, constant = covariance(gp.prior, gp.points, points), inverse.sum(0) @ gp.h / inverse.sum()
    rest = 1 - inverse.sum(0) @ k
    left = covariance(gp.prior, points, points) - k.T @ inverse @ k + full * np.outer(rest, rest) / inverse.sum()
    variance = (gp.h - constant) @ inverse @ (gp.h - constant) / (15 - full)
    mean, joint = gp.joint(points)
    np.testing.assert_allclose(mean, constant + k.T @ inverse @ (gp.h - constant), atol=1e-8)
    np.testing.assert_allclose(joint, variance * left, atol=1e-8)


def test_draws_have_students_covariance():
    gp, points = process(KERNELS["matern52"], False, 15), sample(4, seed=1)[0]
    (mean, joint), draws = gp.joint(points), gp.draw(points, np.random.default_rng(0), 40_000)
    white = np.linalg.solve(np.linalg.cholesky(joint), (draws - mean).T)
    np.testing.assert_allclose(white @ white.T / 40_000, np.eye(4) * 15 / 13, atol=0.04)


@EACH_KERNEL
@PLAIN_AND_FULL
def test_the_likelihood_is_a_gaussian_density_up_to_a_constant(kernel, full):
    points, values = sample(14)
    likelihood = Likelihood(kernel, Coordinates.of(PROBLEM), points, values, full)

    def density(theta):
        prior = likelihood.hyperparameters(theta)
        h, matrix = warp(values, prior.bend), covariance(prior, points, points) + prior.nugget * np.eye(14)
        if full:  # a flat prior on the constant leaves the density of the differences
            h, matrix = np.diff(h), np.diff(np.diff(matrix), axis=0)
        else:
            h = h - np.linalg.solve(matrix, h).sum() / np.linalg.inv(matrix).sum()
        normal = stats.multivariate_normal(cov=matrix * (h @ np.linalg.solve(matrix, h)) / len(h))
        return normal.logpdf(h) - np.log1p(prior.bend * values).sum()

    first, second = theta(full), 0.5 * theta(full) + 0.3
    assert likelihood(first) - likelihood(second) == pytest.approx(density(first) - density(second), abs=1e-6)


@EACH_KERNEL
@PLAIN_AND_FULL
def test_the_gradient_equals_finite_differences(kernel, full):
    likelihood, at = Likelihood(kernel, Coordinates.of(PROBLEM), *sample(14), full), theta(full)
    differences = [(likelihood(at + step) - likelihood(at - step)) / 2e-5 for step in 1e-5 * np.eye(len(at))]
    value, gradient = likelihood.with_gradient(at)
    assert value == likelihood(at) and gradient == pytest.approx(differences, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize(
    "candidate",
    [
        Candidate(ridge=True),
        Candidate(noisy=True, warp=("strong", -1.0, -1)),
        Candidate(warp=("ratio", 1.0, 0), resets=(2.0,)),
    ],
    ids=["ridge", "strong", "ratio"],
)
def test_the_gradient_of_each_trait_equals_finite_differences(candidate):
    points, values = sample(14)
    catalogue = Catalogue(Space.of(PROBLEM), Priors(), points, 0.3 * values)
    prior = catalogue.prior(candidate)
    z = 0.3 * np.random.default_rng(0).standard_normal(len(prior.mean))
    likelihood, at = catalogue.likelihood(candidate), prior.theta(z)
    at[: 2 * likelihood.d] = 0.3
    differences = [(likelihood(at + step) - likelihood(at - step)) / 2e-5 for step in 1e-5 * np.eye(len(at))]
    assert likelihood.with_gradient(at)[1] == pytest.approx(differences, rel=1e-4, abs=1e-5)


@EACH_KERNEL
def test_the_information_is_the_variance_of_the_score(kernel):
    """Values are drawn from the prior itself. The warp is left out, as its entry is the observed one."""
    points, values = sample(9)
    at, rng = np.r_[theta(True)[:-2], 0, -20], np.random.default_rng(0)
    likelihood = Likelihood(kernel, Coordinates.of(PROBLEM), points, values, True)
    drawn = rng.multivariate_normal(np.zeros(9), likelihood.hyperparameters(at).covariance(points), 3000)
    scores = [Likelihood(kernel, likelihood.coordinates, points, v, True).with_gradient(at)[1][:-2] for v in drawn]
    # With σ² integrated out rather than profiled, the exact information has the factor ν/(ν + 2).
    assert likelihood.information(at)[:-2, :-2] * 8 / 10 == pytest.approx(np.cov(np.transpose(scores)), abs=0.08)


def test_the_sampler_of_hyperparameters_against_importance_sampling_from_the_prior():
    problem, rng = ar.Problem(None, {"a": ar.Normal(mean=0, std=1)}), np.random.default_rng(0)
    points = np.array([[-2.0], [-0.7], [0.4], [1.8]])
    fit = Catalogue(Space.of(problem), Priors(), points, 2 - points[:, 0] + 0.2 * points[:, 0] ** 2).fit(Candidate())
    prior = rng.standard_normal((12_000, 4))
    weights = special.softmax([fit.likelihood(fit.prior.theta(z)) for z in prior])
    mean, draws = weights @ prior, np.array(fit.sample(1000, rng))
    assert draws.mean(axis=0) == pytest.approx(mean, abs=0.15)
    assert draws.std(axis=0) == pytest.approx(np.sqrt(weights @ (prior - mean) ** 2), abs=0.12)


@pytest.mark.parametrize("kernel", KERNELS)
def test_botorchs_fit_reaches_the_same_optimum(kernel):
    ours, theirs = (train(MostLikely(kernel, fitter), *sample(16)).modes["g"] for fitter in ("analytic", "botorch"))
    likelihood = Likelihood(KERNELS[kernel], Coordinates.of(PROBLEM), *sample(16), full=False)
    assert likelihood(np.array(theirs.warm_start)) == pytest.approx(likelihood(np.array(ours.warm_start)), abs=0.01)
    assert theirs.map_model.prior.lengths == pytest.approx(ours.map_model.prior.lengths, rel=0.03)


@pytest.mark.parametrize("trainer", [MostLikely(), Averaged(2)], ids=str)
def test_a_botorch_acquisition_function_can_be_evaluated_and_optimised(trainer):
    surrogate, points = train(trainer, *sample(9)), sample(30, seed=1)[0]
    model, lead = surrogate.to_botorch(), surrogate.modes["g"].map_model
    acquisition, (mean, std) = LogExpectedImprovement(model, best_f=0.0), predict_at(lead, points)
    with torch.no_grad():
        scores = acquisition(torch.tensor(points)[:, None]).numpy()
    expected = mean * stats.norm.cdf(mean / std) + std * stats.norm.pdf(mean / std)
    np.testing.assert_allclose(model.unit * np.exp(scores), expected, rtol=1e-3, atol=1e-6)
    start, bounds = torch.tensor(points[[scores.argmax()], None]), torch.tensor(np.quantile(points, [0, 1], axis=0))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # BoTorch would like inputs of one scale
        _, best = optimize_acqf(acquisition, bounds, 1, 1, batch_initial_conditions=start, options={"maxiter": 10})
    assert best > scores.max()


@pytest.mark.parametrize("trainer", TRAINERS, ids=str)
def test_it_interpolates_and_predicts(trainer):
    (points, values), (others, truth) = sample(45), sample(300, seed=1)
    surrogate = train(trainer, points, values)
    mean, std = surrogate.predict(points)
    assert np.abs(mean - values).max() < 2e-3 and std.max() < 5e-3
    mean, std = surrogate.predict(others)
    assert np.std(mean - truth) < 0.08 * truth.std() and np.mean(np.abs(mean - truth) < 3 * std) > 0.9


@pytest.mark.parametrize("trainer", [MostLikely(), Averaged(4)], ids=str)
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_units_do_not_matter(trainer, unit):
    (points, values), others, factors = sample(12), sample(20, seed=1)[0], np.array([unit, 1 / unit, unit])
    inputs = {"a": ar.Lognormal(mean=2e8 * unit, cov=0.2), "b": ar.Normal(mean=0, std=1e-3 / unit)}
    scaled = train(trainer, points * factors, values * unit, problem=ar.Problem(None, inputs, ar.Time(0, 5 * unit, 11)))
    original = train(trainer, points, values)
    ours, expected = (
        predict_at(scaled.modes["g"].map_model, others * factors),
        predict_at(original.modes["g"].map_model, others),
    )
    np.testing.assert_allclose(ours / unit, expected, rtol=1e-4, atol=1e-6)
    ratio = scaled.predict(others * factors)[1] / unit / original.predict(others)[1]
    assert 1 / 3 < np.median(ratio) < 3  # the members are a random draw


@pytest.mark.parametrize("trainer", TRAINERS, ids=str)
def test_duplicate_and_constant_calls(trainer):
    x, problem = np.array([0, 1, 1, 1 + 1e-12, 2])[:, None], ar.Problem(None, {"x": ar.Normal(mean=0, std=1)})
    mean, std = train(trainer, x, 3 - x[:, 0], problem=problem).predict([[0], [1], [1.5]])
    assert mean[:2] == pytest.approx([3, 2], abs=1e-4) and abs(mean[2] - 1.5) < 3 * std[2] < 2 and np.all(std > 0)
    mean, std = train(trainer, x, np.full(5, 7.0), problem=problem).predict([[1], [4]])
    assert mean == pytest.approx(7) and std[1] > std[0] > 0


def test_a_warm_start_is_tried_and_never_does_harm(monkeypatch):
    points, values = sample(20)
    likelihood = Likelihood(KERNELS["squared-exponential"], Coordinates.of(PROBLEM), points, values, full=False)
    earlier, cold = train(MostLikely(), points[:-1], values[:-1]), train(MostLikely(), points, values)
    tried, original = [], Likelihood.with_gradient
    monkeypatch.setattr(Likelihood, "with_gradient", lambda self, at: tried.append(at.copy()) or original(self, at))
    warm = train(MostLikely(), points, values, earlier)
    assert any(np.array_equal(at, earlier.modes["g"].warm_start) for at in tried)
    assert likelihood(np.array(warm.modes["g"].warm_start)) >= likelihood(np.array(cold.modes["g"].warm_start))


@EACH_KERNEL
def test_leave_one_out_equals_refitting_without_each_call(kernel):
    gp = process(kernel, True, 10)
    for i, (mean, std) in enumerate(zip(*gp.leave_one_out(), strict=True)):
        without = GaussianProcess(gp.prior, np.delete(gp.points, i, 0), np.delete(gp.h, i), gp.variance)
        expected = predict_at(without, gp.points[[i]])[:, 0]
        assert (mean, std) == pytest.approx((expected[0], np.hypot(expected[1], gp.noise)), rel=1e-6)


@PLAIN_AND_FULL
def test_believing_a_call_keeps_the_mean_and_removes_the_doubt_there(full):
    gp, points = process(KERNELS["matern52"], full, 10), sample(5, seed=1)[0]
    before, after = predict_at(gp, points), predict_at(gp.believer(points[:1]), points)
    assert after[0] == pytest.approx(before[0]) and after[1, 0] < 0.01 * before[1, 0] and np.all(after[1] <= before[1])
    assert predict_at(gp.inflated(2), points) == pytest.approx(before * [[1], [2]])


def test_an_impossible_nugget_is_raised_until_the_fit_succeeds():
    prior = dataclasses.replace(process(KERNELS["squared-exponential"], False, 5).prior, nugget=0.0)
    points, values = (np.repeat(part, 3, axis=0) for part in sample(5))
    assert predict_at(GaussianProcess.fit(prior, points, values), points)[0] == pytest.approx(values, abs=1e-6)


@given(ratio=st.floats(-9, 9), g=st.lists(st.integers(-1000, 1000), min_size=2, max_size=6, unique=True))
def test_the_warp_keeps_order_and_sign_and_inverts(ratio, g):
    g = np.sort(g) * 1e-9
    bend = bend_for(round(ratio, 6), g)
    h = warp(g, bend)
    assert np.array_equal(np.sign(h), np.sign(g)) and np.all(np.diff(h) > 0)
    np.testing.assert_allclose(unwarp(h, bend), g, rtol=1e-9)
