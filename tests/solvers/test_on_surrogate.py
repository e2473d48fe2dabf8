import numpy as np
import pytest
from problems import Counted, polynomial, polynomial_margin, standard
from solver_problems import beam, beam_30y, normal, tube

import activerel as ar
from activerel.evaluation import Evaluator
from activerel.solvers import MonteCarlo


@pytest.mark.parametrize(
    ("problem", "method", "options"),
    [
        (polynomial(), "phi2", {}),
        (polynomial(), "fmspa", {"samples": 500}),
        (beam_30y(), "ephi2+", {}),
        (beam(180e6, 2, 30, 41, margin=True), "decoupling", {"samples": 64, "voronoi": False, "horizons": 1}),
        (tube(), "epa", {"horizons": 2}),
    ],
)
def test_trained_for_a_solver_it_gives_that_solvers_answer(problem, method, options):
    """experiments/solvers.py runs every solver on each of the three problems, over several seeds."""
    result = ar.analyze(problem, method, rng=0, on="surrogate", **options)
    assert result.converged and result.calls <= 60 and result.surrogate_error < 0.01
    assert result.pf == pytest.approx(ar.analyze(problem, method, rng=0, **options).pf, rel=0.03)
    again = ar.analyze(problem, method, rng=0, on=result.surrogate, **options)
    assert again.calls == 0 and again.pf == result.pf and not any("unsure" in text for text in again.warnings)


def test_training_finds_the_nearer_of_two_modes_though_it_does_not_show_at_the_median():
    problem = standard(lambda a, b: np.minimum(3.5 - a, 4 * (3 + b)), "a b")
    result = ar.analyze(problem, "form", rng=0, on="surrogate")
    assert result.beta == pytest.approx(3, abs=0.01) and any("also fails" in text for text in result.warnings)


def test_training_reaches_a_probability_too_small_for_sampling():
    result = ar.analyze(standard(lambda a, b: 8 - 0.6 * a - 0.8 * b, "a b"), "form", rng=0, on="surrogate")
    assert result.converged and result.beta == pytest.approx(8, abs=0.01)


def test_a_budget_that_runs_out_is_said_and_its_calls_are_kept():
    model = Counted(polynomial_margin)
    result = ar.analyze(polynomial(model), "epa", rng=0, on="surrogate", max_calls=7, horizons=2)
    assert not result.converged and "max_calls" in result.status and result.calls == model.calls == 7
    assert polynomial_margin(**result.points) == pytest.approx(result.values)


class Unspoken:
    """A user's solver, which does not say what its answer rests on."""

    name = "unspoken"

    def solve(self, evaluator, rng, progress):
        members = {"problem": evaluator.problem, "respond": lambda _, points: evaluator.respond(points)}
        return MonteCarlo(samples=20_000).solve(type("Silent", (Evaluator,), members)(), rng, progress)


@pytest.fixture(scope="module")
def local_surrogate():
    problem = standard(lambda a, b: 2 - a + 0.5 * np.sin(1.5 * b) + 0.2 * np.cos(2 * a), "a b")
    return problem, ar.analyze(problem, "form", rng=0, on="surrogate").surrogate


@pytest.mark.parametrize("method", ["form", "mcs", "importance", "subset", "fmspa", Unspoken()])
def test_a_surrogate_used_far_from_its_calls_warns(local_surrogate, method):
    problem, surrogate = local_surrogate
    moved = problem.replace(inputs={"a": normal(-2, 2), "b": normal(9, 2)})
    assert any("surrogate is unsure" in text for text in ar.analyze(moved, method, rng=0, on=surrogate).warnings)


def test_a_refusal_by_form_costs_no_call_and_no_failure_ends():
    model = Counted(lambda u: 1 + u * u)
    with pytest.raises(ar.InputError, match="load process"):
        ar.analyze(standard(model), "decoupling", on="surrogate")
    assert model.calls == 0
    result = ar.analyze(standard(model), "form", rng=0, on="surrogate", max_calls=12)
    assert not result.converged and result.calls == model.calls


def test_failed_calls_are_not_repeated_and_are_reported():
    model = Counted(lambda a, b: np.where(b > 1.5, np.nan, 3 - a + 0.1 * b))
    result = ar.analyze(standard(model, "a b"), "form", rng=0, on="surrogate")
    assert result.beta == pytest.approx(3 / np.hypot(1, 0.1), abs=5e-3) and result.calls < 25
    assert any("gave no value" in text for text in result.warnings)
