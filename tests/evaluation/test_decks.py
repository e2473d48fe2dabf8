"""The solver gets the number that was meant, and is read for the number that it gave."""

import io
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from typer.testing import CliRunner

import activerel as ar
from activerel import config
from activerel.cli import app
from activerel.evaluation import Command, Output
from activerel.evaluation.fields import Field, fit, sample_inputs
from activerel.tables import read_table

PYTHON = [sys.executable, "-I", "-S", "-c"]
LOAD = ar.Normal(mean=-2000, std=600)
TOUCHING = "-4.10000E-0032.20000E-004"


def program(code, folder, *arguments, **options):
    return Command([*PYTHON, code, *arguments], home=folder, **options)


def read(folder, text, **where):
    (folder / "out").write_text(text, encoding="utf-8")
    return Output("out", **where).read(folder)


def check(field, x, time=None):
    model = Command(["solver", field], margin=lambda output, x, other: output)
    return model.check(ar.Problem(model, {"x": x, "other": LOAD}, time))


@pytest.mark.parametrize(
    ("field", "x", "time", "message"),
    [
        ("{{x:8.2E}}", LOAD, None, r"8 columns.*takes 9.*\{\{x:fit8\}\}"),
        ("{{x:10.4E}}", ar.Normal(mean=5000, std=800), None, "takes 11"),  # negative past 6 standard deviations
        ("{{x:<8.3f}}", ar.Lognormal(mean=3000, cov=0.3), None, "takes 9"),
        ("{{x:8}}", LOAD, None, "8 columns"),
        ("{{x:6.1f}}", 210000, None, "takes 8"),
        ("{{t:5.2f}}", 1, ar.Time(0, 100, nodes=11), "t = 100 takes 6"),
        ("{{x:fit4}}", ar.Normal(mean=-2e11, std=1e10), None, "wider field"),
        ("{{x:.3f}}", ar.Normal(mean=0.012, std=0.001), None, "standard deviations"),
        ("{{x:.2e}}", ar.Normal(mean=1000, std=2), None, "standard deviations"),
        ("{{x:fit8}}", ar.Normal(mean=1e6, std=1), None, "wider field"),
        ("{{x:.4f}}", ar.Lognormal(mean=0.03, cov=2), None, "standard deviations"),  # only its lower tail is lost
        ("{{x:.4f}}", 1.2e-5, None, "as 0.0000"),
        ("{{t:.0f}}", 1, ar.Time(2020, 2030, nodes=41), "writes t"),
    ],
)
def test_a_field_that_cannot_hold_its_input_is_refused(field, x, time, message):
    with pytest.raises(ar.InputError, match=message):
        check(field, x, time)


def test_the_check_comes_before_any_call_and_a_fitted_field_gives_the_right_answer(tmp_path):
    file = tmp_path / "problem.toml"
    file.write_text(f"""
[inputs]
R = {{ distribution = "normal", mean = 5000, std = 800 }}
F = {{ distribution = "normal", mean = -2000, std = 600 }}
[model]
command = {[*PYTHON, "print(open('deck').read(8))"]}
template = "deck"
expression = "R + output"
keep = true
version = 1
""")
    (tmp_path / "deck").write_text("{{F:8.2E}}")
    for command in (["check"], ["run", "--no-store"]):
        done = CliRunner().invoke(app, [*command, str(file)])
        assert done.exit_code == 2 and "deck: {{F:8.2E}} has 8 columns" in done.output
    with pytest.raises(ar.InputError, match="8 columns"):
        ar.analyze(config.load(file).problem, store=tmp_path / "db")
    assert {path.name for path in tmp_path.iterdir()} == {"deck", "problem.toml"}
    (tmp_path / "deck").write_text("{{F:fit8}}")
    assert ar.analyze(config.load(file).problem, "form").pf == pytest.approx(stats.norm.sf(3), rel=1e-3)


def test_a_gradient_steps_over_the_rounding_of_a_field(tmp_path):
    model = program("import sys; print(sys.argv[1])", tmp_path, "{{S:.2f}}", margin=lambda output, R: R - output)
    problem = ar.Problem(model, {"S": ar.Normal(mean=3, std=1), "R": ar.Normal(mean=7, std=1)})
    assert ar.analyze(problem, "form").beta == pytest.approx(4 / 2**0.5, abs=0.02)


