"""The paths of block, renewal and pulse loads, which are followed from change to change and not on a grid.

The instants of the grid and the changes of the loads cut a path into *segments*. A *state* is a moment at which g is
checked: the end of each segment, its start after a change, and the highest and lowest value of each brief load in it.
Times count from the start of the period.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from activerel.problem import Problem
from activerel.problem.arrays import Array, Indices, Mask
from activerel.problem.distribution import LARGEST_U
from activerel.problem.jumps import SAME_TIME, Clock, JumpProcess

_MOMENT = 1e-9  # of the period: how long an instantaneous pulse lasts, where it needs a segment of its own
_LATE = 5e-3  # at most about this share of the states finds no slot in its own step, and takes one in the next
_LOST = 1e-7  # and at most about this share finds none at all


@dataclass(frozen=True)
class Load:
    """Loads that change together. They are at `columns` among the processes, and `count` changes have room."""

    names: tuple[str, ...]
    columns: list[int]
    clock: Clock
    brief: bool
    duration: float
    count: int

    @property
    def arrives(self) -> bool:
        """Whether each of its changes is drawn, at a random time."""
        return not self.brief and not self.clock.interval

    @property
    def lead(self) -> float:
        """How long before the period a pulse can start and still reach into it."""
        return self.duration if self.clock.pulsed else 0.0


@dataclass(frozen=True, eq=False)
class Segments:
    """The segments of all paths, path after path and in order of time.

    Attributes:
        row, step: the path, and the grid index at which the step that holds the segment ends.
        picks: for each load, which of its standard normals hold in the segment.
        on: for each load, False where it is between two pulses.
        changed: whether a load that is not brief changed at the start.
    """

    row: Indices
    step: Indices
    start: Array
    length: Array
    picks: list[Indices]
    on: list[Mask]
    changed: Mask


@dataclass(frozen=True, eq=False)
class States:
    """The states of all paths in one list, and for each path and slot the `index` of its state.

    `scores` holds each load's independent standard normals by name, which count only where it is `on`.
    """

    row: Indices
    step: Indices
    time: Array
    scores: dict[str, Array]
    on: dict[str, Mask]
    index: Indices


def room(mean: float, share: float) -> int:
    """Return the room that holds all but `share` of a Poisson number of events."""
    most = np.arange(max(int(mean * (1 - share)), 1), int(mean + 8 * np.sqrt(mean)) + 20)
    beyond = mean * stats.poisson.sf(most - 1, mean) - most * stats.poisson.sf(most, mean)
    return int(most[np.argmax(beyond <= share * mean)])


class Timeline:
    """Maps standard normals to the states of a problem's jumping loads.

    Attributes:
        shapes: for each load, the shape of the normals behind its values in one path. A brief load has four for each
            segment: for its highest and its lowest value, and for their times.
        grid: for each slot of a path, the grid index from which a failure there counts.
    """

    def __init__(self, problem: Problem) -> None:
        self.times = problem.times - problem.times[0]
        self.span, self.step = self.times[-1], self.times[1]
        self.loads = [self._load(problem, names) for names in problem.joint.jumps]
        self._drifts = problem.takes_time or not all(
            isinstance(p, JumpProcess) and p.stationary for p in problem.processes.values()
        )
        blocks = [load.clock.interval * np.arange(load.count) for load in self.loads if load.clock.interval]
        changes = np.concatenate([[], *blocks])
        nearest = self.times[np.rint(changes / self.step).astype(int)]
        changes = np.unique(np.where(np.abs(changes - nearest) <= SAME_TIME * self.span, nearest, changes))
        changes = changes[np.diff(changes, prepend=0) > SAME_TIME * self.span]
        self._edges = np.union1d(self.times[:-1], changes)
        self._middles = (self._edges + np.r_[self._edges[1:], self.span]) / 2
        self._steps = np.searchsorted(self.times, self._edges, side="right")
        breaks = len(self._edges) + sum(load.count * (1 + load.clock.pulsed) for load in self.loads if load.arrives)
        self.shapes = [(breaks, 4) if load.brief else (load.count + 1, len(load.names)) for load in self.loads]
        self._sizes = [load.count * load.arrives for load in self.loads] + [a * b for a, b in self.shapes]
        self.terms = sum(self._sizes)
        slots = self._slots(changes, _LATE)
        slots[-1] += 2 * (self._slots(changes, _LOST)[-1] - slots[-1])
        self.grid = np.repeat(np.arange(len(slots)), slots)

    def _load(self, problem: Problem, names: tuple[str, ...]) -> Load:
        process = problem.processes[names[0]]
        clock, columns = process.clock, [list(problem.processes).index(name) for name in names]
        duration = max(clock.duration, _MOMENT * self.span)
        if process.brief:
            count = 0
        elif clock.interval:
            count = int(np.ceil(self.span * (1 - SAME_TIME) / clock.interval))
        else:
            count = room(clock.rate * (self.span + (duration if clock.pulsed else 0)), _LOST) + 1
        return Load(names, columns, clock, process.brief, duration, count)

    def _slots(self, changes: Array, share: float) -> Indices:
        """Return how many slots each grid index needs to hold all but `share` of its states."""
        events = sum(
            room(load.clock.rate * self.step, share) * (1 + load.clock.pulsed) for load in self.loads if load.arrives
        )
        segments = np.bincount(self._steps) + events
        starts = np.bincount(np.searchsorted(self.times, changes, side="right"), minlength=len(segments)) + events
        slots = segments + self._drifts * starts
        for load in self.loads:
            slots += np.minimum(2 * segments, room(min(load.clock.rate * self.step, 1e6), share)) * load.brief
        return np.r_[1, slots[1:]]

    def split(self, latent: Array) -> tuple[list[Array], list[Array]]:
        """Return for each load the times of its random changes, and the normals behind its values."""
        parts = np.split(latent, np.cumsum(self._sizes)[:-1], axis=1)
        arrivals = [
            np.cumsum(-special.log_ndtr(-gaps), axis=1) / load.clock.rate - load.lead
            for load, gaps in zip(self.loads, parts, strict=False)
        ]
        values = zip(parts[len(self.loads) :], self.shapes, strict=True)
        return arrivals, [part.reshape(len(latent), *shape) for part, shape in values]

    def segments(self, arrivals: list[Array]) -> Segments:
        """Cut each path at the fixed edges, and where a value arrives or a pulse ends."""
        parts = [np.broadcast_to(self._edges, (len(arrivals[0]), len(self._edges)))]
        for load, times in zip(self.loads, arrivals, strict=True):
            parts += [times, times + load.duration if load.clock.pulsed else times[:, :0]]
        breaks = np.clip(np.hstack(parts), 0, self.span)
        order = np.argsort(breaks, axis=1, kind="stable")
        starts = np.take_along_axis(breaks, order, axis=1)
        lengths = np.diff(starts, axis=1, append=self.span)
        kinds, real = np.repeat(np.arange(len(parts)), [part.shape[1] for part in parts])[order], lengths > 0

        def passed(kind: int) -> Indices:
            return np.cumsum(kinds == kind, axis=1)[real]

        row, cell = np.nonzero(real)[0], passed(0) - 1
        picks, on, changed = [], [], np.zeros(len(row), dtype=bool)
        for i, load in enumerate(self.loads):
            if load.brief:
                picks.append(order[real])
            elif load.clock.interval:
                picks.append(np.minimum(self._middles // load.clock.interval, load.count - 1).astype(int)[cell])
            else:
                picks.append(passed(2 * i + 1))
            on.append(picks[i] > passed(2 * i + 2) if load.arrives and load.clock.pulsed else np.ones(len(row), bool))
            if not load.brief:
                changed[1:] |= (np.diff(picks[i]) != 0) | np.diff(on[i])
        return Segments(row, self._steps[cell], starts[real], lengths[real], picks, on, changed & (starts[real] > 0))

    def states(self, segments: Segments, normals: list[Array]) -> States:
        """Return the states of the segments, each in a slot."""
        held = [part[segments.row, pick] for part, pick in zip(normals, segments.picks, strict=True)]
        whole = np.ones(len(segments.row))
        # Each kind of state: the segments that have it, and how far along them it is.
        kinds = [(segments.start == 0, 0 * whole)]
        kinds.append((segments.changed & self._drifts, np.minimum(_MOMENT * self.span / segments.length, 0.5)))
        extremes = {}
        for i, load in enumerate(self.loads):
            if load.brief:
                high, low, some, two = _extremes(held[i], load.clock.rate * segments.length)
                extremes[i] = {len(kinds): high, len(kinds) + 1: low}
                kinds += [(some, special.ndtr(held[i][:, 2])), (two, special.ndtr(held[i][:, 3]))]
        kinds.append((whole > 0, whole))
        exists, along = (np.column_stack(part) for part in zip(*kinds, strict=True))
        segment, kind = np.nonzero(exists)
        scores, on = {}, {}
        for i, load in enumerate(self.loads):
            if load.brief:  # at the other states it is between two pulses, or else at its median
                values = np.zeros(exists.shape)
                values[:, list(extremes[i])] = np.column_stack(list(extremes[i].values()))
                gaps = np.log(load.clock.rate * self.span) > load.clock.rate * load.duration or not load.clock.duration
                scores[load.names[0]], on[load.names[0]] = values[exists], np.isin(kind, list(extremes[i])) | (not gaps)
            else:
                scores |= dict(zip(load.names, held[i][segment].T, strict=True))
                on |= dict.fromkeys(load.names, segments.on[i][segment])
        row, step = segments.row[segment], segments.step[segment] * (kind > 0)
        time = np.minimum(segments.start[segment] + along[exists] * segments.length[segment], self.times[step])
        return States(row, step, time, scores, on, self._index(row, step))

    def _index(self, row: Indices, step: Indices) -> Indices:
        """Give each state the next free slot from the first of its step on. A slot left over repeats the one before."""
        states = np.arange(len(row))
        offset = row * (len(self.grid) + len(row))
        slot = states + np.maximum.accumulate(offset + np.searchsorted(self.grid, step) - states) - offset
        index, kept = np.zeros((row[-1] + 1, len(self.grid)), dtype=np.intp), slot < len(self.grid)
        index[row[kept], slot[kept]] = states[kept]
        return np.maximum.accumulate(index, axis=1)


def _extremes(normals: Array, mean: Array) -> tuple[Array, Array, Mask, Mask]:
    """Return the highest and lowest of a Poisson number of scores, and whether there is at least one, and two.

    The scores above and below 0 are independent Poisson processes. The first normal searches down from the top, with
    P(none above z) = exp(−mean·Φ(−z)), and the second up from the bottom. One that finds nothing in its own half goes
    on into the other, as far as the score that was found there.
    """
    tails = np.clip(-special.log_ndtr(normals[:, :2]) / mean[:, None], 1e-300, 1)
    top, bottom = -special.ndtri(tails[:, 0]), special.ndtri(tails[:, 1])
    some, two = (top > 0) | (bottom < 0), top > bottom
    return np.clip(np.where(two | (top > 0), top, bottom), -LARGEST_U, None), np.minimum(bottom, LARGEST_U), some, two
