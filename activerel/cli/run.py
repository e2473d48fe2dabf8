"""`activerel run` and `activerel design`."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Annotated, Any

import typer

from activerel import sizing
from activerel.analysis import analyze
from activerel.cli import console, options, results, stores
from activerel.cli.answers import answered
from activerel.config import Config
from activerel.errors import InputError, Interrupted
from activerel.evaluation import Store
from activerel.judgement import signed
from activerel.result import Result
from activerel.tables.writing import make_folder

Workers = Annotated[int | None, typer.Option(help="The number of model calls at a time.")]
NoStore = Annotated[bool, typer.Option("--no-store", help="Keep no calls, and use none.")]
Work = Callable[[Config, int | None, dict[str, Any]], tuple[Result, bool]]
"""From a file, a seed and the keywords for calling the model, to the result and whether it converged."""


def _analysed(setup: Config, rng: int | None, calling: dict[str, Any]) -> tuple[Result, bool]:
    result = analyze(setup.problem, setup.method, rng=rng, **setup.options, **calling)
    return answered(setup, result, calling), result.converged


def _designed(setup: Config, rng: int | None, calling: dict[str, Any]) -> tuple[Result, bool]:
    """The file's questions are then asked of the chosen design."""
    if not setup.design:
        raise InputError(f"{setup.path} has no [design]. Add one with a target_beta, and [design.variables].")
    own = {key: value for key, value in setup.options.items() if key not in ("times", "target_pf", "target_beta")}
    best = sizing.design(setup.problem, **setup.design, method=setup.method, rng=rng, **own, **calling)
    if best.result.surrogate is None or best.result.problem is None:
        return best.result, False
    chosen = {name: best.result.problem.inputs[name] for name in best.values}
    cases = {name: case.replace(inputs=chosen) for name, case in setup.questions.what_if.items()}
    for case in cases.values():
        case.span = best.result.problem.span
    setup = replace(setup, problem=best.result.problem, questions=replace(setup.questions, what_if=cases))
    return answered(setup, best.with_profile, calling), best.converged


def _command(name: str, work: Work, doc: str) -> Callable[..., None]:
    """Return the command that does `work` on a file, and shows and saves its result."""

    def command(
        file: options.File,
        method: options.MethodName = None,
        seed: options.Seed = None,
        out: options.Out = None,
        workers: Workers = None,
        as_json: options.AsJson = False,
        settings: options.Settings = None,
        store: options.StorePath = None,
        no_store: NoStore = False,
        same_model: options.SameModel = False,
        author: options.Author = None,
        target_beta: options.TargetBeta = None,
    ) -> None:
        with console.reported_errors():
            try:
                with console.chatter_to_stderr(), _terminated_like_ctrl_c():
                    setup = options.load(file, method, settings, out)
                    setup.report.update(signed(author, None, target_beta))
                    if setup.problem.solver is None:
                        lack = "no solver in its [model]" if setup.problem.model else "no [model]"
                        raise InputError(f"{file} has {lack}. Add one, or use `activerel ask` and `activerel tell`.")
                    if no_store and (store or same_model):
                        raise InputError("--no-store contradicts --store and --same-model. Remove one.")
                    if out:
                        make_folder(out)
                    stores.point_out_told_calls(setup, store)
                    keeper = (
                        stores.Keeper(None) if no_store else stores.Keeper.of(setup, stores.chosen(setup, store, out))
                    )
                    with keeper, console.live_progress() as progress:
                        calling = setup.calling | {"store": keeper.path and Store(keeper.path, same_model)}
                        calling |= {} if workers is None else {"workers": workers}
                        rng = setup.seed if seed is None else seed
                        result, keeper.well = work(setup, rng, calling | {"progress": progress})
            except KeyboardInterrupt as interrupt:
                if isinstance(interrupt, Interrupted) and interrupt.result:
                    results.present(results.recorded(interrupt.result, setup, name, settings, workers), as_json)
                console.note(" ".join(["Interrupted.", *getattr(interrupt, "__notes__", [])]))
                raise typer.Exit(console.INTERRUPTED) from None
            result = results.recorded(result, setup, name, settings, workers)
            results.present(result, as_json)
            if out:
                results.save(result, out)
                console.note(f"The result, the curve and the report are in {out}.")
        raise typer.Exit(0 if keeper.well else console.NOT_CONVERGED)

    command.__name__, command.__doc__ = name, doc
    return command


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


run = _command(
    "run",
    _analysed,
    """Estimate the probability of failure of the problem in FILE.

    Exit code 0: converged; 1: the model failed; 2: bad input; 3: not converged; 130: interrupted.
    """,
)
design = _command(
    "design",
    _designed,
    """Find the cheapest design in FILE that meets its target.

    Exit code 0: converged; 1: the model failed; 2: bad input; 3: not converged, or no design is enough;
    130: interrupted.
    """,
)
