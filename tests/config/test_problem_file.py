"""Problem files."""

import contextlib
import itertools
import re
from pathlib import Path

import numpy as np
import problems
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import activerel as ar
from activerel import config
from activerel.evaluation import ModelEvaluator

CONFIGS = Path(__file__).parents[2] / "configs"
BASE = """\
[time]
stop = 10
nodes = 21

[inputs]
R = { distribution = "lognormal", mean = 5, cov = 0.1 }
S = { distribution = "normal", mean = 2, std = 0.5, correlation = "squared-exponential", length = 4 }
c = 1.5

[model]
expression = "c * R - S**2 - t / 10"

[analysis]
seed = 0
"""


def load(folder, text, **options):
    path = folder / "my problem.toml"
    path.write_bytes(text.encode() if isinstance(text, str) else text)
    return config.load(path, **options)


def with_input(folder, line, rest=""):
    return load(folder, f"[time]\nstop = 10\nnodes = 11\n[inputs]\nk = 2\nX = {line}\n{rest}").problem


def margins(problem):
    u = np.random.default_rng(0).normal(size=(5, problem.dimension))
    return ModelEvaluator(problem)(problem.from_normal(u, np.linspace(0, 5, 5)))


def test_the_beam_file_is_the_beam():
    problem, expected = config.load(CONFIGS / "beam.toml").problem, problems.beam()
    np.testing.assert_allclose(margins(problem), margins(expected))
    np.testing.assert_array_equal(problem.times, expected.times)
    assert problem.processes["F"].correlation(0, 1 / 3) == pytest.approx(np.exp(-1))


@pytest.mark.parametrize("name", ["truss", "dome", "bridge"])
def test_the_finite_element_files_are_the_examples(name):
    problem = config.load(CONFIGS / f"{name}.toml").problem
    expected = pytest.importorskip(f"activerel.benchmarks.fem.{name}").problem()
    np.testing.assert_allclose(margins(problem), margins(expected))
    for load_name, process in expected.processes.items():
        assert problem.processes[load_name].correlation(0, 3) == pytest.approx(process.correlation(0, 3))


@pytest.mark.parametrize(
    "text",
    [
        BASE.replace("\n", "\r\n").encode("utf-8-sig"),
        BASE.encode("utf-16"),
        BASE.replace("S**2", "pow(S, 2)"),
        BASE.replace("R", "Ü").encode("cp1252"),
        BASE.replace("S", "σ_y").replace("**", "^").replace(" = ", "\u00a0= "),
        BASE.replace('"lognormal"', '"LogNormal"').replace("0.1", '"10 %"').replace("squared-e", "Squared E"),
        BASE.replace("[time]", "[Time]").replace("mean", "Mean").replace("21", '"21"').replace("1.5", '"3/2"'),
        BASE.replace('expression = "c * R - ', 'resistance = "c * R - t / 10"\nload = "').replace("2 - t / 10", "2"),
        BASE.replace("S**2", "q") + '[model.define]\nhalf = "S / 2"\nq = "4 * half^2"',
    ],
    ids=itertools.count(),
)
def test_other_spellings_give_the_same_problem(tmp_path, text):
    np.testing.assert_allclose(margins(load(tmp_path, text).problem), margins(load(tmp_path, BASE).problem))


@pytest.mark.parametrize(
    ("line", "mean", "std"),
    [
        *((f'{{ distribution = "{name}", mean = 10, std = "k" }}', 10, 2) for name in ("gumbel", "weibull", "gamma")),
        ('{ distribution = "uniform", low = 0, high = 12 }', 6, 12**0.5),
        ('{ distribution = "exponential", loc = 1, scale = 2 }', 3, 2),
        ('{ distribution = "exponential", mean = 3 }', 3, 3),
        ('{ distribution = "gumbel_l", mean = 10, cov = "20%" }', 10, 2),
        ('{ distribution = "invweibull", c = 5, mean = 10, std = 2 }', 10, 2),
        ('{ distribution = "beta", a = 2, b = 2, scale = 10 }', 5, 5**0.5),
        ('{ distribution = "scipy.stats.chi2", df = 8 }', 8, 4),
        ('{ distribution = "normal", mean = "k * t", cov = "5%", correlation = "exponential", length = 1 }', 8, 0.4),
        ('{ distribution = "gamma-process", shape = 4, scale = 0.5, power = 2 }', 32, 4),
        ('{ distribution = "Gamma Process", shape = "t^2", scale = 1 }', 16, 4),
    ],
)
def test_kinds_of_input(tmp_path, line, mean, std):
    (marginal,) = with_input(tmp_path, line.replace('"k * t"', '"k * max(t, 1)"')).marginals(4.0)
    assert (marginal.mean, marginal.std) == pytest.approx((mean, std))


