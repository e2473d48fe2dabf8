import json
from pathlib import Path

import numpy as np
import pytest
from problems import U, standard
from scipy import stats

import activerel as ar
from activerel.evaluation import ModelEvaluator
from activerel.surrogate import Averaged, MostLikely, Surrogate
from activerel.surrogate.threads import spread

STORED = Path(__file__).parents[1] / "fixtures" / "surrogate-1.json"
POINTS = np.random.default_rng(0).uniform(-3, 3, (14, 2))
OTHERS = np.random.default_rng(1).uniform(-2, 2, (50, 2))


def train(problem, trainer=None):
    response = ModelEvaluator(problem).respond(POINTS)
    return Surrogate.train(trainer or MostLikely(), problem, POINTS, response, np.random.default_rng(0), sides=True)


def two_sides(a, b, c):
    return ar.Margin(c + np.exp(a / 3), np.where(a > 2.2, np.nan, b * b))


@pytest.fixture(scope="module")
def surrogate():
    return train(ar.Problem(two_sides, {"a": U, "b": U, "c": 2}, vectorized=True), Averaged(3))


def test_points_by_name_by_row_and_none_at_all(surrogate):
    rows = np.array(surrogate.predict([[0.5, 1], [0.5, -1]]))
    assert np.array_equal(surrogate.predict({"b": [1, -1], "a": 0.5, "c": 2}), rows)
    assert rows[0] == pytest.approx(1 + np.exp(0.5 / 3), abs=0.05)
    assert surrogate.predict(np.empty((0, 2)))[0].shape == surrogate.probability(np.empty((0, 2))).shape == (0,)
    assert len(surrogate.failed) == np.sum(POINTS[:, 0] > 2.2) > 0 and set(surrogate.sides) == {"resistance", "load"}


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ({"a": 1}, "'b'"),
        ([[1, 2, 3]], "one column each"),
        ({"a": 1, "b": 1, "c": 99}, "c = 2"),
        ({"a": 1, "b": 1, "d": 1}, "'d'"),
    ],
)
def test_points_that_it_cannot_answer_for(surrogate, points, message):
    with pytest.raises(ar.InputError, match=message):
        surrogate.predict(points)


@pytest.mark.parametrize(("system", "combine"), [("series", np.minimum), ("parallel", np.maximum)])
def test_modes_are_learned_apart_and_combined(system, combine):
    fitted = train(standard(lambda a, b: {"x": 1 - a, "y": b + a / 2}, "a b", system=system))
    a, b = OTHERS.T
    assert fitted.predict(OTHERS)[0] == pytest.approx(combine(1 - a, b + a / 2), abs=1e-3)
    assert fitted.probability(OTHERS) == pytest.approx(1.0 * (combine(1 - a, b + a / 2) <= 0), abs=1e-3)
    with pytest.raises(ar.InputError, match="x, y"):
        fitted.to_botorch()


def test_probability_and_draws_agree_with_the_prediction():
    fitted = train(standard(lambda a, b: np.sin(2 * a) + np.cos(2 * b), "a b"))
    probability = fitted.probability(OTHERS)
    assert probability == pytest.approx(stats.norm.cdf(0, *fitted.predict(OTHERS)), abs=1e-12)
    assert np.mean(fitted.draw(OTHERS, np.random.default_rng(0), 4000)[0] <= 0, 0) == pytest.approx(
        probability, abs=0.05
    )


def test_a_saved_surrogate_predicts_the_same(surrogate, tmp_path):
    surrogate.save(tmp_path / "s.json")
    loaded = Surrogate.load(tmp_path / "s.json")
    assert np.array_equal(loaded.predict(OTHERS), surrogate.predict(OTHERS))
    assert np.array_equal(loaded.sides["load"].mean(OTHERS), surrogate.sides["load"].mean(OTHERS))
    assert np.array_equal(loaded.failed, surrogate.failed) and loaded.to_dict() == surrogate.to_dict()


def test_format_1_stays_readable():
    """The file holds eight calls of Margin(R, c·S) with c = 2, and one that failed."""
    stored = Surrogate.load(STORED)
    assert stored.columns == ("R", "S") and stored.constants == {"c": 2} and len(stored.failed) == 1
    mean, std = stored.predict({"R": 5, "S": [1, 1.5]})
    assert mean == pytest.approx([3, 2], abs=0.01) and np.all(std < 0.05)
    assert stored.sides["load"].mean(np.array([[5, 1.5]])) == pytest.approx(3, abs=0.01)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data | {"format": 99}, "Upgrade"),
        (lambda data: [data], "not a whole"),
        (lambda data: {key: data[key] for key in data if key != "modes"}, "not a whole"),
        (lambda data: data | {"points": data["points"][1:]}, "not a whole"),
    ],
)
def test_a_damaged_or_newer_file_is_named(change, message, tmp_path):
    (tmp_path / "s.json").write_text(json.dumps(change(json.loads(STORED.read_text()))))
    with pytest.raises(ar.InputError, match=rf"s\.json.*{message}"):
        Surrogate.load(tmp_path / "s.json")


def test_earlier_calls_serve_only_the_same_model(surrogate):
    points, response = surrogate.calls_for(ar.Problem(None, {"b": U, "c": 2, "a": ar.Uniform(low=0, high=1)}))
    sides = two_sides(points[:, 1], points[:, 0], 2)
    np.testing.assert_allclose(response.values, sides.resistance - sides.load)
    for inputs, message in (({"a": U, "b": U, "c": 3}, "c = 2"), ({"a": U, "b": U, "c": U}, "same random inputs")):
        with pytest.raises(ar.InputError, match=message):
            surrogate.calls_for(ar.Problem(None, inputs))


def test_spread_keeps_the_order_and_may_be_nested():
    assert spread(lambda n: sum(spread(abs, range(-n, 0))), range(5)) == [0, 1, 3, 6, 10]


@pytest.mark.parametrize("bad", [0, 1, 40])
def test_spread_passes_on_an_error_of_any_thread(bad, monkeypatch):
    monkeypatch.setattr("torch.get_num_threads", lambda: 3)
    assert spread(abs, range(-50, 0)) == list(range(50, 0, -1))
    with pytest.raises(ZeroDivisionError):
        spread(lambda n: 1 / (n - bad), range(50))
