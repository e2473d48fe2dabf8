"""Each part of the loop, against formulas and tables computed here."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from problems import U, beam, standard
from scipy import integrate, special, stats

import activerel as ar
from activerel.evaluation import ModelEvaluator
from activerel.learning import PRESETS, Candidates, State, proposals
from activerel.learning.designs import DESIGNS, hammersley
from activerel.learning.estimation.posterior import relative_half_width
from activerel.learning.estimation.sums import count_failures
from activerel.learning.functions import FUNCTIONS
from activerel.learning.stopping import Band, MinimumU
from activerel.learning.time_rules import TIME_RULES
from activerel.sampling import PathSampler
from activerel.surrogate import MostLikely, Surrogate

PHI, B = stats.norm.cdf, 1.25
PROBLEM = ar.Problem(
    lambda R, S, t: R - S * (1 + np.sin(2 * t) / 4) - 0.3 * t,
    {"R": ar.Normal(mean=3, std=0.7), "S": ar.Process(U, correlation=ar.SquaredExponential(1))},
    ar.Time(0, 2, nodes=12),
    vectorized=True,
)
UTILITIES = {
    "ilcb": lambda m, s, low: -(m - B * s),
    "ipi": lambda m, s, low: PHI((low - m) / s),
    "iei": lambda m, s, low: (low - m) * PHI((low - m) / s) + s * stats.norm.pdf((low - m) / s),
}
WIDTHS = {
    "l1": lambda z: PHI(-z) - PHI(-z - B),
    "l2": lambda z: PHI(-z + B) - PHI(-z),
    "l3": lambda z: PHI(-z + B) - PHI(-z - B),
}


def score(name, mean, std, u=0.0):
    return FUNCTIONS[name](Candidates(standard(None), np.array([[u]]), np.array([mean]), np.array([std]), np.ones(1)))[
        0
    ]


@given(z=st.floats(-4, 4), power=st.floats(-9, 9), u=st.floats(-4, 4))
def test_learning_functions(z, power, u):
    std = 10**power
    for name, width in WIDTHS.items():
        assert np.exp(score(name, z * std, std, u)) == pytest.approx(width(z) * stats.norm.pdf(u), rel=1e-8, abs=0)
    assert score("u", z * std, std) == pytest.approx(-abs(z))
    feasibility = integrate.quad(lambda g: (2 - abs(g)) * np.exp(-((g - z) ** 2) / 2), -2, 2, points=[0])[0]
    assert score("eff", z * std, std) / std == pytest.approx(feasibility / np.sqrt(2 * np.pi))


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize("sign", [-1, 1])
def test_learning_functions_still_rank_where_nothing_is_in_doubt(name, sign):
    scores = [score(name, sign, std) for std in (0.3, 0.05, 1e-4, 1e-15)]
    assert np.isfinite(scores).all() and scores[0] > scores[1] > scores[2] >= scores[3]


@pytest.fixture(scope="module")
def surrogate():
    points = DESIGNS["sobol"](PathSampler(PROBLEM), 16, np.random.default_rng(0))
    return Surrogate.train(MostLikely(), PROBLEM, points, ModelEvaluator(PROBLEM).respond(points), None)


def state_and_table(surrogate, method="ibio-ilcb", **options):
    """A state on 3,000 paths, and the points, mean, deviation and weight of every path at every instant."""
    parts = dataclasses.replace(PRESETS[method], **options).parts
    state = State(PathSampler(PROBLEM), parts, surrogate, 0, np.array([11]), 3000)
    chunks = [state.pool.chunk(i) for i in range(len(state.pool.sizes))]
    points = np.vstack([paths.table() for paths in chunks])
    mean, std = np.reshape(surrogate.predict(points), (2, -1, 12))
    return state, points.reshape(-1, 12, 3), mean, std, np.concatenate([paths.weights for paths in chunks])


@pytest.mark.parametrize("pool", ["plain", "weighted"])
def test_the_survey_skips_paths_and_still_equals_the_whole_table(surrogate, pool):
    state, _, mean, std, weights = state_and_table(surrogate, pool=pool)
    survey, z = state.statistics, mean / std
    assert 0 < len(survey.z) < len(z) == 3000
    each = weights[:, None] * np.maximum.accumulate(PHI(-z), axis=1)
    np.testing.assert_allclose(survey.expected.pf, each.mean(axis=0), rtol=1e-8)  # equation 9
    np.testing.assert_allclose(survey.expected.variance, each.var(axis=0, ddof=1) / 3000, rtol=1e-8)  # equation 10
    signs = weights @ np.maximum.accumulate(mean <= 0, axis=1) / 3000
    np.testing.assert_allclose(survey.signs.pf, signs)
    np.testing.assert_allclose(count_failures(surrogate, state.pool, np.arange(12), None).pf, signs)
    for b in (B, 2.4):
        assert survey.band(b) == pytest.approx([weights @ PHI(s - z).max(axis=1) / 3000 for s in (-b, 0, b)], rel=1e-8)


def test_surveying_only_the_new_paths_equals_surveying_all(surrogate):
    grown = state_and_table(surrogate)[0].grown(2000)
    afresh = grown.changed()
    assert len(afresh.pool) == 5000 and afresh.statistics.band(B) == pytest.approx(grown.statistics.band(B), rel=1e-12)
    np.testing.assert_allclose(grown.statistics.utility, afresh.statistics.utility)


@pytest.mark.parametrize("rule", TIME_RULES)
@pytest.mark.parametrize("pool", ["plain", "weighted"])
def test_ibio_picks_the_instant_by_its_time_rule_and_the_point_by_l3(surrogate, rule, pool):
    state, points, mean, std, weights = state_and_table(surrogate, f"ibio-{rule}", pool=pool)
    utility = weights @ UTILITIES[rule](mean, std, surrogate.response.values.min())
    np.testing.assert_allclose(state.statistics.utility, utility, rtol=1e-6)
    i = utility.argmax()
    l3 = (
        WIDTHS["l3"](mean[:, i] / std[:, i]) * stats.norm.pdf(points[:, i, 0], 3, 0.7) * stats.norm.pdf(points[:, i, 1])
    )
    assert np.array_equal(proposals.rank(state)[0], points[l3.argmax(), i])


@pytest.mark.parametrize("side", ["lower", "upper", "both"])
def test_the_three_band_rules_switch_at_the_papers_ratios(surrogate, side):
    state, _, mean, std, _ = state_and_table(surrogate)
    low, pf, high = (PHI(shift - mean / std).max(axis=1).mean() for shift in (-B, 0, B))
    ratio = {"lower": pf - low, "upper": high - pf, "both": high - low}[side] / pf
    assert Band(side, 1.001 * ratio)(state) and not Band(side, 0.999 * ratio)(state)


def test_silk_ignores_doubt_on_a_path_that_has_surely_failed(surrogate):
    state, points, mean, std, _ = state_and_table(surrogate, "silk")
    u = np.abs(mean / std)
    decided = np.any((mean < 0) & (u > 2), axis=1)
    assert u[decided].min() < 2
    u[decided] = np.inf
    assert MinimumU(0.999 * u.min())(state) and not MinimumU(1.001 * u.min())(state)
    assert np.array_equal(proposals.rank(state)[0], points.reshape(-1, 3)[u.argmin()])


def test_relative_half_width():
    assert relative_half_width(0.9e-6, 1e-6, 1.3e-6) == pytest.approx(0.2) and relative_half_width(0, 0, 1e-3) == np.inf


def test_the_ibio_presets_have_the_papers_settings():
    for rule in TIME_RULES:
        method = PRESETS[f"ibio-{rule}"]
        parts = method.parts
        assert (parts.pool.samples, method.initial, method.expansion, parts.cov) == (100_000, 10, ar.KL(0.995), 0.02)
        assert parts.stopping == Band("both", 0.1, 1.25, repeats=2) and parts.audit is None


@pytest.mark.parametrize("name", DESIGNS)
@pytest.mark.parametrize("size", [2, 3, 11])
@pytest.mark.parametrize("problem", [PROBLEM, standard(None), standard(None, "a b c")], ids=repr)
def test_designs_give_distinct_finite_points_on_the_grid(name, size, problem):
    points, again = (DESIGNS[name](PathSampler(problem), size, np.random.default_rng(0)) for _ in range(2))
    assert points.shape == (size, len(problem.columns)) and np.array_equal(points, again)
    assert np.abs(problem.to_normal(points)).max() < 5 and np.isin(problem.instants(points), problem.times).all()
    assert len(np.unique(points, axis=0)) == size


@pytest.mark.parametrize("name", ["sobol", "latin-hypercube"])
def test_stratified_designs_put_one_point_in_each_stratum(name):
    points = DESIGNS[name](PathSampler(standard(None, "a b c")), 16, np.random.default_rng(0))
    assert np.all(np.arange(16) == np.sort((16 * special.ndtr(points)).astype(int), axis=0).T)


def test_hammersley_points_at_equally_spaced_instants():
    unit = special.ndtr(hammersley(PathSampler(standard(None, "a b c")), 4, None))
    np.testing.assert_allclose(unit.T * [[8], [8], [9]], [[1, 3, 5, 7], [4, 2, 6, 1], [3, 6, 1, 4]])
    np.testing.assert_allclose(hammersley(PathSampler(beam(nodes=91)), 10, None)[:, -1], np.linspace(0, 10, 10))


@pytest.mark.parametrize("process", [beam().processes["F"], ar.GammaProcess(shape=1, scale=1)], ids=repr)
def test_hammersley_gives_a_process_of_many_terms_ordinary_values(process):
    problem = ar.Problem(None, {"Y": process}, ar.Time(1, 11, nodes=100))
    assert np.abs(problem.to_normal(hammersley(PathSampler(problem, ar.KL()), 10, None))).max() < 4
