"""What counts as a changed model."""

import pytest

from activerel.evaluation.fingerprint import fingerprint

SOURCE = """
import array, collections, datetime, functools, logging, threading
import numpy as np
from scipy.interpolate import CubicSpline

LIMIT, UNUSED = 3.0, 1
TABLE = np.array([1.0, 2.0, 4.0])
CURVE = CubicSpline([0, 1, 2], [5, 6, 8])
LOG, LOCK = logging.getLogger("model"), threading.Lock()

@functools.cache
def helper(x, power=2):
    return x ** power + sum(k * 7 for k in range(2))

class Section:
    SHAPE = 1.5
    def __init__(self, depth):
        self.depth = depth
    @property
    def area(self):
        return self.depth * 0.25 * self.SHAPE

section, spare = Section(0.4), Section(0.7)
LAYERS = [section, spare, section]
PARTS = {"top": section, "web": spare, "foot": spare}
PEAKS, GAPS = collections.deque([17, 18]), array.array("d", [19, 20])
CURING = datetime.timedelta(days=28)
vector = np.vectorize(lambda x: x + 11)
partial = functools.partial(helper, power=13)

def model(a):
    "A docstring."
    with LOCK:
        LOG.info("called")  # a comment
    a += sum(s.area for s in [*LAYERS, *PARTS.values()]) + PEAKS[0] + GAPS[0] + CURING.days
    return LIMIT - helper(a) * section.area + TABLE[0] + CURVE(a) + np.sin(a) + vector(a) + partial(a)
"""


def of(source):
    names = {"__name__": "users_model"}
    exec(source, names)
    return fingerprint(names["model"])


@pytest.mark.parametrize(
    "edit",
    [
        "3.0>3.1",
        "4.0]>4.5]",
        "6, 8>6, 9",
        "power=2>power=3",
        "k * 7>k * 8",
        "1.5>1.6",
        "0.25>0.26",
        "0.4)>0.5)",
        "np.sin>np.cos",
        "+ 11>+ 12",
        "=13>=14",
        "LIMIT - >LIMIT + ",
        "spare, section]>spare, spare]",
        '"foot": spare>"foot": section',
        "[17>[16",
        "[19>[21",
        "days=28>days=7",
    ],
)
def test_an_edit_that_can_alter_values_shows(edit):
    assert of(SOURCE.replace(*edit.split(">"))) != of(SOURCE)


@pytest.mark.parametrize(
    "edit", ["A docstring>Another", "# a comment>", "3.0, 1>3.0, 2", "\ndef model>\n\n\ndef model"]
)
def test_an_edit_that_cannot_does_not(edit):
    old, new = edit.split(">")
    assert old in SOURCE and of(SOURCE.replace(old, new)) == of(SOURCE)


def test_a_module_that_is_imported_inside_the_model_counts(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    prints = []
    for value in (1, 2):
        (tmp_path / "late_helper.py").write_text(f"K = {value}")
        prints.append(of("def model(a):\n    import late_helper\n    return late_helper.K"))
    assert prints[0] != prints[1]
