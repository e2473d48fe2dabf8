"""Which methods take observations, and what a result says of them: before and after, and how likely they were."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special, stats

from activerel.errors import InputError
from activerel.learning.convergence.audit import REJUDGING
from activerel.learning.curve import supported_curve
from activerel.learning.estimation.interval import Z95
from activerel.learning.estimation.sums import last_slots, over_chunks
from activerel.learning.estimation.updated import exact_posterior, stood
from activerel.learning.estimators import Posterior
from activerel.learning.parts import Parts
from activerel.learning.pools import WeightedPool
from activerel.learning.proposals import VarianceReduction
from activerel.learning.state import State
from activerel.learning.stopping import Budget, Interval
from activerel.problem import Likelihood
from activerel.problem.arrays import Array
from activerel.problem.jumps import is_fleeting
from activerel.sampling import Paths, PathSampler, Pool
from activerel.sampling.updating.sampler import UpdatedSampler
from activerel.solution import Curve, Solution, plain
from activerel.surrogate import Averaged

_UNLIKELY = 1e-3
_FRACTILES = (0.05, 0.5, 0.95)
_PATHS, _MOST_POINTS = 40_000, 3e6


def refusal(method: str) -> InputError:
    """Return the error for a method that would leave observations out."""
    return InputError(
        f"The method {method!r} cannot take the problem's observations. Use 'auto' or 'lean'. For Pf without them, "
        "give it problem.replace(observations=[])."
    )


def admit(method: str, parts: Parts, sampler: PathSampler, seed: int) -> None:
    """Refuse, before any call, parts that cannot honour the observations, and observations that cannot be."""
    if not (observed := sampler.problem.observed):
        return
    needed = [(parts.estimator, Posterior), (parts.pool, WeightedPool), (parts.stopping, Interval | Budget)]
    needed += [(parts.learning, VarianceReduction), (parts.trainer, Averaged)] * bool(observed.outputs)
    if not all(isinstance(part, kind) for part, kind in needed):
        if method not in ("auto", "lean"):
            raise refusal(method)
        raise InputError(
            "With observations, keep the default pool, stopping and estimator. If they are of the model's outputs, "
            "also keep the default kernel and learning."
        )
    if observed.outputs:
        return
    posterior = exact_posterior(sampler, seed, parts.cov)
    if not posterior.possible:
        raise InputError(
            "No values of the inputs were found that agree with the observations. Check their units and signs. "
            "If a Likelihood is too small for a float, return its logarithm and add log=True."
        )
    if Z95 * posterior.error > 0.8 * getattr(parts.stopping, "tolerance", 1):
        raise InputError(
            f"The observations are too sharp for the tolerance: their sampling error is ±{Z95 * posterior.error:.0%}. "
            "Give a measurement as Measured and not as a Likelihood, raise its std, or raise tolerance."
        )


def updated_points(state: State, t: float) -> tuple[Array, Array]:
    """Return points at the time `t`, given the observations, and their shares."""
    sampler, times = state.sampler, state.problem.times
    assert isinstance(sampler, UpdatedSampler)
    instant = int(np.argmin(np.abs(times - t)))

    def reduce(paths: Paths) -> tuple[Array, Array]:
        points = paths.points(np.arange(len(paths)), last_slots(paths)[instant])
        points[:, sampler.problem.dimension :] = t
        return points, paths.weights * stood(state.surrogate, paths, sampler.survived)

    size = int(np.clip(_MOST_POINTS / len(sampler.grid), 4000, _PATHS))
    pool = Pool(sampler, int(state.rng("updated").integers(2**62)), sampler.unshifted).grown(size)
    points, weights = map(np.concatenate, zip(*over_chunks(pool, reduce), strict=True))
    weights += 1e-300
    return points, weights / weights.sum()


def with_observations(solution: Solution, state: State) -> Solution:
    """Return the solution with the details and the warning that observations add. Impossible ones leave no Pf."""
    sampler = state.sampler
    if not isinstance(sampler, UpdatedSampler):
        return solution
    times = solution.curve.times
    if not sampler.posterior.possible:
        return replace(solution, pf=np.nan, curve=Curve.unbounded(times), interval=(0, 1))
    if sampler.survived is not None and solution.curve.band:
        later = np.arange(len(times)) > sampler.survived
        solution = replace(
            solution, curve=Curve(times, *(later * v for v in (solution.curve.pf, *solution.curve.band)))
        )
    evidence = sampler.posterior.log_evidence - np.log(sampler.factor) + state.careful[1].evidence
    evidence = evidence + sampler.error * state.rng("evidence").standard_normal(len(evidence))
    low, log_evidence, high = np.quantile(evidence, [0.025, 0.5, 0.975], method="nearest").tolist()
    surprise = _p_value(sampler)
    details = {
        "before": _before(state),
        "updated_inputs": _inputs(state),
        "evidence": float(np.exp(min(log_evidence, 700))),
        "log_evidence": log_evidence,
        "log_evidence_interval": (low, high),
        "p_value": surprise,
    }
    text = (
        f"The model makes the observations very unlikely: it gives any that are as far out a probability of about "
        f"{surprise:.1g}. Check their units and errors, and the inputs, before you rely on the updated Pf."
    )
    warnings = (*solution.warnings, *[text] * (surprise < _UNLIKELY))
    return replace(solution, details={**solution.details, **details}, warnings=warnings)


def _p_value(sampler: UpdatedSampler) -> float:
    """Return about the probability of observations that lie as far from what the prior foresees.

    For m measurements that are linear in `z`, the posterior mean of ‖z‖² + ‖residuals‖², less the number of the `z`, is
    their Mahalanobis distance from the prior's forecast, which has the χ² law with m degrees of freedom.
    """
    posterior, likelihood = sampler.posterior, sampler.posterior.target.likelihood
    if not likelihood.quantities:
        return 1 / sampler.factor
    z, readings = posterior.z, sum(quantity.observation.count for quantity in likelihood.quantities)
    distance = np.mean(np.sum(z**2 - 1, axis=1) + np.sum(likelihood.residuals(z) ** 2, axis=1))
    freedom = likelihood.measurements + min(readings - likelihood.measurements, z.shape[1])
    found = [stats.chi2.sf(distance, freedom), 1 / sampler.factor]
    if all(isinstance(quantity.observation, Likelihood) for quantity in likelihood.quantities):
        peak = likelihood(3 * np.random.default_rng(0).standard_normal(z.shape)).max()
        if peak > -readings:  # else they may be densities, whose size says nothing
            found.append(np.exp(min(posterior.log_evidence - max(peak, 0), 0) / readings))
    return float(min(found))


def _before(state: State) -> dict[str, Any]:
    """Return the curve without the observations. The calls were not chosen for it, so it may not be `trusted`."""
    problem = copy.copy(state.prior.problem)  # it keeps any input that only the observations take
    problem.observations, problem.observed = (), None
    parts, expansion = replace(state.parts, cov=0.015), state.prior.expansion
    before = replace(state, prior=PathSampler(problem, expansion), parts=parts, earlier_pool=None, examined=False)
    last, audit = before.targets[-1], parts.audit
    trusted = before.estimate.half_width(last) <= 2 * max(getattr(parts.stopping, "tolerance", 0), 0.05)
    trusted = trusted and before.estimate.at(last)[1] > 0 and not (audit and len(audit.probes(before, REJUDGING)))
    if not trusted:
        before = replace(before, surrogate=state.surrogate.inflated(parts.safeguards.unearned), effort=0.6)
    curve = supported_curve(before, at_targets=not trusted)
    assert curve.band
    interval = float(curve.band[0][-1]), float(curve.band[1][-1])
    return {"pf": float(curve.pf[-1]), "interval": interval, "trusted": bool(trusted), "curve": plain(curve)}


def _inputs(state: State) -> dict[str, Any]:
    """Return each input's moments and fractiles before and after; a process's at the last observation."""
    problem, observed = state.prior.problem, state.prior.problem.observed
    assert observed
    t = min(observed.last, problem.times[-1])
    (points, shares), found = updated_points(state, t), {}
    for i, (name, marginal) in enumerate(zip(problem.names, problem.marginals(t), strict=True)):
        if name in problem.processes and name not in observed.processes and observed.survived is None:
            continue
        if is_fleeting(problem.processes.get(name)):
            continue
        x = points[:, i]
        after = shares @ x, np.sqrt(shares @ (x - shares @ x) ** 2)
        fractiles = np.quantile(x, _FRACTILES, weights=shares, method="inverted_cdf")
        earlier = _figures(marginal.mean, marginal.std, marginal.from_normal(special.ndtri(_FRACTILES)))
        found[name] = (
            _figures(*after, fractiles) | {"before": earlier} | ({"at": t} if name in problem.processes else {})
        )
    return found


def _figures(mean: Any, std: Any, fractiles: Array) -> dict[str, Any]:
    return {"mean": float(mean), "std": float(std)} | {
        f"{p:.0%}": float(x) for p, x in zip(_FRACTILES, fractiles, strict=True)
    }
