"""The expression parser."""

import contextlib
import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import activerel as ar
from activerel.config.expression import FUNCTIONS, Expression

VALUES = {"x": 3.0, "y": -2.0, "lambda": 0.5, "σ": 4.0, "µ": 5.0, "b₀": 6.0}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2 * x^2 + 1", 19),
        ("-x^2", -9),
        ("2^x^2", 512),
        ("2**-x * 8", 1),
        ("x - y - 1", 4),
        ("12 / x / 2", 2),
        ("x² − 2 × y", 13),
        ("10⁻¹ * x", 0.3),
        ("lambda * σ + μ + b₀", 13),
        ("SQRT(x + 1)\n + .5e1", 7),
        ("max(x, y, 1) + min(x, y)", 1),
        ("where(x > 2, 1, log(y)) + (y <= 0)", 2),
        ("sinc(pi / 2)", 2 / math.pi),
        ("+".join(["x"] * 5000), 15_000),
    ],
    ids=lambda value: str(value)[:20],
)
def test_values(text, value):
    assert pickle.loads(pickle.dumps(Expression(text, VALUES)))(VALUES) == pytest.approx(value)


@pytest.mark.parametrize("text", ["sqrt(y)", "y^0.5", "max(log(y), 1)", "where(log(y) > 0, 1, 2)"])
def test_what_is_undefined_stays_undefined(text):
    assert np.isnan(Expression(text, VALUES)(VALUES))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "ends too soon"),
        ("(x + 1", "brackets"),
        ("x + 1)", "brackets"),
        ("2x", "operator"),
        ("min(x; 2)", "arguments with commas"),
        ("10 MPa", "if it is a unit, leave it out"),
        ("1,5 * x", "decimals with a point"),
        ("lamda", "Did you mean 'lambda'"),
        ("sqr(x)", "Did you mean 'sqrt'"),
        ("x(y + 1)", "For a product"),
        ("np.sqrt(x)", "bare names"),
        ("log(x, 10)", "takes 1 argument"),
        ("g = x - y", "right-hand side"),
        ("x > y", "comparison"),
        ("(1 < x < 2) * y", r"\(a < x\) \* \(x < b\)"),
        ("x * t", r"\[time\]"),
        ("x / (1 / 0)", "always inf"),
        ("9^9^9^9", "limit"),
        ("x^1e6", "limit"),
        ("(" * 500 + "x" + ")" * 500, "nested"),
        ("-" * 500 + "x", "nested"),
        ("x^" * 500 + "x", "nested"),
        ("x+" * 20_000, "limit"),
        ("__import__('os')", "no function"),
        ("x.__class__", "unexpected '.'"),
        ("[x for x in y]", "unexpected"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(text, message):
    with pytest.raises(ar.InputError, match=message):
        Expression(text, VALUES)


PIECES = [*VALUES, *FUNCTIONS, *"()()+-*/^<>,. =%[]'\"\\\n\0²٣", "**", "1", "0", "1e308", "1e999", "__", "if"]


@settings(max_examples=600)
@given(st.lists(st.sampled_from(PIECES), max_size=12).map("".join) | st.text(max_size=30))
def test_any_text_gives_a_number_or_an_input_error(text):
    with contextlib.suppress(ar.InputError):
        assert np.asarray(Expression(text, VALUES)(VALUES)).dtype == float


FORMULAS = st.recursive(
    st.sampled_from(["x", "y", "2.0", "0.5"]),
    lambda inner: (
        st.tuples(inner, st.sampled_from(["+", "-", "*", "/", "**"]), inner).map(" ".join)
        | inner.map("({})".format)
        | inner.map("-{}".format)
    ),
    max_leaves=7,
)


@settings(max_examples=200)
@given(FORMULAS)
def test_precedence_is_pythons(text):
    try:
        expected = eval(text, {"x": 1.5, "y": 0.7})
        value = Expression(text.replace("**", "^"), "xy")({"x": 1.5, "y": 0.7})
    except (ArithmeticError, ar.InputError) as error:
        assert isinstance(error, ArithmeticError) or "always" in str(error) or "limit" in str(error)
        return
    assert isinstance(expected, complex) or value == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize(("sag", "message"), [([1, 2, 3], "from 0 to 2"), (1.0, "no array")])
def test_a_position_that_the_output_does_not_have(sag, message):
    with pytest.raises(ar.InputError, match=rf"position \[3\].*{message}"):
        Expression("sag[3]", ["sag"], outputs={"sag"})({"sag": sag})
