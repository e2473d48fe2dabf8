"""Many Gaussian processes, drawn from the posterior of their kind, their kinks and their hyperparameters."""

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
from activerel.surrogate.candidates.priors import Candidate, Priors
from activerel.surrogate.candidates.search import Search, nudged
from activerel.surrogate.ensemble import Ensemble, Member, predict_at
from activerel.surrogate.kriging.gp import GaussianProcess
from activerel.surrogate.kriging.space import Space
from activerel.surrogate.piecewise.kinks import Kinks, Trail
from activerel.surrogate.piecewise.member import Piecewise
from activerel.surrogate.piecewise.splits import Split

_KEPT = 4
_POLE = -0.35  # the warp's power
_SURPRISE = 2.5  # standard deviations of the last call from its forecast, beyond which the search is thorough


@dataclass(frozen=True)
class Averaged:
    """Bayesian model averaging, so that the surrogate's uncertainty includes that about the kind of model.

    Each candidate model is a Gaussian process with a linear trend and a warped output; see `Priors` for their traits.

    Args:
        members: about how many processes are drawn in all.
        kinks: whether the output may also be the least or the greatest of several such processes.
        suspicion: a factor on the prior odds of a rough kernel, a swift change or a kink.
        priors: the other settings.
    """

    members: int = 12
    kinks: bool = True
    suspicion: float = 1.0
    priors: Priors = field(default_factory=Priors)

    def __post_init__(self) -> None:
        checks.count("members", self.members, most=1000)
        checks.flag("kinks", self.kinks)
        checks.positive("suspicion", self.suspicion)

    def fit(
        self,
        problem: Problem | Space,
        points: Array,
        values: Array,
        rng: np.random.Generator,
        previous: Ensemble | None = None,
        device: str = "cpu",
        step: float = 0.0,
    ) -> Ensemble:
        """Weigh each candidate and each split by its evidence, and draw members from those that have weight.

        `step` is that to which the values were rounded.
        """
        (modes, kept, trail), priors = _warm_start(previous, len(values)), self.priors
        catalogue = Catalogue(Space.of(problem), priors, points, values, step)
        unordered = _no_plane_fits(catalogue.systems[False](points), values)
        search = Search(catalogue, modes, self.suspicion * (priors.unordered if unordered else 1))
        thorough = not kept or surprised(previous, points[-1:], values[-1])
        search.run(kept, thorough)
        fits = search.fits
        shares = special.softmax([search.log_odds(candidate) + fit.evidence for candidate, fit in fits.items()])
        order = np.argsort(-shares, kind="stable")
        candidate, best = list(fits.items())[order[0]]
        regular = shares @ [candidate.regular for candidate in fits]

        kinks, splits, level = Kinks(catalogue, candidate, trail, device), {}, 0.0
        rough = regular < 0.7 or (previous is not None and previous.roughness > 0.3)
        due = thorough or rough or trail.pieces or len(values) % 3 == 0
        if self.kinks and due and len(values) > len(catalogue.space) + 1 and np.ptp(values):
            splits = kinks.weigh(best, 1 if not rough else 3 if modes else 8, rng)
        if splits:
            level = search.log_odds(candidate) + kinks.evidence(best) - np.log(shares.max() * search.suspicion)
        unsplit, *split_shares = special.softmax([level, *splits.values()])

        members: list[Member] = []
        weights: list[float] = []
        kinds: list[Candidate | Split] = [*fits, *splits]
        for kind, share in zip(kinds, [*(unsplit * shares), *split_shares], strict=True):
            if share > priors.negligible:
                count = max(1, round(share * self.members))
                if isinstance(kind, Split):
                    members += kinks.members(kind, count, rng)
                else:
                    fit = fits[kind]
                    members += [_process(catalogue, kind, fit, z, device, rng) for z in fit.sample(count, rng)]
                weights += [share / count] * count
        whole = _process(catalogue, candidate, best, best.mode, device)
        kept = [list(fits)[i] for i in order[:_KEPT] if shares[i] > priors.negligible / 2]
        modes = {c: mode for c, mode in modes.items() if not c.resets} | {c: fit.mode for c, fit in fits.items()}
        splits_left = [(split.sign, split.labels) for split in kinks.trail.splits]
        return Ensemble(
            map_model=whole if unsplit > 0.5 else kinks.map_model(max(splits, key=splits.__getitem__)),
            members=tuple(members),
            weights=np.divide(weights, sum(weights)),
            warm_start=plain([list(modes.items()), kept, splits_left, list(kinks.trail.pieces.items())]),
            roughness=1.0 if unordered or _has_pole(whole) else float(1 - unsplit * regular),
            whole=None if unsplit > 0.5 else whole,
        )


