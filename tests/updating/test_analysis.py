"""Pf given observations, and the questions after it, against closed forms and quadrature."""

import numpy as np
import pytest
from scipy import special, stats

import activerel as ar
from activerel.benchmarks.decisions import UPDATING

U = ar.Normal(mean=0, std=1)
GRID = np.linspace(-8, 8, 801)
DENSITY = special.softmax(-(GRID**2) / 2)
SUM = ar.Problem(lambda a, b: 4 - a - b, {"a": U, "b": U})


def holds(interval, truth, slack=0.03):
    return interval[0] * (1 - slack) <= truth <= interval[1] * (1 + slack)


@pytest.fixture(scope="module")
def first():
    return ar.analyze(SUM, rng=0)


def test_a_measurement_updates_pf_and_the_inputs(first, tmp_path):
    result = ar.analyze(SUM.given(ar.Measured("a", value=1, std=0.5)), rng=0, start=first)
    assert result.converged and result.calls <= 4 and not result.warnings
    assert holds(result.interval, special.ndtr(-3.2 / 1.2**0.5))
    assert result.before["trusted"] and holds(result.before["interval"], special.ndtr(-(8**0.5)))
    assert result.evidence == pytest.approx(stats.norm.pdf(1, 0, 1.25**0.5), rel=0.015)
    assert result.p_value == pytest.approx(stats.chi2.sf(0.8, 1), abs=0.05)
    after = result.updated_inputs["a"]
    assert [after[k] for k in ("mean", "std", "95%")] == pytest.approx(
        [0.8, 0.2**0.5, 0.8 + 1.645 * 0.2**0.5], abs=0.02
    )
    result.save(tmp_path / "result.json")
    loaded = ar.Result.load(tmp_path / "result.json")
    assert repr(loaded) == repr(result) and loaded.description["observations"][0]["value"] == [1]
    for question in (ar.Result.sensitivity, ar.Result.partial_factors):
        with pytest.raises(ar.InputError, match="cannot take observations"):
            question(result)


def test_an_unlikely_measurement_gives_a_warning_and_the_right_pf():
    far = SUM.replace(model=lambda a, b: 10 - a - b).given(ar.Measured("a", value=7, std=0.1))
    result = ar.analyze(far, rng=0)
    assert result.converged and holds(result.interval, special.ndtr((7 / 1.01 - 10) / 1.005))
    assert "very unlikely" in result.warnings[0]


def test_on_a_surrogate_and_by_hand(first):
    problem, truth = (
        SUM.given(ar.Positive(lambda a: -a)),
        2 * DENSITY @ (special.ndtr(GRID - 4) * (1 - np.sign(GRID)) / 2),
    )
    assert holds(ar.analyze(problem, rng=0, on=first.surrogate).interval, truth)
    study = ar.Study(problem, "lean", rng=0, tolerance=0.12)
    while points := study.ask(3):
        for point in points:
            study.tell(point, SUM.model(**point))
    assert study.result().converged and holds(study.result().interval, truth)


def sagging():
    """The margin reads the largest sag. The observations read another item of it, and an output of their own."""

    def solver(E, F):
        return {"sag": F / E * np.array([0.7, 1]), "tone": E**0.5 + 0.3 * np.sin(3 * E)}

    inputs = {"E": ar.Lognormal(mean=1, cov=0.2), "F": ar.Gumbel(mean=1, std=0.15)}
    return ar.Problem(ar.Model(solver, margin=lambda sag: 2.2 - max(sag)), inputs)


