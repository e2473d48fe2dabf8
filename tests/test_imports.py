"""What can only be seen in a fresh interpreter."""

import subprocess
import sys

import pytest

HEAVY = {"torch", "gpytorch", "botorch", "sklearn", "matplotlib"}

SAMPLING = """
import activerel as ar
problem = ar.Problem(lambda u: 2 - u, {"u": ar.Normal(mean=0, std=1)}, vectorized=True)
ar.analyze(problem, "mcs", samples=2000, rng=0).to_json()
"""

MILLION_PREDICTIONS = """
import resource, sys
import numpy as np
import activerel as ar
from activerel.evaluation import Response
from activerel.surrogate import MostLikely

rng, problem = np.random.default_rng(0), ar.Problem(None, dict.fromkeys("abcdefghij", ar.Normal(mean=0, std=1)))
calls, points = rng.normal(size=(100, 10)), rng.normal(size=(1_000_000, 10))
mean, std = ar.Surrogate.train(MostLikely(), problem, calls, Response(calls.sum(axis=1)), rng).predict(points)
assert np.abs(mean - points.sum(axis=1)).max() < 0.1 and std.min() > 0
if sys.platform == "linux":  # there getrusage would count the peak of the process that started this one
    print(1024 * int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]))
else:
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def python(*arguments):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.parametrize("arguments", [("-m", "activerel", "--help"), ("-c", SAMPLING)], ids=["help", "sampling"])
def test_import_help_and_a_classical_method_load_no_heavy_library(arguments):
    log = python("-X", "importtime", *arguments).stderr
    loaded = {line.split("|")[-1].strip().split(".")[0] for line in log.splitlines()}
    assert "activerel" in loaded and not loaded & HEAVY


@pytest.mark.skipif(sys.platform == "win32", reason="needs the module resource")
def test_a_million_predictions_take_under_a_gigabyte():
    assert int(python("-c", MILLION_PREDICTIONS).stdout) < 1e9
