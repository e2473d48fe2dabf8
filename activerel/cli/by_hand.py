"""`activerel ask`, `tell` and `export`: calls that come and go as tables."""

from pathlib import Path
from typing import Annotated

import typer

from activerel.cli import console, options, results, stores
from activerel.cli.answers import answered
from activerel.config import Config
from activerel.errors import InputError
from activerel.evaluation import Store, exchange
from activerel.learning.reuse import worth_learning
from activerel.problem.runs import as_called
from activerel.solution import plain
from activerel.study import Study
from activerel.tables import read_table
from activerel.tables.writing import check_table_name, make_folder

_POINTS_NAME = "points.csv"


def _store(setup: Config, store: Path | None, out: Path | None, same_model: bool) -> Store:
    return Store(stores.chosen(setup, store, out) or stores.beside(setup), same_model)


def ask(
    file: options.File,
    count: Annotated[int, typer.Option("--count", "-n", min=0, help="How many points to have open.")] = 1,
    table: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The .csv, .tsv or .xlsx file to write them to.")
    ] = None,
    method: options.MethodName = None,
    seed: options.Seed = None,
    out: options.Out = None,
    as_json: options.AsJson = False,
    settings: options.Settings = None,
    store: options.StorePath = None,
    same_model: options.SameModel = False,
) -> None:
    """Hand out points for a model that is run by hand.

    It writes them to a table, and prints the estimate so far.
    Points that are still open come first, so asking twice does no harm. No point means that the analysis has ended.
    """
    with console.reported_errors():
        with console.chatter_to_stderr():
            setup = options.load(file, method, settings, out)
        if setup.problem.system and not setup.modes and not setup.problem.composition:
            raise InputError(f'{file}: model: name the modes of the system, as in modes = ["bending", "shear"].')
        if setup.design:
            console.note("ask does not search for a design. It analyses the values under [inputs], as run does.")
        if out:
            make_folder(out)
            stores.point_out_told_calls(setup, store)
        kept = _store(setup, store, out, same_model)
        table = table or (out / _POINTS_NAME if out else file.with_suffix(".points.csv"))
        check_table_name(table)
        policy = "failure" if setup.calling.get("on_failure") == "failure" else "unknown"
        rng = setup.seed if seed is None else seed
        study = Study(setup.problem, setup.method, rng=rng, store=kept, on_failure=policy, **setup.options)
        _refuse_to_overwrite(kept, setup, table)
        study.ask(max(count - len(study.pending), 0))
        with kept.open(setup.problem, brief=True) as ledger:
            asked = ledger.asked(pending=True)
            exchange.write_requests(table, ledger, asked, setup.modes)
            for path in exchange.write_fields(table, ledger, asked) if asked else ():
                console.note(f"A random field's values at its nodes are in {path}.")
        result, finished = study.result(), study.finished
        result = results.recorded(answered(setup, result) if finished else result, setup, "ask", settings)
        points = [{"id": number, "inputs": plain(point)} for number, point in zip(asked, study.pending, strict=True)]
        results.present(result, as_json, finished=finished, pending=points)
        if finished and out:
            results.save(result, out)
        back = console.typed("tell", file, table, *(["--store", store] if store else ["--out", out] if out else []))
        todo = f"{len(asked)} open in {table}. Fill in the results, or 'failed', and then run: {back}"
        ended = f"The result, the curve and the report are in {out}."
        ended = ended if out else f"For a report, run it again with --store {console.quoted(kept.path)} --out results"
        console.note(
            f"The analysis has ended. {ended}" if finished else todo if asked else "No point is open. Ask for more."
        )
    raise typer.Exit(console.NOT_CONVERGED if finished and not result.converged else 0)


def _refuse_to_overwrite(store: Store, setup: Config, table: Path) -> None:
    if not table.exists() or not table.stat().st_size:
        return
    with store.open(setup.problem, brief=True) as ledger:
        try:
            untold = exchange.holds_untold_results(ledger, table, setup.modes)
        except InputError as error:
            raise InputError(f"{table} is in the way: move it, or give another --table. {error}") from None
    if untold:
        raise InputError(f"{table} has results that the store lacks. Give it to `activerel tell` first.")


def tell(
    file: options.File,
    table: Annotated[Path, typer.Argument(metavar="TABLE", help="A CSV, TSV or xlsx file.", show_default=False)],
    out: options.Out = None,
    store: options.StorePath = None,
    same_model: options.SameModel = False,
    sheet: options.Sheet = None,
    decimal: options.Decimal = None,
) -> None:
    """Import results from a table into the store.

    They are for points from `ask`, in any order or in part, or of earlier runs.
    """
    with console.reported_errors():
        if table.suffix.lower() == ".toml":
            raise InputError(f"The problem file comes first: {console.typed('tell', table, file)}")
        if not out and table.name == _POINTS_NAME and (table.parent / stores.NAME).exists():
            out = table.parent  # where `ask --out` put both; the results would go astray in another store
        with console.chatter_to_stderr():
            setup = options.load(file, None, None, out)
        kept = _store(setup, store, out, same_model)
        new = kept.import_calls(table, setup.problem, modes=setup.modes, sheet=sheet, decimal=decimal)
        with kept.open(setup.problem, brief=True) as ledger:
            still, (points, values) = len(ledger.asked(pending=True)), ledger.calls(own=None)
        print(f"{new} new, {kept.count()} in {kept.path}, {still} still open.")
        if new and not len(worth_learning(as_called(setup.problem), points[-new:], values[-new:])):
            console.note(
                f"Warning: every new row lies far outside the inputs or the period of {file}, so no analysis of it "
                f"will learn from them. Compare their units with those in: {console.typed('check', file)}"
            )


def export(
    store: Annotated[Path, typer.Argument(metavar="STORE", help="A store, or the --out folder that has one.")],
    table: Annotated[Path, typer.Argument(metavar="TABLE", help="The .csv, .tsv or .xlsx file to write.")],
) -> None:
    """Write all calls in a store to a table."""
    with console.reported_errors():
        if store.suffix.lower() == ".toml":
            raise InputError(f"{store} is a problem file. Name its store, or the folder that was given as --out.")
        check_table_name(table)
        if table.exists() and table.stat().st_size and not _is_export(table):
            raise InputError(f"{table} exists, and is not an earlier export. Choose another name.")
        count = Store(store / stores.NAME if store.is_dir() else store).export_calls(table)
        print(f"{count} calls written to {table}.")


def _is_export(table: Path) -> bool:
    columns = ("g", "seconds", "error")
    try:
        return set(columns) <= set(read_table(table, columns).header)
    except InputError:
        return False
