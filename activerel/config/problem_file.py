"""A whole problem file."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from activerel import benchmarks, checks, limits
from activerel.analysis import METHODS, method_for
from activerel.config.dependence import DEPENDENCE, read_dependence
from activerel.config.design import design_section, read_design, read_inputs
from activerel.config.formulas import Definitions
from activerel.config.inputs import read_expansion, read_time
from activerel.config.models import Model, read_model
from activerel.config.observations import read_observations
from activerel.config.questions import Questions, read_questions
from activerel.config.toml import Section, as_typed, read_toml
from activerel.errors import InputError
from activerel.evaluation.failures import Policy
from activerel.judgement import signed
from activerel.learning import ActiveLearning
from activerel.problem import Problem
from activerel.statement import checksums

_PROBLEM = ("time", "inputs", *DEPENDENCE, "model", "observations", "design")
_CALLING = ("store", "workers", "scheduler", "on_failure", "retries")
_NO_SOURCES = ("store", "scheduler", "command", "template", "files", "output", "outputs", "require", "forbid")


@dataclass(frozen=True)
class Config:
    """What a problem file says: `analyze(problem, method, rng=seed, **options, **calling)` runs it.

    `calling` holds the store, the workers and the policy for failed calls; `modes` the names of a system's modes.
    `design` has the arguments of `design` after the problem, if the file asks for one. `report` has any `author` and
    `target_beta`, and `files` the SHA-256 of this file and of those that it names.
    """

    path: Path
    problem: Problem
    method: str = "auto"
    options: dict[str, Any] = field(default_factory=dict)
    seed: int | None = None
    calling: dict[str, Any] = field(default_factory=dict)
    modes: Sequence[str] = ()
    questions: Questions = field(default_factory=Questions)
    design: dict[str, Any] = field(default_factory=dict)
    report: dict[str, Any] = field(default_factory=dict)
    files: dict[str, str] = field(default_factory=dict)

    def method_object(self) -> Any:
        """Return the method with its options."""
        options = dict(self.options)
        return method_for(self.method, options.pop("on", None), options)


def load(
    path: str | Path, *, method: str | None = None, options: Mapping[str, Any] | None = None, runs: Path | None = None
) -> Config:
    """Read and check a problem file, without calling its model.

    Args:
        path: the TOML file.
        method, options: a method's name and a dict of its options, in place of the file's own.
        runs: the default folder for a command's runs.

    Returns:
        A `Config` with the `problem`, `method`, `options` and `seed`, and in `calling` the store and the workers.

    >>> _ = Path("tie.toml").write_text('''
    ... inputs.R = { distribution = "normal", mean = 5, std = 1 }
    ... model.expression = "R - 2"
    ... ''')
    >>> import activerel as ar
    >>> setup = load("tie.toml", method="form")
    >>> round(ar.analyze(setup.problem, setup.method, rng=setup.seed, **setup.options, **setup.calling).beta, 2)
    3.0
    """
    root = read_toml(path).settings()
    if "problems" in root or "methods" in root:
        raise root.error("", "this is a comparison file. `activerel compare` checks and runs it.")
    _refuse_misplaced(root)
    root = root.settings("name", "benchmark", *_PROBLEM, "analysis", "questions", "report")
    problem, model, design = (*_benchmark(root), {}) if "benchmark" in root else _problem(root, runs)
    section = root.section("analysis").settings()
    with section.at("method"):
        own = checks.choose("method", section.data.get("method", "auto"), METHODS).name
    chosen = checks.choose("method", method, METHODS).name if method else own
    tables = {key.replace("_", "-"): section.section(key) for key in section.data if key.replace("_", "-") in METHODS}
    ours = {*(name.replace("-", "_") for name in tables), "method", "seed", *_CALLING}
    shared = read_options(replace(section, data={k: v for k, v in section.data.items() if k not in ours}))
    with section.at():
        seed = checks.count("seed", as_typed(section.data["seed"]), least=0) if "seed" in section else None
        config = Config(root.file, problem, chosen, shared, seed, _calling(section), model.modes, design=design)
    for name, table in tables.items():
        with table.at():
            replace(config, method=name, options=read_options(table)).method_object()
    config.options.update(read_options(tables[chosen]) if chosen in tables else {})
    try:
        config.method_object()
    except InputError as error:
        move = f" Options for {own} alone belong in [analysis.{own}]." * (chosen != own)
        raise section.error("", f"{error}{move}") from None
    config.options.update(options or {})
    if problem.observations and not isinstance(config.method_object(), ActiveLearning):
        raise section.error("", f"{chosen!r} cannot take the file's observations. Use 'auto' or 'lean'.")
    questions = read_questions(root, problem, config.method_object())
    files = checksums([root.file, *_named_files(root.data, root.file.parent)])
    return replace(config, questions=questions, report=_report(root), files=files)


def _report(root: Section) -> dict[str, Any]:
    section = root.section("report").settings("author", "target_beta", "target_pf")
    given = section.options()
    with section.at():
        return signed(section.get("author", str), given.get("target_pf"), given.get("target_beta"))


def _named_files(value: Any, folder: Path) -> Iterator[Path]:
    """Yield the tables and Python files that the problem is read from. A command states its own files."""
    if isinstance(value, dict):
        value = [item for key, item in value.items() if key.lower() not in _NO_SOURCES]
    if isinstance(value, list):
        yield from (path for item in value for path in _named_files(item, folder))
    elif isinstance(value, str):
        path = folder / os.path.expanduser(re.sub(r"(?<=\.py)\s*:.*", "", value.strip()).replace("\\", "/"))
        yield from [path] * os.path.isfile(path)


def _calling(section: Section) -> dict[str, Any]:
    calling = {key: value for key, value in section.options().items() if key in ("workers", "on_failure", "retries")}
    Policy.of(calling.get("on_failure", "unknown"), calling.get("retries"))
    if "workers" in calling:
        calling["workers"] = checks.count("workers", calling["workers"], most=limits.WORKERS)
    if "store" in section:
        calling["store"] = section.path("store")
    if scheduler := section.get("scheduler", str):
        calling["executor"] = section.path("scheduler") if scheduler.endswith(".json") else scheduler
    return calling


def read_options(section: Section) -> dict[str, Any]:
    """Return a table of method options as the keywords that `analyze` takes."""
    options = section.options()
    if isinstance(options.get("expansion"), str | dict):
        options["expansion"] = read_expansion(section.settings())
    return options


def _benchmark(root: Section) -> tuple[Problem, Model]:
    for key in _PROBLEM:
        if key in root:
            raise root.error(key, "a benchmark brings its own. Remove this table, or the line with benchmark.")
    with root.at("benchmark"):
        problem = benchmarks.get(root.get("benchmark", str)).problem
    return problem.replace(name=root.get("name", str, problem.name)), Model(problem.model, problem.inputs)


def _refuse_misplaced(section: Section) -> None:
    for key in ("method", "seed", "tolerance", "max_calls", *_CALLING):
        if key in section:
            raise section.error(key, "this key belongs under [analysis].")
    for key in section.data.keys() & {"author", "target_beta", "target_pf"}:
        raise section.error(key, "this key belongs under [report].")


def _problem(root: Section, runs: Path | None) -> tuple[Problem, Model, dict[str, Any]]:
    time = read_time(root)
    inputs = read_inputs(root, timed=time is not None)
    section = root.section("model").settings()
    _refuse_misplaced(section)
    solver = any(key in section for key in ("python", "command", "umbridge", "inputs", "outputs"))
    definitions = Definitions(
        section if root.data.keys() & {"observations", "design"} else replace(section, data={}),
        inputs,
        None if solver else (),
    )
    observations = read_observations(root, definitions)
    inputs.helpers |= {name for each in observations for name in each.takes.names if name not in inputs.constants}
    model = read_model(section, inputs, runs)
    kept = {
        *model.inputs,
        *design_section(root).section("variables").data,
        *(n for each in observations for n in each.takes.names),
    }
    used = {name: v for name, v in inputs.values.items() if name in kept or name not in inputs.constants}
    with root.at():
        problem = Problem(
            model.function,
            used,
            time,
            **read_dependence(root),
            labels={name: labels for name, labels in inputs.labels.items() if name in used},
            vectorized=model.vectorized,
            system=section.get("system", str),
            name=root.get("name", str, root.file.stem),
            observations=observations,
        )
    problem.warnings += (*model.warnings, *root.warnings)
    return problem, model, read_design(root, problem, definitions, model.modes)
