"""From the name of a distribution in a problem file to what builds it."""

import re
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

from activerel import problem as ar
from activerel.config.synonyms import suggestion
from activerel.config.toml import Section
from activerel.errors import InputError
from activerel.problem.families import as_distribution
from activerel.problem.truncated import BOUNDS, Truncated

_FAMILIES: dict[str, Any] = {
    "normal": ar.Normal,
    "gaussian": ar.Normal,
    "lognormal": ar.Lognormal,
    "gumbel": ar.Gumbel,
    "gev": ar.GEV,
    "weibull": ar.Weibull,
    "gamma": ar.Gamma,
    "beta": ar.Beta,
    "triangular": ar.Triangular,
    "uniform": ar.Uniform,
    "shifted-exponential": ar.ShiftedExponential,
    "exponential": ar.ShiftedExponential,
    "discrete": ar.Discrete,
    "gamma-process": ar.GammaProcess,
}
_MOMENTS = ("mean", "std", "cov")
_KEYS = {ar.GammaProcess: (*_MOMENTS, "shape", "scale", "power"), ar.Discrete: ("values", "probabilities")}


def _letters(name: str) -> str:
    return re.sub(r"[\s_-]", "", name).lower()


def named(name: str, table: Mapping[str, Any]) -> Any:
    """Look a name up whatever its letter case, blanks and dashes. Return None if it is not there."""
    return next((value for key, value in table.items() if _letters(key) == _letters(name)), None)


def builder(section: Section, others: Collection[str]) -> Callable[..., Any]:
    """Return what makes the table's distribution from its parameters, which are all keys but the `others`."""
    name, keys = section.get("distribution", str).strip(), section.data.keys() - {"distribution", *others}
    if _letters(name) in ("constant", "deterministic", "fixed"):
        raise InputError('a constant is a plain number, as in span = 5.0, or { value = 5.0, unit = "m" }.')
    family = named(name, _FAMILIES)
    scipys_beta = keys & {"loc", "scale"} or (keys & {"a", "b"} and (keys & {*_MOMENTS} or not keys & {*BOUNDS}))
    if family is None or (family is ar.Beta and scipys_beta):
        return _of_scipy(section, name, keys)
    section.settings("distribution", *(_KEYS.get(family) or family.keywords()), *others)
    if family is ar.Discrete and "values" not in keys:
        raise InputError("it needs its values, as in values = [0, 1, 2], probabilities = [0.7, 0.2, 0.1].")
    if family is ar.ShiftedExponential and keys - {*BOUNDS} in ({"mean"}, {"scale"}):
        return _exponential_from_zero
    return family


def _exponential_from_zero(mean: Any = None, scale: Any = None, **bounds: Any) -> Any:
    return ar.ShiftedExponential(loc=0, scale=scale if mean is None else mean, **bounds)


def _of_scipy(section: Section, name: str, keys: set[str]) -> Callable[..., Any]:
    known = {key: v for key, v in vars(stats).items() if isinstance(v, stats.rv_continuous | stats.rv_discrete)}
    family = known.get(re.sub(r"^(scipy[.:])?(stats\.)?", "", name.lower()).replace("-", "_"))
    if family is None:
        fix = suggestion(name, [*_FAMILIES, *known])
        fix = fix if fix.startswith("Did") else f"Choose from: {', '.join(_FAMILIES)}, or a name in scipy.stats."
        raise section.error("distribution", f"there is no distribution {name!r}. {fix}")
    shapes = (family.shapes or "").replace(",", " ").split()
    spelling = {"mean": "mu"} if family.name == "poisson" and "mean" in keys else {key.lower(): key for key in shapes}
    rest, own = keys - {*spelling, *BOUNDS}, "".join(f"{shape}, " for shape in shapes)
    if isinstance(family, stats.rv_discrete):
        fits, usage = rest <= {"loc"}, f"{own}and perhaps loc"
    else:
        fits = rest <= {"loc", "scale"} or rest in ({"mean", "std"}, {"mean", "cov"})
        usage = f"{own}loc and scale, or {own}mean and std"
    if not fits or not set(spelling) <= keys:
        given = ", ".join(key for key in section.data if key in keys) or "none"
        raise InputError(f"scipy.stats.{family.name} takes {usage}; not {given}.")
    return partial(_frozen, family, spelling)


def _frozen(family: Any, spelling: Mapping[str, str], /, **given: Any) -> Any:
    bounds = {key: given.pop(key) for key in BOUNDS if key in given and key not in spelling}
    values = {spelling.get(key, key): value for key, value in given.items()}
    found = as_distribution(_of_moments(family, **values) if "mean" in values else family(**values), arrays=True)
    return Truncated(found, **bounds) if bounds else found


def _of_moments(family: stats.rv_continuous, **values: Any) -> Any:
    """Return the SciPy distribution with these shapes, shifted and scaled to `mean` with `std` or `cov`."""
    try:
        wanted = ar.Normal(**{key: values.pop(key) for key in _MOMENTS if key in values})
    except InputError as error:
        raise InputError(str(error).replace("Normal", family.name)) from None
    standard = as_distribution(family(**values), arrays=True)
    if not np.all((standard.std > 0) & (standard.std < np.inf)):
        raise InputError(f"{standard!r} has no finite standard deviation. Give loc and scale.")
    scale = wanted.std / standard.std
    return family(**values, loc=wanted.mean - standard.mean * scale, scale=scale)


def takes_time(build: Callable[..., Any]) -> bool:
    """Whether the parameters of what `builder` returned may be functions of time."""
    return not isinstance(build, partial) and build is not ar.Discrete
