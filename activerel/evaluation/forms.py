"""A stored call: its numbers as bytes, and a form that says what they are."""

import itertools
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from activerel.evaluation.evaluator import Response
from activerel.problem.arrays import Array

Layout = tuple[tuple[str, tuple[int, ...]], ...]
"""The name and shape of each part of a row of little-endian doubles.

A part may be any array, such as a load path, a field or a history. The solver's own time steps of a history `x`
belong in a part `x@t`. Calls with other numbers of steps simply have other forms.
"""

OWN = ""
"""In place of a margin's digest: the solver gave g itself."""


def numbers(names: Iterable[str]) -> Layout:
    """Return the layout of single numbers."""
    return tuple((name, ()) for name in names)


def packed(parts: Mapping[str, Array], size: int) -> tuple[Layout, list[bytes]]:
    """Return the layout and the bytes of each of `size` calls, from arrays that have one row a call."""
    table = np.hstack([np.empty((size, 0)), *(np.reshape(part, (size, -1)) for part in parts.values())])
    return tuple((name, np.shape(part)[1:]) for name, part in parts.items()), as_bytes(table)


def as_bytes(table: Array) -> list[bytes]:
    """Return the bytes of each row."""
    data, width = table.astype("<f8", copy=False).tobytes(), 8 * table.shape[1]
    return [data[i * width : (i + 1) * width] for i in range(len(table))]


def as_rows(blobs: Sequence[bytes]) -> Array:
    """Invert `as_bytes`."""
    return np.frombuffer(b"".join(blobs), "<f8").reshape(len(blobs), len(blobs[0]) // 8).copy()


def unpacked(layout: Layout, blobs: Sequence[bytes]) -> dict[str, Array]:
    """Invert `packed`."""
    return parts_of(layout, as_rows(blobs))


def parts_of(layout: Layout, table: Array) -> dict[str, Array]:
    """Return the parts of rows of numbers by name."""
    ends = itertools.accumulate(math.prod(shape) for _, shape in layout)
    return {
        name: table[:, end - math.prod(shape) : end].reshape(len(table), *shape)
        for (name, shape), end in zip(layout, ends, strict=True)
    }


@dataclass(frozen=True)
class Form:
    """What the numbers of a stored call mean.

    Attributes:
        inputs: what identifies the call. With `outputs` that is what reached the solver, and else all that the whole
            model took.
        outputs: None if only g is known.
        point: with `outputs`, all that the whole model took where the call was asked for.
        margin: the digest of what made g from the outputs; `OWN`; or None until a model has used the store.
        system, declared: the problem's system, and the names that were declared for the outputs.
    """

    inputs: Layout
    outputs: Layout | None = None
    point: Layout | None = None
    margin: str | None = None
    system: str | None = None
    declared: tuple[str, ...] = ()

    def to_json(self) -> str:
        """Return the form as it is stored."""
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> "Form":
        """Invert `to_json`."""

        def frozen(value: object) -> object:
            return tuple(map(frozen, value)) if isinstance(value, list) else value

        return cls(**{key: frozen(value) for key, value in json.loads(text).items()})  # type: ignore[arg-type]

    @cached_property
    def names(self) -> list[str]:
        """The names of the `inputs`."""
        return [name for name, _ in self.inputs]

    @cached_property
    def output_names(self) -> list[str]:
        """The names of the `outputs`."""
        return [name for name, _ in self.outputs or ()]

    @cached_property
    def _hash(self) -> int:
        return hash(self.to_json())

    def __hash__(self) -> int:
        return self._hash


class Row(NamedTuple):
    """One call, or one point that was handed out. `error` is None unless the solver failed.

    `g` and its sides or modes, as JSON in `parts`, are those of the form's margin at the row's own point.
    """

    form: Form
    inputs: bytes
    t: float
    point: bytes | None = None
    id: int | None = None
    outputs: bytes | None = None
    g: float | None = None
    parts: str | None = None
    error: str | None = None
    attempts: int = 0
    seconds: float | None = None
    run: str = ""


def by_form(rows: Sequence[Row]) -> dict[Form, list[int]]:
    """Return the positions of the rows of each form."""
    groups: dict[Form, list[int]] = {}
    for position, row in enumerate(rows):
        groups.setdefault(row.form, []).append(position)
    return groups


def as_stored(rows: Sequence[Row]) -> Response:
    """Return the answers of rows that share a form, as they were when they were stored."""
    parts: dict[str, dict[str, Array]] = {"sides": {}, "modes": {}}
    for position, row in enumerate(rows):
        for kind, values in json.loads(row.parts).items() if row.parts else ():
            for name, value in values.items():
                if name not in parts[kind]:
                    parts[kind][name] = np.full(len(rows), np.nan)
                parts[kind][name][position] = value
    layout = rows[0].form.outputs
    outputs = unpacked(layout, [row.outputs or b"" for row in rows]) if layout else {}
    return Response(np.array([row.g for row in rows], dtype=float), **parts, outputs=outputs)
