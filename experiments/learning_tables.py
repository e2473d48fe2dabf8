"""The tables of the learning methods, for figures.py."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from activerel import benchmarks
from activerel.analysis import configure
from activerel.benchmarks import practice, static, transient, traps
from activerel.comparison import Comparison, Summary, compare
from activerel.report.tables import Table
from activerel.report.text import MISSING
from activerel.surrogate import Averaged, Priors

FIRST_SEED = 30_000  # no setting was tuned on these seeds
LATER_SEED = FIRST_SEED + 100  # for histories and design, where the first seeds did serve to find a rule
PAPER = ("polynomial", "beam-10y", "tube", "dome")
MORE = ("beam-20y", "beam-20y-monthly", "beam-30y", "truss23", "pipeline", "beam-rare", "tube-two-loads")
PUBLISHED = ("bridge", "pipeline-joint", "tube-201", "frame-stand-in", "wing-stand-in")
_NEVER = 1e-30
_WORDS = ("decoupling", "Kriging")  # methods whose names are no abbreviations
ABLATIONS: dict[str, tuple[str, dict[str, Any]]] = {
    "The audit": ("hidden-mode", {"audit": False}),
    "Pieces": ("slope", {"kernel": Averaged(kinks=False)}),
    "Strong and known warps": ("miner-black-box", {"priors": ("strong", "ratio", "quotient")}),
    "The ridge": ("footbridge", {"priors": ("ridge",)}),
    "Resets": ("repaired", {"priors": ("reset",)}),
    "Averaging, against one kernel": ("second-order-black-box", {"kernel": "squared-exponential"}),
    "Variance reduction, against U": ("tube", {"learning": "u"}),
    "The small design, against 12 points": ("tube", {"design": "latin-hypercube", "initial": 12}),
}


def run(out: Path, names: Sequence[str], seeds: int, methods: Any = "auto", first: int = FIRST_SEED) -> Comparison:
    """Run what the folder does not hold yet."""
    return compare(list(names), methods, seeds=list(range(first, first + seeds)), out=out)


def early(comparison: Comparison, summary: Summary) -> str:
    """Return how many of the bands at earlier times held their reference, allowing that 1% of error."""
    held = [
        np.interp(t, r.curve.times, r.curve.band[0]) <= 1.01 * pf
        and 0.99 * pf <= np.interp(t, r.curve.times, r.curve.band[1])
        for r in comparison.runs
        if (r.problem, r.method) == (summary.problem, summary.method) and r.curve and r.curve.band
        for t, pf in benchmarks.get(r.problem).earlier
    ]
    return f"{sum(held)}/{len(held)}" if held else MISSING


def judged(s: Summary) -> list[str]:
    """Return the calls, the RMS error, and the runs that covered, converged and were wrong."""
    counts = round(np.nan_to_num(s.coverage) * s.runs), s.converged, s.wrong
    return [
        f"{s.calls_mean:.1f}",
        f"{s.rms_error:.1%}" if s.converged else MISSING,
        *(f"{count}/{s.runs}" for count in counts),
    ]


def best_published(name: str) -> str:
    """Return the fewest calls that a paper reports, with its method, and with its error if that is over 10%."""
    benchmark = benchmarks.get(name)
    if not (best := min(benchmark.published, key=lambda row: row.calls, default=None)):
        return MISSING
    error, method = best.pf / benchmark.reference - 1, best.method if best.method in _WORDS else best.method.upper()
    return f"{best.calls:,g} ({method}{f', {error:+.0%}' * (abs(error) > 0.1)})"


def scores(names: Sequence[str], seeds: int, methods: Any, out: Path, first: int = FIRST_SEED) -> str:
    """Return one row for each problem and method."""
    comparison, rows = run(out, names, seeds, methods, first), []
    for s in comparison.summary:
        label = s.problem if methods == "auto" else f"{s.problem}, `{s.method}`"
        rest = [early(comparison, s), best_published(s.problem)]
        rows.append([label, f"{s.reference:.2e}", *judged(s), *rest])
    header = ["Problem", "Pf", "Calls", "RMS error", "Covered", "Converged", "Wrong", "Early"]
    header += ["Fewest published calls"]
    used = [i for i in range(len(header)) if any(row[i] != MISSING for row in rows)]
    return Table([header[i] for i in used], [[row[i] for i in used] for row in rows]).markdown()


def headline(out: Path) -> str:
    """Return the README's table, from the same runs as the others."""
    smooth, hard = run(out, PAPER, 10).summary, ("miner", "girder", "snap-through", "frame")
    rows = [[s.problem, *judged(s)[:2], best_published(s.problem)] for s in (*smooth, *run(out, hard, 3).summary)]
    return Table(["Problem", "Calls", "RMS error in Pf", "Fewest published calls"], rows).markdown()


def ablation(out: Path) -> str:
    """Return the figures without each part, on a problem of the kind that it is for."""
    rows = []
    for part, (name, options) in ABLATIONS.items():
        if "priors" in options:
            options = {"kernel": Averaged(priors=Priors(**dict.fromkeys(options["priors"], _NEVER)))}
        without = run(out, [name], 3, {"without": configure("auto", max_calls=80, **options)}).summary[0]
        rows.append([part, name, *judged(without)])
    return Table(
        ["Without", "Problem", "Calls", "RMS error", "Covered", "Converged", "Wrong"], rows, names=2
    ).markdown()


def ibio(out: Path) -> str:
    """Return our runs of IBIO beside the means that its paper gives."""
    rows = []
    for s in run(out, [*PAPER, "bridge"], 2, ["ibio-ilcb", "ibio-ipi", "ibio-iei"]).summary:
        paper = next(row for row in benchmarks.get(s.problem).published if row.method == s.method)
        theirs = [f"{paper.calls:g}", f"{paper.pf / s.reference - 1:+.1%}"]
        rows.append([s.problem, f"`{s.method}`", *theirs, f"{s.calls_mean:.1f}", f"{s.bias:+.1%}", *judged(s)[2:4]])
    header = ["Problem", "Method", "Published calls", "Published error", "Our calls", "Our error"]
    return Table([*header, "Covered", "Converged"], rows, names=2).markdown()


def _names(table: Sequence[benchmarks.Benchmark]) -> list[str]:
    return [benchmark.name for benchmark in table]


TABLES: dict[str, Callable[[Path], str]] = {
    "paper": partial(scores, PAPER, 10, ["auto", "lean"]),
    "practice": partial(scores, sorted(_names(practice.TABLE)), 3, "auto"),
    "headline": headline,
    "traps": partial(scores, [*_names(traps.TABLE), "four-branch"], 5, "auto"),
    "more": partial(scores, [*MORE, *PUBLISHED], 5, "auto"),
    "static": partial(scores, _names(static.TABLE), 5, "auto"),
    "hidden": partial(scores, ["long-spell", "brief-spell", "hidden-mode-4", "hidden-mode-8"], 3, "auto"),
    "dimension": partial(scores, ["loads-30", "loads-60", "curved-30"], 1, "auto"),
    "ablation": ablation,
    "histories": partial(scores, _names(transient.TABLE)[::-1], 3, "auto", first=LATER_SEED),
    "ibio": ibio,
}
