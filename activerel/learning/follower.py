"""Keeps a learner in step with a store that is filled by hand, over days and by many processes."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from activerel.evaluation.ledger import Ledger, response_of
from activerel.learning.learner import Learner
from activerel.learning.method import ActiveLearning
from activerel.learning.reuse import worth_learning
from activerel.problem import Problem
from activerel.problem.arrays import Array, Mask
from activerel.result import Result

_FACT = "ask and tell"


class Follower:
    """The store keeps the numbers of calls at which a learner `assessed` them, and the keys of those it `probed`.

    A new learner goes through the calls in the same groups, and so comes to the same state.
    """

    def __init__(self, method: ActiveLearning, problem: Problem, seed: int) -> None:
        self.method, self.problem, self.seed = method, problem, seed
        self._restart()

    def _restart(self) -> None:
        self._learner = self.method.learner(self.problem, np.random.default_rng(self.seed))
        self._heard: list[tuple[bytes, bool]] = []  # the store's first calls, and whether each gave a value

    @contextmanager
    def caught_up(self, ledger: Ledger) -> Iterator[Learner]:
        """Give the learner, told of all that has reached the store by whatever way; then note what it did."""
        past = ledger.database.fact(_FACT, {"assessed": [], "probed": []})
        assessed, probed = set(past["assessed"]), set(map(bytes.fromhex, past["probed"]))
        self._go_through(ledger, assessed, probed)
        learner = self._learner
        learner.release(learner.calls.pending)
        learner.hold(ledger.asked_points(pending=True))
        steps = len(learner.history)
        yield learner
        if len(learner.history) > steps:
            assessed.add(len(self._heard))
        probed.update(ledger.keys(np.reshape(learner.probed, (-1, len(self.problem.columns)))))
        ledger.database.set_facts({_FACT: {"assessed": sorted(assessed), "probed": sorted(map(bytes.hex, probed))}})

    def result(self, ledger: Ledger) -> Result:
        """Return the result so far. A fit to part of the initial design is dropped, lest it steer the later calls."""
        with self.caught_up(ledger) as learner:
            if learner.calls.good >= learner.initial:
                return learner.result()
        self._restart()
        return learner.result()

    def _go_through(self, ledger: Ledger, assessed: set[int], probed: set[bytes]) -> None:
        points, values = ledger.calls(own=None)
        keys = ledger.keys(points)
        stored = list(zip(keys, np.isfinite(values).tolist(), strict=True))
        # Start again if a failure has been replaced or forgotten, or if nothing but failures has been heard.
        if self._heard != stored[: len(self._heard)] or not self._learner.calls.good:
            self._restart()
        asked = set(ledger.keys(ledger.asked_points(pending=False)))
        ours = np.array([key in asked for key in keys], dtype=bool)
        self._learner.probed = [points[i] for i, key in enumerate(keys) if key in probed]
        for count in sorted({*assessed, len(stored)}):
            if len(self._heard) < count <= len(stored):
                new = slice(len(self._heard), count)
                self._hear(ledger, points[new], values[new], ours[new])
                self._heard = stored[:count]
                if count in assessed:
                    self._learner.assess()

    def _hear(self, ledger: Ledger, points: Array, values: Array, ours: Mask) -> None:
        """Pass calls on. Only those that were asked for, `ours`, count against the budget."""
        others = points[~ours][worth_learning(self.problem, points[~ours], values[~ours])]
        for batch, learn in ((others, self._learner.recall), (points[ours], self._learner.tell)):
            if len(batch):
                entries = ledger.find(keys := ledger.keys(batch))
                learn(batch, response_of([entries[key] for key in keys]))
