"""The search for a way to share the calls among smooth pieces, of which g would be the least or the greatest."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from activerel.problem.arrays import Indices, Mask
from activerel.surrogate.candidates.priors import Priors
from activerel.surrogate.piecewise.bank import Bank, Piece, log_bounded

MOST_PIECES = 10
_MOVES_TRIED = 3
_FIRST_MOVES = 8
_FAR_AHEAD = 15.0  # log odds against one piece, beyond which the search does not start from one piece again


@dataclass(frozen=True)
class Split:
    """The piece of each call. g is the least of the pieces if `sign` is 1, and the greatest if it is −1."""

    sign: int
    labels: tuple[int, ...]

    @classmethod
    def of(cls, sign: int, labels: Indices) -> "Split":
        """Number the pieces in the order of their first calls, so that equal splits compare equal."""
        numbers: dict[int, int] = {}
        return cls(sign, tuple(numbers.setdefault(label, len(numbers)) for label in labels.tolist()))

    @property
    def pieces(self) -> list[Mask]:
        """The calls of each piece."""
        return list(np.arange(max(self.labels) + 1)[:, None] == self.labels)

    def log_odds(self, priors: Priors) -> float:
        """Return its prior, against one piece."""
        kinks = max(self.labels)
        return float(kinks * np.log(priors.piece) + (self.sign < 0 < kinks) * np.log(priors.greatest))


class Search:
    """Local search by moving one call or cutting one piece in two. `scores` has every split that it has tried.

    `improved` is where each proposed split has led.
    """

    def __init__(self, bank: Bank, priors: Priors, rng: np.random.Generator) -> None:
        self.bank, self.priors, self.rng = bank, priors, rng
        self.scores: dict[Split, float] = {}
        self.improved: list[Split] = []
        self._pieces: dict[bytes, Piece] = {}
        self._bounds: dict[tuple[Piece, int], float] = {}

    def run(self, earlier: Sequence[Split], proposed: Sequence[Split], cuts: int) -> dict[Split, float]:
        """Start from one piece, `earlier` splits of the first calls and `proposed` ones; return the log odds."""
        whole = np.zeros(len(self.bank.points), dtype=int)
        starts = [self._extended(split) for split in earlier if len(split.labels) <= len(whole)]
        for split in dict.fromkeys(starts):
            self._improve(split)
        self.improved = [self._improve(split) for split in proposed]
        if max(self.scores.values(), default=-np.inf) < self._score(Split.of(1, whole)) + _FAR_AHEAD:
            for sign in (1, -1):
                self._improve(Split.of(sign, whole), _FIRST_MOVES)
        for _ in range(cuts):
            labels = self._cut(max(self.scores, key=self.scores.__getitem__))
            self._improve(max((Split.of(sign, labels) for sign in (1, -1)), key=self._score))
        level = self._score(Split.of(1, whole))
        return {split: score - level for split, score in self.scores.items() if max(split.labels)}

    def _piece(self, inside: Mask) -> Piece:
        key = inside.tobytes()
        if key not in self._pieces:
            self._pieces[key] = Piece(self.bank, inside.copy())
        return self._pieces[key]

    def _score(self, split: Split) -> float:
        return self.scores[self._best([split])]

    def _best(self, splits: Sequence[Split]) -> Split:
        """Score splits of one sign together, and return the first of the best."""
        sign, new = splits[0].sign, {s: [self._piece(m) for m in s.pieces] for s in splits if s not in self.scores}
        if wanted := list(dict.fromkeys(p for each in new.values() for p in each if (p, sign) not in self._bounds)):
            self._bounds.update(zip([(p, sign) for p in wanted], log_bounded(wanted, sign).tolist(), strict=True))
        for split, pieces in new.items():
            self.scores[split] = split.log_odds(self.priors) + sum(p.evidence + self._bounds[p, sign] for p in pieces)
        return max(splits, key=self.scores.__getitem__)

    def _claims(self, pieces: Sequence[Mask], sign: int) -> np.ndarray:
        """Return, shape (pieces, calls), the log odds that a piece gives the value there rather than keeping clear."""
        density, scores = np.array([self._piece(inside).fits for inside in pieces]).transpose(1, 0, 2)
        return density - special.log_ndtr(np.maximum(sign * scores, -4))

    def _extended(self, split: Split) -> Split:
        known, size = len(split.labels), len(self.bank.points)
        pieces = [np.pad(inside, (0, size - known)) for inside in split.pieces]
        labels = self._claims(pieces, split.sign).argmax(axis=0)
        labels[:known] = split.labels
        return Split.of(split.sign, labels)

    def _improve(self, split: Split, most: int = 12) -> Split:
        for _ in range(most):
            labels, calls = np.array(split.labels), np.arange(len(split.labels))
            claims = self._claims(split.pieces, split.sign)
            if len(claims) < MOST_PIECES:
                claims = np.vstack([claims, np.full(len(labels), self.bank.lone + np.log(self.priors.piece))])
            gains = claims - claims[labels, calls]
            gains[labels, calls] = -np.inf
            moves = np.argsort(-gains, axis=None)[: min(_MOVES_TRIED, np.count_nonzero(gains > -5))]
            pieces, moved = np.unravel_index(moves, gains.shape)
            tried = [Split.of(split.sign, np.where(calls == i, k, labels)) for k, i in zip(pieces, moved, strict=True)]
            best = self._best([split, *tried])
            if best == split:
                break
            split = best
        return split

    def _cut(self, split: Split) -> Indices:
        """Join two pieces or take one, grow a new piece in it from a random call, and stop where the cut is best."""
        labels = np.array(split.labels)
        seed, other = self.rng.integers(len(labels), size=2)
        if self.rng.random() < 0.5 or len(split.pieces) == MOST_PIECES:
            labels[labels == labels[other]] = labels[seed]
        within, grown, cuts = labels == labels[seed], np.arange(len(labels)) == seed, []
        while (left := np.flatnonzero(within & ~grown)).size:
            cuts.append(grown.copy())
            density = self._piece(grown).fits[0][left]
            grown[left[np.argsort(-density)[: 1 + min(grown.sum(), len(left)) // 4]]] = True
        if cuts and len(set(labels)) < MOST_PIECES:
            labels[max(cuts, key=lambda cut: self._piece(cut).evidence + self._piece(within & ~cut).evidence)] = -1
        return labels
