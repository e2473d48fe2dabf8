"""A whole problem file."""

import importlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from activerel import checks
from activerel.analysis import METHODS, configure
from activerel.config.inputs import Inputs, read_correlation, read_expansion, read_time
from activerel.config.models import Model, read_model
from activerel.config.toml import Section, read_toml
from activerel.problem import Problem

_PROBLEM = ("time", "inputs", "correlation", "model")


@dataclass(frozen=True)
class Config:
    """What a problem file says: `analyze(problem, method, rng=seed, **options)` runs it."""

    path: Path
    problem: Problem
    method: str = "auto"
    options: dict[str, Any] = field(default_factory=dict)
    seed: int | None = None
    modes: Sequence[str] = ()


def load(path: str | Path, *, method: str | None = None) -> Config:
    """Read and check a problem file, without calling its model. `method` replaces the file's own."""
    root = read_toml(path).settings("name", "benchmark", *_PROBLEM, "analysis")
    problem, model = _benchmark(root) if "benchmark" in root else _problem(root)
    section = root.section("analysis").settings()
    options = read_options(section)
    with section.at("method"):
        own = checks.choose("method", options.pop("method", "auto"), METHODS).name
    chosen = checks.choose("method", method, METHODS).name if method else own
    seed = options.pop("seed", None)
    with section.at():
        seed = None if seed is None else checks.count("seed", seed, least=0)
        configure(chosen, **{key: value for key, value in options.items() if key != "on"})
    return Config(root.file, problem, chosen, options, seed, model.modes)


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
        problem = importlib.import_module("activerel.benchmarks").get(root.get("benchmark", str)).problem
    return problem.replace(name=root.get("name", str, problem.name)), Model(problem.model, problem.inputs)


def _problem(root: Section) -> tuple[Problem, Model]:
    time = read_time(root)
    inputs = Inputs(root.section("inputs"), timed=time is not None)
    section = root.section("model").settings()
    model = read_model(section, inputs)
    with root.at():
        problem = Problem(
            model.function,
            model.inputs,
            time,
            correlation=read_correlation(root),
            vectorized=model.vectorized,
            system=section.get("system", str),
            name=root.get("name", str, root.file.stem),
        )
    problem.takes_time &= getattr(model.function, "takes_time", True)
    problem.warnings += tuple(model.warnings)
    return problem, model
