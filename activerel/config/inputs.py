"""The tables [time] and [inputs] of a problem file."""

import dataclasses
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from activerel import checks, limits
from activerel import problem as ar
from activerel.config.distributions import builder, named, takes_time
from activerel.config.expression import Expression
from activerel.config.field import FIELD_KEYS, read_nodes
from activerel.config.synonyms import suggestion
from activerel.config.toml import Section, as_typed
from activerel.errors import InputError
from activerel.problem.expansion import KINDS, Expansion
from activerel.problem.labels import LABELS
from activerel.tables import read_table

_CORRELATIONS = {"squared-exponential": ar.SquaredExponential, "exponential": ar.Exponential}
_PROCESSES: dict[str, tuple[Any, tuple[str, ...]]] = {
    "gaussian": (ar.Process, ("correlation", "length", "expansion")),
    "block": (ar.BlockProcess, ("interval",)),
    "renewal": (ar.RenewalProcess, ("rate",)),
    "pulse": (ar.PulseProcess, ("rate", "duration")),
}
"""Each kind of process and its keys, of which it needs the first."""
_PROCESS_KEYS = ("process", *dict.fromkeys(key for _, keys in _PROCESSES.values() for key in keys))
SHARED_KEYS = (*_PROCESS_KEYS, "absent", *LABELS)
"""The keys that go with any distribution."""
_SHARES = ("cov", "absent", "probabilities", "fractile")


@dataclass(frozen=True)
class _OfOne:
    """An expression as a function of time, or of the lag under any of its names."""

    expression: Expression

    def __call__(self, value: Any) -> Any:
        return self.expression(dict.fromkeys(self.expression.names, value))


@dataclass(frozen=True)
class _OfTwoInstants:
    expression: Expression

    def __call__(self, t1: Any, t2: Any) -> Any:
        return self.expression({"t1": t1, "t2": t2} | dict.fromkeys(("lag", "tau", "τ"), np.abs(t1 - t2)))


@dataclass(frozen=True)
class _Recipe:
    """A distribution whose `parameters` may be expressions, also within lists."""

    build: Callable[..., Any]
    parameters: Mapping[str, Any]

    @property
    def names(self) -> list[str]:
        parts = [part for value in self.parameters.values() for part in (value if isinstance(value, list) else [value])]
        return sorted({name for part in parts if isinstance(part, Expression) for name in part.names})

    def made(self, work_out: Callable[[Expression], Any]) -> Any:
        def plain(value: Any) -> Any:
            if isinstance(value, list):
                return [plain(part) for part in value]
            return work_out(value) if isinstance(value, Expression) else value

        values = {key: plain(value) for key, value in self.parameters.items()}
        absent = values.pop("absent", None)
        return self.build(**values) if absent is None else ar.Intermittent(self.build(**values), absent=absent)

    def __call__(self, /, **inputs: Any) -> Any:
        return self.made(lambda expression: expression(inputs)[()])


class _OfInputs(ar.Conditional):
    """Formulas of other inputs, whose names need not be legal in Python."""

    def __init__(self, recipe: _Recipe) -> None:
        self.function, self.parents, self._optional = recipe, tuple(recipe.names), ()


def is_constant(value: Any) -> bool:
    """Whether an entry of [inputs] is a number, a formula, or a table with a `value`."""
    return not isinstance(value, dict) or any(key.strip().lower() == "value" for key in value)


