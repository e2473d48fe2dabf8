"""Many Gaussian processes, drawn from the posterior of their kind, their kinks and their hyperparameters."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special, stats

from activerel import checks
from activerel.problem import Problem
from activerel.problem.arrays import Array
from activerel.solution import plain
from activerel.surrogate.candidates.catalogue import Catalogue
from activerel.surrogate.candidates.laplace import LaplaceFit
from activerel.surrogate.candidates.priors import SMOOTH, Candidate, Priors
from activerel.surrogate.ensemble import Ensemble, Member
from activerel.surrogate.kriging.gp import GaussianProcess
from activerel.surrogate.piecewise.kinks import Kinks, Trail
from activerel.surrogate.piecewise.member import Piecewise
from activerel.surrogate.piecewise.splits import Split


@dataclass(frozen=True)
class Averaged:
    """Bayesian model averaging, so that the surrogate's uncertainty includes that about the kind of model.

    The candidate models have smooth and rough kernels, physical and logarithmic inputs, slow and swift change with
    time, inputs that act as rates, and exact or slightly noisy values. Each has a linear trend and a warped output.

    Args:
        members: about how many processes are drawn in all.
        kinks: whether the output may also be the least or the greatest of several such processes.
        suspicion: a factor on the prior odds of a rough kernel, a swift change or a kink.
        priors: the other settings.
    """

    members: int = 16
    kinks: bool = True
    suspicion: float = 1.0
    priors: Priors = field(default_factory=Priors)

    def __post_init__(self) -> None:
        checks.count("members", self.members, most=1000)
        checks.flag("kinks", self.kinks)
        checks.positive("suspicion", self.suspicion)

    def fit(
        self,
        problem: Problem,
        points: Array,
        values: Array,
        rng: np.random.Generator,
        previous: Ensemble | None = None,
        device: str = "cpu",
    ) -> Ensemble:
        """Weigh each candidate and each split by its evidence, and draw members from those that have weight."""
        (modes, trail), priors = _warm_start(previous, len(values)), self.priors
        catalogue = Catalogue(problem, priors)
        unordered = _no_plane_fits(catalogue.systems[False](points), values)
        suspicion = self.suspicion * (priors.unordered if unordered else 1)
        fits = _fits(catalogue, points, values, modes, suspicion)
        shares = special.softmax(
            [_log_odds(priors, candidate, suspicion) + s.evidence for candidate, s in fits.items()]
        )
        candidate, best = list(fits.items())[int(np.argmax(shares))]
        regular = shares @ [candidate.regular for candidate in fits]

        def process(fit: LaplaceFit, z: Array) -> GaussianProcess:
            fitted = GaussianProcess.fit(fit.hyperparameters(z), points, values, device)
            return fitted if fitted.prior.kernel.nu == np.inf else fitted.inflated(priors.rough_inflation)

        kinks, splits = Kinks(catalogue, points, values, candidate.noisy and candidate.regular, trail, device), {}
        if self.kinks and len(values) > catalogue.features + 1 and np.ptp(values):
            rough = regular < 0.7 or (previous is not None and previous.roughness > 0.3)
            splits = kinks.weigh(best, 1 if not rough else 3 if modes else 8, rng)
        level = (
            _log_odds(priors, candidate, suspicion) + kinks.evidence(best) - np.log(shares.max() * suspicion)
            if splits
            else 0.0
        )
        unsplit, *split_shares = special.softmax([level, *splits.values()])

        members: list[Member] = []
        weights: list[float] = []
        kinds: list[LaplaceFit | Split] = [*fits.values(), *splits]
        for kind, share in zip(kinds, [*(unsplit * shares), *split_shares], strict=True):
            if share > priors.negligible:
                count = max(1, round(share * self.members))
                if isinstance(kind, LaplaceFit):
                    members += [process(kind, z) for z in kind.sample(count, rng)]
                else:
                    members += kinks.members(kind, count, rng)
                weights += [share / count] * count
        whole = process(best, best.mode)
        modes |= {candidate: fit.mode for candidate, fit in fits.items()}
        splits_left = [(split.sign, split.labels) for split in kinks.trail.splits]
        return Ensemble(
            map_model=whole if unsplit > 0.5 else kinks.map_model(max(splits, key=splits.__getitem__)),
            members=tuple(members),
            weights=np.divide(weights, sum(weights)),
            warm_start=plain([list(modes.items()), splits_left, list(kinks.trail.pieces.items())]),
            roughness=1.0 if unordered else float(1 - unsplit * regular),
            whole=None if unsplit > 0.5 else whole,
        )


def _warm_start(previous: Ensemble | None, calls: int) -> tuple[dict[Candidate, Array], Trail]:
    """Read what the last fit left. Another analysis's fit leaves only how it shared the first calls among pieces."""

    def entry(fields: list[Any], mode: list[float]) -> tuple[Candidate, Array]:
        return Candidate._make([*fields[:-1], tuple(fields[-1])]), np.array(mode)

    if previous and previous.warm_start:
        modes, splits, pieces = previous.warm_start
        splits = [Split(sign, tuple(labels)) for sign, labels in splits]
        return dict(entry(*pair) for pair in modes), Trail(splits, {tuple(key): entry(*pair) for key, pair in pieces})
    if previous and isinstance(previous.map_model, Piecewise):
        return {}, Trail([Split.of(previous.map_model.sign, previous.map_model.labels[:calls])])
    return {}, Trail()


def _log_odds(priors: Priors, candidate: Candidate, suspicion: float) -> float:
    return priors.log_odds(candidate) + (0 if candidate.regular else np.log(suspicion))


def _no_plane_fits(features: Array, values: Array) -> bool:
    """Return whether no plane explains the order of the values, as where failure lies on several sides."""
    spare = len(values) - features.shape[1] - 1
    if spare < 4:
        return False
    basis, ranks = np.column_stack([features, np.ones(len(values))]), stats.rankdata(values)
    left = ranks - basis @ np.linalg.lstsq(basis, ranks)[0]
    return bool(left @ left / spare > 0.5 * ranks.var(ddof=1))


def _fits(
    catalogue: Catalogue, points: Array, values: Array, modes: Mapping[Candidate, Array], suspicion: float
) -> dict[Candidate, LaplaceFit]:
    """Fit the likely candidates, and then the neighbours of the best."""
    fitted: dict[Candidate, LaplaceFit] = {}

    def best_with(*more: Candidate) -> Candidate:
        fitted.update(
            {
                candidate: catalogue.fit(candidate, points, values, modes)
                for candidate in more
                if candidate not in fitted
            }
        )
        return max(
            fitted,
            key=lambda candidate: _log_odds(catalogue.priors, candidate, suspicion) / 2 + fitted[candidate].evidence,
        )

    best = best_with(
        *(Candidate(kernel, logarithmic) for logarithmic in catalogue.systems for kernel in (SMOOTH, "matern52"))
    )
    if catalogue.timed:
        for _ in range(3):
            before, best = best, best_with(catalogue.ageing(best._replace(kernel=SMOOTH), points, values))
            if best == before:
                break
        if best.rates:
            best = best_with(*(best._replace(logarithmic=k) for k in catalogue.systems))
        best = best_with(best._replace(kernel=SMOOTH, swift=True, rates=()))
    if best.swift:
        best = best_with(best._replace(kernel="matern52"), *(best._replace(logarithmic=k) for k in catalogue.systems))
    if best.kernel != SMOOTH:
        best_with(best._replace(kernel="matern32"), best._replace(kernel=SMOOTH, noisy=True))
    best_with(best._replace(noisy=True))
    return fitted
