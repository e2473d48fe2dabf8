"""Chooses several probes together, in the corners of a box, so that between them they leave few hypotheses."""

from collections.abc import Callable

import numpy as np

from activerel.learning.audit.hypotheses import Hypotheses
from activerel.learning.audit.view import View
from activerel.problem.arrays import Array, Mask

_STARTS = 200
_VARIANTS = 48
_ROUNDS = 1
_LONGEST_PLAN = 8


class Planner:
    """A probe is a row of standard normal values and, last, a time up to the grid index `last`."""

    def __init__(
        self,
        hypotheses: Hypotheses,
        view: View,
        last: int,
        allowed: Callable[[Array], Mask],
        rng: np.random.Generator,
    ) -> None:
        surrogate, problem = view.surrogate, view.problem
        self.hypotheses, self.view, self.problem, self.allowed = hypotheses, view, problem, allowed
        self.times, self.rng = problem.times[: last + 1], rng
        self.weights, self.radius = self.hypotheses.weights, 2.5 * self.hypotheses.reach
        if len(failed := surrogate.failed):
            # A model that gives no value far out is probed nearer in. What it hides there cannot be tested.
            u, nearest = problem.to_normal(view.held(failed)), 1.1 * self.hypotheses.reach
            radii = np.linalg.norm(u, axis=1)
            far = np.sort(radii[radii > 1.05 * nearest])
            self.radius = max(0.75 * far[0], nearest) if len(far) > 1 else self.radius
            hits = self.hypotheses.ruled_out(u, problem.instants(failed), view.predicted(failed))
            self.weights = self.weights * ~hits[radii <= 1.05 * nearest].any(axis=0)

    def plan(self, worth: float) -> Array:
        """Return the points of a plan in which each alone rules out the weight `worth`, the most telling first."""
        weights, starts = self.weights, self._starts()
        reached = self._rules_out(starts)
        probes, hits = starts[:0], reached[:0]
        while len(probes) < _LONGEST_PLAN:
            left = weights * ~hits.any(axis=0)
            probe, hit = self._improved(starts[np.argmax(reached @ left)], left)
            if hit @ left < 0.6 * worth:
                break
            probes, hits = np.vstack([probes, probe]), np.vstack([hits, hit])
        for i in list(range(len(probes))) * _ROUNDS:
            probes[i], hits[i] = self._improved(probes[i], weights * (hits.sum(axis=0) == hits[i]))
        while len(probes) and (alone := (hits & (hits.sum(axis=0) == 1)) @ weights).min() < worth:
            probes, hits = np.delete(probes, np.argmin(alone), axis=0), np.delete(hits, np.argmin(alone), axis=0)
        # Two probes that had an input in common could share a value, and so pass for a plateau.
        probes[:, :-1] += 0.01 * self.rng.standard_normal(probes[:, :-1].shape)
        return self._points(probes[np.argsort(-(hits @ weights))])

    def _points(self, probes: Array) -> Array:
        return self.problem.from_normal(self._within_reason(probes[:, :-1]), probes[:, -1])

    def _within_reason(self, u: Array) -> Array:
        """Shorten probes that are extreme in very many inputs at once, or in a derived quantity."""
        u = u * self.view.axes.any(axis=0)
        farthest = np.abs(u @ self.view.axes.T).max(axis=1, keepdims=True)
        u = u * np.minimum(1, 1.25 * self.hypotheses.reach / np.maximum(farthest, 1e-9))
        length = np.maximum(np.linalg.norm(u, axis=1, keepdims=True), 1e-9)
        return u * np.minimum(1, self.radius / length)

    def _rules_out(self, probes: Array) -> Mask:
        """Return, shape (probes, hypotheses), what each would rule out if it came back as predicted."""
        points = self._points(probes)
        u = self.problem.to_normal(self.view.held(points))  # a discrete input does not come back to where it was
        hits = self.hypotheses.ruled_out(u, probes[:, -1], self.view.predicted(points))
        return hits & self.allowed(points)[:, None]

    def _starts(self) -> Array:
        """Return probes that each lean towards a few hypotheses at once, out to the edge of the box."""
        hypotheses, rng = self.hypotheses, self.rng
        picks = rng.choice(len(hypotheses.weights), (_STARTS, 6), p=hypotheses.weights / hypotheses.weights.sum())
        t = rng.uniform(hypotheses.opens[picks[:, 0]], hypotheses.closes[picks[:, 0]])
        t = self.times[np.minimum(np.searchsorted(self.times, t), len(self.times) - 1)]
        pull = np.einsum("pk,pkd->pd", rng.random(picks.shape) ** 2, hypotheses.directions[picks])
        pull *= rng.choice([1, 3, 100], (_STARTS, 1)) / (np.abs(pull).max(axis=1, keepdims=True) + 1e-300)
        u, own = hypotheses.reach * np.clip(pull, -1, 1), picks[:, 0]
        pockets = hypotheses.curl[own] > 0  # only a call on its axis finds one
        u[pockets] = 1.25 * hypotheses.reach * hypotheses.directions[own[pockets]]
        return np.column_stack([u, t])

    def _improved(self, probe: Array, weights: Array) -> tuple[Array, Mask]:
        """Return the variant of a probe that rules out most of `weights`, and what it rules out."""
        rng, shape = self.rng, (_VARIANTS, len(probe) - 1)
        for _ in range(2):
            u = self.hypotheses.reach * rng.choice([-1, -1, 0, 1, 1], shape)
            changed = rng.random((_VARIANTS, len(probe))) < np.r_[np.full(shape[1], min(0.4, 2 / shape[1])), 0.4]
            variants = np.where(changed, np.column_stack([u, rng.choice(self.times, _VARIANTS)]), probe)
            variants[0] = probe
            hits = self._rules_out(variants)
            best = np.argmax(hits @ weights)
            probe = variants[best]
        return probe, hits[best]
