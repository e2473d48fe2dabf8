"""From the likeliest splits of the calls to their evidence, and to members of the ensemble."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from activerel.problem.arrays import Array, Mask
from activerel.surrogate.candidates.catalogue import Catalogue
from activerel.surrogate.candidates.laplace import LaplaceFit
from activerel.surrogate.candidates.priors import MILD, NO_WARP, SMOOTH, Candidate
from activerel.surrogate.kriging.gp import GaussianProcess, Hyperparameters
from activerel.surrogate.piecewise.bank import Bank, Piece, log_bounded
from activerel.surrogate.piecewise.member import Piecewise
from activerel.surrogate.piecewise.planes import least_planes
from activerel.surrogate.piecewise.splits import MOST_PIECES, Search, Split

_PRIOR_DRAWS = 12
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

    Each piece interpolates its own calls and keeps clear of the others. `whole` is the best model without pieces.
    """

    def __init__(self, catalogue: Catalogue, whole: Candidate, trail: Trail, device: str) -> None:
        self.catalogue, self.points, self.values = catalogue, catalogue.points, catalogue.values
        self.trail, self.device = trail, device
        noisy = whole.noisy and whole.regular
        # Where all values keep within a known limit, as ratios do, the pieces may be power laws of the distance to it.
        self.kinds = [Candidate(SMOOTH, logarithmic, noisy, warp=NO_WARP) for logarithmic in catalogue.systems]
        ratios = [warp for warp in catalogue.ratios if warp[2] < 0 or warp == whole.warp]
        self.kinds += [Candidate(SMOOTH, max(catalogue.systems), noisy, warp=warp) for warp in ratios]
        self._fitted: dict[tuple[int, ...], tuple[Candidate, LaplaceFit]] = {}

    def weigh(self, whole: LaplaceFit, cuts: int, rng: np.random.Generator) -> dict[Split, float]:
        """Return the best splits, each with its log evidence on the scale of `evidence`, its prior included."""
        priors = [whole.hyperparameters(whole.mode)]
        leading = {tuple(np.flatnonzero(inside).tolist()) for s in self.trail.splits[:1] for inside in s.pieces}
        for key, (candidate, mode) in self.trail.pieces.items():
            if key in leading:
                part = self.catalogue.part(np.array(key))
                priors.append(part.likelihood(candidate).hyperparameters(part.prior(candidate).theta(mode)))
        bank = Bank([*self._from_prior(rng), *priors], self.points, self.values)
        search, proposed = Search(bank, self.catalogue.priors, rng), self._proposals(rng) if cuts > 1 else []
        found = search.run(self.trail.splits, proposed, cuts - len(proposed) // 2)
        ranked = sorted(found, key=found.__getitem__, reverse=True)[:_FINALISTS]
        least = max(found[ranked[0]] + _HOPELESS, _HOPELESS) if ranked else 0
        finalists = [split for split in ranked if found[split] > least]
        if proposed:  # the bank has no hyperparameters for new pieces, and so underrates them
            fresh = max(search.improved, key=lambda split: found.get(split, -np.inf))
            finalists += [fresh] * (found.get(fresh, -np.inf) > least - 3 * len(self.catalogue.space))
        weighed = {split: self._log_posterior(split) for split in dict.fromkeys(finalists)}
        ranked = list(dict.fromkeys([*ranked, *finalists]))
        pieces = {key: (candidate, fit.mode) for key, (candidate, fit) in self._fitted.items()}
        self.trail = Trail(sorted(ranked, key=lambda split: -weighed.get(split, -np.inf))[:2], pieces)
        return weighed

    def evidence(self, fit: LaplaceFit, inside: Mask | None = None, sign: int = 1) -> float:
        """Return a fit's log evidence under the proper priors that a comparison with few calls needs."""
        bank = Bank([fit.hyperparameters(fit.mode)], self.points, self.values)
        piece = Piece(bank, np.ones(len(self.values), dtype=bool) if inside is None else inside)
        spacings = fit.likelihood.by_spacings(fit.prior.theta(fit.mode))
        return fit.log_volume + spacings + piece.evidence + float(log_bounded([piece], sign)[0])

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
            priors = [fit.hyperparameters(z) for z in fit.sample(max(count // 2, 4), rng)]
            piece = Piece(Bank(priors, self.points, self.values), inside)
            variances = piece.square / rng.chisquare(piece.freedom, (4, len(priors)))
            drawn.append(self._processes(piece, split.sign, variances.ravel(), count, rng))
        return [Piecewise(split.sign, each, np.array(split.labels), self.values) for each in zip(*drawn, strict=True)]

    def _proposals(self, rng: np.random.Generator) -> list[Split]:
        """Return the best of a few fits of the least of planes: afresh, and from the last split with one plane more."""
        catalogue, (n, d) = self.catalogue, (len(self.values), len(self.catalogue.space))
        if d < 3 or n < 3 * (d + 1):
            return []
        last = self.trail.splits[0] if self.trail.splits else Split(1, (0,))
        pieces, most, sign = (
            max(last.labels) + 1,
            min(n // (d // 2 + 3), MOST_PIECES),
            last.sign if rng.random() < 0.6 else 1,
        )
        likelihood = catalogue.likelihood(kind := self.kinds[n % len(self.kinds)])
        h = sign * likelihood.hyperparameters(catalogue.prior(kind).mean).warped(self.values, self.points)[0]
        fits = [[least_planes(likelihood.x, h, int(count), rng) for count in rng.integers(2, max(most, 2) + 1, 4)]]
        if pieces > 1 and sign == last.sign and len(last.labels) <= n:
            counts = pieces, min(pieces + 1, MOST_PIECES), min(pieces + 1, MOST_PIECES)
            fits.append([least_planes(likelihood.x, h, count, rng, np.array(last.labels)) for count in counts])
        return [Split.of(sign, min(each, key=lambda fit: fit[0])[1]) for each in fits]

    def _from_prior(self, rng: np.random.Generator) -> list[Hyperparameters]:
        priors = []
        for candidate in self.kinds:
            likelihood, prior = self.catalogue.likelihood(candidate), self.catalogue.prior(candidate)
            for straight in np.linspace(-1, 3, max(_PRIOR_DRAWS // len(self.kinds), 3)):
                theta = prior.theta(0.6 * rng.standard_normal(len(prior.mean)))
                theta[: likelihood.d] += straight  # from more curved than usual to nearly plane
                theta[-2] = 0
                priors.append(likelihood.hyperparameters(theta))
        return priors

    def _log_odds(self, candidate: Candidate) -> float:
        return self.catalogue.log_odds(candidate._replace(noisy=False, warp=MILD))

    def _log_posterior(self, split: Split) -> float:
        fits = [(inside, *self._fit(inside)) for inside in split.pieces]
        return split.log_odds(self.catalogue.priors) + sum(
            self._log_odds(candidate) + self.evidence(fit, inside, split.sign) for inside, candidate, fit in fits
        )

    def _fit(self, inside: Mask) -> tuple[Candidate, LaplaceFit]:
        """Return the best candidate of a piece, climbing from the earlier piece that shares most of its calls."""
        key, earlier = tuple(np.flatnonzero(inside).tolist()), self.trail.pieces
        if key in self._fitted:
            return self._fitted[key]
        part, spare = self.catalogue.part(inside), len(key) - len(self.catalogue.space)
        kinds = [c._replace(warp=MILD) if spare > 1 and c.warp == NO_WARP else c for c in self.kinds]
        nearest = min(earlier, key=lambda other: len(set(other) ^ set(key)), default=None)
        fits = {}
        if nearest and (known := earlier[nearest][0])._replace(kernel=SMOOTH) in kinds:
            fits[known] = part.fit(known, earlier[nearest][1], climb=nearest != key)
            kinds += [known._replace(kernel="matern52")] * (spare > 8)
            changed = len(set(nearest) ^ set(key))
            kinds = kinds if changed > 2 else [kinds[len(key) % len(kinds)]] * bool(changed)
        fits |= {candidate: part.fit(candidate) for candidate in kinds if candidate not in fits}
        self._fitted[key] = max(fits.items(), key=lambda item: self._log_odds(item[0]) + item[1].evidence)
        return self._fitted[key]

    def _processes(
        self, piece: Piece, sign: int, variances: Array, count: int, rng: np.random.Generator
    ) -> list[GaussianProcess]:
        bank, which = piece.bank, np.resize(np.arange(len(piece.square)), len(variances))
        near, log_probability, precisions, soft = piece.bounded(which, variances, sign, _SOFT_CALLS)
        picks = rng.choice(len(variances), count, p=special.softmax(log_probability))
        processes = {}
        for i in set(picks):
            used = precisions[i] > 0
            points = bank.points[np.r_[piece.own, near[used]]]
            h = np.r_[bank.h[which[i], piece.own], soft[i, used]]
            slack = np.r_[np.zeros(len(piece.own)), 1 / (precisions[i, used] * variances[i])]
            processes[i] = GaussianProcess(bank.priors[which[i]], points, h, variances[i], self.device, slack)
        return [processes[i] for i in picks]
