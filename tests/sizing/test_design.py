"""Designs against closed forms."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pages import Page
from scipy import special

import activerel as ar
from activerel.learning.audit.pinned import PinnedView
from activerel.sizing.space import DesignSpace

U = ar.Normal(mean=0, std=1)
BEAM = ar.Problem(
    ar.Model(lambda b, h, M: {"stress": 6 * M / (b * h * h)}, margin=lambda fy, stress: fy - stress),
    {"b": 0.2, "h": 0.4, "fy": ar.Lognormal(mu=3, sigma=0.1), "M": ar.Lognormal(mu=-2.5, sigma=0.2)},
)


def beta(b=0.2, h=0.4):
    return (np.log(b * h * h / 6) + 5.5) / 0.05**0.5


def test_two_variables_with_a_side_condition_and_a_store(tmp_path):
    steps, variables = [], {"b": (0.05, 0.5), "h": (0.1, 1)}
    asked = {"target_beta": 3.8, "cost": lambda b, h: b * h, "constraints": lambda b, h: 3 * b - h, "rng": 0}
    best = ar.design(BEAM, variables, **asked, store=tmp_path / "calls.db", progress=steps.append)
    least = 3 * (6 * np.exp(3.8 * 0.05**0.5 - 5.5) / 9) ** (2 / 3)
    assert best.converged and best.feasible and best.calls <= 20 and best.result.audit["calls"]
    assert beta(**best.values) > 3.79 and best.cost < 1.01 * least and best.values["h"] <= 3 * best.values["b"]
    assert best.result.beta == pytest.approx(beta(**best.values), abs=0.02) and " at b = 0.18" in steps[-1].phase
    assert best.result.sensitivity().value == pytest.approx({"fy": 0.2, "M": 0.8}, abs=0.02)

    # A call of another design must not vouch for this one.
    view, far = PinnedView(best.result.surrogate, best.result.problem), np.abs(best.result.points["h"] - 0.556) > 0.05
    assert far.any() and np.all(view.calls[2][far] == -np.inf) and len(view.axes) == 1

    again = ar.design(BEAM, variables, **asked, store=tmp_path / "calls.db")
    assert again.calls == 0 and again.values == best.values


def test_only_available_sizes_are_called_and_returned(tmp_path):
    sizes, costs = {"b": {0.15, 0.2}, "h": [0.4, 0.5, 0.6, 0.7]}, {0.15: 1.0, 0.2: 1.5}
    best = ar.design(BEAM, sizes, target_beta=3.8, cost=lambda b, h: costs[b] * h, method="lean", rng=0)
    assert best.converged and best.values == {"b": 0.15, "h": 0.7} and beta(0.15, 0.6) < 3.8
    assert all(set(best.result.points[name]) <= set(sizes[name]) for name in sizes)
    (curve,) = best.with_profile.design["profile"]["h"]
    truth = beta(0.15, np.array(curve["values"]))
    assert len(truth) > 2 and np.all((curve["low"] < truth + 0.05) & (truth - 0.05 < curve["high"]))
    page = Page(best.report(tmp_path / "report.html"))
    assert page.shows("Reliability against the design") and "in 4 sizes" in page.text
    best.save(tmp_path / "design.json")
    assert repr(ar.Result.load(tmp_path / "design.json")) == repr(best)


def test_no_design_is_enough():
    with pytest.warns(ar.ActiveRelWarning, match="No design within the bounds is enough"):
        best = ar.design(BEAM, {"h": (0.1, 0.45)}, target_beta=3.8, method="lean", rng=0)
    assert not best.converged and best.feasible is False and best.values == {"h": 0.45}
    assert best.targets[0]["beta"] == pytest.approx(beta(h=0.45), abs=0.03)


def test_a_budget_that_runs_out_is_no_verdict():
    best = ar.design(BEAM, {"h": (0.1, 1)}, target_beta=3.8, max_calls=4, rng=0)
    assert not best.converged and best.feasible is None and "Raise max_calls" in best.status and best.calls == 4


def test_means_of_inputs_with_a_target_for_each_mode_on_two_workers():
    inputs = {"x": ar.Conditional(lambda m: ar.Normal(mean=m, std=0.5)), "y": U, "m": 1, "c": 1}
    problem = ar.Problem(lambda x, y, c: {"slip": x - 1, "lift": c + x - y}, inputs, system="series")
    with ThreadPoolExecutor(2) as pool:
        calling = {"method": "lean", "rng": 0, "executor": pool, "workers": 2}
        targets = {"slip": special.ndtr(-2), "lift": special.ndtr(-4)}
        best = ar.design(problem, {"m": (0, 5), "c": (0, 5)}, target_pf=targets, cost=lambda m, c: 3 * m + c, **calling)
    assert best.converged and best.values == pytest.approx({"m": 2, "c": 4 * 1.25**0.5 - 2}, abs=0.04)
    assert [row["mode"] for row in best.targets] == ["slip", "lift"] and best.result.surrogate.features == 3


def never(**inputs):
    raise SystemExit("The model was called.")


WIDE = ar.Problem(never, {"d": 1, "e": 2, "x": ar.Conditional(lambda d: ar.Lognormal(mean=d, cov=0.1))})


@pytest.mark.parametrize(
    ("variables", "options", "words"),
    [
        ({}, {}, "dict of bounds"),
        ({"x": (1, 2)}, {}, "must be a constant"),
        ({"D": (1, 2)}, {}, "Did you mean 'd'"),
        ({"d": (2, 1)}, {}, "lower bound"),
        ({"d": 3}, {}, "give its bounds"),
        ({"d": (0, 2)}, {}, "At d = 0"),
        ({"d": (1, 2), "e": (1, 2)}, {}, "need a cost"),
        ({"d": (1, 2)}, {"cost": lambda x: x}, "no design variable"),
        ({"d": (1, 2)}, {"cost": lambda d: 1 / (d - 1)}, "ZeroDivisionError"),
        ({"d": (1, 2)}, {"constraints": lambda d: d > 1.5}, "not true or false"),
        ({"d": (1, 2)}, {"constraints": [lambda d, e: d - 2 * e]}, "keeps the side conditions"),
        ({"d": (1, 2)}, {"target_pf": 1e-3}, "either target_pf or target_beta"),
        ({"d": (1, 2)}, {"target_beta": {"shear": 3}}, "named modes"),
        ({"d": (1, 2)}, {"method": "form"}, "needs the method 'auto'"),
        ({"d": (1, 2)}, {"start": None}, "through a store"),
        ({"d": (1, 2)}, {"seed": 0}, "rng in Python"),
    ],
)
def test_bad_requests_are_refused_before_any_call(variables, options, words):
    with pytest.raises(ar.InputError, match=words):
        ar.design(WIDE, variables, **{"target_beta": 3} | options)


def test_observations_are_not_left_out():
    with pytest.raises(ar.InputError, match="cannot take a problem's observations"):
        ar.design(WIDE.given(ar.Positive("x")), {"d": (1, 2)}, target_beta=3)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.floats(-50, 50), st.floats(1e-3, 1e3), st.floats(0.01, 0.99))
def test_candidates_keep_the_bounds_and_the_side_conditions(low, width, share):
    variables, edge = {"b": (low, low + width), "h": [1, 2, 3]}, low + share * width
    space = DesignSpace(BEAM, variables, lambda b, h: b + h, lambda b: b - edge)
    b, h = space.candidates.T
    assert np.all((b >= edge - 1e-6 * width) & (b <= low + width)) and set(h) <= {1, 2, 3}


def test_a_solver_that_stops_at_collapse_is_not_called_only_on_designs_that_collapse():
    def solver(load, area):
        if load / area > 1:
            raise RuntimeError("No equilibrium")
        return {"stress": load / area}

    inputs = {"area": 100, "load": ar.Normal(mean=70, std=10)}
    tie = ar.Problem(ar.Model(solver, lambda stress: 1.2 - stress), inputs)
    best = ar.design(tie, {"area": (60, 140)}, target_beta=3, method="lean", tolerance=0.3, on_failure="failure", rng=0)
    assert best.converged and 100 <= best.values["area"] < 103


def test_a_solver_that_gives_only_a_verdict():
    inputs = {"area": 100, "load": ar.Normal(mean=70, std=10)}
    tie = ar.Problem(lambda area, load: np.where(load < area, 1.0, -1.0), inputs)
    best = ar.design(tie, {"area": (60, 140)}, target_beta=3, method="lean", tolerance=0.3, max_calls=40, rng=0)
    assert best.converged and 100 <= best.values["area"] < 103
