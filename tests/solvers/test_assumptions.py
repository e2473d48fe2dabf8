"""What the approximate methods say of their own error, and the options that they share."""

import numpy as np
import pytest
from problems import Counted, U
from scipy import special, stats

import activerel as ar

LOAD = ar.Process(U, ar.SquaredExponential(1))


def over_time(model=lambda R, W: 3.5 + R - W, load=LOAD):
    return ar.Problem(model, {"R": U, "W": load}, ar.Time(0, 3, nodes=13), vectorized=True)


def of_a_sum(margin, marginal, size):
    return ar.Problem(lambda **x: margin(sum(x.values())), {f"x{i}": marginal for i in range(size)}, vectorized=True)


@pytest.mark.parametrize("method", ["form", "sorm", "phi2", "phi2+", "ephi2", "ephi2+", "epa", "decoupling", "fmspa"])
def test_an_approximation_says_that_its_error_is_unknown_and_has_no_interval(method):
    result = ar.analyze(over_time(), method, rng=0)
    assert result.converged and "unknown" in result.status and result.interval is None and result.curve.band is None
    assert not result.service_life(pf=0.9 * result.pf).trusted


@pytest.mark.parametrize("method", ["form", "epa", "phi2"])
@pytest.mark.parametrize(("sign", "way"), [(1, "too high"), (-1, "too low")])
def test_a_sum_of_skewed_inputs_is_far_from_flat(method, sign, way):
    """A sum of 20 exponentials is a gamma variable, so the true Pf is 1e-3."""
    limit = stats.gamma.ppf(1e-3 if sign > 0 else 1 - 1e-3, 20)
    result = ar.analyze(of_a_sum(lambda s: sign * (s - limit), stats.expon(), 20), method, rng=0)
    assert sign * np.log10(result.pf / 1e-3) > 1 and any(way in text for text in result.warnings)


@pytest.mark.parametrize("size", [2, 5, 20])
@pytest.mark.parametrize(
    "shape", [lambda d: d, np.expm1, lambda d: -np.expm1(-d), lambda d: 30 - (3 - d) - (3 - d) ** 3, np.arctan]
)
def test_a_flat_surface_earns_no_warning_however_g_rises_from_it(shape, size):
    result = ar.analyze(of_a_sum(lambda s: shape(3 - s / np.sqrt(size)), U, size), "form")
    assert result.pf == pytest.approx(special.ndtr(-3), rel=1e-3) and not result.warnings


@pytest.mark.parametrize("method", ["epa", "decoupling"])
def test_an_expansion_of_one_keeps_all_and_one_horizon_is_the_whole_period(method):
    result = ar.analyze(over_time(), method, rng=0, expansion=1, horizons=1)
    assert result.truncation["W"]["variance"] == pytest.approx(1, abs=1e-9) and result.curve.times.tolist() == [3]
    assert result.pf == pytest.approx(ar.analyze(over_time(), method, rng=0, expansion=1).pf)


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("epa", {"expansion": ar.EOLE(nodes=2)}, "more nodes"),
        ("decoupling", {"expansion": ar.EOLE(nodes=2)}, "more nodes"),
        ("fmspa", {"samples": 10**8, "on": "surrogate"}, "above the limit"),
        ("subset", {"samples": 10**8, "on": "surrogate"}, "above the limit"),
    ],
)
def test_what_cannot_work_is_refused_before_any_call(method, options, message):
    model = Counted(lambda R, W: 3.5 + R - W)
    with pytest.raises(ar.InputError, match=message):
        ar.analyze(over_time(model), method, rng=0, **options)
    assert model.calls == 0
