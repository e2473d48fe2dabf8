"""No call of another model is used: not from a store, an earlier result or a worker."""

import importlib
import multiprocessing
import shutil
import sys
import textwrap
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import U

import activerel as ar
from activerel import config
from activerel.evaluation import ModelEvaluator, Response, Store
from activerel.evaluation.fingerprint import Fingerprint
from activerel.evaluation.repeat import disagreement, most_telling
from activerel.evaluation.shipping import forget_modules

INPUTS = {"R": ar.Normal(mean=10, std=1), "S": ar.Normal(mean=3, std=1)}
POINTS = np.array([[10.0, 3.0], [7.1, 5.3], [9.4, 2.2], [12.5, 4.1]])
needs_sh = pytest.mark.skipif(not shutil.which("sh"), reason="the solver is a shell script")


def beta(factor):
    return (10 - 3 * factor) / np.hypot(1, factor)


def form(model, **settings):
    return ar.analyze(ar.Problem(model, INPUTS), "form", **settings)


# Ways in which a number @ can reach the model as `k()`. Text after "# file NAME" goes into that file.
SEEN = {
    "global": "K = @\nk = lambda: K",
    "closure": "k = (lambda v: lambda: v)(@)",
    "init": "class A:\n def __init__(self): self.v = @\nk = lambda: A().v",
    "super": "class A:\n def f(self): return @\nclass B(A):\n def f(self): return super().f()\nk = lambda: B().f()",
    "operator": "class A:\n def __neg__(self): return @\nk = lambda: -A()",
    "metaclass": "class M(type):\n v = @\nclass A(metaclass=M): pass\nk = lambda: A.v",
    "dataclass": "import dataclasses as d\n@@d.dataclass\nclass A:\n v: list = d.field(default_factory=lambda: [@])\n"
    "k = lambda: A().v[0]",
    "slots": "class A:\n __slots__ = '__v'\n def __init__(s, v): s.__v = v\n def f(s): return s.__v\nk = A(@).f",
    "namespace": "import argparse\nA = argparse.Namespace(v=@)\nk = lambda: A.v",
    "ini": "import configparser\nA = configparser.ConfigParser()\nA.read_string('[a]\\nv = @')\n"
    "k = lambda: A.getfloat('a', 'v')",
    "chain": "import collections\nA = collections.ChainMap({'v': @})\nk = lambda: A['v']",
    "factory": "import collections\nA = collections.defaultdict(lambda: @)\nk = lambda: A.default_factory()",
    "tuple": "import typing\nclass A(typing.NamedTuple):\n x: int\n def f(self): return @\na = A(1)\nk = lambda: a.f()",
    "enum": "import enum\nclass A(enum.Enum):\n X = 1\n def f(self): return @\na = A.X\nk = lambda: a.f()",
    "bound": "get = {'v': @}.get\nk = lambda: get('v')",
    "getter": "import operator\nA = operator.methodcaller('__add__', @)\nk = lambda: A(0.0)",
    "decorator": "import functools\nclass D:\n def __init__(s, f, v): functools.update_wrapper(s, f); s.v = v\n"
    " def __call__(s): return s.v\nk = D(lambda: 0, @)",
    "collision": "defaults = 0\ndef k(v=@): return v + defaults",
    "keywords": "w = lambda **v: float(next(iter(v))[1:].replace('_', '.'))\nk = lambda: w(x@_=0)",
    "deep": "A = @\nfor _ in range(3): A = [A]\nk = lambda: A[0][0][0]",
    "long": "A = [0.5] * 30000 + [@]\nk = lambda: A[-1]",
    "wave": "import wave\nk = lambda: wave.k()\n# file wave.py\ndef k(): return @",
    "handed": "import side\nf = lambda m: m.K\nk = lambda: f(side)\n# file side.py\nK = @",
    "late": "def k():\n import side\n return side.K\n# file side.py\nK = @",
}
UNSEEN = {
    "file": "k = lambda: float(open(HOME + '/k.txt').read())\n# file k.txt\n@",
    "numpy": "import numpy as np\nk = lambda: float(np.loadtxt(HOME + '/k.txt'))\n# file k.txt\n@",
    "local": "def k():\n from numpy import loadtxt as f\n return float(f(HOME + '/k.txt'))\n# file k.txt\n@",
    "environment": "import os\nos.environ['FACTOR'] = '@'\nk = lambda: float(os.environ['FACTOR'])",
    "by name": "K = @\nk = lambda: globals()['K']",
    "getattr": "import side\nk = lambda: getattr(side, 'K')\n# file side.py\nK = @",
    "context": "import contextvars\nA = contextvars.ContextVar('a', default=@)\nk = lambda: A.get()",
    "thread": "import threading\nA = threading.local()\nA.v = @\nk = lambda: A.v",
    "ctypes": "import ctypes\nA = ctypes.c_double(@)\nk = lambda: A.value",
    "deeper": "A = @\nfor _ in range(60): A = [A]\ndef k(a=A): return k(a[0]) if isinstance(a, list) else a",
    "counter": "A = [0, @]\ndef k():\n A[0] += 1\n return A[1]",
}
USES = ["R - k() * S", "R / k() - S", "R - S - k()", "R - S ** k()", "ar.Margin(R * k(), S)"]
RARE_USE = "R - S * (k() if S > 9 else 1)"


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    """Load a model as a new process would."""
    home = tmp_path_factory.mktemp("models")

    def load(way, value, use):
        text = way.replace("@_", str(value).replace(".", "_")).replace("@@", "\0").replace("@", str(value))
        source, *files = text.replace("\0", "@").split("\n# file ")
        for name, _, content in (file.partition("\n") for file in files):
            (home / name).write_text(content)
        forget_modules(["wave", "side"])
        names = {"__name__": "users_model", "HOME": str(home), "ar": ar}
        exec(f"{source}\ndef g(R, S): return {use}", names)
        return names["g"]

    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(home)
        patch.setenv("FACTOR", "")
        patch.delitem(sys.modules, "wave", raising=False)
        yield load
        forget_modules(["wave", "side"])


