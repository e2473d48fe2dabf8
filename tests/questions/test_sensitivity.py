"""Importance and derivatives against closed forms."""

import numpy as np
import pytest
from matplotlib import pyplot as plt
from problems import U, standard
from scipy import integrate, stats

import activerel as ar

norm = stats.norm


def differences(pf, at):
    steps = 1e-5 * np.diag(at)
    return np.array([(pf(*(at + step)) - pf(*(at - step))) / (2 * step.sum()) for step in steps])


def slopes(answer):
    return [answer.details[key][name] for name in answer.value for key in ("d_mean", "d_std")]


def test_lognormal_inputs_in_their_own_units():
    def pf(mean_r, std_r, mean_s, std_s):
        r, s = np.log1p((std_r / mean_r) ** 2), np.log1p((std_s / mean_s) ** 2)
        return norm.cdf(-(np.log(mean_r / mean_s) - r / 2 + s / 2) / np.sqrt(r + s))

    inputs = {"R": ar.Lognormal(mean=3e8, std=3e7), "c": 1e8, "S": ar.Lognormal(mean=1.5, std=0.3)}
    result = ar.analyze(ar.Problem(lambda R, c, S: R - c * S, inputs, vectorized=True), rng=0)
    answer, share = result.sensitivity(), np.log(1.01) / np.log(1.01 * 1.04)
    assert answer.trusted and answer.importance == pytest.approx({"R": share, "S": 1 - share}, abs=0.01)
    exact = differences(pf, np.array([3e8, 3e7, 1.5e8, 3e7])) * [1, 1, 1e8, 1e8]
    assert slopes(answer) == pytest.approx(exact, rel=0.05)
    low, high = answer.d_mean_interval["S"]
    assert 0.99 * low < exact[2] < 1.01 * high and high < 1.15 * low  # one interval in twenty just misses

    shares, derivatives = answer.plot()
    assert [bar.get_width() for bar in shares.patches] == pytest.approx([100 * answer.value[k] for k in "SR"])
    assert derivatives.patches[0].get_width() == pytest.approx(0.3 * answer.d_mean["S"])
    plt.close("all")
    loaded = ar.Result.from_json(result.with_answers(answer).to_json()).answers[0]
    assert loaded.d_std_interval == answer.d_std_interval and repr(loaded) == repr(answer)


def test_correlated_inputs():
    def pf(mean_r, std_r, mean_s, std_s):
        return norm.cdf((mean_s - mean_r) / np.sqrt(std_r**2 + std_s**2 - std_r * std_s))

    inputs = {"R": ar.Normal(mean=4, std=0.8), "S": ar.Normal(mean=2, std=0.6)}
    problem = ar.Problem(lambda R, S: R - S, inputs, correlation={("R", "S"): 0.5}, vectorized=True)
    answer = ar.analyze(problem, rng=0).sensitivity()
    assert answer.importance == pytest.approx({"R": 0.64, "S": 0.36}, abs=0.01)
    assert slopes(answer) == pytest.approx(differences(pf, np.array([4, 0.8, 2, 0.6])), rel=0.05)


def test_a_process_counts_at_its_peak():
    """Eleven independent instants: Pf = 1 − E[Φ((R − mean)/std)^11]."""

    def pf(mean_r, std_r, mean_s, std_s):
        def failing(u):
            return norm.pdf(u) * (1 - norm.cdf((mean_r + std_r * u - mean_s) / std_s) ** 11)

        return integrate.fixed_quad(failing, -9, 9, n=200)[0]

    load = ar.Process(ar.Normal(mean=2, std=0.8), ar.SquaredExponential(0.01))
    problem = ar.Problem(lambda R, S: R - S, {"R": ar.Normal(mean=5, std=0.6), "S": load}, ar.Time(0, 10, nodes=11))
    answer = ar.analyze(problem, rng=0).sensitivity()
    assert answer.importance == pytest.approx({"R": 0.36, "S": 0.64}, abs=0.01)
    assert slopes(answer) == pytest.approx(differences(pf, np.array([5, 0.6, 2, 0.8])), rel=0.05)


def test_an_input_without_moments_has_an_importance_but_no_derivative():
    problem = ar.Problem(lambda a, b: 2 - a + 0.1 * b, {"a": U, "b": stats.t(2)}, vectorized=True)
    answer = ar.analyze(problem, rng=0, max_calls=6).sensitivity()
    assert np.isnan(answer.d_std["b"]) and answer.d_mean["a"] > 0 and 0 < answer.value["b"] < 0.5


def test_no_failure_gives_no_number():
    answer = ar.analyze(standard(lambda u: 50 - u), rng=0, max_calls=5).sensitivity()
    assert not answer.trusted and np.isnan(answer.value["u"]) and "No answer" in repr(answer)


def test_a_conditional_input_follows_its_parent():
    inputs = {"H": ar.Normal(mean=2, std=0.8), "F": ar.Conditional(lambda H: ar.Normal(mean=5 + H, std=0.6))}
    problem = ar.Problem(lambda F: 10 - F, inputs, vectorized=True)
    answer = ar.analyze(problem, "lean", tolerance=0.2, rng=0).sensitivity()
    assert answer.value == pytest.approx({"H": 0.64, "F": 0.36}, abs=0.01)
    assert answer.d_mean == pytest.approx({"H": norm.pdf(3), "F": norm.pdf(3)}, rel=0.1)
    assert answer.d_std == pytest.approx({"H": 0.8 * 3 * norm.pdf(3), "F": 3 * norm.pdf(3)}, rel=0.1)
