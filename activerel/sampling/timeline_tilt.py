"""Importance sampling of block, renewal and pulse loads, with exact weights.

For a centre, a moment is drawn evenly from the step of the grid that ends at its instant. The values that hold at that
moment are shifted, and the pulses that the centre needs are made to be there. The density ratio is the mean over the
step's segments, by length, of a product with one factor for each load.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from itertools import combinations

import numpy as np
from scipy import ndimage, sparse, special

from activerel.problem import Problem
from activerel.problem.arrays import Array, Indices, Mask
from activerel.sampling.timeline import Load, Segments, States, Timeline

_AS_GIVEN, _NO_PULSE, _OTHER_PULSES = 0.6, 0.15, 0.3  # how a centre's share is split
# With other pulses than a centre's, failure is nearer or further. How much is not known, so each is a ladder.
_FEWER_PULSES = ((1.0, 0.3), (1.3, 1.0), (1.7, 2.0))  # the factor on all scores, and the rise of the heights' scores
_WITH_PULSE = ((0.2, 0.5), (0.3, 2.0), (0.4, 3.3), (0.7, 1.0))  # the factor on the other scores, and the height's
_WITHOUT_PULSE = (1.2, 2.4, 3.6)  # standard deviations further out
_LEAST_SIDE = 0.02
_FARTHEST = 8.0
_SPREAD, _MOST_SPREAD = 0.6, 4_000


@dataclass(frozen=True, eq=False)
class Aims:
    """Centres, in which the scores of pulses and brief loads are those of single values.

    Attributes:
        aimed: for each centre and load, whether that load is tilted.
        low: likewise, whether a brief load is tilted towards its lowest value in place of its highest.
    """

    u: Array
    instants: Indices
    shares: Array
    aimed: Mask
    low: Mask

    @classmethod
    def joined(cls, parts: list["Aims"]) -> "Aims":
        """Return the aims that have a share, together."""
        kept = np.concatenate([part.shares for part in parts]) > 0
        return cls(*(np.concatenate([getattr(part, f.name) for part in parts])[kept] for f in fields(cls)))


class TimelineTilt:
    """The mixture of tilts for a set of centres. `aims` takes their place."""

    def __init__(self, problem: Problem, timeline: Timeline, u: Array, instants: Indices, shares: Array) -> None:
        self.timeline, self.loads = timeline, timeline.loads
        self._columns = [[len(problem.variables) + c for c in load.columns] for load in self.loads]
        stated = problem.joint.stated(problem.times[-1]).values()
        self._signs = np.array([-1 if marginal.from_normal(0.0) < 0 else 1 for marginal in stated])
        u, instants, shares = _over_all_steps(u, instants, shares)
        self.aims = self._both_sides(self._with_other_pulses(self._single_values(problem, u, instants, shares), u))
        self._steps, u, aimed = np.maximum(self.aims.instants, 1), self.aims.u, self.aims.aimed
        self._shifts = {
            i: u[:, self._columns[i]] * aimed[:, [i]] for i, load in enumerate(self.loads) if not load.brief
        }
        outward = np.maximum(u[:, [columns[0] for columns in self._columns]] * np.where(self.aims.low, -1, 1), 0)
        log_rates = np.log([load.clock.rate for load in self.loads]) + special.log_ndtr(-outward)
        self._rarity = np.where(aimed, -log_rates, -np.inf)

    def _single_values(self, problem: Problem, u: Array, instants: Indices, shares: Array) -> Aims:
        t = problem.times[instants]
        values = dict(zip(problem.columns, problem.from_normal(u, t).T, strict=True))
        scores, aimed = np.zeros((len(u), len(problem.processes))), np.ones((len(u), len(self.loads)), dtype=bool)
        special_loads = [i for i, load in enumerate(self.loads) if load.brief or load.clock.pulsed]
        for i in special_loads:
            load = self.loads[i]
            there = np.array([(values[name] != 0) | (not load.clock.pulsed) for name in load.names])
            found = [problem.joint.level(name, values, t).to_normal(values[name]) for name in load.names]
            scores[:, load.columns] = np.where(there, np.clip(found, -_FARTHEST, _FARTHEST), 0).T
            aimed[:, i] = there.any(axis=0)
        independent, u = problem.joint.of_processes.independent(scores), u.copy()
        for i in special_loads:
            u[:, self._columns[i]] = np.clip(independent[:, self.loads[i].columns], -_FARTHEST, _FARTHEST)
        return Aims(u, instants, shares, aimed, np.zeros(aimed.shape, dtype=bool))

    def _with_other_pulses(self, given: Aims, original: Array) -> Aims:
        """Add aims with other sets of pulses, since a centre does not know how rarely pulses come, or meet."""
        pulsed = np.array([load.clock.pulsed for load in self.loads])
        if not pulsed.any():
            return given
        others = list(self._other_pulses(given, pulsed))
        rungs = np.maximum(np.sum([applies for _, _, applies in others], axis=0), 1)
        plain = np.where(original.any(axis=1), _NO_PULSE, 1.0)  # the origin's plain paths bound every weight
        some = (given.aimed & pulsed).any(axis=1)
        kinds = [(given.u, given.aimed, _AS_GIVEN * some), (given.u, ~pulsed, plain + _AS_GIVEN * ~some)]
        kinds += [(u, aimed, _OTHER_PULSES * applies / rungs) for u, aimed, applies in others]
        shares = given.shares / np.sum([part for _, _, part in kinds], axis=0)
        return Aims.joined(
            [
                Aims(u, given.instants, shares * part, np.broadcast_to(aimed, given.low.shape), given.low)
                for u, aimed, part in kinds
            ]
        )

    def _other_pulses(self, given: Aims, pulsed: Mask) -> Iterator[tuple[Array, Mask, Mask]]:
        """Yield scores for all centres, the loads to aim at, and the centres to which that applies."""
        pulses, indices = given.aimed & pulsed, np.flatnonzero(pulsed).tolist()
        count, rest = pulses.sum(axis=1), given.u.copy()
        rest[:, [column for i in indices for column in self._columns[i]]] = 0
        rare = np.array([load.clock.rate * self.timeline.span < 1 for load in self.loads])
        radius = np.linalg.norm(rest, axis=1, keepdims=True)
        for further in _WITHOUT_PULSE:
            yield (
                rest * (1 + further / np.maximum(radius, 0.1)),
                ~pulsed,
                (pulses & rare).any(axis=1) & (radius[:, 0] > 0),
            )
        for chosen in (list(c) for size in (1, 2) for c in combinations(indices, size)):
            aimed = ~pulsed | np.isin(np.arange(len(pulsed)), chosen)
            heights = np.isin(np.arange(rest.shape[1]), [column for i in chosen for column in self._columns[i]])
            for factor, rise in _FEWER_PULSES:
                u = np.clip(given.u * factor, -_FARTHEST, _FARTHEST)
                u += heights * np.where(u < -0.5, -rise, rise)
                yield u, aimed, pulses[:, chosen].all(axis=1) & (count > len(chosen))
            for factor, height in _WITH_PULSE:
                yield rest * factor + heights * self._signs * height, aimed, (count == 0) & (len(chosen) == 1)

    def _both_sides(self, aims: Aims) -> Aims:
        """Split each aim between the highest and the lowest value of each brief load, by the sign of its score."""
        for i in (i for i, load in enumerate(self.loads) if load.brief):
            share = special.ndtr(-aims.u[:, self._columns[i][0]]) * aims.aimed[:, i]
            share = np.where(np.minimum(share, 1 - share) < _LEAST_SIDE, np.rint(share), share)
            sides = ((1 - share, aims.low), (share, aims.low | (np.arange(len(self.loads)) == i)))
            aims = Aims.joined(
                [Aims(aims.u, aims.instants, aims.shares * part, aims.aimed, low) for part, low in sides]
            )
        return aims

    def draw(self, rng: np.random.Generator, own: Indices) -> tuple[States, Array]:
        """Return a path for each of the aims `own`, and ln(q/p) of each path for each aim."""
        timeline, size = self.timeline, len(own)
        arrivals, normals = timeline.split(rng.standard_normal((size, timeline.terms)))
        moments = timeline.times[self._steps[own] - 1] + timeline.step * rng.random(size)
        for i, load in enumerate(self.loads):
            if load.arrives and load.clock.pulsed:
                rows = self.aims.aimed[own, i]
                arrivals[i][rows] = _with_pulse_at(arrivals[i][rows], moments[rows], load, rng)
        segments = timeline.segments(arrivals)
        first = np.searchsorted(segments.row, np.arange(size))
        at = first + np.add.reduceat(segments.start <= moments[segments.row], first, dtype=np.intp) - 1
        for i, load in enumerate(self.loads):
            rows, picks = np.arange(size), segments.picks[i][at]
            if load.brief:
                normals[i][rows, picks, self.aims.low[own, i].astype(int)] += self._push(i, own, segments.length[at])
            else:
                normals[i][rows, picks] += self._shifts[i][own]
        return timeline.states(segments, normals), self._log_ratio(segments, normals)

    def _push(self, i: int, aims: Indices, lengths: Array) -> Array:
        """Return the shift that brings a brief load's extreme in a segment to about the aim's score.

        That score is passed with some probability p, and (1.87·ln(1/p) − 3)^½ is close enough to −Φ⁻¹(p).
        """
        return np.sqrt(np.maximum(1.87 * (self._rarity[aims, i] - np.log(lengths)) - 3, 0))

    def _log_ratio(self, segments: Segments, normals: list[Array]) -> Array:
        held = [part[segments.row, pick] for part, pick in zip(normals, segments.picks, strict=True)]
        shifts = np.hstack([np.zeros((len(self._steps), 0)), *self._shifts.values()])
        # The exponent is linear in these: the scores, 1, the segment's length, and which pulses are not there.
        pulses = [i for i in self._shifts if self.loads[i].clock.pulsed]
        needed, presence = self.aims.aimed[:, pulses], [_presence(self.loads[i]) for i in pulses]
        offsets = -np.sum(shifts**2, axis=1) / 2 - needed @ np.log(presence) - np.log(self.timeline.step)
        slopes = np.column_stack([shifts, offsets, np.ones(len(offsets)), -1e4 * needed])
        features = [*(held[i] for i in self._shifts), np.ones(len(segments.row)), np.log(segments.length)]
        statistics = np.column_stack([*features, *(~segments.on[i] for i in pulses)])
        order = np.argsort(segments.step, kind="stable")
        by_step = np.split(order, np.cumsum(np.bincount(segments.step))[:-1])
        ratio = np.empty((len(self._steps), len(normals[0])))
        for step in np.unique(self._steps):
            aims, at = np.flatnonzero(self._steps == step), by_step[step]
            exponent = slopes[aims] @ statistics[at].T
            for i in (i for i, load in enumerate(self.loads) if load.brief):
                push = self._push(i, aims[:, None], segments.length[at])
                exponent += push * (held[i][at].T[self.aims.low[aims, i].astype(int)] - push / 2)
            paths = np.flatnonzero(np.diff(segments.row[at], prepend=-1))
            ratio[aims] = np.add.reduceat(
                np.exp(np.clip(exponent, -600, 600, out=exponent), out=exponent), paths, axis=1
            )
        return np.log(ratio, out=ratio).T


def _over_all_steps(u: Array, instants: Indices, shares: Array) -> tuple[Array, Indices, Array]:
    """Give each u that several centres have a share at every step, by the centres' joint spread in time.

    A tilt of a smooth process also covers the steps near its own, but loads that jump leave every other step bare.
    """
    distinct, which = np.unique(u, axis=0, return_inverse=True)
    steps, totals = np.maximum(instants, 1), np.bincount(which, shares)
    last, several = steps.max(), np.flatnonzero(np.bincount(which) > 1)
    spread = several[np.argsort(-totals[several])][: max(_MOST_SPREAD // last, 1)]
    profile = ndimage.uniform_filter1d(np.bincount(steps, shares)[1:], 5) + 0.05 / last
    moved, given = np.isin(which, spread), sparse.csr_array((shares, (which, steps - 1)))
    table = (1 - _SPREAD) * given[spread].toarray() + _SPREAD * np.outer(totals[spread], profile / profile.sum())
    return (
        np.vstack([u[~moved], np.repeat(distinct[spread], last, axis=0)]),
        np.r_[instants[~moved], np.tile(np.arange(1, last + 1), len(spread))],
        np.r_[shares[~moved], table.ravel()],
    )


def _presence(load: Load) -> float:
    """Return the probability that a pulse is there at an instant."""
    return -np.expm1(-load.clock.rate * load.duration)


def _with_pulse_at(arrivals: Array, moments: Array, load: Load, rng: np.random.Generator) -> Array:
    """Return arrival times given that a pulse is there at each path's moment: the last one before it is drawn anew."""
    last = moments + np.log1p(-rng.random(len(moments)) * _presence(load)) / load.clock.rate
    arrivals = np.where((arrivals > last[:, None]) & (arrivals <= moments[:, None]), np.inf, arrivals)
    arrivals[:, -1] = last
    return np.sort(arrivals, axis=1)
