"""The coordinates in which a surrogate sees physical points, free of units."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from activerel.problem import Problem
from activerel.problem.arrays import Array

_SCORES = np.array([-4.5, -2.0, 0.0, 2.0, 4.5])


class Columns(list[Array]):
    """Physical columns that keep their `tables` of features, for the next process with the same coordinates."""

    def __init__(self, columns: Iterable[Array]) -> None:
        super().__init__(columns)
        self.whole = columns if isinstance(columns, np.ndarray) else None
        self.tables: dict[Any, Array] = {}

    @classmethod
    def of(cls, points: "Array | Columns") -> "Columns":
        """Return those of rows of points, each of shape (points, 1)."""
        return points if isinstance(points, Columns) else cls(np.ascontiguousarray(points.T)[:, :, None])


@dataclass(frozen=True, eq=False)
class Coordinates:
    """Feature i is (x − centre)/scale of column i, after x → asinh(x/knee) where the knee is above zero.

    That is a logarithm for x well above the knee, and stays defined below it. Columns past the last feature are
    ignored, which drops the time for a model that takes none. The features listed in `rates` are then
    multiplied by the age, from 0 at the start to 2 at the end, so that they have no effect at first. With
    `resets`, the age starts anew at those instants, and is one more feature. With `ridge`, so is that weighted
    sum of the others.
    """

    centre: Array
    scale: Array
    knee: Array
    rates: tuple[int, ...] = ()
    resets: tuple[float, ...] = ()
    ridge: tuple[float, ...] = ()

    @classmethod
    def of(cls, problem: Problem, logarithmic: bool = False) -> "Coordinates":
        """Scale each input to unit scatter; if `logarithmic`, first take the logarithm of those that keep a sign."""
        times = problem.times[:: max(1, (len(problem.times) - 1) // 20), None]
        marginals = zip(*(each.marginals(times) for each in problem.span or [problem]), strict=True)
        rows = [cls.row(np.vstack([m.from_normal(_SCORES) for m in own]).T, logarithmic) for own in marginals]
        if problem.takes_time:
            rows.append((problem.times[[0, -1]].mean(), np.ptp(problem.times) / 4, 0.0))
        return cls.of_rows(rows)

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Coordinates":
        """Read the stored form."""
        centre, scale, knee = (np.array(data[key], dtype=float) for key in ("centre", "scale", "knee"))
        return cls(centre, scale, knee, *(tuple(data.get(key, ())) for key in ("rates", "resets", "ridge")))

    @classmethod
    def of_rows(cls, rows: Any) -> "Coordinates":
        """Return the coordinates with these centres, scales and knees."""
        centre, scale, knees = np.array(rows, dtype=float).reshape(-1, 3).T
        return cls(centre, scale, knees)

    @staticmethod
    def row(quantiles: Array, logarithmic: bool) -> tuple[float, float, float]:
        """Return the centre, scale and knee for the quantiles at −4.5, −2, 0, 2 and 4.5 standard deviations."""
        (far, low, median, high, top), knee = quantiles, 0.0
        if logarithmic and (low.min() > 0.25 * median.max() or far.min() > 0):
            knee = 0.05 * far.min() if far.min() > 0.02 * median.min() else 0.1 * median.min()
        least, most = _bend(low.min(), knee), _bend(high.max(), knee)
        rare = (_bend(top.max(), knee) - _bend(far.min(), knee)) / 4  # the scale of a load that is nearly always absent
        return (least + most) / 2, (most - least) / 4 or rare or 1.0, knee

    def __len__(self) -> int:
        return len(self.centre)

    def columns(self, columns: Any, xp: Any = np) -> list[Any]:
        """Return the features for physical columns that broadcast with each other. `xp` is NumPy or torch."""
        if isinstance(whole := getattr(columns, "whole", columns), np.ndarray):  # all at once, which is faster for few
            scaled, bent = np.array(whole[: len(self)], dtype=float).T, self.knee > 0
            if bent.any():
                scaled[..., bent] = _asinh(scaled[..., bent] / self.knee[bent])
            x = list(((scaled - self.centre) / self.scale).T)
        else:
            x = [(_bend(columns[i], self.knee[i], xp) - self.centre[i]) / self.scale[i] for i in range(len(self))]
        if self.resets:
            starts, t = np.r_[self.centre[-1] - 2 * self.scale[-1], self.resets], columns[len(self) - 1]
            longest = np.diff(np.r_[starts, self.centre[-1] + 2 * self.scale[-1]]).max()
            last = starts[np.searchsorted(starts[1:] - 1e-9 * longest, t if xp is np else t.detach().numpy())]
            x.append(4 * (t - xp.asarray(last)) / longest - 2)
        x = [column * (1 + x[-1] / 2) if i in self.rates else column for i, column in enumerate(x)]
        return [*x, sum(w * column for w, column in zip(self.ridge, x, strict=True))] if self.ridge else x

    def table(self, columns: Sequence[Array], shape: tuple[int, int]) -> Array:
        """Return the features, a row of ones, and the features' squares, for columns that broadcast to `shape`."""
        kept, key = (
            getattr(columns, "tables", {}),
            (self.centre.tobytes(), self.knee.tobytes(), self.rates, self.resets, self.ridge),
        )
        if key not in kept:
            x = self.columns(columns)
            table = np.empty((2 * len(x) + 1, *shape))
            for i, feature in enumerate(x):
                table[i], table[len(x) + 1 + i] = feature, feature * feature
            table[len(x)] = 1
            kept[key] = table.reshape(len(table), -1)
        return kept[key]

    def __call__(self, points: Array) -> Array:
        """Return the features of points, shape (n, features)."""
        return np.ascontiguousarray(np.transpose(self.columns(points.T)))


def _bend(x: Any, knee: float, xp: Any = np) -> Any:
    return _asinh(x / knee, xp) if knee else x


def _asinh(x: Any, xp: Any = np) -> Any:
    return xp.copysign(xp.log(xp.abs(x) + xp.sqrt(x * x + 1)), x)  # on most CPUs, a third of the cost of NumPy's