def test_a_process_is_checked_over_the_whole_period():
    load = ar.Process(ar.Normal(mean=lambda t: 10 + 10 * t, std=1), ar.SquaredExponential(5))
    assert check("{{x:6.3f}}", load, ar.Time(0, 5, nodes=11)) == pytest.approx(5e-4, rel=0.1)
    with pytest.raises(ar.InputError, match="takes 7"):
        check("{{x:6.3f}}", load, ar.Time(0, 10, nodes=11))


@pytest.mark.parametrize(
    ("field", "x"),
    [
        *((field, LOAD) for field in ("{{x}}", "{{x:fit8}}", "{{x:NASTRAN8}}", "{{x:10.3E}}", "{{x:+010.1f}}")),
        ("{{x:fit8}}", ar.Lognormal(mean=210e9, cov=0.05)),
        ("{{x:.4f}}", stats.uniform(0, 1)),
        ("{{x:.4f}}", stats.expon()),
        ("{{x:8.4f}}", ar.Lognormal(mean=0.1, cov=0.3)),
        ("{{x:4.1f}}", 0),
        ("{{x:.4e}}", 1 / 3),
    ],
)
def test_a_field_that_holds_its_input_passes(field, x):
    assert check(field, x) <= 0.01


def test_a_function_of_the_inputs_can_be_checked_like_an_input():
    inputs = {"t0": ar.Normal(mean=12, std=0.5), "rate": ar.Lognormal(mean=0.1, cov=0.3)}
    samples = sample_inputs(ar.Problem(None, inputs, ar.Time(0, 50, nodes=51)))
    thickness = samples["t0"] - samples["rate"] * samples["t"]
    assert Field("thickness", "8.3f").check(thickness) < 0.01
    for style, message in (("6.3f", "takes 7"), ("8.1f", "standard deviations")):
        with pytest.raises(ar.InputError, match=message):
            Field("thickness", style).check(thickness)


def test_a_value_that_is_too_wide_never_reaches_the_solver(tmp_path):
    command = program("print(1)", tmp_path, "{{F:8.2E}}")
    with pytest.raises(ar.ModelError, match="takes 9"):
        ar.analyze(ar.Problem(lambda F: command(F=F), {"F": LOAD}), "mcs", on_failure="failure", rng=0)
    assert not list(tmp_path.iterdir())


def test_a_thousands_separator_is_refused():
    with pytest.raises(ar.InputError, match=r"12,345\.68"):
        Command(["solver", "{{F:,.2f}}"])


@given(st.floats(-1e300, 1e300), st.integers(8, 24), st.booleans())
def test_no_python_format_fits_more_digits(value, width, nastran):
    text = fit(value, width, "" if nastran else "E")
    assert len(text) == width and "." in text and not (nastran and "E" in text)
    body = text.strip()
    number = float(body[0] + body[1:].replace("-", "E-").replace("+", "E+") if nastran else text)
    others = [format(value, f"#.{digits}{kind}") for kind in "Ef" for digits in range(width)]
    assert abs(number - value) <= min(abs(float(other) - value) for other in others if len(other) <= width)


@pytest.mark.parametrize(
    ("text", "where", "value"),
    [
        ("4.125-3\n", {}, 0.004125),
        ("S = 4.125-3", {"pattern": "S = {number}"}, 0.004125),
        ("S = -.5+10 Pa", {"pattern": "{number} Pa"}, -5e9),
        ("S = 4.-3.", {"pattern": "S = {number}"}, 0.004),
        ("S = 0.125E 03", {"pattern": "S = {number}"}, 125),
        ("S = −4.5", {"pattern": "{number}$"}, -4.5),
        ('{"s": "4.125-3"}', {"key": "s"}, 0.004125),
        ("12.500-13.250", {"pattern": "^{number}"}, 12.5),
        ("12.50-3.250", {"pattern": "{number}", "pick": "last"}, -3.25),
        (TOUCHING, {"pattern": "^{number}"}, -0.0041),
        (TOUCHING, {"pattern": "{number}", "pick": "last"}, 0.00022),
        (TOUCHING, {"pattern": "^(.{13})"}, -0.0041),
        (TOUCHING, {"pattern": "^.{13}{number}"}, 0.00022),
        (TOUCHING, {"pattern": r"(\d\.\d{5}E-\d{3})$"}, 0.00022),
        (f" -1        21{TOUCHING}", {"pattern": r"^ -1\s+21{number}"}, -0.0041),
        ("123.456789.012", {"pattern": r"^(\d+\.\d{3})"}, 123.456),
        (" 4.125-31.5000-2", {"pattern": "^(.{8})"}, 0.004125),
        (" 4.125-31.5000-2", {"pattern": "^.{8}(.{8})"}, 0.015),
        ("1,25000E+02", {}, 125),
        ("S = 1,25000E+02 kN", {"pattern": "{number} kN"}, 125),
        ("S = -12,5; 3", {"pattern": "S = {number}", "decimal": ","}, -12.5),
        ("1,2e-05", {"pattern": "^1,{number}"}, 2e-5),
        ("7,25", {"pattern": "^{number}", "decimal": "."}, 7),
        ("1.5,2.5", {"pattern": "{number}$"}, 2.5),
    ],
)
def test_a_number_is_read_whole(tmp_path, text, where, value):
    assert read(tmp_path, text, **where) == value


