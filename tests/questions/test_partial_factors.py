"""Design points of surrogates against FORM's closed forms."""

import numpy as np
import pytest
from scipy import special

import activerel as ar

U = ar.Normal(mean=0, std=1)


def test_lognormal_resistance_and_load_at_the_worst_time():
    inputs = {"R": ar.Lognormal(mu=2, sigma=0.1), "S": ar.Lognormal(mu=1, sigma=0.2)}
    problem = ar.Problem(lambda R, S, t: R * np.exp(-0.02 * t) - S, inputs, ar.Time(0, 10, nodes=6))
    result = ar.analyze(problem, "lean", rng=0)
    answer = result.partial_factors({"S": 4}, fractiles={"R": 0.05})
    beta, alpha = 0.8 / 0.05**0.5, np.array([0.1, -0.2]) / 0.05**0.5
    R, S = np.exp([2, 1] - alpha * beta * [0.1, 0.2])
    assert answer.trusted and answer.at == 10 and not answer.several and answer.beta == pytest.approx(beta, abs=0.02)
    assert list(answer.alpha.values()) == pytest.approx(alpha, abs=0.01)
    assert answer.value == pytest.approx({"R": R, "S": S}, rel=0.005)
    assert answer.gamma == pytest.approx({"R": np.exp(2 + 0.1 * special.ndtri(0.05)) / R, "S": S / 4}, rel=0.005)
    assert answer.ratio["R"] == pytest.approx(1 / answer.gamma["R"])
    assert repr(ar.Answer.from_dict(answer.to_dict())) == repr(answer)
    for arguments, words in (({"characteristic": {"r": 1}}, "Did you mean 'R'"), ({"fractiles": {"R": 5}}, "0.05")):
        with pytest.raises(ar.InputError, match=words):
            result.partial_factors(**arguments)


def test_several_design_points_are_named():
    problem = ar.Problem(lambda a, b: {"u": 3 - a, "v": 3.2 - b, "far": 6 + a}, {"a": U, "b": U}, system="series")
    answer = ar.analyze(problem, "lean", rng=0).partial_factors()
    assert answer.several and "2 design points matter" in answer.status
    assert [(point["mode"], round(point["beta"], 2)) for point in answer.points] == [("u", 3), ("v", 3.2)]


def test_a_parallel_system_has_its_design_point_in_the_corner():
    problem = ar.Problem(lambda a, b: {"u": 2 - a, "v": 1.5 - b}, {"a": U, "b": U}, system="parallel")
    assert ar.analyze(problem, "lean", rng=0).partial_factors().value == pytest.approx({"a": 2, "b": 1.5}, abs=0.01)
