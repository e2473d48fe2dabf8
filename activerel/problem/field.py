"""A random field in space, as the independent terms of its expansion."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from activerel import checks, limits
from activerel.errors import InputError
from activerel.problem.arrays import Array
from activerel.problem.correlation import Correlation
from activerel.problem.expansion import KL, as_expansion
from activerel.problem.families import Normal, as_distribution
from activerel.problem.labels import Labelled


class RandomField(Labelled):
    """A standard Gaussian field over given nodes, mapped at each node to the distribution `marginal`.

    In a problem, a field `E` becomes the standard normal variables `E_1`, `E_2` and so on: the terms of its expansion.
    The model gets `E` as an array with one value a node, or shape (points, nodes) if it is vectorised. It may also
    take `E_id`, `E_x`, `E_y` and `E_z`, the nodes' numbers and coordinates.

    Args:
        marginal: the distribution at each node.
        correlation: that of the underlying Gaussian field, as a function of the distance between two nodes.
        coordinates: shape (nodes,) on a line, or (nodes, 2 or 3).
        ids: the nodes' numbers in a deck; by default from 1.
        expansion: `KL(...)`, `EOLE(...)`, or the share of the variance that KL keeps.
        unit, description: labels for the output.

    >>> import activerel as ar
    >>> field = RandomField(ar.Normal(mean=30, std=3), ar.SquaredExponential(5), np.linspace(0, 10, 21))
    >>> field.terms, field.values(np.zeros(field.terms)).shape
    (4, (21,))
    """

    def __init__(
        self,
        marginal: Any,
        correlation: Callable[..., Any],
        coordinates: ArrayLike,
        *,
        ids: ArrayLike | None = None,
        expansion: Any = KL(),  # noqa: B008  (it is frozen)
        unit: str = "",
        description: str = "",
    ) -> None:
        self.marginal, self.correlation = as_distribution(marginal), Correlation(correlation)
        self._label(unit, description, self.marginal)
        self.coordinates, expansion = _coordinates(coordinates), as_expansion("expansion", expansion)
        if self.marginal.varying or not self.correlation.of_lag or getattr(expansion, "nodes", None):
            raise InputError("A field needs fixed parameters, a correlation of the distance alone, and no EOLE nodes.")
        nodes = np.arange(len(self.coordinates), dtype=float)
        self.ids = nodes.astype(int) + 1 if ids is None else _ids(ids, len(nodes))
        between = Correlation(self._between)
        try:
            between.check(nodes)
            self.series = expansion.series(between, nodes)
        except InputError as error:
            raise InputError(
                str(error).replace("on the time grid", "over these nodes").replace("process", "field")
            ) from None
        self.terms = self.series.terms
        if self.terms > limits.FIELD_TERMS:
            raise InputError(
                f"The field needs {self.terms:,} terms, and may have {limits.FIELD_TERMS}. Keep less of its variance, "
                "as with expansion=0.9, or check the units of the correlation length and of the coordinates."
            )

    def _between(self, first: Any, second: Any) -> Array:
        i, j = np.asarray(first, dtype=int), np.asarray(second, dtype=int)
        return self.correlation(np.sqrt(sum((x[i] - x[j]) ** 2 for x in self.coordinates.T)), 0.0)

    def values(self, terms: ArrayLike) -> Array:
        """Return the field, shape (..., nodes), for standard normal `terms` of shape (..., terms)."""
        return self.marginal.from_normal(np.asarray(terms, dtype=float) @ self.series.basis.T)

    def term_names(self, name: str) -> list[str]:
        """Return the names of its variables, if the field has this `name`."""
        return [f"{name}_{k + 1}" for k in range(self.terms)]

    def nodes(self, name: str) -> dict[str, np.ndarray]:
        """Return the nodes' numbers and coordinates, by the names under which a model can take them."""
        axes = zip("xyz", self.coordinates.T, strict=False)
        return {f"{name}_id": self.ids} | {f"{name}_{axis}": column for axis, column in axes}

    def warnings(self, name: str) -> list[str]:
        """Say what the truncation leaves out."""
        text = (
            f"The field {name} is truncated to {self.terms} terms: {self.series.variance:.1%} of its variance, and "
            f"{1 - self.series.error.max():.1%} at the worst node. That tends to lower Pf, and the interval does not "
            "cover it."
        )
        return [text] * (self.series.variance < 1 - 1e-6)

    def fingerprint(self) -> list[str]:
        """Return what the terms mean."""
        tried = self.values(np.outer([1.5, -1], np.sin(np.arange(1.0, self.terms + 1))))
        return [f"{x:.8g}" for values in (tried, self.coordinates, self.ids) for x in np.ravel(values)]

    def __repr__(self) -> str:
        kept = f"{self.terms} terms, {self.series.variance:.1%} of the variance"
        return f"RandomField({self.marginal}, {self.correlation}, {len(self.ids):,} nodes, {kept})"


class Term(Normal):
    """One standard normal variable of the `field` that has the name `owner`."""

    field: RandomField
    owner: str


def with_terms(inputs: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, RandomField]]:
    """Return the inputs with its terms in place of each field, and the fields. Terms that are there already stay."""
    expanded: dict[str, Any] = {}
    for name, value in inputs.items():
        if not isinstance(value, RandomField):
            expanded |= {} if isinstance(value, Term) and value.owner in inputs else {name: value}
            continue
        for key in (*value.term_names(name), *value.nodes(name)):
            if key in inputs and not isinstance(inputs[key], Term):
                raise InputError(f"The name {key} is kept for the field {name}. Rename that input.")
        for key in value.term_names(name):
            expanded[key] = term = Term(mean=0, std=1)
            term.field, term.owner = value, name
    return expanded, {term.owner: term.field for term in expanded.values() if isinstance(term, Term)}


def _numbers(name: str, given: Any) -> Array:
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if not np.isfinite(values).all():
        raise InputError(f"{name} must be finite numbers, with one row for each node.")
    return values


def _coordinates(given: ArrayLike) -> Array:
    values = _numbers("coordinates", given)
    values = values[:, None] if values.ndim == 1 else values
    if values.ndim != 2 or values.shape[1] > 3:
        raise InputError(f"coordinates need one row for each node and up to 3 columns, not the shape {values.shape}.")
    checks.count("The number of nodes", len(values), 2, limits.DENSE_NODES)
    return values


def _ids(given: ArrayLike, count: int) -> np.ndarray:
    values = _numbers("ids", given)
    if values.shape != (count,) or np.any(values % 1) or len(np.unique(values)) < count:
        raise InputError(f"ids must be {count} different whole numbers, one for each node.")
    return values.astype(int)
