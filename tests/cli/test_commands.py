"""The commands, as a user types them."""

import csv
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import openpyxl
import psutil
import pytest
from scipy import special
from typer.testing import CliRunner

import activerel as ar
from activerel import config
from activerel.analysis import METHODS
from activerel.cli import app, options

INPUTS = """\
[inputs]
R = { distribution = "normal", mean = 5, std = 0.8 }
S = { distribution = "normal", mean = 3, std = 0.6 }
[analysis]
seed = 0
"""
PF = special.ndtr(-2)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    model('expression = "R - S"')


def model(lines):
    Path("p.toml").write_text(f"{INPUTS}[model]\n{lines}")


def command(line, code=0):
    done = CliRunner().invoke(app, line, catch_exceptions=False)
    assert done.exit_code == code, done.output
    return done


def rows(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def test_run_prints_one_object_fills_the_folder_and_resumes():
    done = command("run p.toml --method lean --json --out 'my out'")
    first = json.loads(done.stdout)
    assert first["converged"] and first["interval"][0] <= first["pf"] == pytest.approx(PF, rel=0.05)
    assert first["beta"] == pytest.approx(2, abs=0.03) and "band" in done.stderr
    assert ar.Result.load("my out/result.json").pf == first["pf"] == float(rows("my out/curve.csv")[-1]["pf"])
    assert "<html" in Path("my out/report.html").read_text(encoding="utf-8")
    assert (
        f"0, and {first['calls']} from the store"
        in command("run p.toml --method lean --store 'my out/calls.db'").stdout
    )
    command("export 'my out' calls.csv")
    assert [float(r["R"]) - float(r["S"]) - float(r["g"]) for r in rows("calls.csv")] == [0] * first["calls"]


def test_a_changed_formula_or_version_is_refused_but_not_its_spacing():
    run = "run p.toml --method form --store calls.db --json"
    command(run)
    model('expression = "(R-S)"')
    assert json.loads(command(run).stdout)["calls"] == 0
    for lines in ('expression = "R - 1.1 * S"', 'expression = "R - S"\nversion = 2'):
        model(lines)
        assert "--same-model" in command(run, 2).stderr
    assert "from the store" in command("check p.toml --call --store calls.db --same-model").stdout
    assert json.loads(command(f"{run} --same-model").stdout)["calls"] == 0


def test_exit_codes():
    assert not json.loads(command("run p.toml --set max_calls=3 --json", 3).stdout)["converged"]
    for line in ("run q.toml", "run p.toml --method frm", "run p.toml --set x", "run p.toml --out p.toml", "run ."):
        done = command(line, 2)
        assert done.stderr.startswith("Error: ") and not done.stdout
    Path("m.py").write_text("def g(R, S):\n    raise RuntimeError('no licence')")
    model('python = "m.py:g"')
    assert "no licence" in command("run p.toml", 1).stderr
    assert not list(Path().glob("activerel-*"))


@pytest.mark.parametrize("ending", ["budget", "slow", "bug"])
def test_a_run_with_no_store_keeps_the_calls_that_are_worth_it(ending, monkeypatch):
    Path("m.py").write_text("def g(R, S):\n    return R - S")
    model('python = "m.py:g"')
    if ending == "budget":
        said = command("run p.toml --set max_calls=3", 3).stderr
    elif ending == "slow":
        command("run p.toml --method lean")
        assert not list(Path().glob("activerel-*"))
        monkeypatch.setattr("activerel.cli.stores._QUICK_SECONDS", 0)
        said = command("run p.toml --method lean").stderr
    else:
        monkeypatch.setattr(sys.modules["activerel.cli.run"], "answered", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError) as raised:
            command("run p.toml --set max_calls=3")
        said = raised.value.__notes__[0]
    assert ar.Store(said.partition('--store "')[2].partition('"')[0]).count() >= 3


def test_calls_told_beside_the_file_are_not_passed_over_in_silence():
    Path("old.csv").write_text("R,S,g\n5,3,2")
    assert not command("tell p.toml old.csv").stderr
    for line in ("run p.toml --method form", "ask p.toml --out results"):
        assert '--store "p.calls.db"' in command(line).stderr
        assert "not used" not in command(f"{line} --store p.calls.db").stderr


def test_tell_notices_other_units_and_two_margins():
    Path("old.csv").write_text("R,S,g\n5000,3000,2000")
    assert "units" in command("tell p.toml old.csv").stderr
    Path("old.csv").write_text("R,S,g,resistance,load\n4,3,1.00,4.004,2.996\n5,3,0.6,5,3")
    assert "row 3: g is 0.6, but resistance - load is 2" in command("tell p.toml old.csv", 2).stderr


def test_check_calls_the_model_only_when_asked():
    Path("m.py").write_text("def g(R, S):\n    open('called', 'w').close()\n    return S - R")
    model('python = "m.py:g"')
    shown = command("check p.toml --method mcs").stdout
    assert "3.432 to 6.568" in shown and "100,000 calls" in shown and not Path("called").exists()
    shown = command("check p.toml --call").stdout
    assert "g = -2 " in shown and "sign reversed" in shown


def test_every_method_is_listed_described_and_costed():
    listed = command("methods").stdout
    for name in METHODS:
        assert f"\n{name} " in f"\n{listed}" and command(f"methods {name}").stdout
        assert (
            "calls" in command(["check", str(Path(__file__).parents[2] / "configs/beam.toml"), "--method", name]).stdout
        )
    assert ">>>" not in command("methods auto").stdout
    assert "max_calls" in listed and "Did you mean 'form'" in command("methods from", 2).stderr


def test_the_starting_files_describe_one_beam():
    for kind in ("expression", "python", "command"):
        command(f"init 'new dir/a {kind}.toml' --model {kind}")
        # By hand, at the medians: 179.107e6 × 0.19975 × 0.039801² / 4 = 14,169 N m against 6,325 N m.
        expected = "9.91" if kind == "command" else "784"
        assert f"g = {expected}" in command(f"check 'new dir/a {kind}.toml' --call").stdout
    for kind in ("umbridge", "manual"):
        command(f"init {kind} --model {kind}")
        assert (config.load(f"{kind}.toml").problem.model is None) == (kind == "manual")
    assert "exists already" in command("init p.toml", 2).stderr


def test_ask_and_tell_through_a_european_spreadsheet():
    model("")
    for _ in range(20):
        done = command("ask p.toml --count 4 --method lean --json")
        said = json.loads(done.stdout)
        if said["finished"]:
            break
        asked = rows("p.points.csv")
        assert [int(row["id"]) for row in asked] == [point["id"] for point in said["pending"]]
        lines = [f"{r['id']};{float(r['R']):.5f};{float(r['S']):.5f};{float(r['R']) - float(r['S'])}" for r in asked]
        lines[1:2] = [line.rpartition(";")[0] + ";" for line in lines[1:2]]  # this one is still running
        Path("back.csv").write_text("\n".join(["Results", "ID;r;s;G", *reversed(lines)]).replace(".", ","), "utf-16")
        assert f"{min(len(asked) - 1, 1)} still open" in command("tell p.toml back.csv").stdout
        assert command("tell p.toml back.csv").stdout.startswith("0 new")
    assert said["converged"] and said["pf"] == pytest.approx(PF, rel=0.06) and rows("p.points.csv") == []
    command(f"ask p.toml --method lean {done.stderr[done.stderr.index('--store') :]}")
    assert ar.Result.load("results").pf == said["pf"]


def test_ask_never_overwrites_results_and_tell_notices_shuffled_ids():
    model('system = "series"\nmodes = ["bending", "shear"]')
    command("ask p.toml -n 2")
    header, first, second = Path("p.points.csv").read_text().splitlines()
    assert header == "id,R,S,g.bending,g.shear"
    Path("p.points.csv").write_text(f"{header}\n{first[:-1]}1,2\n{second[:-1]}failed,")
    assert "activerel tell" in command("ask p.toml", 2).stderr
    Path("wrong.csv").write_text(f"{header}\n2{first[1:-1]}1,2")
    assert "row 2: id 2 was asked at" in command("tell p.toml wrong.csv", 2).stderr
    assert command("tell p.toml p.points.csv").stdout.startswith("2 new")
    command("ask p.toml")
    assert [row["id"] for row in rows("p.points.csv")] == ["3"]


def test_results_told_from_a_workbook_or_without_out_reach_the_store_that_asked():
    model("")
    assert 'activerel tell p.toml "my out/points.csv" --out "my out"' in command(
        "ask p.toml --out 'my out'"
    ).stderr.replace("\\", "/")
    table = Path("my out/points.csv")
    table.write_text(table.read_text().rstrip() + "1.5")
    assert "comes first" in command("tell 'my out/points.csv' p.toml", 2).stderr
    command("tell p.toml 'my out/points.csv'")
    command("ask p.toml --out 'my out' --table points.xlsx")
    book = openpyxl.load_workbook("points.xlsx")
    book.active["D2"] = 2.5
    book.save("points.xlsx")
    assert "activerel tell" in command("ask p.toml --out 'my out' --table points.xlsx", 2).stderr
    command("tell p.toml points.xlsx --out 'my out'")
    assert ar.Store("my out/calls.db").count() == 2 and not Path("p.calls.db").exists()


def test_export_overwrites_only_an_earlier_export():
    command("run p.toml --method form --store calls.db")
    Path("points.csv").write_text("id,R,S,g\n1,5,3,2\n")
    before = [Path(name).read_bytes() for name in ("p.toml", "points.csv")]
    for line in ("calls.db p.toml", "calls.db points.csv", "p.toml calls.csv"):
        assert "damaged" not in command(f"export {line}", 2).stderr
    assert before == [Path(name).read_bytes() for name in ("p.toml", "points.csv")]
    assert command("export calls.db calls.xlsx").stdout == command("export calls.db calls.xlsx").stdout


def test_a_ratio_in_place_of_a_margin_is_pointed_out():
    assert "ratio" not in command("run p.toml --method form --set on=model").stdout
    model('expression = "1 + S / R / 2"')
    Path("p.toml").write_text(Path("p.toml").read_text().replace("std = 0.8", "std = 0.1"))
    assert "no ratio" in command("run p.toml --method form").stdout


def test_a_general_setting_given_as_an_option_is_told_its_place():
    assert "--seed" in command("run p.toml --set seed=1", 2).stderr


def test_set_reads_a_value_as_a_file_does():
    beam = Path(__file__).parents[2] / "configs/beam.toml"
    setup = options.load(beam, None, ["Tolerance = 2%", "expansion=KL", "times=[5]", "max-calls=1e2"], None)
    assert setup.options == {"tolerance": 0.02, "expansion": ar.KL(), "times": [5], "max_calls": 100}
    assert options.load(beam, None, ["times=2.5, 5"], None).options == {"times": [2.5, 5]}
    assert "'0,05'" in command("run p.toml --set tolerance=0,05", 2).stderr


def test_a_method_describes_the_options_that_it_inherits():
    assert all(f"    {key}: " in command("methods sorm").stdout for key in ("formula", "t", "difference_step"))


def test_a_model_given_in_place_of_its_problem_file():
    Path("m.py").write_text("def g(R, S):\n    return R - S")
    assert "activerel init" in command("run m.py", 2).stderr


def test_a_comparison_points_out_a_guessed_code_page():
    Path("c.toml").write_text('title = "балка"\nproblems = ["p.toml"]\nmethods = ["form"]', encoding="cp1251")
    assert "UTF-8" in command("compare c.toml --out c --seeds 1 --workers 1").stderr


def test_earlier_runs_spare_calls():
    grid = [(r, s) for r in (3, 4, 5, 7) for s in (2, 3.5, 4.5)]
    Path("old.tsv").write_text("S\tR\tresistance\tload\n" + "".join(f"{s}\t{r}\t{r}\t{s}\n" for r, s in grid))
    command("tell p.toml old.tsv --store calls.db")
    result = json.loads(command("run p.toml --method lean --store calls.db --json").stdout)
    assert result["calls"] <= 2 and result["pf"] == pytest.approx(PF, rel=0.05)


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT to a process group")
def test_ctrl_c_ends_the_workers_prints_the_estimate_and_says_how_to_resume(tmp_path):
    Path("m.py").write_text(
        "import os, time\nprint('chatter')\n"
        "def g(R, S):\n"
        "    os.write(1, b'more chatter')\n"
        "    open(f'call {R} {S}', 'w').close()\n"
        "    if os.path.exists('slow') and sum(name.startswith('call ') for name in os.listdir()) > 6:\n"
        "        open(f'busy {os.getpid()}', 'w').close()\n"
        "        time.sleep(120)\n"
        "    return R - S\n"
    )
    Path("slow").touch()
    model('python = "m.py:g"')
    line = "run p.toml --json --set initial=8 --workers 2"
    with subprocess.Popen(
        [sys.executable, "-m", "activerel", *line.split()],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | {"TMPDIR": str(tmp_path)},
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while not (busy := list(Path().glob("busy *"))) and process.poll() is None:
            time.sleep(0.05)
        os.killpg(process.pid, signal.SIGINT)
        out, err = process.communicate(timeout=60)
    so_far = json.loads(out)
    assert process.returncode == 130 and "Traceback" not in err and not so_far["converged"] and so_far["pf"] > 0
    assert not psutil.pid_exists(int(busy[0].name.split()[1]))
    Path("slow").unlink()
    resumed = json.loads(command(f"{line[:-12]} {err[err.index('--store') :].strip().rstrip('.')}").stdout)
    assert resumed["converged"] and resumed["details"]["stored_calls"] == so_far["calls"] >= 5


def test_help_does_not_load_torch():
    code = "import sys, activerel.cli\ntry: activerel.cli.main()\nfinally: assert 'torch' not in sys.modules"
    done = subprocess.run([sys.executable, "-c", code, "--help"], capture_output=True, text=True)
    assert done.returncode == 0 and all(name in done.stdout for name in ("init", "check", "run", "ask", "tell"))
    assert "...\n" not in done.stdout.partition("Commands:")[2]
