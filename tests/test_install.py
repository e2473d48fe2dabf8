"""The wheel, installed outside the checkout. Its environment borrows only the dependencies from this one."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

import pytest
from problems import BEAM_PF

ROOT = Path(__file__).parents[1]


def run(*command, cwd):
    environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def tracked():
    if (ROOT / ".git").exists():
        names = run("git", "ls-files", "-z", cwd=ROOT).split("\0")
    else:  # an unpacked archive
        package = (path for path in (ROOT / "activerel").rglob("*") if "__pycache__" not in path.parts)
        names = ["pyproject.toml", "README.md", *(path.relative_to(ROOT).as_posix() for path in package)]
    return [name for name in names if (ROOT / name).is_file()]


@pytest.fixture(scope="module")
def wheel(tracked, tmp_path_factory):
    source = tmp_path_factory.mktemp("source")
    for name in tracked:
        (source / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, source / name)
    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", cwd=source)
    return next((source / "dist").glob("*.whl"))


def test_the_wheel_has_every_file_of_the_package_and_nothing_else(wheel, tracked):
    with zipfile.ZipFile(wheel) as archive:
        shipped = {name for name in archive.namelist() if ".dist-info/" not in name}
    assert shipped == {name for name in tracked if name.startswith("activerel/")}
    assert shipped >= {f"activerel/{name}" for name in ("py.typed", "cli/starters/problem.txt", "report/style.css")}


def test_the_installed_command_goes_from_init_to_the_report(wheel, tmp_path):
    home, work = tmp_path / "environment", tmp_path / "my work"
    work.mkdir()
    venv.create(home, symlinks=os.name != "nt")
    paths = sysconfig.get_paths("venv", {"base": home, "platbase": home})
    python = shutil.which("python", path=paths["scripts"])
    run(sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", "--no-index", wheel, cwd=work)
    # Python does not read the .pth files of a folder that is added this way, so an editable install stays unseen.
    borrowed = {sysconfig.get_path("purelib"), sysconfig.get_path("platlib")}
    Path(paths["purelib"], "dependencies.pth").write_text("\n".join(borrowed), encoding="utf-8")
    origin = run(python, "-c", "import importlib.util as u; print(u.find_spec('activerel').origin)", cwd=work)
    assert Path(origin.strip()).resolve().is_relative_to(home.resolve())

    command = shutil.which("activerel", path=paths["scripts"])
    run(command, "init", cwd=work)
    result = json.loads(run(command, "run", "problem.toml", "--out", "out", "--json", cwd=work))
    assert result["converged"] and result["pf"] == pytest.approx(BEAM_PF, rel=0.1)
    assert {path.name for path in (work / "out").iterdir()} >= {"result.json", "curve.csv", "report.html", "calls.db"}
    style = (ROOT / "activerel" / "report" / "style.css").read_text(encoding="utf-8")
    assert style in (work / "out" / "report.html").read_text(encoding="utf-8")
