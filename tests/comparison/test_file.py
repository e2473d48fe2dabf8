from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import activerel as ar
from activerel.comparison import grid
from activerel.comparison.file import read_plan

CONFIGS = Path(__file__).parents[2] / "configs"
START = 'problems = ["four-branch"]\n'


def plan_of(folder, text):
    (folder / "compare.toml").write_text(text, encoding="utf-8")
    return read_plan(folder / "compare.toml")


@pytest.mark.parametrize(
    ("name", "methods"),
    [("quick", 4), ("time-rules", 3), ("learning-functions", 4), ("stopping-rules", 5), ("solvers", 12)],
)
def test_the_ready_files_are_valid(name, methods):
    assert len(read_plan(CONFIGS / f"compare-{name}.toml").variants) == methods


def test_lists_make_a_grid(tmp_path):
    grids = """seeds = [3, 7]
        [[methods]]
        method = "ibio-iei"
        label = "IBIO"
        time-rule = ["ilcb", "ipi"]
        learning = ["l1", "u"]
        tolerance = "20%"
        [[methods]]
        times = [1, 2]
        [[methods]]
        method = "form"
        on = ["model", "surrogate"]
    """
    plan = plan_of(tmp_path, START + grids)
    assert [variant.label for variant in plan.variants] == [
        *("IBIO (ilcb, l1)", "IBIO (ilcb, u)", "IBIO (ipi, l1)", "IBIO (ipi, u)"),
        *("auto (times [1, 2])", "form (on model)", "form (on surrogate)"),
    ]
    third = plan.variants[2].configured()
    assert (third.time_rule, third.learning, third.tolerance, plan.seeds) == ("ipi", "l1", 0.2, [3, 7])


@given(st.sets(st.sampled_from(["l1", "l2", "u"]), min_size=1), st.sets(st.integers(2, 50), min_size=1, max_size=3))
def test_a_grid_has_each_combination_once_under_its_own_label(functions, sizes):
    variants = grid("silk", learning=list(functions), initial=list(sizes))
    assert {(v.options["learning"], v.options["initial"]) for v in variants} == {
        (f, n) for f in functions for n in sizes
    }
    assert len({v.label for v in variants}) == len(variants) == len(functions) * len(sizes)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('methods = ["form"]', "problems: give at least one"),
        ('problems = ["four-brunch"]\nmethods = "form"', r"problems\[1\].*Did you mean 'four-branch'"),
        ('problems = ["gone.toml"]\nmethods = "form"', "gone.toml"),
        ('problems = [{benchmark = "tube", reference = 3}]\nmethods = "form"', "reference must lie between"),
        (START + 'methods = ["form", "atuo"]', r"methods\[2\].*Did you mean 'auto'"),
        (START + 'methods = ["form", "form"]', "'form' stands 2 times"),
        (START + 'method = "form"', "Did you mean 'methods'"),
        (START + 'methods = "form"\nseeds = 0', "seeds must be a whole number"),
        (START + 'methods = "form"\nseeds = [1, 1]', "1 stands 2 times"),
        (START + '[[methods]]\nmethod = "form"\nseeds = 3', "Move it above"),
        (START + '[[methods]]\nmethod = "form"\nlearning = "u"', "no option 'learning'"),
        (START + '[[methods]]\nlearning = ["u", "l4"]', r"auto \(l4\): Unknown learning"),
        (START + "[[methods]]\nlearning = []", "empty list"),
        (START + '[[methods]]\nlearning = "gone.py:f"', "gone.py"),
        (START + '[[methods]]\non = "surrogate"', "has no use"),
        ('[model]\nexpression = "1"', "this is a problem file"),
    ],
)
def test_a_mistake_is_named_with_its_place(tmp_path, text, message):
    with pytest.raises(ar.InputError, match=f"compare.toml.*{message}"):
        plan_of(tmp_path, text)


def test_a_program_keeps_its_calls_also_with_a_version(tmp_path):
    inputs = '[inputs]\nR = { distribution = "normal", mean = 5, std = 1 }\n'
    (tmp_path / "p.toml").write_text(inputs + '[model]\ncommand = ["solver", "{{R}}"]\nversion = "2"')
    (tmp_path / "c.toml").write_text('problems = ["p.toml"]\nmethods = ["form"]')
    assert read_plan(tmp_path / "c.toml").cases[0].keep_calls
