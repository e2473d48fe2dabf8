"""`activerel compare`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich import progress as bars
from rich.console import Console

from activerel.cli.console import INTERRUPTED, MODEL_FAILED, note, reported_errors

if TYPE_CHECKING:
    from activerel.comparison import Run


def compare(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A TOML file of problems, methods and seeds.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for runs, tables and report.html.")],
    seeds: Annotated[int | None, typer.Option(metavar="N", help="Use the seeds 0 to N-1, not the file's.")] = None,
    workers: Annotated[int | None, typer.Option(metavar="N", help="Runs at a time; by default one a core.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to run on.")] = None,
) -> None:
    """Run the methods in FILE on its problems.

    It writes tables and a report. The same command goes on after an interruption. It exits with 1 if a run failed.
    """
    from loky import cpu_count

    from activerel.comparison import compare_file  # loads Matplotlib

    workers = cpu_count() if workers is None and scheduler is None else workers
    try:
        with reported_errors(), _progress() as progress:
            comparison = compare_file(
                file, seeds=seeds, out=out, workers=workers, executor=scheduler, progress=progress
            )
    except KeyboardInterrupt:
        note(f"Interrupted. The finished runs are kept in {out}; the same command goes on from them.")
        raise typer.Exit(INTERRUPTED) from None
    print(comparison)
    for text in comparison.plan.warnings:
        note(f"Warning: {file}: {text}")
    total, failed = len(comparison.runs), sum(run.failed for run in comparison.runs)
    if comparison.reused:
        note(f"{comparison.reused:,} of {total:,} runs were already in {out}.")
    note(f"Wrote {out / 'report.html'}, and the tables beside it.")
    if failed:
        note(f"{failed:,} of {total:,} runs failed; runs.csv says why. The same command tries them again.")
        raise typer.Exit(MODEL_FAILED)


@contextmanager
def _progress() -> Iterator[Callable[["Run", int, int], None]]:
    """Write a line for each run to standard error, above a bar if that is a terminal."""
    from activerel.report.text import one_line

    console = Console(stderr=True)
    columns = (bars.SpinnerColumn(), bars.BarColumn(), bars.MofNCompleteColumn(), bars.TimeElapsedColumn())
    with bars.Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("", total=None)

        def advance(run: "Run", done: int, total: int) -> None:
            outcome = f"FAILED. {run.status}"
            if not run.failed:
                outcome = f"Pf {run.pf:.3e}, {run.calls:,} calls" + ", not converged" * (not run.converged)
            note(one_line(f"[{done}/{total}] {run.problem}, {run.method}, seed {run.seed}: {outcome}"))
            bar.update(task, completed=done, total=total)

        yield advance
