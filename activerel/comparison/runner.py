"""Runs a plan: side by side, saving each run as it ends, and past any that fail."""

import dataclasses
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from itertools import islice
from pathlib import Path
from typing import Any

from activerel.comparison.cases import Case
from activerel.comparison.file import read_plan
from activerel.comparison.identity import case_digest, run_name, variant_digest
from activerel.comparison.outcome import Comparison
from activerel.comparison.plan import DEFAULT_SEEDS, Plan
from activerel.comparison.run import Run, execute
from activerel.comparison.variants import Variant
from activerel.evaluation.workers import open_workers
from activerel.tables.writing import make_folder

Progress = Callable[[Run, int, int], None]
_OLDER = "This run was saved by version 0.1.0 of activerel. Use a new folder to run the present one."
_Task = tuple[Case, Variant, int, Path | None]


def compare(
    problems: Any,
    methods: Any,
    *,
    seeds: Any = DEFAULT_SEEDS,
    title: str = "",
    out: str | Path | None = None,
    workers: int | None = None,
    executor: Any = None,
    progress: Progress | None = None,
) -> Comparison:
    """Run every method on every problem, with the same seeds.

    Args:
        problems: each the name of a benchmark, a `Problem`, or a `Case`, which adds a reference.
        methods: names, method objects and results of `grid`, in a list; or a dict by label.
        seeds: a list, or their number.
        title: that of the report.
        out: a folder for the tables and the report. Runs that it already holds are not done again.
        workers: how many runs to do at a time, each in a process of its own; by default one, in this process.
        executor: a Dask client, the address of its scheduler, or an `Executor`.
        progress: called with each new run, the number of runs that have ended, and the number of all.

    Returns:
        A `Comparison`, with the `runs` and their `summary`.

    >>> [run.converged for run in compare("rp8", ["form", "sorm"], seeds=1).runs]
    [True, True]
    """
    plan = Plan.of(problems, methods, seeds, title)
    return run_plan(plan, out=out, workers=workers, executor=executor, progress=progress)


def compare_file(path: str | Path, *, seeds: Any = None, **how: Any) -> Comparison:
    """Run the comparison in the TOML file `path`, and return a `Comparison`.

    Args:
        seeds: a list or a number, in place of the file's.
        how: `out`, `workers`, `executor` and `progress`, as for `compare`.

    >>> _ = Path("two.toml").write_text('problems = ["rp8"]\\nmethods = ["form"]')
    >>> len(compare_file("two.toml", seeds=2).runs)
    2
    """
    plan = read_plan(path)
    if seeds is not None:
        plan = Plan.of(plan.cases, plan.variants, seeds, plan.title, plan.warnings)
    return run_plan(plan, **how)


def run_plan(
    plan: Plan,
    *,
    out: str | Path | None = None,
    workers: int | None = None,
    executor: Any = None,
    progress: Progress | None = None,
) -> Comparison:
    """Do the runs that `out` does not hold yet, seed by seed, and write the tables and the report."""
    cases = [(case, case_digest(case) if out else f"p{i}") for i, case in enumerate(plan.cases)]
    variants = [(v, variant_digest(v) if out else f"m{i}") for i, v in enumerate(plan.variants)]
    folder = make_folder(Path(out, "runs")).absolute() if out else None
    tasks: dict[str, _Task] = {}
    stores: dict[str, Path] = {}
    labels: dict[str, list[dict[str, Any]]] = defaultdict(list)
    released, older = {second: variant_digest(v, True) for v, second in variants if out}, set()
    for seed in plan.seeds:
        for case, first in cases:
            for variant, second in variants:
                name, earlier = (run_name(first, digest, seed) for digest in (second, released.get(second, second)))
                if folder and earlier != name and not (folder / name).exists():
                    if (folder / earlier).exists():
                        older.add(name := earlier)
                    elif (calls := (folder / earlier).with_suffix(".db")).exists():
                        stores[name] = calls
                store = stores.get(name, (folder / name).with_suffix(".db")) if folder and case.keep_calls else None
                tasks[name] = (case, variant, seed, store)
                labels[name].append({"problem": case.name, "method": variant.label})

    saved = {name: run for name in tasks if folder and (run := Run.load(folder / name))}
    for name in older & saved.keys():
        saved[name] = dataclasses.replace(saved[name], warnings=[*saved[name].warnings, _OLDER])
    runs = [dataclasses.replace(run, **label) for name, run in saved.items() for label in labels[name]]
    reused = len(runs)
    for name, run in _ended({name: task for name, task in tasks.items() if name not in saved}, workers, executor):
        if folder and not run.failed:
            run.save(folder / name)
        for label in labels[name]:
            runs.append(dataclasses.replace(run, **label))
            if progress:
                progress(runs[-1], len(runs), plan.size)

    found = {(run.problem, run.method, run.seed): run for run in runs}
    ordered = [found[case.name, v.label, seed] for case in plan.cases for v in plan.variants for seed in plan.seeds]
    comparison = Comparison(plan, ordered, reused)
    if out:
        comparison.write(out)
    return comparison


def _ended(tasks: Mapping[str, _Task], workers: int | None, executor: Any) -> Iterator[tuple[str, Run]]:
    if not tasks or (workers is None and executor is None):
        yield from ((name, execute(*task)) for name, task in tasks.items())
        return
    waiting = iter(tasks)
    running: dict[Future[Run], str] = {}
    with open_workers(workers, executor) as pool:
        threads = 1 if executor is None and min(pool.capacity, len(tasks)) > 1 else None
        while True:
            for name in islice(waiting, max(pool.capacity - len(running), 0)):
                running[pool.submit(execute, *tasks[name], threads)] = name
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                name = running.pop(future)
                try:
                    run = future.result()
                except Exception as error:
                    run = Run(seed=tasks[name][2], failed=True, status=f"Its worker failed: {error}")
                yield name, run