def served(model, store):
    problem = ar.Problem(model, INPUTS)
    with Store(store).open(problem) as ledger:
        evaluator = ModelEvaluator(problem, ledger=ledger)
        evaluator(POINTS)
    return evaluator.calls


@pytest.mark.parametrize("name", [*SEEN, *UNSEEN])
def test_an_edit_is_refused_and_the_same_model_resumes_with_one_call_at_most(load, tmp_path, name):
    way = (SEEN | UNSEEN)[name]
    assert served(load(way, 1.0, USES[0]), tmp_path / "db") == len(POINTS)
    with pytest.raises(ar.StoreError, match="has changed"):
        served(load(way, 2.0, USES[0]), tmp_path / "db")
    assert served(load(way, 1.0, USES[0]), tmp_path / "db") == (name in UNSEEN or name == "late")


@settings(max_examples=80)
@given(st.data(), st.sampled_from([*SEEN, *UNSEEN]), st.lists(st.integers(500, 2000), min_size=2, unique=True))
def test_no_generated_edit_is_served_from_the_store(load, tmp_path_factory, data, name, numbers):
    way, use = (SEEN | UNSEEN)[name], data.draw(st.sampled_from(USES + [RARE_USE] * (name in SEEN)))
    edited = data.draw(st.sampled_from([(numbers[1], use), *((numbers[0], other) for other in USES if other != use)]))
    store = tmp_path_factory.mktemp("store") / "db"
    served(load(way, numbers[0] / 1000, use), store)
    with pytest.raises(ar.StoreError, match="has changed"):
        served(load(way, edited[0] / 1000, edited[1]), store)


@pytest.mark.parametrize(
    ("source", "old", "new"),
    [
        ("w = lambda b, h: b * h * h\nk = lambda: w(b=1, h=2)", "b=1, h=2", "h=1, b=2"),
        ("A = {'b': 1, 'h': 2}\nk = lambda: [*A.values()][0]", "'b': 1, 'h': 2", "'h': 2, 'b': 1"),
    ],
)
def test_a_change_of_order_is_refused(load, tmp_path, source, old, new):
    served(load(source, 0, USES[0]), tmp_path / "db")
    with pytest.raises(ar.StoreError, match="has changed"):
        served(load(source.replace(old, new), 0, USES[0]), tmp_path / "db")


