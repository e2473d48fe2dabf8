"""Draws the pictures in docs/images. The jobs of the gallery need CalculiX, and take about ten minutes on one core.

python experiments/gallery.py              all pictures
python experiments/gallery.py wall beam    only these

Each job keeps its calls and its result under out/gallery, so a stopped command goes on where it was. Delete that folder
to run them anew.
"""

import argparse
import io
import re
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

import activerel as ar
from activerel import benchmarks
from activerel.report.design import beta_against

ROOT = Path(__file__).parents[1]
OUT = ROOT / "out" / "gallery"
SEED = 1000


def job(file: str, command: str = "run") -> ar.Result:
    """Return the result of a problem file in configs/."""
    out = OUT / Path(file).stem
    if not (out / "result.json").exists():
        words = [command, f"configs/{file}", "--seed", str(SEED), "--out", str(out)]
        subprocess.run([sys.executable, "-m", "activerel", *words], cwd=ROOT, check=True)
    return ar.Result.load(out)


def kept(name: str, analyse: Callable[[], ar.Result]) -> ar.Result:
    """Return the result of an analysis in Python."""
    if not (file := OUT / name / "result.json").exists():
        analyse().save(file)
    return ar.Result.load(file)


def headline(ax: Axes, result: ar.Result, subject: str = "") -> None:
    """Put β and the calls in the title."""
    text = f"{subject or f'β = {result.beta:.2f}'}, from {result.calls} model calls"
    ax.set_title(text + " (not converged)" * (not result.converged), loc="left", size="medium", weight="bold")


def asked(file: str, left: Axes, right: Axes) -> None:
    """Draw Pf over time, and the file's first answer."""
    result = job(file)
    headline(result.plot("pf", ax=left), result)
    result.answers[0].plot(right)


def wall(left: Axes, right: Axes) -> None:
    """Draw the runs of the wall in a fire, and its β."""
    result = job("calculix/wall.toml")
    result.plot("responses", ax=left).set_ylabel("Temperature of the bars (°C)")
    headline(result.plot("beta", ax=right), result)


def inspected_wall(left: Axes, right: Axes) -> None:
    """Draw Pf before and after the inspections, and how the second settled."""
    result = job("inspected-wall.toml")
    result.plot("updating", ax=left).set_xlim(left=10)
    headline(result.plot("convergence", ax=right), result, f"Inspect at {result.answers[0].value:.1f} years")


def design(left: Axes, right: Axes) -> None:
    """Draw the column's β against its side, and its sensitivity factors."""
    result = job("design-column.toml", "design")
    beta_against(result, "b", left)
    headline(left, result, f"b = {result.design['values']['b']:.2f} mm")
    result.answers[0].plot(right)


def beam(left: Axes, right: Axes) -> None:
    """Draw the corroding beam of the README beside its reference."""
    case = benchmarks.get("beam-10y")
    result = kept("beam", lambda: ar.analyze(case.problem, rng=SEED))
    times, pf = zip(*case.earlier, (10, case.reference), strict=True)
    left.plot(times, pf, "k*", markersize=8, label="Reference, 1.3 million paths", clip_on=False, zorder=3)
    headline(result.plot("pf", ax=left), result, "A corroding beam")
    result.plot("convergence", ax=right)


def updating(ax: Axes) -> None:
    """Draw the first example of the page on updating."""

    def example() -> ar.Result:
        names: dict[str, Any] = {}
        page = (ROOT / "docs" / "updating.md").read_text("utf-8")
        exec(re.findall(r"```python\n(.*?)```", page, re.DOTALL)[0], names)
        return names["result"]

    kept("updating", example).plot("updating", ax=ax)


PICTURES: dict[str, Callable[..., None]] = {
    "cantilever": lambda left, right: asked("calculix/cantilever.toml", left, right),
    "wall": wall,
    "floor-beam": lambda left, right: asked("floor-beam.toml", left, right),
    "inspected-wall": inspected_wall,
    "design": design,
    "beam": beam,
    "updating": updating,
}


def main() -> None:
    """Draw the pictures that are asked for, with few colours so that they stay small."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="PICTURE", help=", ".join(PICTURES))
    names = parser.parse_args().names
    for name in set(names) - set(PICTURES):
        parser.error(f"There is no picture {name!r}. Choose from: {', '.join(PICTURES)}.")
    mpl.rcParams["font.size"] = 9
    for name in names or PICTURES:
        count, buffer = PICTURES[name].__code__.co_argcount, io.BytesIO()
        figure = Figure((3 + 2.7 * count, 3.2), layout="constrained")
        PICTURES[name](*figure.subplots(1, count, squeeze=False)[0])
        figure.savefig(buffer, format="png", dpi=130)
        few = Image.open(buffer).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
        few.save(ROOT / "docs" / "images" / f"{name}.png", optimize=True)


if __name__ == "__main__":
    main()
