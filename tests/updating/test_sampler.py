"""The weighted paths under a posterior, with the true margin in place of a surrogate, against exact answers."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats

import activerel as ar
from activerel.benchmarks.decisions import UPDATING
from activerel.learning.estimation.updated import exact_posterior
from activerel.sampling import PathSampler, Pool
from activerel.sampling.updating.mixture import Mixture
from activerel.sampling.updating.ridge import Ridge
from activerel.sampling.updating.sampler import UpdatedSampler

U = ar.Normal(mean=0, std=1)
GRID = np.linspace(-9, 9, 3601)
DENSITY = special.softmax(-(GRID**2) / 2)


def sampled(problem, size=12_000, seed=0):
    """Return Pf, its coefficient of variation, and the logarithm of the evidence."""

    def margin(points):
        return problem.model(**problem.arguments(points))

    prior, rng, last = PathSampler(problem), np.random.default_rng(seed), len(problem.times) - 1
    sampler = UpdatedSampler(prior, exact_posterior(prior, seed, 0.015), rng)
    pool = Pool(sampler, seed, sampler.aim([(sampler.explore(margin, last, 600, rng), last)], rng)).grown(size)
    chunks = map(pool.chunk, range(len(pool.sizes)))
    terms = np.concatenate([p.weights * (margin(p.table()).reshape(len(p), -1).min(axis=1) <= 0) for p in chunks])
    cov = np.hypot(terms.std() / np.sqrt(size) / terms.mean(), sampler.error)
    return terms.mean(), cov, sampler.posterior.log_evidence


def far_in_a_tail():
    problem = ar.Problem(lambda a, b: 12.5 - a - b, {"a": U, "b": U}).given(ar.Measured("a", value=9, std=0.1))
    return problem, special.ndtr((9 / 1.01 - 12.5) / np.sqrt(1 + 0.01 / 1.01)), stats.norm.logpdf(9, 0, 1.01**0.5)


def rare_inequality():
    problem = ar.Problem(lambda a, b: 9.5 - a - b, {"a": U, "b": U}).given(ar.Positive(lambda a: a - 6))
    both = integrate.quad(lambda a: stats.norm.pdf(a) * special.ndtr(a - 9.5), 6, 15, epsabs=0)[0]
    return problem, both / special.ndtr(-6), special.log_ndtr(-6)


def narrow_band():
    band = ar.Positive(lambda a: a - 1), ar.Positive(lambda a: 1.0001 - a)
    problem = ar.Problem(lambda a, b: 4 - a - b, {"a": U, "b": U}).given(band)
    return problem, special.ndtr(-3), np.log(1e-4 * stats.norm.pdf(1))


def curved_ridge():
    """So sharp that the wall is 10.4 thick at t = 20, whatever its rate."""
    problem = UPDATING["wall"]().problem.replace(time=ar.Time(0, 40, nodes=3))
    rate = problem.variables["rate"].from_normal(GRID)
    weights = DENSITY * stats.norm.pdf(10.4 + 20 * rate, 12, 0.4)
    seen = ar.Measured(lambda w, rate, t: w - rate * t, value=10.4, std=1e-4, at=20)
    return problem.given(seen), weights @ special.ndtr((20 * rate - 4.4) / 0.5) / weights.sum(), np.log(weights.sum())


def two_peaks():
    problem = ar.Problem(lambda a, b: 5.5 + a - b, {"a": ar.Normal(mean=0.5, std=1), "b": U})
    peaks = stats.norm.pdf([-2, 2], 0.5) / 4
    pf = peaks @ special.ndtr([-3.5, -7.5]) / peaks.sum()
    return problem.given(ar.Measured(lambda a: a * a, value=4, std=0.01)), pf, np.log(peaks.sum())


def ring():
    problem = ar.Problem(lambda a, b, c: 5 - a - c, dict.fromkeys("abc", U))
    pf = np.mean(special.ndtr(2 * np.cos(np.linspace(0, 2 * np.pi, 400, endpoint=False)) - 5))
    return problem.given(ar.Measured(lambda a, b: np.hypot(a, b), value=2, std=0.02)), pf, np.log(2) - 2


def sharp_likelihood():
    seen = ar.Likelihood(lambda a, b: np.exp(-0.5 * ((a + b - 5) / 0.01) ** 2))
    problem = ar.Problem(lambda a, b: 5 - a, {"a": U, "b": U}).given(seen)
    return problem, special.ndtr(-2.5 / 0.5**0.5), np.log(0.01 * (2 * np.pi) ** 0.5) + stats.norm.logpdf(5, 0, 2**0.5)


def correlated():
    problem = ar.Problem(lambda a, b: 4 - b, {"a": U, "b": U}, correlation={("a", "b"): 0.8})
    seen = ar.Measured("a", value=2, std=0.5)
    return problem.given(seen), special.ndtr(-(4 - 1.28) / (1 - 0.512) ** 0.5), stats.norm.logpdf(2, 0, 1.25**0.5)


def fifty_readings():
    case = UPDATING["fifty"]()
    ((_, values), (_, std), (_, t)) = case.observations[0].data.items()
    evidence = stats.multivariate_normal.logpdf(values, 12 - 0.1 * t, 0.16 + 0.03**2 * np.outer(t, t) + np.diag(std**2))
    assert evidence < np.log(1e-25)
    return case.problem.replace(time=ar.Time(0, 40, nodes=2)).given(case.observations), case.after, evidence


def fifty_inputs():
    names, values = [f"x{i}" for i in range(50)], np.random.default_rng(1).normal(0.5, 1, 50)
    problem = ar.Problem(lambda **x: 0.8 * values.sum() + 10 - sum(x.values()), dict.fromkeys(names, U))
    seen = [ar.Measured(name, value=value, std=0.5) for name, value in zip(names, values, strict=True)]
    return problem.given(seen), special.ndtr(-(10**0.5)), stats.norm.logpdf(values, 0, 1.25**0.5).sum()


def gaussian_process(count=1):
    """Only the last instant can fail, so that the answer is that of kriging."""
    at, time = np.linspace(8.05, 0, count), ar.Time(0, 10, nodes=101)
    kernel = ar.SquaredExponential(3)
    values, problem = 1.5 * np.sin(at / 4), ar.Problem(None, {"y": ar.Process(U, kernel)}, time)
    matrix, reach = kernel(np.abs(at[:, None] - at)) + 0.04 * np.eye(count), kernel(10 - at)
    mean, std = reach @ np.linalg.solve(matrix, values), np.sqrt(1 - reach @ np.linalg.solve(matrix, reach))
    problem = problem.replace(model=lambda y, t: mean + 3.5 * std + 30 * (10 - t) - y)
    evidence = stats.multivariate_normal.logpdf(values, cov=matrix)
    return problem.given(ar.Measured("y", value=values, std=0.2, at=at)), special.ndtr(-3.5), evidence


def gamma_process():
    wear = ar.GammaProcess(shape=0.5, scale=1)
    problem = ar.Problem(lambda y: 22 - y, {"y": wear}, ar.Time(0, 20, nodes=11))
    seen = ar.Measured("y", value=[2, 7], std=1e-3, at=[5, 13])
    evidence = stats.gamma.logpdf(2, 2.5) + stats.gamma.logpdf(5, 4)
    return problem.given(seen), stats.gamma.sf(15, 3.5), evidence


def gamma_bridge():
    """Failure can come only at t = 4, before the measurement."""
    problem = ar.Problem(
        lambda y, t: 5.5 + 99 * (t != 4) - y, {"y": ar.GammaProcess(shape=0.5, scale=1)}, ar.Time(0, 20, nodes=11)
    )
    return (
        problem.given(ar.Measured("y", value=7, std=1e-3, at=13)),
        stats.beta.sf(5.5 / 7, 2, 4.5),
        stats.gamma.logpdf(7, 6.5),
    )


def blocks():
    """The third year's load is known, and the other nine are not."""
    problem = ar.Problem(
        lambda R, S: R - S, {"R": ar.Normal(mean=6, std=1), "S": ar.BlockProcess(U, 1)}, ar.Time(0, 10, nodes=11)
    )
    pf = 1 - DENSITY @ (special.ndtr(6 + GRID) ** 9 * special.ndtr((6 + GRID - 3 / 1.09) / (0.09 / 1.09) ** 0.5))
    return problem.given(ar.Measured("S", value=3, std=0.3, at=3)), pf, stats.norm.logpdf(3, 0, 1.09**0.5)