@pytest.mark.parametrize(
    ("keys", "rho"),
    [
        ('correlation = "exponential", length = 4', np.exp(-0.5)),
        ('correlation = "exp(-(tau / length)^2)", length = 4', np.exp(-0.25)),
        ('correlation = "cos(lag / k)"', np.cos(1)),
        ('correlation = "exp(-(t1^2 - t2^2)^2 / 64)"', np.exp(-1)),
    ],
)
def test_correlation_functions(tmp_path, keys, rho):
    process = with_input(tmp_path, f'{{ distribution = "normal", mean = 0, std = 1, {keys} }}').processes["X"]
    assert process.correlation(1, 3) == pytest.approx(rho)


def test_expansions(tmp_path):
    text = BASE.replace("length = 4", 'length = 4, expansion = { kind = "EOLE", error = "2%" }')
    setup = load(tmp_path, text + 'method = "IBIO_IEI"\nexpansion = { kind = "kl", terms = 3 }')
    assert setup.problem.processes["S"].expansion == ar.EOLE(error=0.02)
    assert (setup.method, setup.options) == ("ibio-iei", {"expansion": ar.KL(terms=3)})


def test_samples_come_from_a_file_beside_the_problem(tmp_path):
    (tmp_path / "site data").mkdir()
    (tmp_path / "site data/loads.csv").write_text("Gauge 3\nday;x;P\n1;2,5;7\n2;1;8\n3;;9\n4;4;11\n5;3;12")
    for keys, values in (("", [1, 2.5, 3, 4]), (', column = "P"', [7, 8, 9, 11, 12])):
        problem = with_input(tmp_path, f"{{ samples = 'site data\\loads.csv'{keys} }}")
        assert problem.variables["X"].values.tolist() == values


def test_samples_in_a_row_are_refused_by_the_name_of_their_file(tmp_path):
    (tmp_path / "row.csv").write_text("X,4.1,5.3,4.9,5.5,6.0\n")
    with pytest.raises(ar.InputError, match=r"row\.csv.*in a column"):
        with_input(tmp_path, '{ samples = "row.csv" }')


@pytest.mark.parametrize("line", ["X.Y = 0.5", '"Y, X" = "50%"'])
def test_correlations_are_pearsons(tmp_path, line):
    wide = '{ distribution = "lognormal", mean = 1, cov = 1 }'
    assert with_input(tmp_path, wide, f"Y = {wide}\n[correlation]\n{line}").normal_correlation[0, 1] == pytest.approx(
        0.584963
    )


def test_a_system_of_named_modes(tmp_path):
    text = re.sub("expression = .*", 'system = "parallel"\nmodes = { a = "R - S", b = "c" }', BASE)
    problem = load(tmp_path, text).problem
    response = ModelEvaluator(problem).respond(np.array([[5.0, 1, 0], [5, 4, 0]]))
    assert response.values.tolist() == [4, 1.5] and list(response.modes) == ["a", "b"] and not problem.takes_time


def test_a_python_model_finds_its_neighbours(tmp_path):
    (tmp_path / "lib").mkdir()
    (tmp_path / "lib/neighbour_of_the_model.py").write_text("POWER = 2")
    (tmp_path / "lib/m.py").write_text(
        "from neighbour_of_the_model import POWER\ndef g(R, S, c, t):\n    return c * R - S**POWER - t / 10"
    )
    problem = load(tmp_path, re.sub("expression = .*", 'python = "lib/m.py:g"', BASE)).problem
    np.testing.assert_allclose(margins(problem), margins(load(tmp_path, BASE).problem))