@pytest.mark.parametrize(
    ("text", "pattern"),
    [
        ("4.125-3", r"^(\d\.\d+)"),
        ("4.125-3", r"(-\d)"),
        ("4.125+3", r"(\d)$"),
        ("1.0E+3", ".*{number}"),
        ("1.0E-3", r"(-\d)"),
        ("4.125-31.500-2", "^{number}"),
        (" 4.125-3123.4567", "^ {number}"),
        ("1.0E+0212.5E+01", "^{number}"),
        ("123.456789.012", "^{number}"),
        (TOUCHING, "^(.{12})"),
        (TOUCHING, "^(.{8})"),
        ("1.2345E+03", "^(.{5})"),
        ("1,25 kN", "{number} kN"),
        ("1,234.5 kN", "{number} kN"),
        ("1'234.5", "^{number}"),
        ("1.#INF", "^{number}"),
        ("1.5x10^3", "^{number}"),
        ("1.25E+", "^{number}"),
    ],
)
def test_part_of_a_number_is_not_read(tmp_path, text, pattern):
    with pytest.raises(ar.ModelError, match="longer number"):
        read(tmp_path, text, pattern=pattern)


@given(
    st.lists(st.floats(-1e30, 1e30).filter(lambda x: not 0 < abs(x) < 1e-30), min_size=1, max_size=5),
    st.sampled_from(["E+0", "E+", "D+"]),
    st.sampled_from(".,"),
)
def test_touching_columns_are_told_apart(tmp_path_factory, values, exponent, mark):
    texts = [f"{value:.5E}" for value in values]
    line = "".join(texts).replace("E+", exponent).replace("E-", exponent.replace("+", "-")).replace(".", mark)
    folder, numbers = tmp_path_factory.getbasetemp(), [float(text) for text in texts]
    for pick, value in {"first": numbers[0], "last": numbers[-1], "max": max(numbers), "min": min(numbers)}.items():
        assert read(folder, line, pattern="{number}", pick=pick) == value


def saved(header, **options):
    np.savetxt(buffer := io.StringIO(), [[0, 7.5], [1, -2.5]], header=header, **options)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "text",
    [
        saved("time stress"),
        saved("time, stress"),
        saved("time,stress", delimiter=","),
        saved("time stress", delimiter=";"),
        saved("time\tstress", delimiter="\t", comments="#\t"),
        saved("time stress", comments="#"),
        saved("peak stress\nrun 3 of 5\ntime stress\ns MPa", comments="% ", footer=""),
        "# time stress\n[s] [MPa]\n0 7.5\n1 -2.5\n# end\n",
        "time,stress\ns,N/mm2\n0,7.5\n1,-2.5\n",
        "time;stress\n;(1/s)\n0;7,5\n1;-2,5\n",
        "stress history\n time   stress\n  (s)   (kN m)\n -----  ------\n 0  7.5\n 1  -2.5\n",
        "stress\nMPa\n.75+1\n-25.-1\n",
        "time stress\n0.0E+007.5E+00\n1.0E+00-2.5E+00\n",
        '# "stress","time",\n7.5,0,\n-2.5,1,\n',
        "#,stress,note\n1,7.5,\n2,-2.5,\n",
    ],
)
def test_a_solvers_table_is_read(tmp_path, text):
    assert [read(tmp_path, text, column="stress", pick=pick) for pick in ("first", "last")] == [7.5, -2.5]


