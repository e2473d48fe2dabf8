"""The posterior of Pf and the learning function, against closed forms and brute force."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from problems import U, standard
from scipy import special, stats

import activerel as ar
from activerel.evaluation import ModelEvaluator, Response
from activerel.learning import Posterior, Safeguards, Sampling, State
from activerel.learning.estimation.critical import CriticalInstants
from activerel.learning.estimation.posterior import draw_pf
from activerel.learning.proposals import explained_variance
from activerel.resampling import systematic
from activerel.sampling import PathSampler, Pool
from activerel.surrogate import MostLikely, Surrogate
from activerel.surrogate.direct import Direct
from activerel.surrogate.ensemble import Ensemble

LAST = np.array([0])


class Offset:
    """g = beta − u, with one normal error for all points."""

    noise, h = 0.0, np.array([-1.0, 1])

    def __init__(self, beta, std):
        self.beta, self.std = beta, std

    def predict(self, columns, shape, std=True):
        return np.array([np.broadcast_to(self.beta - columns[0], shape), np.full(shape, self.std)])[: 1 + std]

    def draw(self, points, rng, count):
        return self.beta - points[:, 0] + self.std * rng.standard_normal((count, 1))

    def to_g(self, h, columns=None):
        return h


def state_of(members, weights):
    ensemble = Ensemble(members[0], members, np.array(weights))
    surrogate = Surrogate(("u",), {}, None, np.zeros((2, 1)), Response(Offset.h), Direct({"g": ensemble}, None))
    return State(PathSampler(standard(None)), ar.ActiveLearning().parts, surrogate, 0, LAST, 2500)


@pytest.mark.parametrize(("beta", "std"), [(2, 0.2), (5.5, 0.05)])
def test_the_interval_of_an_uncertain_offset(beta, std):
    exact = special.ndtr(-beta + std * np.array([-1.96, 0, 1.96]))
    assert state_of((Offset(beta, std),), [1.0]).estimate.at(0) == pytest.approx(exact, rel=0.07)


def test_faint_doubt_about_paths_that_are_a_million_times_heavier_does_not_collapse_the_interval():
    state = state_of((Offset(5.5, 0.05), Offset(5.5, 6.0)), [0.997, 0.003])
    assert state.careful[1].pf.mean() > 400 * special.ndtr(-5.5)
    assert state.estimate.at(0) == pytest.approx(special.ndtr(-5.5 + 0.05 * np.array([-1.96, 0, 1.96])), rel=0.12)


def test_an_exact_surrogate_leaves_the_sampling_error():
    state = state_of((Offset(5.5, 1e-9), Offset(5.5, 6.0)), [0.997, 0.003])
    estimates = np.array([replace(state, seed=seed).estimate.at(0) for seed in range(6)])
    error = np.sqrt(np.mean((estimates[:, 1] / special.ndtr(-5.5) - 1) ** 2))
    assert np.min(estimates[:, 2] / estimates[:, 0] - 1) > 2 * error > 0


def test_degenerate_draws_never_confirm():
    class Stuck(Offset):
        def draw(self, points, rng, count):
            return np.tile(self.beta - points[:, 0], (count, 1))

    assert not ar.ActiveLearning().parts.stopping.confirm(state_of((Stuck(3, 0.2),), [1.0]))
    assert ar.ActiveLearning().parts.stopping.confirm(state_of((Offset(3, 0.002),), [1.0]))


def test_thinned_draws_over_time_equal_draws_on_every_point():
    load = ar.Process(U, ar.SquaredExponential(1))
    problem = ar.Problem(
        lambda a, b, t: 2 - a + np.sin(b) - t / 2, {"a": U, "b": load}, ar.Time(0, 2, 3), vectorized=True
    )
    rng = np.random.default_rng(0)
    points = problem.from_normal(rng.uniform(-2.5, 2.5, (14, 2)), rng.uniform(0, 2, 14))
    surrogate = Surrogate.train(MostLikely(), problem, points, ModelEvaluator(problem).respond(points), rng)
    pool = Pool(PathSampler(problem), 0).grown(600)
    paths = CriticalInstants.of(surrogate, pool, np.arange(3), False)
    whole = surrogate.modes["g"].draw(pool.chunk(0).table(), rng, 3000).reshape(3000, 600, 3)
    expected = np.quantile((whole <= 0).any(axis=2).mean(axis=1), [0.025, 0.5, 0.975])
    assert draw_pf(surrogate, paths, np.array([2]), rng, 240, 3000).quantiles(2) == pytest.approx(expected, rel=0.06)


def test_the_learning_function_is_the_variance_that_a_call_would_remove():
    """For jointly normal ln Pf and values, that is the squared correlation times the variance."""
    rng, correlations = np.random.default_rng(0), np.array([0.0, 0.3, -0.6, 0.95])
    goal = rng.standard_normal((40_000, 1))
    values = 7 * (correlations * goal + np.sqrt(1 - correlations**2) * rng.standard_normal((40_000, 4)))
    scale = 0.01 / 1.2 * (2 * stats.norm.cdf(1.645) - 1)  # a fifth is added to Pf, and 5% of each tail is clipped
    explained = explained_variance(np.exp(0.01 * goal[:, 0]), values[None])
    assert explained / scale**2 == pytest.approx(correlations**2, abs=0.015)


@given(st.lists(st.floats(0.01, 1), min_size=1, max_size=20), st.integers(1, 50), st.floats(0, 0.999))
def test_systematic_resampling_is_within_one_of_each_share(shares, count, offset):
    counts = np.bincount(systematic(np.array(shares), count, offset), minlength=len(shares))
    assert counts.sum() == count and np.abs(counts - count * np.divide(shares, sum(shares))).max() < 1 + 1e-9


def test_a_stopping_rule_of_ones_own_keeps_the_safeguards():
    result = ar.analyze(standard(lambda a, b: 3 - a, "a b"), "lean", stopping=lambda state: True, rng=0)
    assert result.calls >= 2 + Safeguards().spare_calls and result.values.min() <= 0


def test_looking_at_the_state_changes_no_call_and_its_earlier_names_work():
    class Curious:
        tolerance, cov, rule = 0.2, 0.03, ar.ActiveLearning(tolerance=0.2).parts.stopping

        def __init__(self, look):
            self.look = look

        def __call__(self, state):
            if self.look:
                assert state.estimate.curve.pf[-1] >= 0 and state.knows("careful") and state.belief is state.draws
                assert state.points_of(state.cores[state.aim]).shape[1] == 2 and state.rivals.total > 0
                assert state.tally.size == len(state.pool) and state.survey.band(1) and state.unknown is None
            return self.rule(state)

    problem = standard(lambda a, b: 2 - a + np.sin(b), "a b")
    results = [ar.analyze(problem, "lean", stopping=Curious(look), max_calls=7, rng=0) for look in (False, True)]
    assert np.array_equal(results[0].values, results[1].values)


def test_a_result_records_the_settings():
    estimator = Posterior(Sampling(draws=300))
    settings = ar.analyze(standard(lambda u: 2 - u), estimator=estimator, max_calls=3, rng=0).to_dict()["details"]
    assert settings["settings"]["estimator"]["sampling"]["draws"] == 300 and settings["settings"]["revision"] >= 2
