"""Models that take random fields, as functions of the fields' terms."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from activerel.problem.field import RandomField
from activerel.problem.model import Arguments, Model, Solver, model_in, solver_of, unwrapped

Fields = Mapping[str, RandomField]


class _Feed:
    """Turns the terms into arrays, for a function with the arguments `own`. It then has the arguments `takes`."""

    def __init__(self, own: Arguments, fields: Fields) -> None:
        nodes = {key: values for name, field in fields.items() for key, values in field.nodes(name).items()}
        self.fields = {name: fields[name] for name in own.among(fields)}
        self.nodes = {key: values for key, values in nodes.items() if key in own.names}

        def replaced(names: Iterable[str]) -> tuple[str, ...]:
            kept = (name for name in names if name not in nodes)
            return tuple(key for name in kept for key in (fields[name].term_names(name) if name in fields else [name]))

        self.takes = Arguments(replaced(own.names), replaced(own.needs), own.open_ended)

    def __call__(self, inputs: dict[str, Any]) -> dict[str, Any]:
        for name, field in self.fields.items():
            if (names := field.term_names(name))[0] in inputs:
                terms = np.stack(np.broadcast_arrays(*(inputs.pop(key) for key in names)), axis=-1)
                inputs[name] = field.values(terms.reshape(-1, field.terms) if terms.ndim > 1 else terms)
        return inputs | {key: values.copy() for key, values in self.nodes.items()}

    def fingerprint(self) -> dict[str, Any]:
        return {"fields": self.fields, "nodes": self.nodes}


class _Function:
    """A plain model, a margin or a derived quantity."""

    def __init__(self, original: Callable[..., Any], feed: _Feed) -> None:
        self.original, self.feed, self.__signature__ = original, feed, feed.takes.signature()

    def __call__(self, /, **inputs: Any) -> Any:
        return self.original(**self.feed(inputs))

    def fingerprint(self) -> dict[str, Any]:
        return {"": self.original} | self.feed.fingerprint()


class _InParts(Model):
    """A `Model`, a program or a server."""

    def __init__(self, original: Any, fields: Fields) -> None:
        inner = unwrapped(original)
        self.original, self.fields, self.feed = original, fields, _Feed(inner.takes, fields)
        self.function = original if solver_of(original) else None
        margin = inner.margin and _function(inner.margin, fields, "The margin")
        derived = {name: _function(f, fields, f"The derived quantity {name}") for name, f in inner.derived.items()}
        self._compose(self.feed.takes, inner.declared, margin, derived, inner.history)

    def solve(self, /, **inputs: Any) -> Any:
        return Solver(self.original)(**self.feed(inputs))

    def as_margin(self, given: Any) -> Any:
        return unwrapped(self.original).as_margin(given)

    def solver_fingerprint(self) -> dict[str, Any]:
        return Solver(self.original).fingerprint() | self.feed.fingerprint()

    def __reduce__(self) -> tuple[Any, ...]:
        return _InParts, (self.original, self.fields)


def _function(original: Callable[..., Any], fields: Fields, what: str) -> Callable[..., Any]:
    feed = _Feed(Arguments.of(original, what), fields)
    return _Function(original, feed) if feed.fields or feed.nodes else original


def over_fields(model: Callable[..., Any] | None, fields: Fields) -> Callable[..., Any] | None:
    """Return the model as one of the terms of `fields`, also if it was made one of other fields before."""
    model = model.original if isinstance(model, _Function | _InParts) else model
    if model is None or not fields:
        return model
    return _InParts(model, fields) if model_in(model) else _function(model, fields, "The model")
