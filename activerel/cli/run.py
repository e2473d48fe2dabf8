"""`activerel run`."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

from activerel.analysis import analyze
from activerel.cli import console, options, results, stores
from activerel.cli.answers import answered
from activerel.errors import InputError, Interrupted
from activerel.evaluation import Store
from activerel.tables.writing import make_folder


def run(
    file: options.File,
    method: options.MethodName = None,
    seed: options.Seed = None,
    out: options.Out = None,
    workers: Annotated[int | None, typer.Option(help="The number of model calls at a time.")] = None,
    as_json: options.AsJson = False,
    settings: options.Settings = None,
    store: options.StorePath = None,
    no_store: Annotated[bool, typer.Option("--no-store", help="Keep no calls, and use none.")] = False,
    same_model: options.SameModel = False,
) -> None:
    """Estimate the probability of failure of the problem in FILE.

    Exit code 0: converged; 1: the model failed; 2: bad input; 3: not converged; 130: interrupted.
    """
    with console.reported_errors():
        try:
            with console.chatter_to_stderr(), _terminated_like_ctrl_c():
                setup = options.load(file, method, settings, out)
                if setup.problem.solver is None:
                    lack = "no solver in its [model]" if setup.problem.model else "no [model]"
                    raise InputError(f"{file} has {lack}. Add one, or use `activerel ask` and `activerel tell`.")
                if no_store and (store or same_model):
                    raise InputError("--no-store contradicts --store and --same-model. Remove one.")
                if out:
                    make_folder(out)
                stores.point_out_told_calls(setup, store)
                keeper = stores.Keeper(None) if no_store else stores.Keeper.of(setup, stores.chosen(setup, store, out))
                with keeper, console.live_progress() as progress:
                    calling = setup.calling | {"store": keeper.path and Store(keeper.path, same_model)}
                    calling |= {} if workers is None else {"workers": workers}
                    rng = setup.seed if seed is None else seed
                    result = analyze(
                        setup.problem, setup.method, rng=rng, progress=progress, **setup.options, **calling
                    )
                    result = answered(setup, result, calling | {"progress": progress})
                    keeper.well = result.converged
        except KeyboardInterrupt as interrupt:
            if isinstance(interrupt, Interrupted) and interrupt.result:
                results.present(interrupt.result, as_json)
            console.note(" ".join(["Interrupted.", *getattr(interrupt, "__notes__", [])]))
            raise typer.Exit(console.INTERRUPTED) from None
        results.present(result, as_json)
        if out:
            results.save(result, out)
            console.note(f"The result, the curve and the report are in {out}.")
    raise typer.Exit(0 if result.converged else console.NOT_CONVERGED)


@contextmanager
def _terminated_like_ctrl_c() -> Iterator[None]:
    """A batch system ends a job by SIGTERM, and a closed terminal by SIGHUP: stop the solver and report, too."""
    names = ("SIGTERM", "SIGHUP") if threading.current_thread() is threading.main_thread() else ()
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    numbers = [number for number in numbers if signal.getsignal(number) == signal.SIG_DFL]  # nohup stays in force
    for number in numbers:
        signal.signal(number, signal.default_int_handler)
    try:
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)
