"""The beam under other loads, against Monte Carlo on its true model with the yield stress integrated out."""

import numpy as np
import pytest
from problems import beam
from scipy import stats

import activerel as ar

NODES = 61


def true_pf(load, instants=NODES):
    t = np.linspace(0, 10, NODES)[:instants]
    u = stats.norm.ppf(stats.qmc.Sobol(2 + len(t), rng=0, bits=50).random_base2(16))
    values, vectors = np.linalg.eigh(np.exp(-((3 * (t - t[:, None])) ** 2)))
    F = load + 700 * u[:, 2:] @ (vectors * np.sqrt(values.clip(0))).T[::-1]

    def lognormal(mean, cov, score):
        return mean / np.sqrt(1 + cov**2) * np.exp(np.sqrt(np.log1p(cov**2)) * score)

    h0, b0 = lognormal(0.04, 0.1, u[:, :1] - 1.5), lognormal(0.2, 0.05, u[:, 1:2])  # h0 is shifted towards failure
    needed = (5 * F + 78500 * b0 * h0 * 25 / 2) / ((b0 - 6e-5 * t) * (h0 - 6e-5 * t) ** 2)
    fails = stats.lognorm.cdf(needed.max(axis=1), np.sqrt(np.log(1.01)), scale=lognormal(180e6, 0.1, 0))
    return np.mean(fails * np.exp(1.5 * u[:, 0] - 1.5**2 / 2))


@pytest.fixture(scope="module")
def result():
    return ar.analyze(beam(NODES), rng=0)


def test_a_tenth_more_load_takes_a_few_calls(result):
    more = ar.analyze(beam(NODES, load=3850), rng=0, start=result)
    assert more.converged and more.calls <= 5 and more.pf == pytest.approx(true_pf(3850), rel=0.05)


def test_twice_the_load_is_right_or_says_that_it_is_not(result):
    doubled, exact = ar.analyze(beam(NODES, load=7000), rng=0, on=result.surrogate), true_pf(7000)
    assert doubled.calls == 0 and doubled.interval[0] < exact < doubled.interval[1]
    assert doubled.pf == pytest.approx(exact, rel=0.05) if doubled.converged else "not to be trusted" in doubled.status


def test_a_shorter_period(result):
    shorter = ar.analyze(beam().replace(time=ar.Time(0, 8, nodes=49)), rng=0, on=result.surrogate)
    assert shorter.calls == 0 and shorter.interval[0] < true_pf(3500, 49) < shorter.interval[1] < result.pf
