"""The tables [time], [inputs] and [correlation] of a problem file."""

import dataclasses
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from activerel import checks, limits
from activerel import problem as ar
from activerel.config.expression import Expression
from activerel.config.synonyms import suggestion
from activerel.config.toml import Section, as_typed
from activerel.errors import InputError
from activerel.problem.expansion import KINDS, Expansion
from activerel.problem.families import as_distribution
from activerel.tables import read_table

_FAMILIES: dict[str, Any] = {
    "normal": ar.Normal,
    "gaussian": ar.Normal,
    "lognormal": ar.Lognormal,
    "gumbel": ar.Gumbel,
    "weibull": ar.Weibull,
    "gamma": ar.Gamma,
    "uniform": ar.Uniform,
    "shifted-exponential": ar.ShiftedExponential,
    "exponential": ar.ShiftedExponential,
    "gamma-process": ar.GammaProcess,
}
_CORRELATIONS = {"squared-exponential": ar.SquaredExponential, "exponential": ar.Exponential}
PROCESS_KEYS = ("correlation", "length", "expansion")


def _letters(name: str) -> str:
    return re.sub(r"[\s_-]", "", name).lower()


def _named(name: str, table: Mapping[str, Any]) -> Any:
    return next((value for key, value in table.items() if _letters(key) == _letters(name)), None)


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


class Inputs:
    """Reads [inputs] into `values`. Formulas may use the constants; `helpers` are those that some input does use."""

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
        for name, value in section.data.items():
            if not isinstance(value, dict):
                self.constants[name] = self._value(section, name, percent=True)
        self.values = {
            name: self.constants[name] if name in self.constants else self._random(section.section(name), name)
            for name in section.data
        }

    def _expression(self, text: str, *variables: str, **more: float) -> Expression:
        expression = Expression(text, variables, {k: v for k, v in self.constants.items() if k not in variables} | more)
        self.helpers |= expression.constants_used
        return expression

    def _value(self, section: Section, key: str, *, percent: bool = False, varying: bool = False) -> Any:
        """Return a number, or with `varying` perhaps a function of time."""
        value = section.data[key]
        with section.at(key):
            if isinstance(value, str) and value.strip().endswith("%"):
                if not percent:
                    raise InputError("it cannot be a percentage. For scatter relative to the mean, give cov.")
                value = as_typed(value)
            if isinstance(value, str):
                expression = self._expression(value, *["t"] * varying)
                return _OfOne(expression) if expression.names else expression({})
            checks.number("it", value)
            return value

    def _random(self, section: Section, name: str) -> Any:
        section = section.settings()
        with section.at():
            if "samples" in section:
                marginal = _from_samples(section, name)
            elif "distribution" in section:
                marginal = self._distribution(section)
            else:
                section.settings("distribution", "samples", "mean", "std", "cov", *PROCESS_KEYS)
                raise InputError('it needs a distribution, as in distribution = "normal", or samples = "file.csv".')
            given = [key for key in PROCESS_KEYS if key in section]
            if given and isinstance(marginal, ar.GammaProcess):
                raise section.error(given[0], "a gamma process has no use for it. Remove it.")
            if given and "correlation" not in section:
                raise section.error(given[0], 'it needs a correlation, as in correlation = "squared-exponential".')
            if (given or isinstance(marginal, ar.GammaProcess)) and not self.timed:
                raise InputError("a process needs a period. Add a [time] table with start and stop.")
            if not given:
                return marginal
            return ar.Process(marginal, self._correlation(section), expansion=read_expansion(section))

    def _distribution(self, section: Section) -> Any:
        name = section.get("distribution", str).strip()
        family = _named(name, _FAMILIES)
        keys = [key for key in section.data if key not in ("distribution", *PROCESS_KEYS)]
        if _letters(name) in ("constant", "deterministic", "fixed"):
            raise InputError("a constant is a plain number, as in span = 5.0.")
        if family is None:
            return self._of_scipy(section, name, keys)
        gamma = family is ar.GammaProcess
        own = ("shape", "scale", "power") if gamma else family.native
        section.settings("distribution", "mean", "std", "cov", *own, *PROCESS_KEYS)
        varying = ["shape"] if gamma else keys if "correlation" in section else []
        values = {k: self._value(section, k, percent=k == "cov", varying=k in varying) for k in keys}
        if family is ar.ShiftedExponential and keys in (["mean"], ["scale"]):
            values = {"loc": 0, "scale": values[keys[0]]}
        return family(**values)

    def _of_scipy(self, section: Section, name: str, keys: list[str]) -> Any:
        known = {key: value for key, value in vars(stats).items() if isinstance(value, stats.rv_continuous)}
        family = known.get(re.sub(r"^(scipy[.:])?(stats\.)?", "", name.lower()).replace("-", "_"))
        if family is None:
            fix = suggestion(name, [*_FAMILIES, *known])
            fix = fix if fix.startswith("Did") else f"Choose from: {', '.join(_FAMILIES)}, or a name in scipy.stats."
            raise section.error("distribution", f"there is no continuous distribution {name!r}. {fix}")
        shapes = (family.shapes or "").replace(",", " ").split()
        spelling = {key.lower(): key for key in shapes}
        rest = set(keys) - set(spelling)
        by_moments = rest in ({"mean", "std"}, {"mean", "cov"})
        if not set(spelling) <= set(keys) or not (by_moments or rest <= {"loc", "scale"}):
            own, given = "".join(f"{shape}, " for shape in shapes), ", ".join(keys) or "none"
            raise InputError(f"scipy.stats.{family.name} takes {own}loc and scale, or {own}mean and std; not {given}.")
        values = {spelling.get(key, key): self._value(section, key, percent=key == "cov") for key in keys}
        return as_distribution(_of_moments(family, **values) if by_moments else family(**values))

    def _correlation(self, section: Section) -> Any:
        text = section.data["correlation"]
        if not isinstance(text, str):
            raise section.error(
                "correlation", "here it is a process's function of the lag. Correlate two variables in [correlation]."
            )
        length = {"length": self._value(section, "length")} if "length" in section else {}
        with section.at("correlation"):
            if kind := _named(text, _CORRELATIONS):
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