def renewed():
    """Failure can come only at the end, where the observed load is still there with the probability exp(−0.8)."""
    problem = ar.Problem(
        lambda R, S, t: R + 99 * (t < 10) - S,
        {"R": ar.Normal(mean=5, std=1), "S": ar.RenewalProcess(U, 0.2)},
        ar.Time(0, 10, nodes=11),
    )
    pf = np.exp(-0.8) * special.ndtr(-3) + (1 - np.exp(-0.8)) * special.ndtr(-5 / 2**0.5)
    return problem.given(ar.Measured("S", value=2, std=0.01, at=6)), pf, stats.norm.logpdf(2)


class Walk(ar.RandomProcess):
    def at(self, t):
        return ar.Normal(mean=0, std=np.sqrt(1 + np.asarray(t)))

    def from_normal(self, latent, times):
        return np.cumsum(latent * np.sqrt(np.diff(times, prepend=-1)), axis=1)


def own_process():
    problem = ar.Problem(lambda y, t: 10 + 99 * (t < 9) - y, {"y": Walk()}, ar.Time(0, 9, nodes=10))
    return problem.given(ar.Measured("y", value=4, std=0.01, at=5)), special.ndtr(-3), stats.norm.logpdf(4, 0, 6**0.5)


CASES = {
    case.__name__: case
    for case in (
        *(far_in_a_tail, rare_inequality, narrow_band, curved_ridge, two_peaks, ring, sharp_likelihood, correlated),
        *(fifty_readings, fifty_inputs, gaussian_process, gamma_process, gamma_bridge, blocks, renewed, own_process),
    )
} | {"fifty_times": lambda: gaussian_process(50)}


