"""A user's GPyTorch kernel, BoTorch model and acquisition function drive the loop."""

import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from botorch.acquisition import PosteriorMean
from problems import standard
from scipy import special

import activerel as ar
from activerel.comparison import compare_file
from activerel.learning import Acquisition

EXAMPLE = Path(__file__).parents[2] / "configs" / "my_botorch.py"
PROBLEM = standard(lambda a, b: 2 - a + 0.2 * b * b, "a b")
PF = special.ndtr(-2 - 0.2 * special.ndtri((np.arange(10_000) + 0.5) / 10_000) ** 2).mean()


@pytest.mark.parametrize("options", [{"kernel": "kernel"}, {"kernel": "model", "learning": "Straddle"}], ids=str)
def test_from_python(options):
    parts = runpy.run_path(str(EXAMPLE))
    result = ar.analyze(PROBLEM, "lean", rng=0, tolerance=0.1, **{key: parts[name] for key, name in options.items()})
    assert result.converged and result.pf == pytest.approx(PF, rel=0.12)


def test_the_acquisition_function_chooses_the_call():
    lowest = Acquisition(lambda model: PosteriorMean(model, maximize=False))
    result = ar.analyze(PROBLEM, "ak-mcs", learning=lowest, stopping="budget", samples=2000, max_calls=13, rng=0)
    assert result.values[-1] < -0.5  # deep in the failure region, where U would never call


def test_from_a_comparison_file(tmp_path):
    shutil.copy(EXAMPLE, tmp_path)
    (tmp_path / "plan.toml").write_text(
        """problems = ["four-branch"]
        seeds = 1
        [[methods]]
        method = "ak-mcs"
        samples = 1000
        max_calls = 14
        stopping = "budget"
        kernel = ["my_botorch.py:kernel", "my_botorch.py:model"]
        learning = "my_botorch.py:Straddle"
        """
    )
    runs = compare_file(tmp_path / "plan.toml", out=tmp_path / "out", workers=1).runs
    assert [(run.failed, run.calls) for run in runs] == [(False, 14)] * 2


def test_a_function_that_makes_no_model_is_refused():
    with pytest.raises(ar.InputError, match="BoTorch model"):
        ar.analyze(PROBLEM, kernel=lambda x, y: None)
