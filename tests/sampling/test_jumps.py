"""The paths of block, renewal and pulse loads."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import activerel as ar
from activerel.sampling import Centres, PathSampler, Pool
from activerel.sampling.screen import Screen
from activerel.sampling.tabulated import Tabulated

U, HEIGHT = ar.Normal(mean=0, std=1), ar.Uniform(low=1, high=2)
FEW = settings(max_examples=6, deadline=None)


def sampler(nodes=11, stop=10, **inputs):
    return PathSampler(ar.Problem(None, inputs, ar.Time(0, stop, nodes)))


def draw(source, size=1500):
    return source.draw(np.random.default_rng(0), size)


def distinct(values):
    return [set(row) - {0} for row in values.tolist()]


def at_the_grid(paths, index):
    return paths.y[:, :, np.flatnonzero(paths.grid == index)[-1]]


def assert_poisson(counts, mean):
    assert np.mean(counts) == pytest.approx(mean, abs=4 * np.sqrt(mean / len(counts)))
    assert np.var(counts) == pytest.approx(mean, rel=0.2)


@FEW
@given(blocks=st.integers(1, 40), nodes=st.sampled_from([2, 7, 11, None]))
def test_a_period_holds_its_blocks_and_no_more(blocks, nodes):
    values = distinct(draw(sampler(nodes, S=ar.BlockProcess(HEIGHT, 10 / blocks)), 200).y[0])
    assert {len(row) for row in values} == {blocks}
    assert stats.kstest([x for row in values for x in row], stats.uniform(1).cdf).pvalue > 1e-3


@FEW
@given(rate=st.floats(0.05, 3), nodes=st.sampled_from([2, 11]))
def test_renewals_have_their_rate_and_marginal(rate, nodes):
    paths = draw(sampler(nodes, Q=ar.RenewalProcess(HEIGHT, rate)))
    assert_poisson([len(row) - 1 for row in distinct(paths.y[0])], 10 * rate)
    assert stats.kstest(at_the_grid(paths, nodes - 1)[0], stats.uniform(1).cdf).pvalue > 1e-3


@FEW
@given(rate=st.floats(0.1, 2), duration=st.floats(0.05, 4))
def test_lasting_pulses_have_their_rate_and_are_there_from_the_start(rate, duration):
    paths = draw(sampler(L=ar.PulseProcess(HEIGHT, rate, duration)))
    there = -np.expm1(-rate * duration)
    assert np.mean([len(row) for row in distinct(paths.y[0])]) == pytest.approx(
        10 * rate + there, abs=0.12 * (10 * rate) ** 0.5
    )
    for index in (0, 10):
        assert np.mean(at_the_grid(paths, index) > 0) == pytest.approx(there, abs=0.05)


@FEW
@given(count=st.sampled_from([0.3, 2, 30, 1e5]), nodes=st.sampled_from([2, 11]))
def test_instantaneous_pulses_keep_their_highest_and_lowest(count, nodes):
    y = draw(sampler(nodes, L=ar.PulseProcess(HEIGHT, count / 10))).y[0]
    some = y.max(axis=1) > 0
    assert some.mean() == pytest.approx(-np.expm1(-count), abs=0.05)
    for gap in (2 - y[some].max(axis=1), np.where(y, y, 9)[some].min(axis=1) - 1):
        assert stats.kstest(np.expm1(-count * gap) / np.expm1(-count), "uniform").pvalue > 1e-3


def test_a_block_counts_from_the_year_that_it_starts_and_keeps_its_first_parameters():
    load = ar.BlockProcess(ar.Normal(mean=lambda t: t, std=1e-9), interval=1)
    problem = ar.Problem(None, {"S": load}, ar.Time(2020, 2060))
    paths = draw(PathSampler(problem), 2)
    assert paths.y[0, 0] == pytest.approx(np.maximum(np.ceil(problem.times[paths.grid]) - 1, 2020), abs=1e-6)
    assert set(range(2020, 2061)) <= set(problem.times.tolist())


MIXED = {
    "x": U,
    "block": ar.BlockProcess(U, 3),
    "renewal": ar.RenewalProcess(U, 0.3),
    "spike": ar.PulseProcess(U, 0.05),
    "lasting": ar.PulseProcess(U, 0.4, duration=0.5),
    "smooth": ar.Process(U, ar.SquaredExponential(8)),
    "wear": ar.GammaProcess(shape=1, scale=1),
}


def test_slots_are_the_same_for_all_paths_and_no_failure_counts_early():
    source = sampler(**MIXED)
    paths = source.from_normal(np.random.default_rng(0).standard_normal((300, source.dimension)))
    assert np.array_equal(paths.grid, source.grid) and np.array_equal(np.unique(paths.grid), np.arange(11))
    assert np.all(np.diff(paths.grid) >= 0) and np.all(paths.times <= source.times[paths.grid])
    assert np.mean(paths.times < source.times[np.maximum(paths.grid - 1, 0)]) < 0.002
    rows, instants = np.arange(300)[:, None], np.tile([0, 7, 30], (300, 1))
    columns = np.stack(np.broadcast_arrays(*paths.columns(instants)), axis=-1)
    assert np.array_equal(columns, paths.points(rows, instants))


def test_the_screen_lists_the_highest_pulse_of_each_window():
    source, ends = sampler(101, L=ar.PulseProcess(HEIGHT, 20)), np.array([33, 100])
    paths, screen = draw(source, 50), Screen.of(Pool(source, 0, Centres(np.ones((1, 1)), ends[:1], np.ones(1))), ends)
    listed = np.take_along_axis(paths.y[0], screen.instants(paths), axis=1)
    for end, position in zip(ends, screen.ends, strict=True):
        assert np.array_equal(listed[:, : position + 1].max(axis=1), paths.y[0][:, paths.grid <= end].max(axis=1))


@pytest.mark.parametrize(
    "marginal", [ar.Gamma(shape=0.4, scale=2), ar.Triangular(low=0, mode=1, high=9), ar.Intermittent(U, absent=0.5)]
)
def test_the_tabulated_marginal_is_the_marginal(marginal):
    z = np.random.default_rng(0).uniform(-10, 10, 3000)
    x = Tabulated(marginal)(z)
    assert np.all((marginal.from_normal(z - 1e-6) - 1e-14 <= x) & (x <= marginal.from_normal(z + 1e-6) + 1e-14))


def test_a_smooth_process_keeps_its_variance_between_the_instants():
    source = sampler(2, Y=ar.Process(U, ar.SquaredExponential(10)), S=ar.BlockProcess(U, 5))
    assert draw(source, 4000).y[0].std(axis=0) == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("name", ["block", "renewal", "spike", "lasting", None])
def test_weighted_paths_have_the_plain_expectations(name):
    source = sampler(**(MIXED if name is None else {"x": U, name: MIXED[name]}))
    size = source.problem.dimension
    u = np.array([np.zeros(size), np.full(size, 1.2), np.full(size, 1.2), np.resize([0.5, -1.5], size)])
    centres = Centres(u, np.array([0, 2, 9, 5]), np.array([0.2, 0.3, 0.2, 0.3]))
    weighted, plain = source.draw_around(centres, np.random.default_rng(1), 4000), draw(source, 4000)

    def figures(paths):
        y = paths.y[:4]
        return (
            np.array([np.ones(4000), *(y.max(axis=2) > 1), *(y.min(axis=2) < -0.5), *(y[:, :, -1] > 0)]) * paths.weights
        )

    ours, theirs = figures(weighted), figures(plain)
    assert np.all(np.abs(ours.mean(1) - theirs.mean(1)) <= 4 * np.sqrt((ours.var(1) + theirs.var(1)) / 4000))


@pytest.mark.parametrize("load", [ar.BlockProcess(U, 2), ar.RenewalProcess(U, 0.5), ar.PulseProcess(U, 0.5)], ids=str)
def test_correlated_loads_change_together(load):
    problem = ar.Problem(None, {"a": load, "b": load}, ar.Time(0, 10, 3), correlation={("a", "b"): 0.7})
    a, b = draw(PathSampler(problem)).y
    assert np.array_equal(a != 0, b != 0) and np.corrcoef(a[a != 0], b[a != 0])[0, 1] == pytest.approx(0.7, abs=0.03)


def test_a_marginal_may_depend_on_variables_and_on_other_loads():
    first = ar.BlockProcess(ar.Conditional(lambda m: ar.Normal(mean=m, std=1e-6)), 1)
    second = ar.Process(ar.Conditional(lambda a, t: ar.Normal(mean=a + t, std=1e-6)), ar.SquaredExponential(9))
    m, b, a, t = draw(sampler(b=second, a=first, m=HEIGHT), 20).table().T
    assert a == pytest.approx(m, abs=1e-4) and b == pytest.approx(m + t, abs=1e-4)


@FEW
@given(u=st.floats(-1.2, 7), rate=st.sampled_from([1, 2000]))
def test_the_normal_space_of_a_pulse_load_is_that_of_its_heights(u, rate):
    problem = ar.Problem(None, {"L": ar.PulseProcess(ar.Gumbel(mean=4, std=0.5), rate)}, ar.Time(0, 50))
    point = problem.from_normal([u], 7)
    assert point[0, 0] > 0 and problem.to_normal(point)[0, 0] == pytest.approx(u, abs=1e-6)
    assert problem.from_normal([-2], 7)[0, 0] == 0
    higher = problem.marginals(7)[0].with_moments(5, 0.5)
    assert higher.from_normal([u, -2]) == pytest.approx([point[0, 0] + 1, 0])


def test_independent_instantaneous_pulses_never_coincide():
    source = sampler(a=ar.PulseProcess(HEIGHT, 3), b=ar.PulseProcess(HEIGHT, 3))
    points = source.problem.from_normal(np.random.default_rng(0).standard_normal((200, 2)))
    assert not np.any(draw(source, 50).y.prod(axis=0)) and not np.any(points[:, 0] * points[:, 1])


POOL = """
import numpy as np
import activerel as ar
from activerel.sampling import PathSampler, Pool
from activerel.sampling.centres import centres_for, mixture
from activerel.sampling.region import explore

