"""Rank correlation, copulas and conditional inputs."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import activerel as ar

U, WIDE = ar.Normal(mean=0, std=1), ar.Lognormal(mu=0, sigma=0.8)
COPULAS = [ar.GumbelCopula(tau=0.5), ar.ClaytonCopula(tau=0.5), ar.StudentCopula(df=4, tau=0.5)]
PERIOD = ar.Time(0, 10, nodes=11)
SEA = {
    "Tp": ar.Conditional(lambda Hs, c: ar.Lognormal(mean=5 + c * Hs**0.5, cov=0.15)),
    "Hs": ar.Weibull(shape=1.5, scale=2.8),
    "c": 1.5,
}


def joined(copula, names="abc"):
    return ar.Problem(None, dict.fromkeys(names, U), copulas={tuple(names): copula})


def normals(count, dimension):
    return np.random.default_rng(0).standard_normal((count, dimension))


@pytest.mark.parametrize("rank", [-1, -0.4, 0.6, 1])
def test_rank_correlation_is_spearmans(rank):
    problem = ar.Problem(None, {"a": WIDE, "c": U, "b": WIDE}, rank_correlation={("a", "b"): rank})
    points = problem.from_normal(normals(20_000, 3))
    assert stats.spearmanr(points[:, 0], points[:, 2]).statistic == pytest.approx(rank, abs=0.012)
    assert problem.from_normal(problem.to_normal(points)) == pytest.approx(points)
    assert np.isfinite(problem.log_density(points)).all()


@pytest.mark.parametrize("copula", COPULAS, ids=str)
def test_every_pair_in_a_copula_has_its_tau_and_normal_marginals(copula):
    a, b, c = joined(copula).from_normal(normals(8000, 3)).T
    assert [stats.kendalltau(*pair).statistic for pair in ((a, b), (a, c), (b, c))] == pytest.approx(
        [0.5] * 3, abs=0.02
    )
    assert stats.kstest(c, "norm").pvalue > 0.01


@pytest.mark.parametrize("make", [ar.GumbelCopula, ar.ClaytonCopula, lambda tau: ar.StudentCopula(df=3, tau=tau)])
@settings(max_examples=15)
@given(tau=st.floats(0.02, 0.9), u=st.lists(st.floats(-9, 9), min_size=3, max_size=3))
def test_copulas_go_there_and_back_far_in_the_tails(make, tau, u):
    problem = joined(make(tau=tau))
    assert problem.to_normal(problem.from_normal(u))[0] == pytest.approx(u, abs=1e-5)
    assert np.isfinite(problem.from_normal(40 * np.sign(u))).all()


@pytest.mark.parametrize("z", [3, 9, 20])
def test_the_limits_of_the_dependent_tails(z):
    """Given one input at z, the other is beyond z with the probability 1 − ∂C/∂v on the diagonal."""
    v = special.ndtr(-z)
    gumbel, clayton = (joined(copula, "ab") for copula in COPULAS[:2])
    below = 2**-0.5 * np.exp((2**0.5 - 1) * np.log1p(-v))
    assert special.ndtr(gumbel.to_normal([z, z])[0, 1]) == pytest.approx(below)
    assert special.ndtr(clayton.to_normal([-z, -z])[0, 1]) == pytest.approx((2 - v**2) ** -1.5)


@pytest.mark.parametrize(
    "problem",
    [
        *map(joined, COPULAS),
        ar.Problem(None, SEA),
        ar.Problem(None, dict.fromkeys("ab", ar.BlockProcess(WIDE, 1)), PERIOD, copulas={("b", "a"): COPULAS[0]}),
        ar.Problem(None, {"a": ar.PulseProcess(WIDE, rate=50)}, PERIOD),
    ],
)
def test_the_density_is_that_of_the_map(problem):
    u = np.array([1.22, -0.7, 2.1])[: problem.dimension]
    steps = 1e-5 * np.eye(len(u))
    jacobian = (problem.from_normal(u + steps) - problem.from_normal(u - steps))[:, : len(u)] / 2e-5
    expected = stats.norm.logpdf(u).sum() - np.linalg.slogdet(jacobian)[1]
    assert problem.log_density(problem.from_normal(u))[0] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    "function",
    [
        lambda Hs, c: ar.Lognormal(mean=5 + c * Hs**0.5, cov=0.15),
        lambda Hs, c=0: ar.Lognormal(mean=5 + c * math.sqrt(Hs), cov=0.15),
        lambda Hs, c: ar.Lognormal(mean=5 + c * float(np.max([Hs, 0 * Hs])) ** 0.5, cov=0.15),
    ],
    ids=["arrays", "numbers", "wrong on arrays"],
)
def test_a_conditional_input_follows_its_parents(function):
    problem, u = ar.Problem(None, SEA | {"Tp": ar.Conditional(function)}), 3 * normals(20, 2)
    Tp, Hs = problem.from_normal(u).T
    sigma = np.sqrt(np.log1p(0.15**2))
    assert Tp == pytest.approx((5 + 1.5 * Hs**0.5) * np.exp(sigma * u[:, 0] - sigma**2 / 2))
    assert problem.to_normal(np.c_[Tp, Hs]) == pytest.approx(u)
    assert problem.marginals()[0].mean == pytest.approx(5 + 1.5 * 2.8**0.5 * special.gamma(4 / 3), rel=0.01)


def test_a_discrete_parent_may_choose_the_family_and_a_child_may_be_discrete():
    inputs = {
        "kind": ar.Discrete([0, 1]),
        "x": ar.Conditional(lambda kind: ar.Uniform(low=2, high=4) if kind else WIDE),
        "n": ar.Conditional(lambda kind: stats.poisson(1 + 9 * kind)),
    }
    assert ar.Problem(None, inputs).from_normal([[-1, 0, 0], [1, 0, 0]]).tolist() == [[0, 1, 1], [1, 3, 10]]


def test_a_constant_can_be_the_mean_of_an_input_and_the_model_need_not_take_it(tmp_path):
    inputs = {"d": 3.0, "x": ar.Conditional(lambda d: ar.Normal(mean=d, std=1), unit="m"), "y": U}
    problem = ar.Problem(lambda x, y: x - y, inputs, correlation={("x", "y"): 0.5}).replace(inputs={"d": 2.0})
    assert ar.analyze(problem, "form", store=tmp_path / "calls.db").beta == pytest.approx(2, abs=1e-4)
    assert problem.labels == {"x": {"unit": "m"}}


def test_a_parent_that_is_invalid_only_far_out_is_held_there():
    inputs = {"m": ar.Normal(mean=11, std=2), "x": ar.Conditional(lambda m: ar.Lognormal(mean=m, cov=0.1))}
    problem = ar.Problem(None, inputs)
    assert "over 5 standard deviations" in problem.warnings[0]
    assert problem.from_normal([-9, 0])[0] == pytest.approx([-7, 1 / np.sqrt(1.01)])


def test_like_processes_may_be_correlated():
    load = ar.Process(WIDE, ar.SquaredExponential(9))
    problem = ar.Problem(None, {"a": load, "b": load}, PERIOD, correlation={("a", "b"): 0.5})
    rho = np.log1p(0.5 * np.expm1(0.64)) / 0.64
    assert np.log(problem.from_normal([1, 0], 3)[0, :2]) == pytest.approx([0.8, 0.8 * rho])


def two(first, second, **dependence):
    return ar.Problem(None, {"a": first, "b": second}, PERIOD, **dependence)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: two(U, U, rank_correlation={("a", "b"): 1.1}), "from -1 to 1"),
        (lambda: two(U, U, rank_correlation={("a", "b"): 0.5}, correlation={("b", "a"): 0.5}), "twice"),
        (lambda: two(U, U, rank_correlation={("a", "b"): 0.5}, copulas={("a", "b"): COPULAS[0]}), "already"),
        (lambda: two(U, U, copulas={("a", "b"): "gumbel"}), "GumbelCopula"),
        (lambda: two(U, U, copulas={("a", "c"): COPULAS[0]}), "'c' is not a random input"),
        (lambda: two(U, stats.poisson(2), correlation={("a", "b"): 0.5}), "Give a rank_correlation"),
        (lambda: two(ar.BlockProcess(U, 1), ar.BlockProcess(U, 2), correlation={("a", "b"): 0.5}), "change alike"),
        (lambda: two(*[ar.Process(U, ar.Exponential(3))] * 2, copulas={("a", "b"): COPULAS[0]}), "no other copula"),
        (
            lambda: ar.Problem(None, dict.fromkeys("abc", U), rank_correlation={("a", "b"): 1, ("b", "c"): 0.5}),
            "contra",
        ),
        (lambda: ar.Problem(None, SEA, rank_correlation={("Hs", "Tp"): 0.5}), "all its dependence"),
        (lambda: joined(ar.StudentCopula(df=3, rho=-0.6)), "cannot all"),
        (lambda: ar.GumbelCopula(tau=-0.2), "use rank_correlation"),
        (lambda: ar.GumbelCopula(theta=0.5), "above 1"),
        (lambda: ar.ClaytonCopula(), "either"),
        (lambda: ar.StudentCopula(tau=0.5), "takes df"),
        (lambda: ar.Conditional(U), "a function of other inputs"),
        (lambda: two(U, ar.Conditional(lambda A: U)), "Did you mean 'a'"),
        (lambda: two(U, ar.Conditional(lambda t: U)), "only a process"),
        (lambda: two(U, ar.Conditional(lambda a: 2 * a)), "not a distribution"),
        (
            lambda: two(U, ar.Conditional(lambda a: ar.Normal(mean=0, std=3 + a))),
            "Input 'b': at a = -4.5: .*low and high",
        ),
        (lambda: two(ar.Conditional(lambda b: U), ar.Conditional(lambda a: U)), "in a circle"),
        (lambda: two(ar.BlockProcess(U, 1), ar.Conditional(lambda a: U)), "cannot depend on the process"),
    ],
)
def test_bad_dependence(make, message):
    with pytest.raises(ar.InputError, match=message):
        make()