class Inputs:
    """Reads [inputs] into `values` and `labels`. `helpers` are the inputs that the formulas of other inputs use."""

    def __init__(self, section: Section, timed: bool) -> None:
        if not section.data:
            raise section.error(
                "", 'no input is given. Add one, as in R = { distribution = "normal", mean = 5, std = 1 }.'
            )
        with section.at():
            checks.count("the number of inputs", len(section.data), most=limits.INPUTS)
        self.timed = timed
        self.constants: dict[str, float] = {}
        self.helpers: set[str] = set()
        self._random_names = [name for name, value in section.data.items() if not is_constant(value)]
        tables = {name: section.section(name).settings() for name, v in section.data.items() if isinstance(v, dict)}
        for name in (name for name, value in section.data.items() if is_constant(value)):
            place = (tables[name].settings("value", *LABELS), "value") if name in tables else (section, name)
            self.constants[name] = self._value(*place, percent=True)
        self.values = {
            name: self.constants[name] if name in self.constants else self._random(tables[name], name)
            for name in section.data
        }
        self.fields = {name: value for name, value in self.values.items() if isinstance(value, ar.RandomField)}
        self.labels = {name: {key: t.get(key, str) for key in LABELS if key in t} for name, t in tables.items()}

    def _expression(self, text: str, *variables: str, **more: float) -> Expression:
        expression = Expression(text, variables, {k: v for k, v in self.constants.items() if k not in variables} | more)
        self.helpers |= expression.constants_used
        return expression

    def _value(self, section: Section, key: str, *variables: str, percent: bool = False) -> Any:
        """Return a number, or an expression that uses some of the `variables`."""
        with section.at(key):
            return self._number(section.data[key], variables, percent)

    def _number(self, value: Any, variables: tuple[str, ...], percent: bool) -> Any:
        if isinstance(value, str) and value.strip().endswith("%"):
            if not percent:
                raise InputError("it cannot be a percentage. For scatter relative to the mean, give cov.")
            value = as_typed(value)
        if isinstance(value, str):
            expression = self._expression(value, *variables)
            return expression if expression.names else expression({})
        checks.number("it", value)
        return value

    def _parameter(self, section: Section, key: str, variables: tuple[str, ...]) -> Any:
        if key not in ("fractile", "values", "probabilities"):
            return self._value(section, key, *variables, percent=key in _SHARES)
        with section.at(key):
            if key == "fractile" and (not isinstance(section.data[key], list) or len(section.data[key]) != 2):
                raise InputError("give a probability and a value, as in fractile = [0.05, 355].")
            return [self._number(part, variables, key in _SHARES) for part in section.get(key, list)]

    def _random(self, section: Section, name: str) -> Any:
        with section.at():
            if "coordinates" in section:
                return self._field(section, name)
            kind = _process_kind(section)
            marginal = self._marginal(section, name, kind)
            if kind and isinstance(marginal, ar.GammaProcess):
                key = next(key for key in _PROCESS_KEYS if key in section)
                raise section.error(key, "a gamma process has no use for it. Remove it.")
            if (kind or isinstance(marginal, ar.GammaProcess)) and not self.timed:
                raise InputError("a process needs a period. Add a [time] table with start and stop.")
            if not kind:
                return marginal
            process, keys = _PROCESSES[kind]
            if keys[0] not in section:
                example = '"squared-exponential"' if kind == "gaussian" else 1
                given = next(key for key in reversed(_PROCESS_KEYS) if key in section)
                raise section.error(
                    given, f"it needs a{'n' * (kind == 'block')} {keys[0]}, as in {keys[0]} = {example}."
                )
            if kind == "gaussian":
                return process(marginal, self._correlation(section), expansion=read_expansion(section))
            return process(marginal, **{key: self._value(section, key) for key in keys if key in section})

    def _field(self, section: Section, name: str) -> ar.RandomField:
        if _process_kind(section) != "gaussian" or "correlation" not in section:
            raise InputError('a field needs a correlation, as in correlation = "exponential" and length = 2.')
        rest = {key: value for key, value in section.data.items() if key not in FIELD_KEYS}
        marginal = self._marginal(dataclasses.replace(section, data=rest), name, None)
        expansion = read_expansion(section) or ar.KL()
        return ar.RandomField(marginal, self._correlation(section), **read_nodes(section), expansion=expansion)

    def _marginal(self, section: Section, name: str, kind: str | None) -> Any:
        if "samples" in section:
            fitted = _from_samples(section, name)
            build, keys = (lambda: fitted), [key for key in section.data if key == "absent"]
        elif "distribution" in section:
            build = builder(section, SHARED_KEYS)
            keys = [key for key in section.data if key == "absent" or key not in ("distribution", *SHARED_KEYS)]
        else:
            section.settings("distribution", "samples", "value", "mean", "std", "cov", *SHARED_KEYS)
            raise InputError('it needs a distribution, as in distribution = "normal", or samples = "file.csv".')
        if build is ar.GammaProcess:
            if "absent" in section:
                raise section.error("absent", "a gamma process has no use for it. Remove it.")
            values = {k: self._value(section, k, *["t"] * (k == "shape"), percent=k == "cov") for k in keys}
            return _Recipe(build, values).made(_OfOne)
        variables = (*(other for other in self._random_names if other != name), *["t"] * bool(kind))
        recipe = _Recipe(build, {key: self._parameter(section, key, variables) for key in keys})
        self.helpers.update(recipe.names)
        plain = not recipe.names or (recipe.names == ["t"] and kind and takes_time(build))
        return recipe.made(_OfOne) if plain else _OfInputs(recipe)

    def _correlation(self, section: Section) -> Any:
        text = section.data["correlation"]
        if not isinstance(text, str):
            raise section.error(
                "correlation", "here it is a process's function of the lag. Correlate two variables in [correlation]."
            )
        length = {"length": self._value(section, "length")} if "length" in section else {}
        with section.at("correlation"):
            if kind := named(text, _CORRELATIONS):
                if not length:
                    raise InputError("it needs its length, as in length = 0.5.")
                return kind(**length)
            if re.fullmatch(r"[A-Za-z\s_-]+\d*", text):
                raise InputError(
                    f"{text!r} is not a known correlation, nor a formula such as 'exp(-lag / 2)'. "
                    + suggestion(text, _CORRELATIONS)
                )
            expression = self._expression(text, "lag", "tau", "τ", "t1", "t2", **length)
        if length and "length" not in expression.constants_used:
            raise section.error("length", "the correlation formula does not use it. Use it there, or remove it.")
        return _OfTwoInstants(expression) if expression.names & {"t1", "t2"} else _OfOne(expression)


