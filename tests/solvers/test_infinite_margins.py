"""+inf is a safe margin and -inf a failed one. Neither is a failed call."""

import dataclasses
import json
import math

import numpy as np
import pytest
from problems import U
from scipy import special

import activerel as ar

INPUTS = {
    "K": ar.Lognormal(mean=1e12 * math.exp(0.4**2 / 2), cov=math.sqrt(math.expm1(0.4**2))),
    "S": ar.Lognormal(mean=90 * math.exp(0.15**2 / 2), cov=math.sqrt(math.expm1(0.15**2))),
}
# ln K − 3 ln S is normal. The endurance limit takes about 1e-8 from this.
PF = special.ndtr(-math.log(1e12 / 90**3 / 2e5) / math.hypot(0.4, 0.45))


def fatigue(K, S):
    return np.where(S > 95, np.log(K / S**3 / 2e5), np.inf)


@pytest.mark.parametrize(("method", "error"), [("form", 0.005), ("sorm", 0.005), ("importance", 0.08), ("subset", 0.5)])
def test_an_endurance_limit_above_the_median_stress(method, error):
    result = ar.analyze(ar.Problem(fatigue, INPUTS, vectorized=True), method, rng=0)
    assert result.converged and result.pf == pytest.approx(PF, rel=error) and not result.failed_calls


@pytest.mark.parametrize("method", ["form", "importance", "mcs"])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_margin_that_is_finite_only_near_zero(method, sign):
    def model(a, b):
        g = sign * (1.7 - (a + b) / math.sqrt(2))
        return np.where(np.abs(g) < 0.1, g, np.copysign(np.inf, g))

    result = ar.analyze(ar.Problem(model, {"a": U, "b": U}, vectorized=True), method, rng=0)
    assert result.converged and result.pf == pytest.approx(special.ndtr(-1.7 * sign), rel=0.08)


def test_a_search_over_time_starts_where_the_life_is_infinite():
    problem = ar.Problem(lambda K, S, t: fatigue(K / t, S), INPUTS, ar.Time(0.5, 1, nodes=4), vectorized=True)
    result = ar.analyze(problem, "form", rng=0)
    assert result.pf == pytest.approx(PF, rel=0.02) and result.curve.pf[0] < PF / 20


def test_a_method_of_moments_gives_no_number():
    result = ar.analyze(ar.Problem(fatigue, INPUTS, vectorized=True), "fmspa", rng=0)
    assert not result.converged and math.isnan(result.pf) and "infinite" in result.status


@pytest.mark.parametrize("table", ["calls.csv", "calls.xlsx"])
def test_infinity_goes_through_the_store_tables_and_json(tmp_path, table):
    problem = ar.Problem(lambda a: math.nan if a > 1 else -math.inf if a < -0.5 else math.inf, {"a": U})
    first = ar.analyze(problem, "mcs", samples=40, rng=0, store=tmp_path / "db")
    ar.Store(tmp_path / "db").export_calls(tmp_path / table)
    assert [ar.Store(tmp_path / "copy").import_calls(tmp_path / table, problem) for _ in range(2)] == [40, 0]
    again = ar.analyze(problem, "mcs", samples=40, rng=0, store=tmp_path / "copy")
    assert (again.calls, again.pf, again.failed_calls) == (0, first.pf, first.failed_calls)
    assert 0.1 < first.pf < 0.5 and 0 < first.failed_calls < 15
    text = dataclasses.replace(first, values=np.array([math.inf, -math.inf, 1])).to_json()
    assert json.loads(text)["values"] == ["inf", "-inf", 1]
    assert ar.Result.from_json(text).values.tolist() == [math.inf, -math.inf, 1]
