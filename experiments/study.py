"""What the paper_*.py scripts share: their options, their runs, and the tables that they have in common."""

import argparse
import dataclasses
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

import activerel as ar
from activerel import benchmarks
from activerel.analysis import configure
from activerel.comparison import Case, Comparison, Run, compare
from activerel.comparison.cases import as_case
from activerel.report import markup
from activerel.report.axes import BLACK, series_style
from activerel.report.tables import Table
from activerel.report.text import MISSING, known, number, percent, probability
from activerel.tables import write_file

Examples = dict[str, tuple[Any, Mapping[str, Any]]]
"""By benchmark: a script's settings, and the rows of the paper's table by method."""

YARDSTICK = {"importance": configure("importance", cov=0.015)}
"""Simulation on the true model, which each example gets beside its paper's methods."""


class Study:
    """Prints each table as it is ready, and keeps tables and figures for the files."""

    def __init__(self, options: argparse.Namespace) -> None:
        self.options = options
        self.markdown: list[str] = []
        self.html: list[markup.Html] = []
        self._examples: list[list[str]] = []

    def compare(self, folder: str, problems: Any, methods: Any, seeds: int | None = None) -> Comparison:
        """Run a comparison in a folder of its own, where a later start finds its runs."""

        def progress(run: Run, done: int, total: int) -> None:
            print(f"{folder} [{done}/{total}] {run.method}: {run.status}", file=sys.stderr, flush=True)

        how = {"out": self.options.out / folder, "workers": self.options.workers, "progress": progress}
        return compare(problems, methods, seeds=seeds or self.options.seeds, title=folder, **how)

    def example(self, name: str, methods: Any, *, nodes: int | None = None, once: bool = False) -> Comparison:
        """Run methods on a benchmark, `once` or with every seed, and note them beside the published figures.

        A method whose label is that of a published one stands beside it. `nodes` replaces the benchmark's grid.
        """
        benchmark = benchmarks.get(name)
        case: Case = as_case(benchmark)
        if nodes:
            case = dataclasses.replace(case, problem=on_grid(case.problem, nodes))
        folder = "-".join([name, *[str(nodes)] * bool(nodes), *["once"] * once])
        comparison = self.compare(folder, case, methods, 1 if once else None)
        published = {row.method: row for row in benchmark.published}
        for s in comparison.summary:
            paper = published.get(s.method)
            theirs = [probability(paper.pf), count(paper.calls)] if paper else [MISSING] * 2
            pf = probability(s.pf_mean) + f" ± {percent(s.pf_cov, 0 if s.pf_cov > 0.1 else 1)}" * known(s.pf_cov)
            ours = [pf, percent(s.bias, signed=True), count(s.calls_mean), f"{s.converged}/{s.runs}"]
            self._examples.append([name, s.method, *theirs, probability(benchmark.reference), *ours])
        return comparison

    def examples(self) -> None:
        """Show all that `example` has run."""
        header = ["Example", "Method", "Published Pf", "Published calls", "Reference", "Our Pf", "Error", "Our calls"]
        order = benchmarks.names()
        rows = sorted(self._examples, key=lambda row: order.index(row[0]))
        self.table("The examples (± is the CoV over the seeds)", Table([*header, "Converged"], rows, names=2))

    def periods(
        self, title: str, times: Sequence[float], published: Mapping[str, Any], *comparisons: Comparison
    ) -> None:
        """Show Pf for several periods: the paper's rows, then ours, as the mean over the seeds."""
        rows = [[f"{method}, published", *map(probability, values)] for method, values in published.items()]
        for comparison in comparisons:
            for variant in comparison.plan.variants:
                runs = [run for run in comparison.runs if run.method == variant.label and known(run.pf)]
                curves = [run.curve for run in runs if run.curve and len(run.curve.times) > 1]
                if curves:
                    mean = np.mean([np.interp(times, curve.times, curve.pf) for curve in curves], axis=0)
                    rows.append([f"{variant.label}, ours", *map(probability, mean)])
        self.table(title, Table(["Pf up to t =", *map(number, times)], rows))

    def table(self, title: str, table: Table) -> None:
        """Show a table."""
        self.markdown.append(f"## {title}\n\n{table.markdown()}")
        self.html.append(markup.section(title, markup.table(table)))
        print(self.markdown[-1], flush=True)

    def figures(self, *drawings: tuple[Callable[[Axes], object], str]) -> None:
        """Keep figures, each a function that draws it and a caption."""
        self.html.append(markup.figures(markup.figure(draw, caption) for draw, caption in drawings))


@contextmanager
def study(name: str, doc: str, seeds: int | None, **more: Mapping[str, Any]) -> Iterator[Study]:
    """Read the command line, and write tables.md and report.html at the end.

    `seeds` is the default number of seeds, or None for deterministic methods. `more` are further options.
    """
    parser = argparse.ArgumentParser(description=doc)
    parser.add_argument("--out", type=Path, default=Path("out") / name, help="default: %(default)s")
    if seeds:
        parser.add_argument("--seeds", type=int, default=seeds, help="repeats of a random method; default: %(default)s")
    parser.add_argument("--workers", type=int, help="runs at a time; default: one")
    for option, settings in more.items():
        parser.add_argument(f"--{option}", **settings)
    options = parser.parse_args()
    current, title = Study(options), doc.splitlines()[0].rstrip(".")
    yield current
    write_file(options.out / "tables.md", "\n".join([f"# {title}\n", *current.markdown]))
    print("Wrote", write_file(options.out / "report.html", markup.page(title, current.html)), file=sys.stderr)


def count(calls: float) -> str:
    """Return a number of calls, in full below a million."""
    return number(calls, 4 if calls < 1e6 else 2)


def on_grid(problem: ar.Problem, nodes: int, stop: float | None = None) -> ar.Problem:
    """Return the problem on another grid, and perhaps over a shorter period."""
    assert problem.time
    return problem.replace(time=dataclasses.replace(problem.time, nodes=nodes, stop=stop or problem.time.stop))


def lines(ax: Axes, x: Sequence[float], series: Mapping[str, Sequence[float]], reference: float | None = None) -> None:
    """Draw each of `series` against `x`, and the reference as a level."""
    for index, (label, y) in enumerate(series.items()):
        ax.plot(x, y, label=label, markersize=4, fillstyle="none", **series_style(index))
    if reference:
        ax.axhline(reference, color=BLACK, linewidth=0.8, label="Reference")