def _process_kind(section: Section) -> str | None:
    """Return the kind of process that the table names or that its keys imply, and refuse the keys of other kinds."""
    given = [key for key in _PROCESS_KEYS[1:] if key in section]
    if "process" in section:
        with section.at("process"):
            kind = named(section.get("process", str), {kind: kind for kind in _PROCESSES})
            if not kind:
                typed = section.data["process"]
                raise InputError(f"there is no process {typed!r}. {suggestion(typed, _PROCESSES)}")
    elif not given:
        return None
    else:
        kind, *others = (kind for kind, (_, keys) in _PROCESSES.items() if given[0] in keys)
        if others and "duration" not in section:
            raise section.error(given[0], 'say what happens at this rate: process = "renewal" or process = "pulse".')
        kind = others[0] if others else kind
    for key in (key for key in given if key not in _PROCESSES[kind][1]):
        raise section.error(key, f"a {kind} process has no use for it. It takes {', '.join(_PROCESSES[kind][1])}.")
    return kind


def _from_samples(section: Section, name: str) -> ar.FromSamples:
    if "distribution" in section:
        raise InputError("samples are not fitted to a named distribution. Keep samples, or give its mean and std.")
    section = section.settings("samples", "column", "sheet", "decimal", "order", *SHARED_KEYS)
    values = as_typed(section.data["samples"])
    if isinstance(values, list):
        section.settings("samples", "order", *SHARED_KEYS)
    else:
        column = section.get("column", str, name)
        options = {key: section.get(key, str) for key in ("sheet", "decimal")}
        table = read_table(section.path("samples"), [column], lone="column" not in section, **options)
        values = table.numbers(column)
        values = values[~np.isnan(values)]
        if not len(values):
            raise InputError(f"{table.place} has no number under {column!r}. Put the values in a column, not in a row.")
    return ar.FromSamples(values, order=as_typed(section.data.get("order")))


def read_expansion(section: Section) -> Expansion | None:
    """Read the key `expansion`: "kl", "eole", or a table such as { kind = "kl", variance = 0.99 }."""
    if "expansion" not in section:
        return None
    with section.at("expansion"):
        if isinstance(section.data["expansion"], str):
            return checks.choose("expansion", section.data["expansion"], KINDS)()
        table = section.section("expansion").settings()
        kind = checks.choose("kind", table.get("kind", str), KINDS)
        options = table.settings("kind", *(field.name for field in dataclasses.fields(kind))).options()
        return kind(**{key: value for key, value in options.items() if key != "kind"})


def read_time(root: Section) -> ar.Time | None:
    """Read [time], where `start` is 0 unless it is given."""
    if "time" not in root:
        return None
    section = root.section("time").settings("start", "stop", "nodes", "unit")
    if "stop" not in section:
        raise section.error("", "it needs the end of the period, as in stop = 50.")
    with root.at():
        return ar.Time(**({"start": 0} | section.options() | {"unit": section.get("unit", str, "")}))
