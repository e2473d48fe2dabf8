"""`activerel run`."""

from pathlib import Path
from typing import Annotated

import typer

from activerel import config
from activerel.analysis import analyze
from activerel.cli.console import NOT_CONVERGED, live_progress, reported_errors, show


def run(
    file: Path,
    method: str | None = None,
    seed: int | None = None,
    as_json: Annotated[bool, typer.Option("--json")] = False,
) -> None:
    """Estimate the probability of failure of the problem in FILE."""
    with reported_errors():
        setup = config.load(file, method=method)
        with live_progress() as progress:
            rng = setup.seed if seed is None else seed
            result = analyze(setup.problem, setup.method, rng=rng, progress=progress, **setup.options)
    if as_json:
        print(result.to_json())
    else:
        show(result.summary())
    raise typer.Exit(0 if result.converged else NOT_CONVERGED)