def test_the_first_heading_behind_a_marker_is_found_in_any_table(tmp_path):
    (tmp_path / "runs.txt").write_text(saved("time [s] stress [MPa]"))
    assert read_table(tmp_path / "runs.txt", ["time [s]"]).numbers("time [s]").tolist() == [0, 1]


@pytest.mark.parametrize("row", ["NaN,NaN", "****,****", "first,diverged", "0,MPa", "#N/A,#N/A"])
@pytest.mark.parametrize("marker", ["", "# "])
def test_a_failed_first_row_is_not_taken_for_units(tmp_path, row, marker):
    with pytest.raises(ar.ModelError):
        read(tmp_path, f"{marker}time,stress\n{row}\n1,2\n", column="stress", pick="max")


def test_an_old_output_is_never_read(tmp_path):
    (tmp_path / "case").mkdir()
    for name, text in {"case/out.txt": "5", "case/log": "done", "deck": "{{a}}"}.items():
        (tmp_path / name).write_text(text)
    with pytest.raises(ar.ModelError, match=r"out\.txt does not exist"):
        program("", tmp_path, files=["case"], output=Output("case/out.txt"))()
    with pytest.raises(ar.ModelError, match="required text 'done'"):
        program("print(1)", tmp_path, files=["case"], require={"case/log": "done"})()
    with pytest.raises(ar.ModelError, match="still the template"):
        program("", tmp_path, template="deck", output=Output("deck"))(a=1)
    assert program("open('deck', 'a').write('2')", tmp_path, template="deck", output=Output("deck"))(a=1) == 12
    assert (tmp_path / "case/out.txt").read_text() == "5"


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"require": ["S =", "Job finished"]}, "required text 'Job finished'"),
        ({"forbid": "*ERROR"}, r"forbidden text '\*ERROR' is in stderr"),
        ({"forbid": {"job.msg": ["fatal", "zu groß"]}}, r"'zu groß' is in job\.msg"),
        ({"require": {"job.sta": "S ="}}, r"not in job\.sta"),
        ({"require": {"job.msg": "Schritt"}, "forbid": ["zu groß", "σ"]}, None),
    ],
)
def test_a_solver_that_gives_up_with_exit_code_0_has_failed(tmp_path, rules, message):
    code = """import sys
print('S = 1\\nS = 2 ?'); print('*ERROR: too many cutbacks', file=sys.stderr)
open('job.msg', 'w', encoding='utf-16').write('Schritt zu gro\\xdf')"""
    model = program(code, tmp_path, output=Output(pattern="S = {number}", pick="last"), **rules)
    if message is None:
        assert model() == 2
    else:
        with pytest.raises(ar.ModelError, match=message):
            model()


def test_the_new_options_count_as_a_change_of_the_model_only_where_they_are_set():
    plain = Command(["solver"]).fingerprint()
    assert set(plain) == {"command", "template", "files", "output", "margin"}
    assert plain["output"] == {"output": "Output(file='stdout.txt', key=None, column=None, pattern=None, pick=None)"}
    for options in ({"forbid": "x"}, {"require": "x"}, {"output": Output(decimal=",")}):
        assert Command(["solver"], **options).fingerprint() != plain


def test_the_starter_shows_the_options_and_they_work_from_the_file(tmp_path):
    file = tmp_path / 'my "beam".toml' if sys.platform != "win32" else tmp_path / "beam.toml"
    assert CliRunner().invoke(app, ["init", str(file), "--model", "command"]).exit_code == 0
    text, point = file.read_text(), {"fy": 180e6, "b0": 0.2, "h0": 0.04, "F": 3500, "span": 5, "t": 0}
    assert all(word in text for word in ("require =", "forbid =", "fit8", "decimal ="))
    assert config.load(file).problem.model(**point) == pytest.approx(180e6 - 4 * (4375 + 1962.5) / 3.2e-4)
    file.write_text(text.replace("*ERROR", "STRESS"))
    with pytest.raises(ar.ModelError, match=r"forbidden text 'STRESS' is in result\.txt"):
        config.load(file).problem.model(**point)
    file.write_text(text.replace('"Analysis complete"', '{ job.sta = "done" }'))
    with pytest.raises(ar.InputError, match=r"model: require.*in quotes"):
        config.load(file)
