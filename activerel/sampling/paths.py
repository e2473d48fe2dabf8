"""A batch of realisations of all inputs over the time grid."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from activerel.problem.arrays import Array, Indices


@dataclass(frozen=True, eq=False)
class Paths:
    """Physical values: `x` has shape (paths, variables) and `y` (processes, paths, instants).

    `times` is None in a time-invariant problem, which has one instant. Each of `weights` is the ratio of the true
    density to the one that the path was drawn from.

    With block, renewal or pulse loads, the instants are slots: several for each step of the grid, whose grid indices
    are `slots`. Then `times` has shape (paths, instants), and a slot that a path does not need repeats the one before.

    Given observations, `z` holds for each path the standard normals on which those depend.
    """

    x: Array
    y: Array
    times: Array | None
    weights: Array
    slots: Indices | None = None
    z: Array | None = None

    def __len__(self) -> int:
        return len(self.x)

    @property
    def instants(self) -> int:
        """The number of instants."""
        return self.y.shape[2]

    @property
    def grid(self) -> Indices:
        """For each of the instants, the index of the time grid from which a failure there counts. It never falls."""
        return np.arange(self.instants) if self.slots is None else self.slots

    def take(self, rows: Indices | slice) -> "Paths":
        """Return some of the paths."""
        times = self.times if self.slots is None or self.times is None else self.times[rows]
        z = None if self.z is None else self.z[rows]
        return replace(self, x=self.x[rows], y=self.y[:, rows], times=times, weights=self.weights[rows], z=z)

    def points(self, rows: ArrayLike, instants: ArrayLike) -> Array:
        """Return the points of the paths `rows` at the positions `instants`; the two broadcast."""
        rows, instants = np.broadcast_arrays(rows, instants)
        columns = [self.x[rows], np.moveaxis(self.y[:, rows, instants], 0, -1)]
        if self.times is not None:
            columns.append((self.times[instants] if self.slots is None else self.times[rows, instants])[..., None])
        return np.concatenate(columns, axis=-1)

    def columns(self, instants: Indices | None = None) -> list[Array]:
        """Return each column of the points as an array that broadcasts to (paths, instants).

        `instants`, if given, holds some positions for each path.
        """
        timed = [*self.y, *([] if self.times is None else [self.times])]
        if instants is not None:
            timed = [v[instants] if v.ndim == 1 else np.take_along_axis(v, instants, axis=1) for v in timed]
        return [*self.x.T[:, :, None], *timed]

    def table(self) -> Array:
        """Return every point, path after path: shape (paths × instants, columns)."""
        points = self.points(np.arange(len(self))[:, None], np.arange(self.instants))
        return points.reshape(-1, points.shape[-1])