def _of_moments(family: stats.rv_continuous, **values: float) -> Any:
    """Return the SciPy distribution with these shapes, shifted and scaled to `mean` with `std` or `cov`."""
    try:
        wanted = ar.Normal(**{key: values.pop(key) for key in ("mean", "std", "cov") if key in values})
    except InputError as error:
        raise InputError(str(error).replace("Normal", family.name)) from None
    standard = as_distribution(family(**values))
    if not 0 < standard.std < np.inf:
        raise InputError(f"{standard!r} has no finite standard deviation. Give loc and scale.")
    scale = wanted.std / standard.std
    return family(**values, loc=wanted.mean - standard.mean * scale, scale=scale)


def _from_samples(section: Section, name: str) -> ar.FromSamples:
    if "distribution" in section:
        raise InputError("samples are not fitted to a named distribution. Keep samples, or give its mean and std.")
    section = section.settings("samples", "column", "sheet", "decimal", "order", *PROCESS_KEYS)
    values = as_typed(section.data["samples"])
    if isinstance(values, list):
        section.settings("samples", "order", *PROCESS_KEYS)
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


def read_correlation(root: Section) -> dict[tuple[str, str], float]:
    """Read [correlation], whose lines are `a.b = 0.5` or `"a, b" = 0.5`."""
    section = root.section("correlation")
    pairs: dict[tuple[str, str], float] = {}
    for key, value in section.data.items():
        entries = {f"{key},{other}": v for other, v in value.items()} if isinstance(value, dict) else {key: value}
        for both, rho in entries.items():
            first, _, second = (part.strip() for part in both.partition(","))
            if not second or (first, second) in pairs:
                raise section.error(key, "give each pair of inputs once, as in a.b = 0.5.")
            pairs[first, second] = as_typed(rho)
    return pairs