def test_outputs_are_observed_under_a_known_load():
    problem = sagging()
    E = problem.variables["E"].from_normal(GRID)
    weights = DENSITY * stats.norm.pdf(0.56 / E, 0.6, 0.05) * stats.norm.pdf(E**0.5 + 0.3 * np.sin(3 * E), 1.05, 0.05)
    seen = (
        ar.Measured(lambda sag: sag[0], 0.6, 0.05, under={"F": 0.8}),
        ar.Measured("tone", 1.05, 0.05, under={"F": 0.8}),
    )
    result = ar.analyze(problem.given(*seen), "lean", rng=0, tolerance=0.12)
    truth = weights @ special.ndtr(-problem.variables["F"].to_normal(2.2 * E)) / weights.sum()
    assert result.converged and holds(result.interval, truth)
    assert result.evidence == pytest.approx(weights.sum(), rel=0.08)
    assert np.any(np.abs(result.points["F"] - 0.8) < 0.15)
    tone = result.distribution("tone", 0.5).value["50%"]
    assert tone == pytest.approx(
        np.quantile(E**0.5 + 0.3 * np.sin(3 * E), 0.5, weights=weights, method="inverted_cdf"), abs=0.01
    )


def test_the_interval_covers_the_surrogates_error_in_the_likelihood():
    """The margin's own output is a plane. The observed one is not, and has been called too seldom."""
    model = ar.Model(lambda a: {"plane": a, "wavy": a + np.sin(2 * a)}, margin=lambda plane, b: 4 - plane - b)
    problem, weights = SUM.replace(model=model), DENSITY * stats.norm.pdf(GRID + np.sin(2 * GRID), -0.5, 0.2)
    earlier, inspected = (
        ar.analyze(problem, "lean", rng=0, tolerance=0.12),
        problem.given(ar.Measured("wavy", -0.5, 0.2)),
    )
    truth, rough = (
        weights @ special.ndtr(GRID - 4) / weights.sum(),
        ar.analyze(inspected, "lean", rng=0, tolerance=0.12, on=earlier.surrogate),
    )
    assert not rough.converged and holds(rough.interval, truth) and rough.interval[1] > 1.5 * rough.interval[0]
    result = ar.analyze(inspected, "lean", rng=0, tolerance=0.12, start=earlier)
    assert result.converged and holds(result.interval, truth)


def test_a_proof_load_through_the_model():
    problem = UPDATING["proof-load"]().problem.given(ar.Survived(under={"S": 0.9}))
    result = ar.analyze(problem, "lean", rng=0, tolerance=0.12)
    assert result.converged and holds(result.interval, UPDATING["proof-load"]().after)


def test_an_output_that_cannot_be_leaves_no_pf():
    problem = SUM.replace(model=ar.Model(lambda a: {"y": a}, margin=lambda y, b: 3 - y - b))
    result = ar.analyze(problem.given(ar.Likelihood(lambda y: 0 * y)), "lean", rng=0, tolerance=0.12)
    assert not result.converged and np.isnan(result.pf) and "no probability" in result.status


def test_survival_and_the_next_inspection():
    """R is measured, and the structure has stood for 4 years. It fails when 0.25·t reaches R."""
    problem = ar.Problem(lambda R, t: R - 0.25 * t, {"R": ar.Normal(mean=3, std=2)}, ar.Time(0, 10, nodes=11))
    result = ar.analyze(problem.given(ar.Measured("R", 3, 2 / 3**0.5, at=2), ar.Survived(4)), "lean", rng=0)
    stands = special.ndtr(3 - 0.25 * np.arange(11))
    truth = np.maximum(1 - stands / stands[4], 0)
    assert result.converged and holds(result.interval, truth[-1]) and not result.curve.high[:5].any()
    assert result.evidence == pytest.approx(stands[4] * stats.norm.pdf(0, 0, (16 / 3) ** 0.5), rel=0.02)
    assert result.updated_inputs["R"]["mean"] == pytest.approx(3 + stats.norm.pdf(2) / stands[4], abs=0.02)
    assert result.next_inspection(pf=truth[8]).value == pytest.approx(8, abs=0.1)
    yearly = result.next_inspection(pf=1 - stands[7] / stands[6], annual=True)
    assert yearly.value == pytest.approx(7, abs=0.15) and holds(yearly.interval, 7, 0.01) and yearly.trusted
    overdue = result.next_inspection(pf=1e-4, annual=True)
    assert overdue.value == 4 and "act now" in overdue.status
    assert ar.Answer.from_dict(yearly.to_dict()).text == yearly.text