def test_each_method_may_have_options_of_its_own(tmp_path):
    text = BASE + '[analysis.auto]\ntolerance = "2%"\n[analysis.mcs]\nsamples = 1e3'
    assert load(tmp_path, text).options == {"tolerance": 0.02}
    assert load(tmp_path, text, method="mcs").options == {"samples": 1000}
    with pytest.raises(ar.InputError, match=r"no option 'tolerance'.*\[analysis.auto\]"):
        load(tmp_path, BASE + "tolerance = 0.1", method="mcs")


def test_a_benchmark_can_be_named(tmp_path):
    np.testing.assert_allclose(margins(load(tmp_path, 'benchmark = "beam-10y"').problem), margins(problems.beam()))


def test_a_guessed_code_page_is_pointed_out_where_it_matters(tmp_path):
    assert "UTF-8" in load(tmp_path, f'name = "балка"\n{BASE}'.encode("cp1251")).problem.warnings[0]
    assert not load(tmp_path, f"# балка\n{BASE}".encode("cp1251")).problem.warnings


def test_an_unused_input_is_pointed_out(tmp_path):
    assert "does not use the input c" in load(tmp_path, BASE.replace("c * R", "R")).problem.warnings[0]


EXPRESSION = 'expression = "c * R - S**2 - t / 10"'


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("std = 0.5", "std = -0.5", "inputs.S: .*std must be positive"),
        ("std = 0.5", 'std = "10%"', "inputs.S.std: .*give cov"),
        ("cov = 0.1", "cov = 0.1, std = 1", "inputs.R: .*both std and cov"),
        ("cov = 0.1", "cov = 10", "inputs.R: .*write 0.1"),
        ("cov = 0.1", "cov = 10%", 'line 6.*"10%"'),
        ("[analysis]", "", r"model.seed.*under \[analysis\]"),
        ("c = 1.5", "c = 1,5", "line 8.*with a point"),
        ("c = 1.5", "c = nan", "inputs.c: .*finite"),
        ("c = 1.5", "c = 1.5\nc = 2", "line 9.*twice"),
        ('"lognormal"', "“lognormal”", "straight quotes"),
        ('"lognormal"', '"lognormale"', "inputs.R.distribution: .*Did you mean 'lognormal'"),
        ('"lognormal"', '"scipy.beta"', "inputs.R: scipy.stats.beta takes a, b"),
        ('"lognormal"', '"beta"', "inputs.R: Beta: mean must lie between low and high"),
        ('"lognormal"', '"Gumbel min"', "Did you mean 'gumbel_l'"),
        ('"lognormal"', '"deterministic"', "inputs.R: a constant is a plain number"),
        ('"lognormal"', '"cauchy"', "inputs.R: .*no finite standard deviation"),
        ('"lognormal", mean = 5, cov = 0.1', '"rayleigh", mean = 5, cov = 10', "inputs.R: rayleigh: .*write 0.1"),
        ("mean = 5, cov = 0.1", "mu = 2.1e11, sigma = 2e10", "inputs.R: .*logarithm.*give mean and std"),
        ("mean = 5, cov = 0.1", "samples = [1, 2, 3, 4]", "inputs.R: samples are not fitted"),
        ("nodes = 21", "step = 0.5", "time.step: .*Did you mean 'nodes'"),
        ("length = 4", "correlation_length = 4", "Did you mean 'length'"),
        ("squared-exponential", "Gaussian", "Did you mean 'squared-exponential'"),
        ("c * R", "IF(t > 1, c, 1) * R", "Did you mean 'where'"),
        ("seed = 0", "worker = 4", "analysis: .*Did you mean workers"),
        ("seed = 0", 'on = "surogate"', "analysis: .*Did you mean 'surrogate'"),
        ("[time]", 'problems = ["tube"]\n[time]', "activerel compare"),
        ("mean = 5", "maen = 5", "inputs.R.maen: .*Did you mean 'mean'"),
        ("mean = 5", 'mean = "5 - t"', "inputs.R.mean: .*correlation"),
        ("[inputs]", "[input]", "input: .*Did you mean 'inputs'"),
        (", length = 4", "", "inputs.S.correlation: it needs its length"),
        ('correlation = "squared-exponential", ', "", "inputs.S.length: it needs a correlation"),
        ("squared-exponential", "squared-exponentail", "Did you mean 'squared-exponential'"),
        ("squared-exponential", "lag < length", "comparison"),
        ("squared-exponential", "where(lag < length, 1, 0)", "'S'.*not positive definite"),
        ("[time]\nstop = 10\nnodes = 21", "", r"inputs.S: .*\[time\]"),
        ("nodes = 21", "nodes = 1e9", "nodes.*limit"),
        ("c = 1.5", 'c = {distribution="normal", mean=1, std=1}\n[correlation]\nR.c = -1.2', "R and c.*impossible"),
        ("c = 1.5", 'c = { samples = "C:\\temp\\new.csv" }', "inputs.c.samples: .*in place of"),
        ("c = 1.5", 'c = { samples = "none.csv" }', "inputs.c: .*none.csv does not exist"),
        ("c * R", "c * r", "model.expression: .*Did you mean 'R'"),
        (EXPRESSION, 'python = "m.py:g"', "needs the argument 'Rr'.*Did you mean 'R'"),
        (EXPRESSION, 'python = "m.py:gg"', "model.python: .*Did you mean 'g'"),
        (EXPRESSION, 'python = "m.py"', "model.python: name a file and a function"),
        (EXPRESSION, 'python = "bad.py:g"', "model.python: .*ZeroDivisionError at line 2"),
        (EXPRESSION, EXPRESSION + '\npython = "m.py:g"', "model: the margin uses none of the outputs"),
        (EXPRESSION, EXPRESSION + '\nsystem = "series"', "go together"),
        (EXPRESSION, 'command = "solver -i job"', "model: command must be a list"),
        (EXPRESSION, 'command = ["solver", "{{R}}"]', "model: the input S never reaches"),
        (EXPRESSION, 'command = ["solver", "{{R}}", "{{s}}"]', "model: .*Did you mean 'S'"),
        (EXPRESSION, EXPRESSION + '\ncommand = ["solver"]', "uses none of the outputs"),
        ("seed = 0", "max_call = 9", "analysis: .*Did you mean 'max_calls'"),
        ("seed = 0", 'method = "ibio"', "analysis.method: .*Did you mean"),
        ("seed = 0", "seed = -1", "analysis: seed"),
        ("seed = 0", 'on_failure = "retyr"', "analysis: .*Did you mean 'retry'"),
        ("seed = 0", "x = " + "[" * 5000, "nested"),
        ("seed = 0", "#" * 2**20, "limit"),
    ],
    ids=lambda value: value[:16],
)
def test_errors_name_the_file_the_key_and_the_fix(tmp_path, old, new, message):
    (tmp_path / "m.py").write_text("def g(Rr, S, c): ...")
    (tmp_path / "bad.py").write_text("\n1 / 0")
    with pytest.raises(ar.InputError, match=f"(?s)my problem.toml.*{message}"):
        load(tmp_path, BASE.replace(old, new))


