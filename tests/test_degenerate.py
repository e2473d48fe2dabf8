"""Degenerate cases, for the methods and parts that the tests of each area leave out."""

import numpy as np
import pytest
from problems import U, standard

import activerel as ar
from activerel.analysis import configure
from activerel.evaluation import ModelEvaluator
from activerel.learning.functions import FUNCTIONS


@pytest.mark.parametrize("method", ["ibio-ilcb", "ibio-iei"])
def test_ibio_finds_no_failure_where_there_is_none(method):
    result = ar.analyze(standard(lambda u: 1 + u * u), method, samples=1_000, max_calls=30, rng=0)
    assert not result.converged and result.pf < 1e-9


def test_decoupling_finds_no_failure_where_there_is_none():
    inputs = {"u": U, "S": ar.Process(ar.Uniform(low=1, high=2), ar.SquaredExponential(1))}
    problem = ar.Problem(lambda u, S: ar.Margin(3 + u * u, S), inputs, ar.Time(0, 1, nodes=11), vectorized=True)
    result = ar.analyze(problem, "decoupling", rng=0)
    assert not result.converged and not result.pf > 0 and not np.isfinite(result.beta)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_no_learning_function_gives_nan_or_an_old_point_after_duplicate_calls(name):
    scores = []

    def watched(candidates):
        scores.append(FUNCTIONS[name](candidates))
        return scores[-1]

    problem, told = standard(lambda u: 3 - u), np.array([[0], [1], [1], [1 + 1e-12], [2]])
    method = configure("ak-mcs", learning=watched, samples=1_000, initial=3, stopping="budget")
    learner = method.learner(problem, np.random.default_rng(0))
    learner.tell(told, ModelEvaluator(problem).respond(told))
    assert np.abs(learner.ask() - told).min() > 1e-8
    assert scores and not any(np.isnan(score).any() for score in scores)
