import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from problems import FOUR_BRANCH_PF, Counted, U, beam, beam_margin, four_branch, four_modes, standard
from scipy import integrate, special, stats
from solver_problems import normal

import activerel as ar


def test_beam_at_ten_years_in_under_sixty_calls():
    model = Counted(beam_margin)
    result = ar.analyze(beam(model=model), "form", t=10)
    assert result.beta == pytest.approx(3.16921, abs=1e-5) and result.converged
    assert result.calls == model.calls < 60
    assert beam_margin(**result.design_point) == pytest.approx(0, abs=1e-2)  # g is about 8,000 at the median


@pytest.mark.parametrize(
    ("problem", "beta"),
    [
        (standard(lambda u: u - 1), -1),
        (standard(lambda u: u), 0),
        (standard(lambda u: 15 - u), 15),
        (standard(lambda a, b: 3 - a * b, "a b"), 2.449490),
        (standard(lambda a, b: 3 - a - 0.3 * b * b, "a b"), np.sqrt(65) / 3),  # (3, 0) is a saddle
        (standard(lambda a, b: np.minimum(3.4 - a, 3 * (3.1 + b)), "a b"), 3.1),
        (standard(lambda u: np.minimum(2.5 - u, 1)), 2.5),
        (ar.Problem(lambda X: np.sqrt(X) - 0.5, {"X": normal(4, 1)}), 3.75),
        (ar.Problem(lambda E: E / 2.1e11 - 0.7, {"E": normal(2.1e11, 2.1e10)}), 3),
        (ar.Problem(lambda E: E / 210 - 0.7, {"E": normal(210, 21)}), 3),
    ],
)
def test_awkward_limit_states(problem, beta):
    result = ar.analyze(problem, "form")
    assert result.converged and result.beta == pytest.approx(beta, abs=1e-5)


def test_a_surface_on_which_plain_iteration_circles():
    b = np.linspace(0, 1, 200_001)
    result = ar.analyze(standard(lambda a, b: 3 - a + 2 * (b - 1) ** 2, "a b"), "form")
    assert result.beta == pytest.approx(np.hypot(3 + 2 * (b - 1) ** 2, b).min(), abs=1e-5)


@given(st.floats(-4, 7), st.floats(0, 6.28), st.sampled_from([1e-9, 1, 1e9]))
def test_any_plane_in_any_units(beta, angle, unit):
    result = ar.analyze(standard(lambda a, b: unit * (beta - a * np.cos(angle) - b * np.sin(angle)), "a b"), "form")
    assert result.beta == pytest.approx(beta, abs=1e-6) and result.calls < 20
    assert result.importance["a"] == pytest.approx(np.cos(angle) ** 2, abs=1e-6)


def test_importance_leaves_constants_out():
    inputs = {"R": normal(5, 0.8), "S": normal(2, 0.6), "c": 8}
    result = ar.analyze(ar.Problem(lambda R, S, c: c * R / 8 - S, inputs), "form")
    assert result.beta == pytest.approx(3)
    assert result.importance == pytest.approx({"R": 0.64, "S": 0.36})


def test_importance_of_correlated_inputs_does_not_depend_on_their_order():
    result = ar.analyze(standard(lambda a, b: 5 - a - b, "a b", correlation={("a", "b"): 0.6}), "form")
    assert result.beta == pytest.approx(5 / np.sqrt(3.2))
    assert result.importance == pytest.approx({"a": 0.5, "b": 0.5})


@pytest.mark.parametrize("method", ["form", "sorm", "phi2", "epa"])
@pytest.mark.parametrize("model", [lambda u: np.floor(3.5 - u / 9), lambda u: 1 + np.exp(u)])
def test_no_number_after_a_failed_search(method, model):
    result = ar.analyze(standard(model), method)
    assert np.isnan(result.pf) and not result.converged and "design_point" not in result.details


@pytest.mark.parametrize(("decimals", "step"), [(6, 1e-3), (2, 1e-2), (0, 1e-1)])
def test_rounded_output_gets_a_longer_difference_step(decimals, step):
    rounded = beam(50, model=lambda **point: np.round(beam_margin(**point), decimals))
    result = ar.analyze(rounded, "form", t=10)
    assert result.difference_step == step and result.beta == pytest.approx(3.16921, abs=1e-3)
    assert ar.analyze(rounded, "phi2+").pf == pytest.approx(ar.analyze(beam(50), "phi2+").pf, rel=0.02)
    assert ar.analyze(rounded, "form", t=10, difference_step=0.2).difference_step == 0.2


