"""From the likeliest splits of the calls to their evidence, and to members of the ensemble."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from activerel.problem.arrays import Array, Mask
from activerel.surrogate.candidates.catalogue import Catalogue
from activerel.surrogate.candidates.laplace import LaplaceFit
from activerel.surrogate.candidates.priors import Candidate, Hyperprior
from activerel.surrogate.kriging.gp import GaussianProcess, Hyperparameters
from activerel.surrogate.kriging.likelihood import Likelihood
from activerel.surrogate.piecewise.bank import Bank, Piece
from activerel.surrogate.piecewise.member import Piecewise
from activerel.surrogate.piecewise.splits import Search, Split

_PRIOR_DRAWS = 14
_FINALISTS = 3
_HOPELESS = -6.0  # log odds in the search, below which a split is not fitted
_SOFT_CALLS = 30


@dataclass(frozen=True, eq=False)
class Trail:
    """What one fit leaves for the next: its best splits, and their pieces' modes by the indices of the calls."""

    splits: Sequence[Split] = ()
    pieces: Mapping[tuple[int, ...], tuple[Candidate, Array]] = field(default_factory=dict)


class Kinks:
    """Weighs the idea that the output is the least or the greatest of several smooth pieces.

    Each piece interpolates its own calls and keeps clear of the others.
    """

    def __init__(
        self, catalogue: Catalogue, points: Array, values: Array, noisy: bool, trail: Trail, device: str
    ) -> None:
        self.catalogue, self.points, self.values, self.noisy, self.device = catalogue, points, values, noisy, device
        self.trail = trail
        self._fitted: dict[tuple[int, ...], tuple[Candidate, LaplaceFit]] = {}

    def weigh(self, whole: LaplaceFit, cuts: int, rng: np.random.Generator) -> dict[Split, float]:
        """Return the best splits, each with its log evidence on the scale of `evidence`, its prior included."""
        priors = [whole.hyperparameters(whole.mode)]
        for key, (candidate, mode) in self.trail.pieces.items():
            likelihood, prior = self._parts(candidate, key)
            priors.append(likelihood.hyperparameters(prior.theta(mode)))
        bank = Bank([*self._from_prior(rng), *priors], self.points, self.values)
        found = Search(bank, self.catalogue.priors, rng).run(self.trail.splits, cuts)
        ranked = sorted(found, key=found.__getitem__, reverse=True)[:_FINALISTS]
        least = max(found[ranked[0]] + _HOPELESS, _HOPELESS) if ranked else 0
        weighed = {split: self._log_posterior(split) for split in ranked if found[split] > least}
        pieces = {key: (candidate, fit.mode) for key, (candidate, fit) in self._fitted.items()}
        self.trail = Trail(sorted(ranked, key=lambda split: -weighed.get(split, -np.inf))[:2], pieces)
        return weighed

    def _parts(self, candidate: Candidate, key: tuple[int, ...]) -> tuple[Likelihood, Hyperprior]:
        calls = list(key)
        return self.catalogue.parts(
            candidate, self.points[calls], self.values[calls], len(key) > self.catalogue.features + 1
        )

    def evidence(self, fit: LaplaceFit, inside: Mask | None = None, sign: int = 1) -> float:
        """Return a fit's log evidence under the proper priors that a comparison with few calls needs."""
        bank = Bank([fit.hyperparameters(fit.mode)], self.points, self.values)
        piece = Piece(bank, np.ones(len(self.values), dtype=bool) if inside is None else inside)
        return fit.log_volume + piece.evidence + piece.log_bounded(sign)

    def map_model(self, split: Split) -> Piecewise:
        """Return the likeliest member for a split."""
        pieces = []
        for inside in split.pieces:
            fit = self._fit(inside)[1]
            piece = Piece(Bank([fit.hyperparameters(fit.mode)], self.points, self.values), inside)
            pieces += self._processes(piece, split.sign, piece.square / piece.freedom, 1, np.random.default_rng(0))
        return Piecewise(split.sign, tuple(pieces), np.array(split.labels), self.values)

    def members(self, split: Split, count: int, rng: np.random.Generator) -> list[Piecewise]:
        """Draw members. Each piece's hyperparameters follow its own calls, and are then resampled by its bounds."""
        drawn = []
        for inside in split.pieces:
            fit = self._fit(inside)[1]
            priors = [fit.hyperparameters(z) for z in fit.sample(max(count, 6), rng)]
            piece = Piece(Bank(priors, self.points, self.values), inside)
            variances = piece.square / rng.chisquare(piece.freedom, (3, len(priors)))
            drawn.append(self._processes(piece, split.sign, variances.ravel(), count, rng))
        return [Piecewise(split.sign, each, np.array(split.labels), self.values) for each in zip(*drawn, strict=True)]

    def _from_prior(self, rng: np.random.Generator) -> list[Hyperparameters]:
        priors = []
        for logarithmic in self.catalogue.systems:
            candidate = Candidate(logarithmic=logarithmic, noisy=self.noisy)
            likelihood, prior = self.catalogue.parts(candidate, self.points, self.values, warped=False)
            for straight in np.linspace(-1, 3, _PRIOR_DRAWS // len(self.catalogue.systems)):
                theta = prior.theta(0.6 * rng.standard_normal(len(prior.mean)))
                theta[: self.catalogue.features] += straight  # from more curved than usual to nearly plane
                priors.append(likelihood.hyperparameters(theta))
        return priors

    def _log_posterior(self, split: Split) -> float:
        fits = [(inside, *self._fit(inside)) for inside in split.pieces]
        return split.log_odds(self.catalogue.priors) + sum(
            self.catalogue.priors.log_odds(candidate._replace(noisy=False)) + self.evidence(fit, inside, split.sign)
            for inside, candidate, fit in fits
        )

    def _fit(self, inside: Mask) -> tuple[Candidate, LaplaceFit]:
        """Return the best candidate of a piece, climbing from the earlier piece that shares most of its calls."""
        key, earlier = tuple(np.flatnonzero(inside).tolist()), self.trail.pieces
        if key not in self._fitted:
            points, values, size = self.points[inside], self.values[inside], len(key) - self.catalogue.features
            nearest = min(earlier, key=lambda other: len(set(other) ^ set(key)), default=None)
            if nearest == key:
                candidate, mode = earlier[key]
                self._fitted[key] = candidate, LaplaceFit(*self._parts(candidate, key), [mode], climb=False)
                return self._fitted[key]
            modes = dict([earlier[nearest]]) if nearest else {}
            tried = [Candidate(logarithmic=logarithmic, noisy=self.noisy) for logarithmic in self.catalogue.systems]
            fits = {
                candidate: self.catalogue.fit(candidate, points, values, modes, size > 1)
                for candidate in tried[: 1 + (size > 1)]
            }
            if size > 8:
                candidate = max(fits, key=lambda candidate: fits[candidate].evidence)._replace(kernel="matern52")
                fits[candidate] = self.catalogue.fit(candidate, points, values, modes)
            self._fitted[key] = max(
                fits.items(), key=lambda item: self.catalogue.priors.log_odds(item[0]) + item[1].evidence
            )
        return self._fitted[key]

    def _processes(
        self, piece: Piece, sign: int, variances: Array, count: int, rng: np.random.Generator
    ) -> list[GaussianProcess]:
        bank, which = piece.bank, np.resize(np.arange(len(piece.square)), len(variances))
        log_probability, precisions, soft = piece.bounded(which, variances, sign, _SOFT_CALLS)
        picks = rng.choice(len(variances), count, p=special.softmax(log_probability))
        processes = {}
        for i in set(picks):
            used = precisions[i] > 0
            points = bank.points[np.r_[piece.own, piece.others[used]]]
            h = np.r_[bank.h[which[i], piece.own], soft[i, used]]
            slack = np.r_[np.zeros(len(piece.own)), 1 / (precisions[i, used] * variances[i])]
            processes[i] = GaussianProcess(bank.priors[which[i]], points, h, variances[i], self.device, slack)
        return [processes[i] for i in picks]
