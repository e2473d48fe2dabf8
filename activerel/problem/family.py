"""How a named distribution takes its parameters: by moments, by a fractile or natively, with bounds and labels."""

from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from activerel import checks
from activerel.errors import InputError
from activerel.problem.arrays import at_time, check_parameter, shown
from activerel.problem.distribution import Distribution
from activerel.problem.labels import LABELS
from activerel.problem.truncated import BOUNDS, Truncated

LARGEST_COV = 5.0
LARGEST_LOG = 300  # the square of such a value is still a float
_MOMENTS = ("mean", "std", "cov")


class Family(Distribution):
    """A family of which a mean and a standard deviation fix the two `native` parameters, given those in `further`.

    `Normal` describes the arguments.
    """

    native: ClassVar[tuple[str, str]]
    further: ClassVar[dict[str, float | None]] = {}
    """The other parameters, each with its default, or None if it must be given."""
    positive: ClassVar[tuple[str, ...]] = ()

    def __new__(cls, *unnamed: Any, **parameters: Any) -> Any:
        cut = {key: parameters.pop(key) for key in BOUNDS if key in parameters and key not in cls._own()}
        return Truncated(cls(*unnamed, **parameters), **cut) if cut else super().__new__(cls)

    def __init__(self, *unnamed: Any, **parameters: Any) -> None:
        name, self.given = type(self).__name__, parameters
        self._label(*(parameters.pop(key, "") for key in LABELS))
        self._check_names(unnamed)
        values = dict(parameters)
        if "fractile" in values:
            values["fractile"] = _characteristic_value(name, values["fractile"])
        for key, value in values.items():
            check_parameter(f"{name}: {key}", value)
        self.varying = any(callable(value) for value in values.values())
        if not self.varying:
            self._resolve(values)

    @classmethod
    def _own(cls) -> tuple[str, ...]:
        return (*cls.native, *cls.further)

    @classmethod
    def keywords(cls) -> tuple[str, ...]:
        """Return the names of all that the family takes."""
        return tuple(dict.fromkeys((*_MOMENTS, *cls._own(), "fractile", *BOUNDS, *LABELS)))

    def _usage(self) -> str:
        usage = "Give mean with std or cov" + f", or {' and '.join(self.native)}" * ("mean" not in self.native)
        needed = " and ".join(key for key, default in self.further.items() if default is None)
        return f"{usage}, or a fractile with one of mean, std and cov." + f" It needs {needed} too." * bool(needed)

    def _check_names(self, unnamed: tuple[Any, ...]) -> None:
        name, keys = type(self).__name__, self.given.keys() - self.further.keys()
        if unnamed:
            raise InputError(f"{name} takes its parameters by name, as in {name}(mean=10, std=2). {self._usage()}")
        for key in keys - set(self.keywords()):
            raise InputError(f"{name} has no parameter {key!r}. {checks.suggestion(key, self.keywords())}")
        if {"std", "cov"} <= keys:
            raise InputError(f"{name} got both std and cov. Keep one of them.")
        forms = [{"mean", "std"}, {"mean", "cov"}, set(self.native), *({"fractile", key} for key in _MOMENTS)]
        if keys not in forms or any(v is None and key not in self.given for key, v in self.further.items()):
            raise InputError(f"{name} got {' and '.join(self.given) or 'no parameter'}. {self._usage()}")

    def _resolve(self, values: dict[str, Any]) -> None:
        name = type(self).__name__
        for key, value in values.items():
            if not np.all(np.isfinite(value)):
                raise InputError(f"{name}: {key} must be finite at every instant, and for all values of its inputs.")
            if np.any(np.abs(value) > np.exp(LARGEST_LOG)):
                raise InputError(f"{name}: {key} is too large to compute with. Check it, or use a larger unit.")
            if key in ("std", "cov", *self.positive) and np.any(np.less_equal(value, 0)):
                hint = " For a value with no scatter, give a plain number." if np.min(value) == 0 else ""
                raise InputError(f"{name}: {key} must be positive, not {np.min(value):g}.{hint}")
        self._further = {key: values.get(key, default) for key, default in self.further.items()}
        if "cov" in values and (cov := np.max(values["cov"])) >= LARGEST_COV:
            raise InputError(
                f"{name}: cov = {cov:g} means {cov:.0%}. For {cov:g}%, write {cov / 100:g}; "
                "if the scatter really is that large, give std."
            )
        if "fractile" in values:
            values = self._moments_for_fractile(values)
        if "cov" in values:
            if np.any(np.equal(values["mean"], 0)):
                raise InputError(f"{name}: cov has no meaning when the mean is 0. Give std.")
            values = {"mean": values["mean"], "std": np.abs(values["mean"]) * values["cov"]}
        if "mean" in values:
            self.a, self.b = self._from_moments(values["mean"], values["std"])
        else:
            self.a, self.b = (values[key] for key in self.native)

    def _moments_for_fractile(self, values: dict[str, Any]) -> dict[str, Any]:
        """Solve x = mean + k·std, where the factor k is constant or changes slowly with the moments."""
        x, score = values["fractile"], special.ndtri(self.given["fractile"][0])
        k = 0.0 if "mean" not in values else score or -0.1
        for _ in range(500):
            with np.errstate(all="ignore"):
                if "cov" in values:
                    mean = x / (1 + np.sign(x) * k * values["cov"])
                    std = mean * np.sign(x) * values["cov"]
                elif "std" in values:
                    mean, std = x - k * values["std"], values["std"]
                else:
                    mean, std = values["mean"], np.abs(np.divide(x - values["mean"], k))
            try:
                reached = self.with_moments(mean, std).from_normal(score)
            except InputError:
                break
            if np.all(np.abs(reached - x) <= 1e-11 * std + 1e-14 * np.abs(x)):
                return {"mean": mean, "std": std}
            k = (reached - mean) / std
        (other,) = values.keys() & _MOMENTS
        raise InputError(
            f"{type(self).__name__}: no such distribution was found with this {other} and fractile. The fractile is "
            "(p, x) with P(X ≤ x) = p: p is 0.05 for a low strength, and 0.98 for a high load."
        )

    @classmethod
    def _of_arrays(cls, values: dict[str, Any]) -> "Family":
        family = cls.__new__(cls)
        family.given = values
        family._resolve(values | {"fractile": values["fractile"][1]} if "fractile" in values else values)
        return family

    def at(self, t: ArrayLike) -> Distribution:
        if not self.varying:
            return self

        def now(key: str, value: Any) -> Any:
            if key == "fractile":
                return value[0], now("the fractile's value", value[1])
            return at_time(f"{type(self).__name__}: {key}", value, t)

        return self._of_arrays({key: now(key, value) for key, value in self.given.items()})

    def with_moments(self, mean: Any, std: Any) -> Distribution:
        return self._of_arrays({"mean": mean, "std": std} | self._further)

    @property
    def parameters(self) -> dict[str, Any]:
        """The native parameters by name."""
        return dict(zip(self.native, (self.a, self.b), strict=True)) | self._further

    @property
    def support(self) -> tuple[float, float]:
        return 0.0 if "mean" in self.positive else -np.inf, np.inf

    def __getattr__(self, name: str) -> Any:
        if name in self.__dict__.get("_further", ()):
            return self._further[name]
        if name in self.native and "a" in self.__dict__:
            return self.parameters[name]
        raise AttributeError(f"{type(self).__name__} has no {name!r}; one that varies with time needs .at(t) first")

    @abstractmethod
    def _from_moments(self, mean: Any, std: Any) -> tuple[Any, Any]:
        """Return the native parameters."""

    @abstractmethod
    def _moments(self) -> tuple[Any, Any]:
        """Return the mean and the standard deviation."""

    @property
    def mean(self) -> Any:
        return self._moments()[0]

    @property
    def std(self) -> Any:
        return self._moments()[1]

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{key}={shown(value)}' for key, value in self.given.items())})"


def _characteristic_value(name: str, fractile: Any) -> Any:
    if not isinstance(fractile, tuple | list) or len(fractile) != 2:
        raise InputError(f"{name}: fractile takes a probability and a value, as in (0.05, 355), not {fractile!r:.60}.")
    checks.fraction(f"{name}: the probability, which comes first in the fractile,", fractile[0])
    return fractile[1]
