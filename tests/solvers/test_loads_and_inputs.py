"""The sampling methods against closed forms and quadrature, for loads that jump and for inputs of every kind."""

import numpy as np
import pytest
from scipy import special, stats

import activerel as ar


def N(mean, std, **more):
    return ar.Normal(mean=mean, std=std, **more)


def LN(mean, std):
    return ar.Lognormal(mean=mean, std=std)


def G(mean, std):
    return ar.Gumbel(mean=mean, std=std)


def problem(margin, stop=None, options=None, **inputs):
    return ar.Problem(margin, inputs, stop and ar.Time(0, stop), vectorized=True, **(options or {}))


def difference(R, S, stop=None):
    return problem(lambda R, S: R - S, stop, R=R, S=S)


def product(rank):
    wide = ar.Lognormal(mu=0, sigma=0.8)
    return problem(lambda a, b: 60 - a * b, None, {"rank_correlation": {("a", "b"): rank}}, a=wide, b=wide)


def over_normal(mean, std, function):
    u = np.linspace(-9, 9, 721)
    return special.softmax(-(u**2) / 2) @ function(mean + std * u)


U, YEARLY = N(0, 1), ar.BlockProcess(G(4, 0.6), interval=1)
SMOOTH = ar.Process(U, ar.SquaredExponential(2))
OVER_TIME = {
    "block, 1 year": (difference(LN(10, 1), YEARLY, 1), 1.0107e-5),
    "block, 25 years": (difference(LN(10, 1), YEARLY, 25), 2.5218e-4),
    "block": (difference(LN(10, 1), YEARLY, 50), 5.0334e-4),
    "two blocks": (
        problem(lambda A, B: 9 - A - B, 50, A=ar.BlockProcess(N(2, 0.5), 10), B=ar.BlockProcess(G(3, 0.5), 1)),
        2.2313e-3,
    ),
    "renewal": (difference(LN(10, 1), ar.RenewalProcess(ar.Gamma(shape=4, scale=0.75), rate=0.2), 50), 1.4189e-2),
    "pulse": (
        problem(lambda R, L, t: R * (1 - 0.1 * t / 40) - 1 - L, 40, R=LN(4, 0.6), L=ar.PulseProcess(G(0.4, 0.2), 0.5)),
        2.3168e-4,
    ),
    "downward pulses": (
        problem(lambda R, L: R + L, 50, R=N(10, 1), L=ar.PulseProcess(N(-4, 1), rate=0.1)),
        over_normal(10, 1, lambda r: -np.expm1(-5 * special.ndtr(4 - r))),
    ),
    "daily blocks": (
        difference(N(10, 1), ar.BlockProcess(N(2, 1), interval=1 / 365), 50),
        over_normal(10, 1, lambda r: -np.expm1(18_250 * special.log_ndtr(r - 2))),
    ),
    # Only pulses that meet can fail. They meet at the rate λ₁λ₂(d₁ + d₂), to first order in λd (Wen).
    "pulses that meet": (
        problem(lambda a, b: 3 - a - b, 5, **dict.fromkeys("ab", ar.PulseProcess(ar.Uniform(low=1, high=2), 1, 1e-4))),
        5 * 2e-4 / 2,
    ),
    # Rice's formula for 6 − √3·A(t), which is exact to 1% at this level.
    "correlated": (
        problem(lambda A, B: 6 - A - B, 10, {"correlation": {("A", "B"): 0.5}}, A=SMOOTH, B=SMOOTH),
        special.ndtr(-6 / 3**0.5) + 10 / (2**0.5 * 2 * np.pi) * np.exp(-6),
    ),
}
STORM = {"copulas": {("a", "b"): ar.GumbelCopula(tau=0.5)}, "system": "parallel"}
PERIOD_OF_WAVES = ar.Conditional(lambda Hs: ar.Lognormal(mean=5 + 1.5 * Hs**0.5, cov=0.15))
INPUTS = {
    "cut": (difference(N(30, 5, low=20, high=45), N(20, 1.5)), 9.7374e-3),
    "beta": (difference(ar.Beta(mean=0.6, std=0.15, low=0.2, high=2.0), 0.3), 4.436e-3),
    "fractile": (difference(ar.Lognormal(cov=0.07, fractile=(0.05, 355)), 355), 0.05),
    "gev": (difference(N(50, 4), ar.GEV(loc=20, scale=3, xi=0.2)), 4.6506e-3),
    "poisson": (difference(N(9, 1), stats.poisson(2)), 3.6768e-4),
    "absent": (difference(N(10, 1), ar.Intermittent(N(6, 1), absent=0.99)), 0.01 * special.ndtr(-(8**0.5))),
    "conditional": (
        problem(lambda Hs, Tp: Tp - 2.6 * Hs**0.5, Hs=ar.Weibull(shape=1.5, scale=2.8), Tp=PERIOD_OF_WAVES),
        3.6019e-3,
    ),
    "rank": (product(0.6), 2.2204e-3),
    "full dependence": (product(1), 5.2492e-3),
    "copula": (problem(lambda a, b: {"a": 3 - a, "b": 3 - b}, None, STORM, a=U, b=U), 7.9129e-4),
    "two of three": (problem(lambda a, b, c: 2 - np.median([a, b, c], axis=0), a=U, b=U, c=U), 1.5292e-3),
}
CASES = OVER_TIME | INPUTS


