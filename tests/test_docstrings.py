"""The docstrings of the public API, and the examples in all docstrings."""

import doctest
import importlib
import inspect
import re
import runpy
from pathlib import Path

import pytest

import activerel as ar
from activerel.problem.family import Family

ROOT = Path(ar.__file__).parent
DOCS = Path(__file__).parents[1] / "docs"
WITH_EXAMPLES = [path for path in sorted(ROOT.rglob("*.py")) if ">>> " in path.read_text(encoding="utf-8")]
is_internal = runpy.run_path(str(DOCS / "conf.py"))["is_internal"]


def documented():
    """Yield each class and function that the site's reference shows."""
    page = (DOCS / "docstrings.rst").read_text(encoding="utf-8")
    for kind, path, members in re.findall(r"\.\. auto(\w+):: (\S+)\n(?: +:members:(.*))?", page):
        module, names = (path, re.findall(r"\w+", members)) if kind == "module" else re.split(r"\.(?=\w+$)", path)
        module = importlib.import_module(module)
        yield from (getattr(module, name) for name in ([names] if kind != "module" else names or module.__all__))


PUBLIC = list(documented())
EACH = pytest.mark.parametrize("public", PUBLIC, ids=lambda public: public.__name__)


def unnamed(names, docstring):
    """Return the names that are neither in backquotes nor at the head of an entry of a list."""
    text = (docstring or "").partition(">>> ")[0]
    return [n for n in names if not re.search(rf"`{n}\b|^ +(\w+, )*{n}(, \w+)*:", text, re.MULTILINE)]


def parameters(function):
    if isinstance(function, type) and issubclass(function, BaseException):
        return []
    if isinstance(function, type) and issubclass(function, Family):
        return function.keywords() if function is ar.Normal else [*function.native, *function.further]
    names = inspect.signature(function.__init__ if isinstance(function, type) else function).parameters
    return [] if names.keys() == {"self", "args", "kwargs"} else [n for n in names if n != "self" and n[0] != "_"]


def methods(public):
    members = inspect.getmembers(public, inspect.isroutine) if isinstance(public, type) else ()
    ours = [(name, each) for name, each in members if (getattr(each, "__module__", "") or "").startswith("activerel")]
    return {
        name: each
        for name, each in ours
        if name[0] != "_" and hasattr(each, "__name__") and not is_internal(name, each)
    }


def test_a_name_counts_only_where_it_is_described():
    docstring = "Scale `x` by y.\n\nArgs:\n    a, b: numbers.\n\n>>> `z`"
    assert unnamed("abxyz", docstring) == ["y", "z"]
    assert {ar.Problem, ar.problem.Distribution, ar.learning.State} <= {*PUBLIC}


@EACH
def test_every_argument_is_named_in_the_docstring(public):
    callables = {"": public} | methods(public)
    assert not [name for name, each in callables.items() if not inspect.getdoc(each)]
    missing = {name: unnamed(parameters(each), inspect.getdoc(each)) for name, each in callables.items()}
    assert not {name: names for name, names in missing.items() if names}


@EACH
def test_every_public_name_has_an_example_or_is_called_in_one(public):
    others = "\n".join(line for each in PUBLIC for line in each.__doc__.splitlines() if ">>> " in line)
    settings = public.__module__.startswith(("activerel.learning", "activerel.surrogate"))
    assert ">>> " in public.__doc__ or (settings and f"={public.__name__}(" in others)


@pytest.mark.parametrize("path", WITH_EXAMPLES, ids=lambda path: path.relative_to(ROOT).as_posix())
def test_the_examples_run(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    name = ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__")
    failed, attempted = doctest.testmod(importlib.import_module(name))
    assert attempted and not failed
