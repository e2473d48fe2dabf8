import re
import sys
import tomllib
from pathlib import Path

import pytest
from problems import standard

import activerel as ar
from activerel import benchmarks
from activerel.benchmarks.fem import bridge

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]


@pytest.mark.parametrize(
    ("extra", "module", "use"),
    [
        ("cluster", "distributed", lambda: ar.analyze(standard(lambda u: 3 - u), executor="scheduler.json")),
        ("fem", "skfem", lambda: ar.analyze(benchmarks.get("bridge").problem, "form")),
        ("umbridge", "umbridge", lambda: ar.UMBridge("http://127.0.0.1", inputs=["a"])),
    ],
    ids=["cluster", "fem", "umbridge"],
)
def test_a_missing_extra_says_how_to_install_it(extra, module, use, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    monkeypatch.setattr(bridge, "_assembled", bridge._assembled.__wrapped__)  # past the cache of earlier tests
    with pytest.raises(ar.ActiveRelError, match=re.escape(f'pip install "activerel[{extra}]"')):
        use()
    assert extra in PROJECT["optional-dependencies"]
