"""Many Gaussian processes, drawn from the posterior of their form, their kinks and their hyperparameters."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy import special, stats

from activerel import checks
from activerel.problem import Problem
from activerel.problem.arrays import Array
from activerel.surrogate.ensemble import Ensemble, Member
from activerel.surrogate.gp import GaussianProcess
from activerel.surrogate.kinks import Kinks, Trail
from activerel.surrogate.piecewise import Piecewise
from activerel.surrogate.splits import Split
from activerel.surrogate.structure import SMOOTH, Form, Forms, Structure

_ROUGH_WIDENING = 1.2
_NEGLIGIBLE = 0.005
_BENT_ODDS = 4.0  # how much likelier a model that no plane fits is to be irregular


@dataclass(frozen=True, eq=False)
class _Memory:
    modes: Mapping[Form, Array] = field(default_factory=dict)
    trail: Trail = field(default_factory=Trail)


@dataclass(frozen=True)
class Averaged:
    """Bayesian model averaging, so that the surrogate's doubt includes that about its own form.

    The forms are smooth and rough kernels, physical and logarithmic inputs, slow and swift change with time, inputs
    that act as rates, and exact or slightly noisy values. Each has a linear trend and a warp of the output.

    Args:
        members: about how many processes are drawn in all.
        kinks: whether the output may also be the least or the greatest of several such processes.
        suspicion: a factor on the prior odds of a rough kernel, a swift change or a kink.
    """

    members: int = 16
    kinks: bool = True
    suspicion: float = 1.0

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
        """Weigh each form and each split by its evidence, and draw members from those that have weight."""
        memory, forms = _memory_of(previous, len(values)), Forms(problem)
        bent = _no_plane_fits(forms.systems[False](points), values)
        suspicion = self.suspicion * (_BENT_ODDS if bent else 1)
        structures = _structures(forms, points, values, memory.modes, suspicion)
        shares = special.softmax([_log_odds(form, suspicion) + s.evidence for form, s in structures.items()])
        form, best = list(structures.items())[int(np.argmax(shares))]
        regular = shares @ [form.regular for form in structures]

        def process(structure: Structure, z: Array) -> GaussianProcess:
            fitted = GaussianProcess.fit(structure.hyperparameters(z), points, values, device)
            # Roughness is mostly local, so a stationary rough kernel spreads its variance too thin where it matters.
            return fitted if fitted.prior.kernel.nu == np.inf else fitted.widened(_ROUGH_WIDENING)

        kinks, splits = Kinks(forms, points, values, form.noisy and form.regular, memory.trail, device), {}
        if self.kinks and len(values) > forms.features + 1 and np.ptp(values):
            rough = regular < 0.7 or (previous is not None and previous.roughness > 0.3)
            splits = kinks.weigh(best, 1 if not rough else 3 if memory.modes else 8, rng)
        level = _log_odds(form, suspicion) + kinks.evidence(best) - np.log(shares.max() * suspicion) if splits else 0.0
        unsplit, *split_shares = special.softmax([level, *splits.values()])

        members: list[Member] = []
        weights: list[float] = []
        kinds: list[Structure | Split] = [*structures.values(), *splits]
        for kind, share in zip(kinds, [*(unsplit * shares), *split_shares], strict=True):
            if share > _NEGLIGIBLE:
                count = max(1, round(share * self.members))
                if isinstance(kind, Structure):
                    members += [process(kind, z) for z in kind.sample(count, rng)]
                else:
                    members += kinks.members(kind, count, rng)
                weights += [share / count] * count
        whole = process(best, best.mode)
        return Ensemble(
            lead=whole if unsplit > 0.5 else kinks.lead(max(splits, key=splits.__getitem__)),
            members=tuple(members),
            weights=np.divide(weights, sum(weights)),
            memory=_Memory({**memory.modes, **{form: s.mode for form, s in structures.items()}}, kinks.trail),
            roughness=1.0 if bent else float(1 - unsplit * regular),
            whole=None if unsplit > 0.5 else whole,
        )


def _memory_of(previous: Ensemble | None, calls: int) -> _Memory:
    """Return what the last fit left. Another analysis's fit leaves only how it shared the first calls among pieces."""
    if previous and previous.memory:
        return previous.memory
    if previous and isinstance(previous.lead, Piecewise):
        return _Memory(trail=Trail([Split.of(previous.lead.sign, previous.lead.labels[:calls])]))
    return _Memory()


def _log_odds(form: Form, suspicion: float) -> float:
    return form.log_odds + (0 if form.regular else np.log(suspicion))


def _no_plane_fits(features: Array, values: Array) -> bool:
    """Return whether no plane explains the order of the values, as where failure lies on several sides."""
    spare = len(values) - features.shape[1] - 1
    if spare < 4:
        return False
    basis, ranks = np.column_stack([features, np.ones(len(values))]), stats.rankdata(values)
    left = ranks - basis @ np.linalg.lstsq(basis, ranks)[0]
    return bool(left @ left / spare > 0.5 * ranks.var(ddof=1))


def _structures(
    forms: Forms, points: Array, values: Array, modes: Mapping[Form, Array], suspicion: float
) -> dict[Form, Structure]:
    """Fit the likely forms, and then the neighbours of the best."""
    fitted: dict[Form, Structure] = {}

    def best_with(*more: Form) -> Form:
        fitted.update({form: forms.fit(form, points, values, modes) for form in more if form not in fitted})
        return max(fitted, key=lambda form: _log_odds(form, suspicion) / 2 + fitted[form].evidence)

    best = best_with(*(Form(kernel, logarithmic) for logarithmic in forms.systems for kernel in (SMOOTH, "matern52")))
    if forms.timed:
        for _ in range(3):
            before, best = best, best_with(forms.ageing(best._replace(kernel=SMOOTH), points, values))
            if best == before:
                break
        if best.rates:
            best = best_with(*(best._replace(logarithmic=k) for k in forms.systems))
        best = best_with(best._replace(kernel=SMOOTH, swift=True, rates=()))
    if best.swift:
        best = best_with(best._replace(kernel="matern52"), *(best._replace(logarithmic=k) for k in forms.systems))
    if best.kernel != SMOOTH:
        best_with(best._replace(kernel="matern32"), best._replace(kernel=SMOOTH, noisy=True))
    best_with(best._replace(noisy=True))
    return fitted