def test_other_failure_regions_are_reported():
    assert any("also fails" in text for text in ar.analyze(four_branch(), "form").warnings)
    two_sided = ar.Problem(lambda W: 3 - abs(W - 0.1), {"W": ar.Process(U, ar.SquaredExponential(1))}, ar.Time(0, 2))
    assert not ar.analyze(two_sided, "phi2").converged


def test_systems():
    series = standard(four_modes, "a b", system="series")
    assert ar.analyze(series, "form", rng=0).pf == pytest.approx(1 - (1 - 2 * special.ndtr(-3)) ** 2, rel=2e-3)
    assert ar.analyze(series, "sorm", rng=0).pf == pytest.approx(FOUR_BRANCH_PF, rel=0.02)
    with pytest.raises(ar.InputError, match="parallel"):
        ar.analyze(series.replace(system="parallel"), "form")


@pytest.mark.parametrize("sign", [1, -1])
def test_sorm_on_a_turned_paraboloid(sign):
    def model(a, b, c):
        return sign * (3 - a + 0.1 * (b + c) ** 2 / 2 - 0.04 * (b - c) ** 2 / 2)

    def given_b_and_c(b, c):
        return special.ndtr(-3 - 0.1 * b * b + 0.04 * c * c) * np.exp(-(b * b + c * c) / 2) / (2 * np.pi)

    result = ar.analyze(standard(model, "a b c"), "sorm")
    small = {name: pf if sign > 0 else 1 - pf for name, pf in result.estimates.items()}
    assert np.sort(sign * result.curvatures) == pytest.approx([-0.08, 0.2], abs=1e-4)
    assert small["breitung"] == pytest.approx(stats.norm.sf(3) / np.sqrt(1.6 * 0.76), rel=1e-4)
    assert small["tvedt"] == pytest.approx(integrate.dblquad(given_b_and_c, -8, 8, -8, 8)[0], rel=0.01)
    assert result.pf == pytest.approx(result.estimates["breitung"])


def test_sorm_gives_no_number_on_a_sphere():
    assert np.isnan(ar.analyze(standard(lambda a, b: 9 - a * a - b * b, "a b"), "sorm").pf)


def test_over_time_it_is_a_lower_bound_and_neighbours_make_it_cheap():
    result = ar.analyze(beam(100), "form")
    assert result.bound == "lower" and any("lower bound" in text for text in result.warnings)
    assert result.instant_beta[-1] == pytest.approx(3.16921, abs=1e-5) and result.calls < 8 * 100


def test_a_stationary_problem_is_solved_once_and_a_lookalike_is_not():
    time, inputs = ar.Time(0, 1, nodes=200), {"a": U, "b": U}
    assert ar.analyze(ar.Problem(lambda a, b: 3 - a, inputs, time), "form").calls < 20
    assert ar.analyze(ar.Problem(lambda a, b, t: 3 - a, inputs, time), "form").calls < 220
    turning = ar.analyze(ar.Problem(lambda a, b, t: 3 - a + (1 - t) * b, inputs, time), "form")
    assert turning.instant_beta == pytest.approx(3 / np.hypot(1, 1 - turning.curve.times), abs=1e-5)


def test_an_instant_at_which_nothing_can_fail():
    result = ar.analyze(ar.Problem(lambda u, t: 3 - u * t, {"u": U}, ar.Time(0, 1, nodes=21)), "epa")
    assert result.pf == pytest.approx(special.ndtr(-3)) and result.curve.pf[0] == 0


@pytest.mark.parametrize("method", ["form", "sorm"])
def test_a_design_point_is_physical_and_on_the_limit_state(method):
    inputs = {"R": ar.Normal(mean=5, std=0.8), "S": ar.Normal(mean=2, std=0.6)}
    result = ar.analyze(ar.Problem(lambda R, S: R - S, inputs), method)
    assert result.design_point == pytest.approx({"R": 3.08, "S": 3.08}, abs=1e-3)
