"""What users may give as observations, and what is refused before any call."""

import numpy as np
import pytest
from scipy import stats

import activerel as ar
from activerel.analysis import METHODS
from activerel.comparison.cases import Case
from activerel.comparison.identity import case_digest
from activerel.record import run_label
from activerel.sampling import PathSampler
from activerel.sampling.updating.likelihood import LogLikelihood, ObservedNormals

U = ar.Normal(mean=0, std=1)


def never(**inputs):
    raise SystemExit("The model was called.")


STATIC = ar.Problem(never, {"R": ar.Uniform(low=1, high=5), "S": U, "c": 2.0})
LOADS = {"R": U, "q": ar.RenewalProcess(U, 0.2), "p": ar.PulseProcess(U, 1), "y": ar.GammaProcess(shape=1, scale=1)}
TIMED = ar.Problem(never, LOADS, ar.Time(0, 10))
SPLIT = ar.Problem(ar.Model(lambda R, c: {}, margin=lambda sag, S: S - sag, outputs=["sag"]), STATIC.inputs)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: ar.Measured("R", 1, 0), "std above 0"),
        (lambda: ar.Measured("R", [1, np.nan], 1), "finite number"),
        (lambda: ar.Measured("R", [1, 2, 3], 1, at=[1, 2]), "3 readings, but at has 2"),
        (lambda: ar.Measured("R", [], 1), "at least 1"),
        (lambda: ar.Measured("R", "depth", 1), "the table that has this column"),
        (lambda: ar.Measured("R - 1", 1, 1), "not a name"),
        (lambda: ar.Positive(3), "must be a function"),
        (lambda: ar.Survived(), "either until"),
        (lambda: STATIC.given(), "needs an observation"),
        (lambda: STATIC.given(lambda R: R), "must be Measured"),
        (lambda: STATIC.given(ar.Measured("r", 1, 1)), "Did you mean 'R'"),
        (lambda: STATIC.given(ar.Measured("c", 1, 1)), "no random input"),
        (lambda: STATIC.given(ar.Measured("R", 1, 1, at=3)), "without a period"),
        (lambda: STATIC.given(ar.Survived(3)), "within the period"),
        (lambda: STATIC.given(ar.Positive(lambda R: R > 2)), "Positive.lambda R: R - 0.9"),
        (lambda: STATIC.given(ar.Likelihood(lambda S: -S * S)), "log=True"),
        (lambda: STATIC.given(ar.Positive("R", under={"S": 1})), "does not depend on S"),
        (lambda: STATIC.given(ar.Survived(under={"load": 1})), "no random input"),
        (lambda: SPLIT.given(ar.Measured("sagg", 1, 1)), "Did you mean 'sag'"),
        (lambda: SPLIT.given(ar.Measured(lambda sag, c: c * sag, 1, 1, under={"c": 3})), "one value of the constant"),
        (lambda: TIMED.given(ar.Measured("y", 1, 1)), "as in at=20"),
        (lambda: TIMED.given(ar.Measured("y", 1, 1, at=11)), "within the period"),
        (lambda: TIMED.given(ar.Measured("p", 1, 1, at=1)), "too brief"),
        (lambda: TIMED.given(ar.Measured("q", 1, 1, at=[1, 2])), "one time only"),
        (lambda: ar.analyze(STATIC.given(ar.Positive(lambda R: R - 6))), "No values of the inputs"),
        (lambda: ar.analyze(STATIC.given(ar.Likelihood(lambda R: 0 * R))), "No values of the inputs"),
        (lambda: ar.analyze(STATIC.given(ar.Positive("S")), pool="plain"), "keep the default pool"),
        (lambda: ar.analyze(STATIC.given(ar.Positive("S")), "form", on="surrogate"), "Use 'auto'"),
        (lambda: ar.Study(STATIC.given(ar.Positive("S")), "ak-mcs"), "Use 'auto'"),
    ],
)
def test_bad_observations_are_refused(make, words):
    with pytest.raises(ar.InputError, match=words):
        make()


@pytest.mark.parametrize("method", sorted(METHODS.keys() - {"auto", "lean"}))
def test_no_method_leaves_observations_out(method):
    with pytest.raises(ar.InputError, match=r"cannot take the problem's observations\. Use 'auto'"):
        ar.analyze(STATIC.given(ar.Positive("S")), method)


def test_a_table_gives_the_readings(tmp_path):
    (path := tmp_path / "readings.csv").write_text("Year;Depth;Load\n2;0,5;10\n4;;11\n6;1,25;12\n")
    seen = ar.Measured(lambda y, load: y * load, "depth", 0.1, at="year", under={"load": "load"}, table=path)
    assert seen.describe() | {"text": ""} == {
        **{"kind": "measured", "text": "", "count": 2, "value": [0.5, 1.25], "std": [0.1, 0.1]},
        **{"at": [2, 6], "under": {"load": [10, 12]}},
    }
    path.write_text("year,depth\n2,0.5\n,0.7\n")
    with pytest.raises(ar.InputError, match="row 3: the column 'year' is empty"):
        ar.Measured("y", "depth", 0.1, at="year", table=path)


def test_observations_stay_with_a_problem_and_tell_analyses_apart():
    first, second = (STATIC.given(ar.Measured("R", value, 0.5)) for value in (2, 3))
    assert len(first.replace(name="changed").given(ar.Positive("S")).observations) == 2
    assert not STATIC.observations and not first.replace(observations=[]).observed
    problems = [STATIC, first, second, STATIC.given(ar.Measured(lambda R: 2 * R, 3, 0.5))]
    assert len({run_label(problem, METHODS["auto"], 0) for problem in problems}) == 4
    problems.append(STATIC.given(ar.Measured(lambda R: 3 * R, 3, 0.5)))
    assert len({case_digest(Case("p", problem)) for problem in problems}) == 5


def test_an_input_that_only_an_observation_takes_does_not_reach_the_model():
    problem = ar.Problem(lambda R: R, {"R": U}).given(ar.Measured(lambda R, bias: R + bias, 1, 1), inputs={"bias": U})
    assert problem.model(R=2.0, bias=5.0) == 2


def test_a_field_is_measured_at_its_nodes():
    field = ar.RandomField(U, ar.SquaredExponential(20), np.linspace(0, 10, 3))
    problem = ar.Problem(never, {"S": U, "E": field}).given(ar.Measured(lambda E: E[2], 1, 0.5))
    z = np.random.default_rng(0).standard_normal((20, field.terms))
    found = LogLikelihood(ObservedNormals(PathSampler(problem)))(z)
    np.testing.assert_allclose(found, stats.norm.logpdf(field.values(z)[:, 2], 1, 0.5))
