"""Comparison files: from TOML to a plan."""

import dataclasses
from pathlib import Path
from typing import Any

from activerel import config
from activerel.comparison.cases import Case, as_case
from activerel.comparison.plan import DEFAULT_SEEDS, Plan, as_seeds
from activerel.comparison.variants import PartInFile, Variant, grid
from activerel.config import Section


def read_plan(path: str | Path) -> Plan:
    """Read and check a comparison file, without calling any model."""
    root = config.read_toml(path)
    if "inputs" in root or "model" in root:
        raise root.error("", f'this is a problem file. Name it in a comparison file: problems = ["{root.file.name}"].')
    for entry in root.data.get("methods", []) if isinstance(root.data.get("methods"), list) else []:
        for key in ("seeds", "problems", "title"):
            if isinstance(entry, dict) and key in entry:
                raise root.error(key, "it holds for all methods. Move it above the first [[methods]].")
    root = root.settings("title", "problems", "methods", "seeds")
    cases = [_case(entry) for entry in _entries(root, "problems")]
    variants = [_variants(entry) for entry in _entries(root, "methods")]
    with root.at():
        seeds = as_seeds(root.options().get("seeds", DEFAULT_SEEDS))
        return Plan.of(cases, variants, seeds, root.get("title", str, root.file.stem), root.warnings)


def _entries(root: Section, key: str) -> list[Section]:
    """Return each entry as a table; a bare text stands for the table with that one value."""
    given = root.data.get(key)
    if not given:
        example = "polynomial" if key == "problems" else "auto"
        raise root.error(key, f'give at least one, as in {key} = ["{example}"].')
    entries = []
    for position, entry in enumerate(given if isinstance(given, list) else [given], 1):
        if isinstance(entry, str):
            is_file = entry.strip().lower().endswith(".toml")
            entry = {"method" if key == "methods" else "file" if is_file else "benchmark": entry}
        if not isinstance(entry, dict):
            raise root.error(f"{key}[{position}]", f"it must be a name in quotes or a table, not {entry!r:.60}.")
        entries.append(Section(root.file, f"{key}[{position}]", entry))
    return entries


def _case(entry: Section) -> Case:
    entry = entry.settings("benchmark", "file", "name", "reference", "reference_cov", "keep_calls")
    if ("benchmark" in entry) == ("file" in entry):
        raise entry.error("", 'give either benchmark = "NAME" or file = "PATH".')
    known = {key: value for key, value in entry.options().items() if key.startswith("reference")}
    with entry.at():
        if "file" in entry:
            path = entry.path("file")
            setup = config.load(path)
            calling = {key: value for key, value in setup.calling.items() if key in ("on_failure", "retries")}
            calling |= {"source": f"From {path.name}.", "keep_calls": "store" in setup.calling or None}
            case = Case(setup.problem.name or path.stem, setup.problem, **calling)
        else:
            case = as_case(entry.get("benchmark", str))
            if known:
                case = Case(case.name, case.problem, source="A benchmark, with a reference from the comparison file.")
        name, keep = entry.get("name", str, case.name), entry.options().get("keep_calls", case.keep_calls)
        return dataclasses.replace(case, name=name, keep_calls=keep, **known)


def _variants(entry: Section) -> list[Variant]:
    entry = entry.settings()
    options = {key: _value(entry, key, value) for key, value in entry.data.items() if key != "label"}
    with entry.at():
        return grid(label=entry.get("label", str), **options)


def _value(entry: Section, key: str, value: Any) -> Any:
    if isinstance(value, list):
        return [_value(entry, key, item) for item in value]
    if isinstance(value, str) and ":" in value and key != "method":
        source, _, name = value.strip().rpartition(":")
        file = entry.path(key, source if source.endswith(".py") else f"{source.replace('.', '/')}.py")
        return PartInFile(file.resolve(), name) if source.endswith(".py") or file.is_file() else value
    return config.read_options(Section(entry.file, entry.name, {key: value}))[key]
