"""The direct stiffness method for pin-jointed bars."""

import numpy as np
from numpy.typing import ArrayLike

from activerel.problem.arrays import Array, Indices, Mask


def displacements(nodes: Array, bars: Indices, rigidity: ArrayLike, held: Mask, loads: Array) -> Array:
    """Return the linear displacements of a truss whose bars have the axial `rigidity` EA.

    `held`, `loads` and the result have the shape of `nodes`: one row a node and one column a direction.
    """
    spans = nodes[bars[:, 1]] - nodes[bars[:, 0]]
    lengths = np.linalg.norm(spans, axis=1)
    stretch = np.zeros((len(bars), *nodes.shape))
    for end, sign in enumerate((-1, 1)):
        stretch[np.arange(len(bars)), bars[:, end]] = sign * spans / lengths[:, None]
    free = stretch[:, ~held]
    moved = np.zeros(nodes.shape)
    moved[~held] = np.linalg.solve(free.T * np.divide(rigidity, lengths) @ free, loads[~held])
    return moved