def test_what_only_computes_or_writes_leaves_no_doubt(load):
    way = """
    import logging, math, os, sys, threading, time, warnings
    import numpy as np
    from pathlib import Path
    from scipy import interpolate, special, stats
    LOG, LOCK, CURVE, LAW = logging.getLogger(), threading.Lock(), interpolate.CubicSpline([0, 1], [0, 1]), stats.norm()
    def k(self=None):
        with LOCK, open("log", "a") as log, Path("log").open("w"):
            print(os.getpid(), threading.current_thread(), time.sleep(0), self.load, file=sys.stderr)
        return math.sqrt(np.linalg.norm(special.ndtr(CURVE(LAW.cdf(0)))))
    """
    assert not Fingerprint.of(load(textwrap.dedent(way), 0, USES[0])).unread


def solver(home, first_call=""):
    script = f'if [ ! -e ../begun ]; then touch ../begun; {first_call or ":"}; fi\necho "$1 $2" | awk -f g.awk\n'
    (home / "solver.sh").write_text(script)
    (home / "g.awk").write_text('{ printf "%.12e\\n", $1 - 1 * $2 }\n')
    return ar.Command(["sh", "solver.sh", "{{R}}", "{{S}}"], files=["g.awk"], home=home)


@needs_sh
def test_a_comment_saved_during_a_call_hides_no_later_edit(tmp_path):
    model = solver(tmp_path, "echo '# a comment' >> ../g.awk")
    first = form(model, store=tmp_path / "db")
    assert first.beta == pytest.approx(beta(1)) and first.repeated_calls == 1
    assert form(model, store=tmp_path / "db").calls == 0
    (tmp_path / "g.awk").write_text('{ printf "%.12e\\n", $1 - 2 * $2 }\n')
    with pytest.raises(ar.StoreError, match=r"g\.awk"):
        form(model, store=tmp_path / "db")


@needs_sh
@pytest.mark.parametrize("store", [None, "db"])
def test_a_real_edit_during_the_run_gives_no_result(tmp_path, store):
    model, script = solver(tmp_path, "sed 's/1 [*]/2 */' g.awk > ../g.awk"), (tmp_path / "g.awk").read_text()
    with pytest.raises(ar.ActiveRelError, match=r"changed.*g\.awk"):
        form(model, store=store and tmp_path / store)
    (tmp_path / "g.awk").write_text(script)
    if store:  # it holds calls of both
        with pytest.raises(ar.StoreError, match="has changed"):
            form(model, store=tmp_path / store)


def test_a_module_that_the_solvers_script_imports_counts(tmp_path):
    (tmp_path / "solver.py").write_text("import os, steel")
    (tmp_path / "steel.py").write_text("from grades import FY")
    prints = []
    for value in (235, 355):
        (tmp_path / "grades.py").write_text(f"FY = {value}")
        prints.append(Fingerprint.of(ar.Command(["python", "solver.py"], home=tmp_path)))
    assert prints[0].differences(prints[1].parts) == {"the file grades.py (model.command.1)"}


def test_a_global_that_changes_while_a_study_lives_is_noticed(tmp_path):
    factor, calls = 1, []

    def g(R, S):
        calls.append(R)
        return R - factor * S

    study = ar.Study(ar.Problem(g, INPUTS), "lean", rng=0, store=tmp_path / "db")
    for point in study.ask(4):
        study.tell(point, g(**point))
    assert study.result().calls == len(calls) == 4
    factor = 2
    for use in (study.result, study.ask, lambda: form(g, store=tmp_path / "db")):
        with pytest.raises(ar.StoreError, match=r"has changed.*model\.factor"):
            use()
    factor = 1
    assert "repeated" in study.result().warnings[-1]


def test_calls_at_another_constant_are_checked_too(tmp_path):
    def run(factor, limit):
        (tmp_path / "k").write_text(factor)
        model = lambda a, limit: limit - a * float((tmp_path / "k").read_text())  # noqa: E731
        return ar.analyze(ar.Problem(model, {"a": U, "limit": limit}), "form", store=tmp_path / "db")

    run("1", 2)
    with pytest.raises(ar.StoreError, match="has changed"):
        run("2", 3)
    assert run("1", 3).beta == pytest.approx(3)


@pytest.fixture(scope="module")
def earlier():
    problem = ar.Problem(lambda a, b: 2 - a - 0.5 * b, {"a": U, "b": U})
    return problem, ar.Result.from_json(ar.analyze(problem, "lean", rng=0).to_json())


