import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from problems import U, standard
from scipy import special, stats

import activerel as ar
from activerel.sampling import Centres, PathSampler, Pool
from activerel.sampling.centres import centres_for, mixture, systematic
from activerel.sampling.region import explore
from activerel.sampling.screen import Screen


def sampler(nodes=21, expansion=None, **inputs):
    return PathSampler(ar.Problem(None, inputs, ar.Time(0, 4, nodes=nodes)), expansion)


def load(correlation, marginal=U):
    return ar.Process(marginal, correlation=correlation)


def stretched(s, t):
    return np.exp(-((s * s - t * t) ** 2) / 16)


def rough(s, t):
    return np.exp(-np.abs(s - t) / 2)


def around(u, instants):
    return mixture([Centres(np.array(u, dtype=float), np.array(instants), np.full(len(u), 1 / len(u)))])


def assert_mean(samples, expected):
    error = samples.std() / np.sqrt(len(samples))
    assert error < 0.05 * expected and abs(samples.mean() - expected) < 4 * error


@pytest.mark.parametrize(
    ("correlation", "expected", "nodes", "by_fourier"),
    [
        (ar.SquaredExponential(1), lambda s, t: np.exp(-((s - t) ** 2)), 21, False),
        (stretched, stretched, 21, False),
        (ar.Exponential(2), rough, 421, True),
        (rough, rough, 421, False),
    ],
)
def test_paths_have_the_stated_correlation_and_are_independent(correlation, expected, nodes, by_fourier):
    source = sampler(nodes, Y=load(correlation))
    assert (source.generators[0]._spectrum is not None) == by_fourier
    y, t = source.draw(np.random.default_rng(0), 8001).y[0][:, :: nodes // 20], source.times[:: nodes // 20]
    np.testing.assert_allclose(y.T @ y / 8001, expected(t[:, None], t), atol=0.06)
    assert np.abs(y[:4000].T @ y[4001:] / 4000).max() < 0.07  # a Fourier transform gives paths in such pairs
    assert np.mean(np.diff(y) ** 2) == pytest.approx(np.mean(2 - 2 * expected(t[1:], t[:-1])), rel=0.04)


def test_several_processes_keep_their_own_changing_marginals():
    growing = load(ar.SquaredExponential(1), ar.Lognormal(mean=lambda t: 2 + t, cov=0.5))
    source = sampler(A=growing, x=U, B=load(ar.Exponential(1), stats.weibull_min(2)))
    paths = source.draw(np.random.default_rng(0), 5000)
    for i in (0, 20):
        median = (2 + source.times[i]) / np.sqrt(1.25)
        assert stats.kstest(paths.y[0, :, i], stats.lognorm(np.sqrt(np.log(1.25)), scale=median).cdf).pvalue > 1e-3
        assert stats.kstest(paths.y[1, :, i], stats.weibull_min(2).cdf).pvalue > 1e-3
        np.testing.assert_allclose(np.corrcoef([paths.x[:, 0], *paths.y[:, :, i]]), np.eye(3), atol=0.05)


@pytest.mark.parametrize("from_normal", [False, True])
def test_gamma_paths_grow_by_independent_increments(from_normal):
    source, rng = sampler(9, D=ar.GammaProcess(shape=0.8, scale=0.5, power=1.5)), np.random.default_rng(0)
    y = (source.from_normal(rng.normal(size=(4000, source.dimension))) if from_normal else source.draw(rng, 4000)).y[0]
    assert np.all(y[:, 0] == 0) and np.all(np.diff(y) >= 0)
    assert stats.kstest(y[:, 8], stats.gamma(0.8 * 8, scale=0.5).cdf).pvalue > 1e-3
    assert stats.kstest(y[:, 8] - y[:, 2], stats.gamma(0.8 * 7, scale=0.5).cdf).pvalue > 1e-3
    assert abs(np.corrcoef(y[:, 2], y[:, 8] - y[:, 2])[0, 1]) < 0.05


def test_a_truncated_process_loses_the_variance_that_it_reports():
    source = sampler(expansion=ar.KL(terms=2), Y=load(ar.SquaredExponential(1)))
    variance, reported = source.draw(np.random.default_rng(0), 20_000).y[0].var(axis=0), source.truncation["Y"]
    assert (variance.mean(), 1 - variance.min()) == pytest.approx((reported["variance"], reported["error"]), abs=0.02)
    assert reported["terms"] == source.dimension == 2 and not sampler(Y=load(rough)).truncation


@pytest.mark.parametrize("correlation", [ar.Exponential(2), stretched])
def test_weights_are_the_ratio_of_the_two_joint_densities(correlation):
    source = sampler(5, x=U, Y=load(correlation))
    centres = around([[3, 2], [-1, 4], [0, -5]], [1, 4, 2])
    paths = source.draw_around(centres, np.random.default_rng(0), 300)
    t, covariance = source.times, np.eye(6)
    covariance[1:, 1:] = (stretched if correlation is stretched else rough)(t[:, None], t)
    density, z = stats.multivariate_normal(np.zeros(6), covariance).pdf, np.c_[paths.x, paths.y[0]]
    means = [a * covariance[0] + b * covariance[1 + i] for (a, b), i in zip(centres.u, centres.instants, strict=True)]
    np.testing.assert_allclose(paths.weights, density(z) / (centres.shares @ [density(z - m) for m in means]), 1e-4)
    assert paths.weights.max() <= 1.001 / centres.shares[0]


@pytest.mark.parametrize(("nodes", "expansion"), [(21, None), (421, None), (21, ar.KL(terms=2))])
def test_weighted_paths_give_a_tail_probability_of_one_in_a_billion(nodes, expansion):
    source = sampler(nodes, expansion, x=U, Y=load(ar.Exponential(2)))
    paths = source.draw_around(around([[4.2, 4.2], [4, 4.5]], [nodes - 1, nodes - 2]), np.random.default_rng(0), 6000)
    variance = np.sum(source.generators[0].series.basis[-1] ** 2) if expansion else 1
    assert_mean(paths.weights * (paths.x[:, 0] + paths.y[0, :, -1] > 6 * np.sqrt(1 + variance)), special.ndtr(-6))


def test_weighted_gamma_paths_give_a_gamma_tail():
    source = sampler(9, D=ar.GammaProcess(shape=2, scale=0.5))
    paths = source.draw_around(around([[5], [5], [-1]], [8, 6, 0]), np.random.default_rng(0), 20_000)
    assert_mean(paths.weights * (paths.y[0, :, 8] > 15), stats.gamma.sf(15, 8, scale=0.5))
    assert_mean(paths.weights, 1)


@pytest.mark.parametrize(("beta", "seed"), [(1, 0), *((6, seed) for seed in range(8))])
def test_exploring_finds_both_sides_and_its_pool_gives_their_probability(beta, seed):
    problem, rng = standard(None, "a b c"), np.random.default_rng(seed)
    region = explore(lambda x: np.minimum(beta - x[:, 0], 5 * (beta + x[:, 1])), problem, 0, 600, rng)
    exact = 1 - special.ndtr(beta) ** 2
    assert exact / 10 < region.mass < 10 * exact and region.shares.sum() == pytest.approx(1)
    paths = PathSampler(problem).draw_around(mixture([centres_for(region, 0, rng)]), rng, 60_000)
    assert_mean(paths.weights * ((paths.x[:, 0] >= beta) | (paths.x[:, 1] <= -beta)), exact)


def test_exploring_ends_where_nothing_fails():
    assert explore(lambda x: 1 + x[:, 0] ** 2, standard(None), 0, 200, np.random.default_rng(0)).mass == 0


@given(shares=st.lists(st.floats(0, 1), min_size=1, max_size=9).filter(lambda s: sum(s) > 0.01), n=st.integers(1, 99))
def test_systematic_counts_are_within_one_of_their_share(shares, n):
    counts = np.bincount(systematic(np.array(shares), n, np.random.default_rng(n)), minlength=len(shares))
    assert np.abs(counts - n * np.divide(shares, sum(shares))).max() < 1 + 1e-9


@given(first=st.integers(1, 20_000), more=st.integers(1, 20_000))
def test_a_pool_that_grows_keeps_its_paths(first, more):
    pool = Pool(PathSampler(standard(None)), seed=3).grown(first)
    grown = pool.grown(more)
    assert (len(pool), len(grown)) == (first, first + more)
    assert np.array_equal(pool.chunk(0).x, grown.chunk(0).x)
    assert grown.chunk(len(pool.sizes)).x[0] != grown.chunk(0).x[0]


def test_the_table_the_columns_and_single_points_agree():
    paths = sampler(5, Y=load(rough), x=U).draw(np.random.default_rng(0), 3)
    table = paths.table().reshape(3, 5, 3)
    assert list(table[2, 3]) == [paths.x[2, 0], paths.y[0, 2, 3], 3.0] == list(paths.points(2, 3))
    assert np.array_equal(np.stack(np.broadcast_arrays(*paths.columns()), axis=-1), table)
    some = np.array([[4, 0], [1, 1], [2, 3]])
    assert np.array_equal(np.stack(np.broadcast_arrays(*paths.columns(some)), axis=-1), table[[[0], [1], [2]], some])


def test_the_screen_lists_each_windows_peak_and_end():
    pool = Pool(sampler(201, Y=load(ar.SquaredExponential(0.3))), 0, around([[3]], [50])).grown(50)
    screen, paths = Screen.of(pool, np.array([77, 200])), pool.chunk(0)
    listed = screen.instants(paths)
    for end, position in zip((77, 200), screen.ends, strict=True):
        seen = np.take_along_axis(paths.y[0], listed[:, : position + 1], axis=1)
        assert np.all(listed[:, position] == end) and np.array_equal(seen.max(1), paths.y[0, :, : end + 1].max(1))
