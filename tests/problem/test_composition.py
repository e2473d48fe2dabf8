"""A solver's outputs go through the margin, and derived quantities lead to the solver."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import activerel as ar
from activerel.evaluation import ModelEvaluator, Response

X = {"x": ar.Normal(mean=0, std=1), "r": ar.Normal(mean=3, std=1)}
PLATE = {"t0": ar.Normal(mean=10, std=0.5), "rate": ar.Normal(mean=0.1, std=0.02), "F": ar.Gumbel(mean=900, std=90)}
PLATE |= {"fy": ar.Lognormal(mean=235, cov=0.07), "width": 2}
WEIGHTS = np.array([1.0, 2.0, 0.5])


def composition(margin, **constants):
    model = ar.Model(lambda x: x, margin)
    return ar.Problem(model, X | constants).composition


def plate(time=None, **derived):
    def solver(F, thickness, half):
        return {"stress": F / thickness / half, "spare": np.nan}

    derived = {"thickness": lambda t0, rate, t: t0 - rate * t, "half": lambda width: width / 2} | derived
    model = ar.Model(solver, lambda fy, stress: ar.Margin(fy, stress), derived=derived)
    return ar.Problem(model, PLATE, time or ar.Time(0, 20, nodes=5))


def in_place(r, a, b):
    a *= 2
    return r - a - b


@pytest.mark.parametrize(
    ("margin", "expected", "quick"),
    [
        (lambda r, a, b: r - a * b, lambda r, a, b: r - a * b, True),
        (lambda r, a, b: r - np.max([a, b]), lambda r, a, b: r - np.maximum(a, b), True),
        (lambda r, a, b: min(r - a, 9 - np.sum([a, b])), lambda r, a, b: np.minimum(r - a, 9 - a - b), False),
        (lambda r, a, b: r - max(a, b), lambda r, a, b: r - np.maximum(a, b), True),
        (lambda r, **others: r - max(others.values()), lambda r, a, b: r - np.maximum(a, b), True),
        (lambda r, a, b: r - a if b > 0 else 1, lambda r, a, b: np.where(b > 0, r - a, 1), False),
        (lambda r, a, b: r - math.sqrt(a), lambda r, a, b: r - np.sqrt(a), True),
        (lambda r, a, b: r if a**0.5 > 1 else b, lambda r, a, b: np.where(np.sqrt(a) > 1, r, b) + 0 * a**0.5, False),
        (lambda r, a, b: r - np.stack([a, b], axis=1).max(axis=1), lambda r, a, b: r - np.maximum(a, b), True),
        (in_place, lambda r, a, b: r - 2 * a - b, True),
    ],
)
def test_a_margin_gives_on_arrays_what_it_gives_at_each_point(margin, expected, quick):
    rng, parts = np.random.default_rng(0), composition(margin)
    r, a, b = rng.normal(3, 1, (7, 1, 1)), rng.normal(size=(7, 5, 3)), rng.normal(size=(5, 3))
    with np.errstate(invalid="ignore"):
        truth = expected(r, a, b)
    for _ in range(2):
        np.testing.assert_allclose(parts.margin({"a": a, "b": b}, [0.0, r]), truth)
    calls = []
    parts._margin._looped = lambda chunk, size, real=parts._margin._looped: calls.append(size) or real(chunk, size)
    parts.margin({"a": a, "b": b}, [0.0, r])
    assert (sum(calls) < 10) == quick


@pytest.mark.parametrize(
    "margin",
    [
        lambda r, s: r - np.max(np.abs(s) * WEIGHTS),
        lambda r, s: r - (abs(s) * WEIGHTS).max(axis=-1),
        lambda r, s: r - max(abs(s[0]), 2 * abs(s[1]), abs(s[-1]) / 2),
        lambda r, s: min(r - abs(each) * w for each, w in zip(s, WEIGHTS, strict=True)),
    ],
)
@pytest.mark.parametrize("size", [3, 70_000])
def test_an_array_output_comes_back_as_an_array(margin, size):
    s, parts = np.random.default_rng(1).normal(size=(size, 3)), composition(margin)
    outputs = {f"s[{i}]": s[:, i] for i in (2, 0, 1)} | {"other": np.nan}
    assert parts.outputs_read(outputs) == ["s[2]", "s[0]", "s[1]"]
    np.testing.assert_allclose(parts.margin(outputs, [0.0, 3.0]), 3 - (np.abs(s) * WEIGHTS).max(axis=1))
    assert parts._margin._checked == (size > 3)


def test_sides_and_modes_keep_their_form_also_where_some_points_have_no_value():
    a = np.linspace(-1, 4, 11)
    sides = composition(lambda r, a, k: ar.Margin(k, math.sqrt(a) if r else 0), k=2).margin({"a": a}, [0.0, 1.0])
    assert sides.resistance[2:].tolist() == [2] * 9 and np.isnan(sides.load[:2]).all() and sides.load[-1] == 2
    modes = composition(lambda r, a: {"one": ar.Margin(r, a), "two": 5}).margin({"a": a}, [0.0, 1.0])
    assert modes["one"].tolist() == (1 - a).tolist() and modes["two"].tolist() == [5] * 11


@pytest.mark.parametrize(
    ("margin", "message"),
    [
        (lambda r, a: r > a, "not whether it fails"),
        (lambda r, a: r - a if a < 3 else None, "must give a number"),
        (lambda r, a: r - a if a < 3 else a.real_part, "AttributeError"),
        (lambda r, A: r - A, "Did you mean 'a'"),
    ],
)
def test_a_slip_in_the_margin_is_an_error_and_not_a_missing_value(margin, message):
    with pytest.raises(ar.ModelError, match=message):
        composition(margin).margin({"a": np.linspace(0, 4, 50)}, [0.0, 1.0])


def test_only_what_the_solver_names_reaches_it():
    problem = plate()
    parts = problem.composition
    assert (parts.names, parts.constants, parts.reaching) == (("F", "thickness"), {"half": 1}, ("t0", "rate", "F", "t"))
    F, thickness = parts.inputs([np.full((4, 1), 10.0), np.full((4, 1), 0.1), np.ones((4, 1)), 0.0, problem.times])
    assert F.shape == (4, 1) and thickness.tolist() == [[10, 9.5, 9, 8.5, 8]] * 4
    response = ModelEvaluator(problem).respond(np.array([[10, 0.1, 800, 235, 20]]))
    assert response.values == 135 and response.sides["load"] == response.outputs["stress"] == 100
    assert ar.Problem(ar.Model(lambda x, r: r - x), X).composition is None


def test_a_response_has_no_value_where_an_output_that_is_read_has_none():
    problem = ar.Problem(ar.Model(lambda x: x, lambda r, a, b: r - max(a, b)), X)
    outputs = {"a": np.array([1.0, 1, 2]), "b": np.array([0, np.nan, 0]), "c": np.full(3, np.nan)}
    response = Response.of_outputs(problem, outputs, np.array([[0, 5.0]] * 3))
    np.testing.assert_equal(response.values, [4, np.nan, 3])
    joined = Response.join([Response(np.ones(1)), response]).take([0, 3])
    np.testing.assert_equal(joined.outputs["a"], [np.nan, 2])


def test_the_preimage_of_a_linear_quantity_is_the_nearest_point():
    points = plate().composition.points_for([[1000, 6.5], [1000, 12], [np.nan, 8]])
    # At t = 20 the thickness has the mean 8 and the variance 0.5² + 0.4². Above 10, the start is the likeliest.
    median = 235 / math.hypot(1, 0.07)
    assert points[0] == pytest.approx([10 - 1.5 * 0.25 / 0.41, 0.1 + 1.5 * 0.008 / 0.41, 1000, median, 20], rel=1e-3)
    assert points[1] == pytest.approx([12, 0.1, 1000, median, 0], abs=1e-3) and np.isnan(points[2]).all()


def test_an_input_that_does_not_reach_the_solver_is_at_its_median_given_the_others():
    model = ar.Model(lambda x: x, lambda r, output, t: r - output * t)
    for rho in (0.0, 0.9):
        parts = ar.Problem(model, X, ar.Time(0, 2, nodes=3), correlation={("x", "r"): rho}).composition
        assert parts.points_for([[2.0]])[0] == pytest.approx([2, 3 + 2 * rho, 2], abs=1e-4)


@pytest.mark.parametrize(
    ("thickness", "impossible"),
    [
        (lambda t0, rate, t: t0 * math.exp(-rate * t), -1),
        (lambda t0, rate: math.hypot(t0 - 10, 25 * (rate - 0.1)), -1),
        (lambda t0, rate, t: max(t0 - rate * t, 9), 8),
        (lambda t0, rate, t: 0 * t0 * rate + 20 + t**2, 500),
    ],
)
@settings(max_examples=4, deadline=None, derandomize=True)
@given(seed=st.integers(0, 1000))
def test_a_preimage_gives_its_inputs_and_is_no_less_likely_than_their_origin(thickness, impossible, seed):
    problem, rng = plate(thickness=thickness), np.random.default_rng(seed)
    parts, origin = problem.composition, problem.from_normal(2 * rng.normal(size=(9, 4)), rng.choice(problem.times, 9))
    inputs = np.column_stack(parts.inputs(list(origin.T)))
    *points, none = parts.points_for(np.vstack([inputs, [900, impossible]]))
    np.testing.assert_allclose(np.column_stack(parts.inputs(list(np.transpose(points)))), inputs, rtol=1e-9)
    lengths = [np.linalg.norm(problem.to_normal(rows), axis=1) for rows in (points, origin)]
    assert np.all(lengths[0] <= lengths[1] + 1e-3) and np.isnan(none).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"history": True, "margin": lambda r, output: r - output}, "needs a period"),
        ({"margin": 3}, "must be a function"),
        ({"margin": lambda output: output}, "takes no argument 'r'"),
        ({"margin": lambda R, s: R - s, "outputs": ["s"]}, "Did you mean 'r'"),
        ({"derived": {"r": lambda x: x}}, "both an input and a derived|takes no argument 'r'"),
        ({"derived": {"y": lambda r: r}}, "Neither the solver nor the margin"),
        ({"derived": {"y": lambda z: z, "z": lambda r: r}}, "derived before it"),
        ({"inputs": "x"}, "list of names"),
        ({"inputs": ["x", "r"]}, "differ in 'r'"),
    ],
)
def test_slips_are_refused_before_any_call(options, message):
    with pytest.raises(ar.InputError, match=message):
        ar.Problem(ar.Model(lambda x: 1 / 0, **options), X)
