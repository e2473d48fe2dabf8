"""Proposes a split of the calls, from a fit of the least of several planes.

Moving one call at a time cannot find pieces in many inputs, since a piece shows only once it has more calls than
inputs. A rounded minimum of sparse planes can be fitted downhill instead, while the rounding is slowly taken away.
"""

import numpy as np
from scipy import linalg

from activerel.problem.arrays import Array, Indices

_STEPS = 36
_ROUNDING = 0.5, 0.02  # of the minimum, first and last, over the scatter of the values
_MISFIT = 0.3, 0.06  # likewise: how far a value may lie from its plane
_SPARSE = 0.05  # a slope below this share of the scatter counts as none


def least_planes(
    x: Array, h: Array, count: int, rng: np.random.Generator, labels: Indices | None = None
) -> tuple[float, Indices]:
    """Fit h with the least of `count` planes in the features `x`. Return the cost, and the plane of each call.

    The first planes start from `labels`, if those are given for the first calls.
    """
    n, d = x.shape
    basis, y = np.column_stack([x, np.ones(n)]), (h - h.mean()) / (h.std() or 1.0)
    # Each plane starts as the overall one, tilted down towards a call that lies below that.
    overall = np.linalg.solve(basis.T @ basis + np.eye(d + 1), basis.T @ y)
    odds = np.exp(np.clip(basis @ overall - y, -3, 3))
    towards = (x - x.mean(axis=0))[rng.choice(n, count, replace=False, p=odds / odds.sum())]
    towards /= np.linalg.norm(towards, axis=1, keepdims=True) + 1e-300
    planes = overall + np.column_stack([-0.4 * towards, 0.5 + 0.4 * towards @ x.mean(axis=0)])
    for label in range(0 if labels is None else min(labels.max() + 1, count)):
        own = np.flatnonzero(labels == label)
        planes[label] = overall + np.linalg.solve(
            basis[own].T @ basis[own] + 0.1 * np.eye(d + 1), basis[own].T @ (y - basis @ overall)[own]
        )
    schedule = list(enumerate(np.geomspace([_ROUNDING[0], _MISFIT[0]], [_ROUNDING[1], _MISFIT[1]], _STEPS)))
    for step, (rounding, misfit) in schedule[0 if labels is None else _STEPS // 3 :]:
        each = basis @ planes.T
        least = each.min(axis=1)
        shares = np.exp((least[:, None] - each) / rounding)
        total = shares.sum(axis=1)
        errors = y - least + rounding * np.log(total)
        weights = 1 / np.sqrt(misfit**2 + errors**2 / 4)  # Student's, so that a curved corner cannot spoil a plane
        jacobian = ((shares / total[:, None] * weights[:, None])[:, :, None] * basis[:, None]).reshape(n, -1)
        penalty = 1.5 / (planes**2 + _SPARSE**2 + 0.3 * 0.8**step)
        penalty[:, -1] = 1e-3
        normal = jacobian.T @ jacobian
        normal.flat[:: len(normal) + 1] += penalty.ravel() + 2
        gradient = jacobian.T @ (errors * weights) - (penalty * planes).ravel()
        planes += linalg.solve(normal, gradient, assume_a="pos", check_finite=False).reshape(planes.shape)
    each = basis @ planes.T
    labels = each.argmin(axis=1)
    slopes = planes[np.unique(labels), :-1]
    cost = (
        2 * np.log1p(((y - each.min(axis=1)) / (2 * _MISFIT[1])) ** 2).sum()
        + 0.75 * np.log1p((slopes / _SPARSE) ** 2).sum()
    )
    return float(cost + 3 * len(slopes)), labels