@pytest.mark.parametrize("name", CASES)
def test_importance_sampling_finds_the_exact_pf(name):
    case, exact = CASES[name]
    result = ar.analyze(case, "importance", cov=0.04, rng=1000)
    assert result.converged and result.pf == pytest.approx(exact, rel=0.12)


@pytest.mark.parametrize("name", ["two blocks", "renewal", "poisson", "conditional"])
def test_subset_simulation_finds_it_too(name):
    case, exact = CASES[name]
    low, high = ar.analyze(case, "subset", rng=1000).interval
    assert low < exact < high < 3 * low


@pytest.mark.parametrize("nodes", [2, 4, 41])
def test_pf_does_not_depend_on_the_grid(nodes):
    """The resistance falls, so a block is at its worst just before it ends."""
    inputs = {"S": ar.BlockProcess(U, interval=1), "L": ar.PulseProcess(N(3, 1), rate=0.1)}
    case = ar.Problem(lambda S, L, t: np.minimum(3 - t / 5 - S, 5 - L), inputs, ar.Time(0, 5, nodes), vectorized=True)
    exact = 1 - special.ndtr(3 - np.arange(1, 6) / 5).prod() * np.exp(-0.5 * special.ndtr(-2))
    assert ar.analyze(case, "mcs", samples=20_000, rng=1000).pf == pytest.approx(exact, rel=0.08)


@pytest.mark.parametrize(
    ("load", "first", "later"),
    [
        (ar.BlockProcess(U, 1), 0.1, 0.1),
        (ar.PulseProcess(U, rate=1), 1 - np.exp(-0.1), 1 - np.exp(-0.1)),
        (ar.RenewalProcess(U, rate=1), 1 - 0.9 * np.exp(-0.1), 1 - np.exp(-0.1)),
    ],
    ids=str,
)
def test_each_year_has_its_own_figure(load, first, later):
    result = ar.analyze(difference(special.ndtri(0.9), load, 3), "mcs", samples=10_000, rng=1000)
    assert result.annual_pf().value == pytest.approx([first, later, later], abs=0.012)


def test_a_slot_that_repeats_costs_no_call():
    assert ar.analyze(difference(1.0, YEARLY, 5), "mcs", samples=100, rng=0).calls == 500


class Walk(ar.RandomProcess):
    def at(self, t):
        return N(0, np.sqrt(1 + np.asarray(t)))

    def from_normal(self, latent, times):
        return np.cumsum(latent * np.sqrt(np.diff(times, prepend=-1)), axis=1)


def test_a_process_of_ones_own():
    case = difference(6.0, U).replace(inputs={"S": Walk()}, time=ar.Time(0, 2, nodes=3))
    exact = 1 - stats.multivariate_normal(cov=np.minimum.outer([1, 2, 3], [1, 2, 3]), abseps=1e-7, seed=0).cdf([6] * 3)
    assert ar.analyze(case, "importance", rng=1000).pf == pytest.approx(exact, rel=0.08)
    with pytest.raises(ar.InputError, match="a Walk"):
        ar.analyze(case, "epa")


CLASSICAL = ["form", "sorm", "phi2", "phi2+", "ephi2", "ephi2+", "epa", "decoupling", "fmspa"]


@pytest.mark.parametrize("method", CLASSICAL)
@pytest.mark.parametrize("name", ["block", "pulse", "poisson", "absent"])
@pytest.mark.parametrize("on", ["model", "surrogate"])
def test_a_method_that_cannot_refuses_before_any_call(method, name, on):
    with pytest.raises(ar.InputError, match=r"cannot take .*Use 'auto', 'importance'"):
        ar.analyze(CASES[name][0].replace(model=lambda **_: pytest.fail("It was called.")), method, on=on)


def test_first_order_methods_take_full_dependence_and_correlated_processes():
    result = ar.analyze(CASES["full dependence"][0], "form")
    assert result.pf == pytest.approx(5.2492e-3, rel=1e-3) and result.importance == pytest.approx({"a": 0.5, "b": 0.5})
    case, exact = CASES["correlated"]
    assert ar.analyze(case, "phi2+").pf == pytest.approx(exact, rel=0.01)