def _process(
    catalogue: Catalogue,
    candidate: Candidate,
    fit: LaplaceFit,
    z: Array,
    device: str,
    rng: np.random.Generator | None = None,
) -> GaussianProcess:
    """Return the process for hyperparameters. With `rng`, its resets are drawn too, by a few Gibbs steps."""
    theta, likelihood, times = fit.prior.theta(z), fit.likelihood, catalogue.space.times
    for _ in range(2 if rng and candidate.resets else 0):
        assert rng and times is not None
        options = [candidate, *(candidate._replace(resets=resets) for resets in nudged(candidate.resets, times))]
        likelihoods = [catalogue.likelihood(option) for option in options]
        scores = [each(theta) + catalogue.log_odds(option) for each, option in zip(likelihoods, options, strict=True)]
        pick = rng.choice(len(options), p=special.softmax(scores))
        candidate, likelihood = options[pick], likelihoods[pick]
    process = GaussianProcess.fit(likelihood.hyperparameters(theta), catalogue.points, catalogue.values, device)
    return process if process.prior.kernel.nu == np.inf else process.inflated(catalogue.priors.rough_inflation)


def surprised(previous: Ensemble | None, point: Array, value: float) -> bool:
    """Return whether the last fit's likeliest model missed a value clearly."""
    if previous is None:
        return True
    model = previous.map_model
    mean, std = predict_at(model, point)
    low, high = (model.to_g(mean + side * _SURPRISE * np.hypot(std, model.noise), point.T)[0] for side in (-1, 1))
    return not low <= value - previous.origin <= high


def _has_pole(process: GaussianProcess) -> bool:
    """Return whether the warp has a pole, and bends clearly over the values. It fits a real one only roughly."""
    prior = process.prior
    return bool(prior.power < _POLE and abs(prior.bend) * np.ptp(process.h) > 1)


def _tuples(data: Any) -> Any:
    return tuple(map(_tuples, data)) if isinstance(data, list) else data


def _warm_start(previous: Ensemble | None, calls: int) -> tuple[dict[Candidate, Array], list[Candidate], Trail]:
    """Read what the last fit left. Another analysis's fit leaves only how it shared the first calls among pieces."""
    if previous and previous.warm_start:
        modes, kept, splits, pieces = _tuples(previous.warm_start)
        pieces = {key: (Candidate(*fields), np.array(mode)) for key, (fields, mode) in pieces if max(key) < calls}
        trail = Trail([Split(*split) for split in splits], pieces)
        return {Candidate(*fields): np.array(mode) for fields, mode in modes}, [Candidate(*c) for c in kept], trail
    if previous and isinstance(previous.map_model, Piecewise):
        return {}, [], Trail([Split.of(previous.map_model.sign, previous.map_model.labels[:calls])])
    return {}, [], Trail()


def _no_plane_fits(features: Array, values: Array) -> bool:
    """Return whether no plane explains the order of the values, as where failure lies on several sides."""
    spare = len(values) - features.shape[1] - 1
    if spare < 4:
        return False
    basis, ranks = np.column_stack([features, np.ones(len(values))]), stats.rankdata(values)
    left = ranks - basis @ np.linalg.lstsq(basis, ranks)[0]
    return bool(left @ left / spare > 0.5 * ranks.var(ddof=1))