ODD = ["true", "[]", "[1, 'a']", "{}", "{ a = 1 }", "''", "'x'", "-1", "0", "1e308", "inf", "1979-05-27", "9" * 400]
RICH = BASE + "workers = 2\nmax_calls = 9\ntimes = [5]\nmethod = 'auto'\n[correlation]\n[model.define]\nq = '1'\n"


@settings(max_examples=300)
@given(st.sampled_from(list(re.finditer(r"""(?<== )(?:"[^"]*"|'[^']*'|\[5]|[\d.]+)""", RICH))), st.sampled_from(ODD))
def test_any_value_in_any_place_is_read_or_refused(tmp_path_factory, place, value):
    with contextlib.suppress(ar.InputError):
        assert load(tmp_path_factory.getbasetemp(), RICH[: place.start()] + value + RICH[place.end() :]).problem.names


def test_the_manuals_example_and_inputs_are_valid(tmp_path):
    page = (CONFIGS.parent / "docs/files.md").read_text(encoding="utf-8")
    assert load(tmp_path, re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1]).problem.names == ("fy", "F")
    lines = re.findall(r"`(\{ distribution = .*?\})`", page)
    waves = 'Hs = { distribution = "weibull", shape = 1.5, scale = 2.8 }'
    assert len(lines) == 11 and all(with_input(tmp_path, line, waves).names == ("X", "Hs") for line in lines[:-2])
    assert all(with_input(tmp_path, line).columns == ("X", "t") for line in lines[-2:])
