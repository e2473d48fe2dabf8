"""What calls show of hidden failure modes where they were made for several designs."""

from functools import cached_property

import numpy as np

from activerel.learning.audit.view import View
from activerel.problem.arrays import Array, Mask


class PinnedView(View):
    """No mode hides in a design variable, and a call of another design rules none out."""

    @cached_property
    def axes(self) -> Array:
        axes = View(self.surrogate, self.problem).axes
        random = ~axes[:, np.isin(self.problem.names, list(self.problem.pinned))].any(axis=1)
        return axes[random] if random.any() else axes

    @cached_property
    def calls(self) -> tuple[Array, Array, Array]:
        u, t, values = View(self.surrogate, self.problem).calls
        return u, t, np.where(of_this_design(self), values, -np.inf)


def of_this_design(view: View) -> Mask:
    """Return which calls gave the solver about the design of the view's problem."""
    problem, points = view.problem, view.held(view.surrogate.points)
    near = [pinned.near(points[:, problem.columns.index(name)]) for name, pinned in problem.pinned.items()]
    return np.all([np.ones(len(points), dtype=bool), *near], axis=0)