inputs = {
    "R": ar.Lognormal(mean=17.5, cov=0.1),
    "S": ar.BlockProcess(ar.Gumbel(mean=4, std=0.6), interval=1),
    "L": ar.PulseProcess(ar.Gumbel(mean=0.4, std=0.2), rate=2000),
}
problem, rng = ar.Problem(None, inputs, ar.Time(0, 50)), np.random.default_rng(1000)
region = explore(lambda x: x[:, 0] - x[:, 1] - x[:, 2], problem, 50, 1000, rng)
pool = Pool(PathSampler(problem), 1000, mixture([centres_for(region, 50, rng)])).grown(5000)
chunks = map(pool.chunk, range(len(pool.sizes)))
print(sum(paths.weights @ (paths.y.sum(axis=0).max(axis=1) >= paths.x[:, 0]) for paths in chunks) / len(pool))
print(1024 * int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
def test_the_weighted_pool_reaches_a_small_pf_with_100000_pulses_in_a_gigabyte():
    def gumbel(mean, std):
        scale = std * np.sqrt(6) / np.pi
        return stats.gumbel_r(mean - np.euler_gamma * scale, scale)

    u = np.linspace(-8, 8, 401)
    weights, sigma = special.softmax(-(u**2) / 2), np.sqrt(np.log1p(0.01))
    spare = 17.5 * np.exp(sigma * u - sigma**2 / 2)[:, None] - gumbel(4, 0.6).isf(special.ndtr(-u).clip(0, 1 - 1e-15))
    yearly = -np.expm1(-2000 * gumbel(0.4, 0.2).sf(spare)) @ weights
    exact = weights @ -np.expm1(50 * np.log1p(-yearly))
    pf, peak = map(float, subprocess.run([sys.executable, "-c", POOL], capture_output=True, check=True).stdout.split())
    assert exact < 1e-7 and pf == pytest.approx(exact, rel=0.15) and peak < 1e9


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ar.BlockProcess(U, 0), "interval must be positive"),
        (lambda: ar.RenewalProcess(U, "0.2"), "rate must be a finite number"),
        (lambda: ar.PulseProcess(U, 1, duration=-1), "duration must be positive"),
        (lambda: ar.PulseProcess(3.0, 1), "not a distribution"),
        (lambda: ar.Problem(None, {"S": ar.BlockProcess(U, 1)}), "needs a period"),
        (lambda: sampler(a=ar.RenewalProcess(U, 3e3), b=ar.BlockProcess(U, 1e-3)), "Input 'a': .* 30,000 times"),
    ],
)
def test_bad_loads(make, message):
    with pytest.raises(ar.InputError, match=message):
        make()