def test_start_takes_the_same_or_an_equivalent_function_and_no_other(earlier):
    problem, result = earlier
    same = ar.analyze(problem, "lean", rng=0, start=result)
    alike = ar.analyze(problem.replace(model=lambda a, b: -(b / 2 + a - 2)), "lean", rng=0, start=result)
    assert (alike.pf, alike.calls, alike.repeated_calls) == (same.pf, same.calls + 1, 1)
    assert not same.warnings and "repeated" in alike.warnings[0]
    with pytest.raises(ar.InputError, match="another model"):
        ar.analyze(problem.replace(model=lambda a, b: 2 - a - b), "lean", rng=0, start=result)


def test_on_calls_no_model_and_warns_of_another(earlier):
    problem, result = earlier
    assert not ar.analyze(problem, "form", on=result.surrogate).warnings
    with pytest.warns(ar.ActiveRelWarning, match="another model"):
        other = ar.analyze(problem.replace(model=lambda a, b: 1 / 0), "lean", rng=0, on=result.surrogate)
    assert other.calls == 0 and any("another model" in text for text in other.warnings)
    assert other.surrogate.fingerprint == result.surrogate.fingerprint


@pytest.mark.parametrize(
    ("earlier", "again", "agrees"),
    [
        ([1.234, 5.678], 1.235, True),
        ([1.234, 5.678], 1.236, False),
        ([1.234e-3, 5.678], 1.236e-3, False),
        ([2.345e8, 5.678e7], 2.346e8, True),
        ([np.pi, np.e], np.pi + 1e-9, True),
        ([np.pi, np.e], np.pi + 1e-5, False),
        ([1.0, -1.0], 2.0, False),
        ([1.0, 2.0], np.nan, False),
    ],
)
def test_a_repeat_may_differ_by_the_last_digit_shown(earlier, again, agrees):
    assert (not disagreement(Response(np.array(earlier)), 0, Response(np.array([again])))) == agrees


def test_the_repeated_call_has_no_input_at_zero_and_lies_near_the_limit_state():
    points = np.array([[0, 0], [1e-6, 2], [0.4, 0.7], [1.3, 1.1], [1.5, 1.2]])
    assert most_telling(ar.Problem(None, {"a": U, "b": U}), points, np.array([2, 0.1, 1, -0.2, 1e-9])) == 3


def write_model(home, factor):
    (home / "steel.py").write_text(f"K = {factor}\n")
    (home / "model.py").write_text(f"import steel\ndef g(R, S):\n    return R - steel.K * S - {factor - 1}\n")
    inputs = "\n".join(f'inputs.{k} = {{distribution = "normal", mean = {m}, std = 1}}' for k, m in ("R9", "S3"))
    (home / "p.toml").write_text(f'{inputs}\nmodel.python = "model.py:g"')
    return (9 - 3 * factor - (factor - 1)) / np.hypot(1, factor)


@pytest.fixture(params=["pool", "dask"])
def standing(request, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    if request.param == "dask":
        yield (client := request.getfixturevalue("cluster"))
        client.run(forget_modules, ["model", "steel"])
    else:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            yield pool
    forget_modules(["model", "steel"])


def test_standing_workers_run_the_edited_file(standing, tmp_path):
    for factor in (1, 2):
        exact = write_model(tmp_path, factor)
        result = ar.analyze(config.load(tmp_path / "p.toml").problem, "form", executor=standing, workers=1)
        assert result.beta == pytest.approx(exact) and not result.warnings


def test_workers_that_import_another_model_than_ours_are_refused(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    write_model(tmp_path, 1)
    (tmp_path / "steel.py").write_text("import os\nK = 1 + 0j + os.getpid() * 1j")
    (tmp_path / "model.py").write_text("import steel\ndef g(R, S):\n    return R - steel.K.real * S\n")
    model = importlib.import_module("model")
    try:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            harmless = form(model.g, executor=pool)
            assert harmless.beta == pytest.approx(beta(1)) and "workers differ in model.steel.K" in harmless.warnings[0]
            model.steel.K = 2
            with pytest.raises(ar.ModelError, match=r"workers have another model.*steel\.K"):
                form(model.g, executor=pool, store=tmp_path / "db")
            (tmp_path / "model.py").write_text("def g(R, S):\n    return R - 3 * S\n")
            forget_modules(["steel"])
            pool.submit(forget_modules, ["model"]).result()
            with pytest.raises(ar.ModelError, match=r"workers have another model.*<code>"):
                form(model.g, executor=pool, store=tmp_path / "db")
    finally:
        forget_modules(["model", "steel"])
    assert Store(tmp_path / "db").count() == 0
