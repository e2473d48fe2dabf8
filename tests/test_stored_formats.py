"""Checkpoints, designs and surrogates of histories, as they were stored when their formats were released."""

import shutil
import sys
from pathlib import Path

import pytest
from problems import U
from transient_problems import moving_peak, with_memory

import activerel as ar
from activerel.learning.parts import REVISION

FIXTURES = Path(__file__).parent / "fixtures"


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="the fixtures hold byte code")
@pytest.mark.parametrize(
    ("kind", "problem", "fits"),
    [("points", ar.Problem(None, {"a": U, "b": U}), 4), ("runs", moving_peak(), 4), ("paths", with_memory(), 2)],
)
def test_a_study_goes_on_from_its_checkpoint(kind, problem, fits, tmp_path):
    """Each store has six told calls of `auto`, one open point, and a checkpoint of revision 2 that knows all its fits.

    Another revision passes over it, and makes one fit.
    """
    shutil.copy(FIXTURES / f"checkpoint-1-{kind}.db", tmp_path / "db")
    study = ar.Study(problem, rng=0, store=tmp_path / "db")
    result = study.result()
    assert (result.calls, len(study.pending), len(result.history)) == (6, 1, fits if REVISION == 2 else 1)


def test_a_saved_design_opens():
    """A tie of strength 0.2 under a load of 70 ± 10, whose area is one of 400, 480, 560 and 640."""
    result = ar.Result.load(FIXTURES / "result-2-design.json")
    assert result.design["values"] == {"area": 560} and result.design["converged"] and result.design["profile"]
    assert result.beta == pytest.approx((0.2 * 560 - 70) / 10, abs=0.01) and "area = 560" in repr(result)


def test_a_saved_surrogate_of_extremes_opens():
    surrogate = ar.Surrogate.load(FIXTURES / "surrogate-histories-1-extremes.json").for_problem(moving_peak())
    assert surrogate.predict({"height": 6, "when": 5, "R": 7.5})[0] == pytest.approx(1.5, abs=0.05)
