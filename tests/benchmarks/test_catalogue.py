import numpy as np
import pytest
from scipy import integrate, stats

import activerel as ar
from activerel import benchmarks
from activerel.benchmarks import catalogue, models
from activerel.benchmarks.fem import bridge

QUICK = [name for name in benchmarks.names() if name not in ("bridge", "truss23-fem", "pier") and "black" not in name]


def test_every_example_of_the_five_papers_is_there():
    sources = {benchmarks.get(name).source for name in benchmarks.names()}
    papers = (catalogue.IBIO, catalogue.EPA, catalogue.EPHI2, catalogue.DECOUPLING, catalogue.FMSPA)
    assert [sum(source.startswith(paper) for source in sources) for paper in papers] == [5, 3, 2, 3, 3]


@pytest.mark.parametrize("name", QUICK)
def test_simulation_finds_the_reference(name):
    benchmark = benchmarks.get(name)
    result = ar.analyze(benchmark.problem, "importance", cov=0.06, rng=1)
    assert result.pf == pytest.approx(benchmark.reference, rel=0.18)
    for t, pf in benchmark.earlier[-1:]:
        assert np.interp(t, result.curve.times, result.curve.pf) == pytest.approx(pf, rel=0.35)


def test_four_branch_reference_is_the_integral():
    inside = integrate.quad(lambda w: stats.norm.pdf(w) * 2 * stats.norm.sf(3 + 0.2 * w * w), -3, 3)[0]
    assert benchmarks.get("four-branch").reference == pytest.approx(inside + 2 * stats.norm.sf(3), rel=2e-4)


def test_bridge_reference_is_that_of_the_present_mesh():
    pytest.importorskip("skfem")
    assert benchmarks.get("bridge").reference == pytest.approx(bridge.reference(), rel=1e-3)


def test_the_truss_formula_equals_the_solved_truss():
    point = {"E1": 2.0e11, "A1": 1.8e-3, "E2": 2.2e11, "A2": 1.1e-3, "P": 6e4}
    assert benchmarks.get("truss23-fem").problem.model(**point) == pytest.approx(models.truss23(**point))


def test_a_black_box_twin_has_the_same_margin_and_no_outputs():
    split, whole = (benchmarks.get(name).problem for name in ("chloride", "chloride-black-box"))
    point = {"D": 200, "age": 0.3, "Cs": 3, "Ccr": 0.5, "cover": 50, "t": 40}
    assert whole.model(**point) == split.model(**point) < 0 and split.composition and not whole.composition


def test_a_stand_in_says_so_and_borrows_no_published_figure():
    for benchmark in map(benchmarks.get, ("frame-stand-in", "wing-stand-in")):
        assert "stand-in" in benchmark.problem.name and not benchmark.published


def test_a_misspelt_name_gets_a_suggestion():
    assert benchmarks.get("Beam_10y").name == "beam-10y"
    with pytest.raises(ar.InputError, match="Did you mean 'polynomial'"):
        benchmarks.get("polynomal")