HARD = ("ring", "fifty_inputs", "gamma_bridge")


@pytest.mark.parametrize("name", CASES)
def test_pf_and_the_evidence_are_exact(name):
    problem, pf, log_evidence = CASES[name]()
    found, cov, evidence = sampled(problem)
    assert cov < (0.2 if name in HARD else 0.07) and found == pytest.approx(pf, rel=3.5 * cov + 0.005)
    assert evidence == pytest.approx(log_evidence, abs=0.03)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.floats(-2, 2), st.floats(0.1, 1), st.integers(0, 99))
def test_a_shear_depends_only_on_the_place_along_the_ridge(value, bend, seed):
    rng = np.random.default_rng(seed)
    ridge = Ridge.of(lambda z: (z[:, :1] + bend * np.sin(z[:, 1:]) - value) / 1e-3, 2, rng)
    z = rng.standard_normal((20, 2))
    moved = z + rng.standard_normal((20, 1)) @ ridge.across.T
    np.testing.assert_allclose(ridge.shift(moved), ridge.shift(z), atol=1e-6)


def test_a_mixture_draws_from_its_own_density():
    mixture = Mixture(np.array([0.3, 0.7]), np.array([[2.0, 0], [-1, 1]]), np.array([[[1, 0.5], [0.5, 1]], np.eye(2)]))
    x = mixture.draw(np.random.default_rng(0), 40_000)
    assert np.mean(np.exp(stats.norm.logpdf(x).sum(axis=1) - mixture.log_density(x))) == pytest.approx(1, abs=0.02)
