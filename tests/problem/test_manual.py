import re
from pathlib import Path

PAGE = Path(__file__).parents[2] / "docs" / "problems.md"


def test_the_examples_in_the_manual_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for example in re.findall(r"```python\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL):
        exec(example, names)
    assert names["result"].converged and names["sampled"].interval[0] < names["result"].pf
