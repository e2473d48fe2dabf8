"""`activerel run`."""

import inspect
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from activerel.analysis import analyze
from activerel.cli import console, options, results
from activerel.cli.answers import answered
from activerel.config import Config
from activerel.errors import ActiveRelError, InputError, Interrupted, StoreError
from activerel.evaluation import Command, Store, UMBridge
from activerel.learning import ActiveLearning
from activerel.learning.for_solver import TrainedFor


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
                if setup.problem.model is None:
                    raise InputError(f"{file} has no [model]. Add one, or use `activerel ask` and `activerel tell`.")
                if no_store and (store or same_model):
                    raise InputError("--no-store contradicts --store and --same-model. Remove one.")
                results.prepare(out)
                chosen = None if no_store else options.store_path(setup, store, out)
                with _resumable(setup, chosen, no_store) as path, console.live_progress() as progress:
                    calling = setup.calling | {"store": path and Store(path, same_model)}
                    calling |= {} if workers is None else {"workers": workers}
                    rng = setup.seed if seed is None else seed
                    result = analyze(
                        setup.problem, setup.method, rng=rng, progress=progress, **setup.options, **calling
                    )
                    result = answered(setup, result, calling | {"progress": progress})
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
def _resumable(setup: Config, store: Path | None, refused: bool) -> Iterator[Path | None]:
    """Say how to resume after a mishap. Dear calls with no store go to a temporary one, which only a mishap keeps."""
    external = isinstance(inspect.unwrap(setup.problem.model), Command | UMBridge)  # type: ignore[arg-type]
    scratch = None
    if not (store or refused) and (external or isinstance(setup.method_object(), ActiveLearning | TrainedFor)):
        scratch = Path(tempfile.mkdtemp(prefix="activerel-"))
        store = scratch / options.STORE_NAME
    try:
        yield store
    except (KeyboardInterrupt, ActiveRelError) as mishap:
        interrupted = isinstance(mishap, KeyboardInterrupt)
        if interrupted:
            mishap.__notes__ = [] if store else ["With --out DIR, running the same command again resumes."]
        if store and (interrupted or (not isinstance(mishap, StoreError) and Store(store).count())):
            again = f'again with --store "{store}"' if scratch else "again"
            mishap.add_note(f"The finished calls are in {store}. To resume, run the same command {again}.")
            scratch = None
        raise
    finally:
        if scratch:
            shutil.rmtree(scratch, ignore_errors=True)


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
