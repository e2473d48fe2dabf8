"""The outputs of this analysis's own calls, where there is no store to keep them."""

from collections.abc import Mapping, Sequence

import numpy as np

from activerel.evaluation.evaluator import Response
from activerel.evaluation.forms import Layout, packed, unpacked
from activerel.problem.arrays import Array, Mask

_BYTES, _OVERHEAD = 2**26, 200


class Recent:
    """Outputs by what reached the solver. It starts afresh when it is full, which only a quick solver brings about."""

    def __init__(self) -> None:
        self._calls: dict[bytes, tuple[int, bytes]] = {}
        self._layouts: dict[Layout, int] = {}
        self._bytes = 0

    def __len__(self) -> int:
        return len(self._calls)

    def add(self, keys: Sequence[bytes], outputs: Mapping[str, Array]) -> None:
        """Keep calls, failed ones too."""
        if self._bytes > _BYTES:
            self._calls, self._bytes = {}, 0
        layout, blobs = packed(outputs, len(keys))
        number = self._layouts.setdefault(layout, len(self._layouts))
        self._calls.update((key, (number, blob)) for key, blob in zip(keys, blobs, strict=True))
        self._bytes += len(keys) * (len(keys[0]) + len(blobs[0]) + _OVERHEAD)

    def find(self, keys: Sequence[bytes]) -> tuple[Mask, Response]:
        """Return which of the calls are kept, and a response with only their outputs."""
        calls = [self._calls.get(key) for key in keys]
        found, groups, layouts = list(filter(None, calls)), dict[int, list[int]](), list(self._layouts)
        for position, (number, _) in enumerate(found):
            groups.setdefault(number, []).append(position)
        parts = [
            Response(np.full(len(rows), np.nan), outputs=unpacked(layouts[number], [found[row][1] for row in rows]))
            for number, rows in groups.items()
        ]
        known = np.array([call is not None for call in calls], dtype=bool)
        return known, Response.placed(parts, list(groups.values()), len(found))
