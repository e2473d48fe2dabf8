"""The sampler of a problem that has observations, as far as a surrogate knows its outputs and its survival."""

from functools import lru_cache

import numpy as np

from activerel.learning.estimation.likelihood import LikelihoodError, PredictedOutputs
from activerel.learning.estimation.sums import last_slots, mode_means, over_chunks
from activerel.problem.arrays import Array, Mask
from activerel.resampling import systematic
from activerel.sampling import Paths, PathSampler, Pool
from activerel.sampling.updating.likelihood import LogLikelihood, ObservedNormals
from activerel.sampling.updating.posterior import Posterior
from activerel.sampling.updating.sampler import UpdatedSampler
from activerel.surrogate import Surrogate

_SHARE = 0.35  # of the sampling error that is aimed at, for each factor that all weights share
_FIRST_PATHS, _MOST_POINTS = 2000, 2e7


@lru_cache(maxsize=2)
def exact_posterior(prior: PathSampler, seed: int, cov: float) -> Posterior:
    """Return the posterior where no observation needs the model."""
    return Posterior.of(LogLikelihood(ObservedNormals(prior)), _SHARE * cov, np.random.default_rng([seed, 2]))


def updated_sampler(
    prior: PathSampler, surrogate: Surrogate, seed: int, cov: float, effort: float, rng: np.random.Generator
) -> UpdatedSampler:
    """Return the sampler for an estimate with the sampling error `cov`, or a rougher one for less `effort`."""
    observed, error = prior.problem.observed, _SHARE * cov / effort**2
    assert observed
    if observed.outputs:
        outputs = PredictedOutputs(surrogate, prior.problem)
        posterior = Posterior.of(LogLikelihood(ObservedNormals(prior), outputs), error, rng)
    else:
        posterior = exact_posterior(prior, seed, cov)
    sampler, z = UpdatedSampler(prior, posterior, rng), posterior.z
    if observed.survived is not None:
        survival, scatter, z = _survival(sampler, surrogate, observed.survived, error, rng)
        sampler.survived, sampler.factor = observed.survived, 1 / survival
        sampler.error = float(np.hypot(posterior.error, scatter))
    if observed.outputs and np.isfinite(posterior.log_evidence):
        sampler.likelihood = LikelihoodError(outputs, posterior.target.likelihood, z)
    return sampler


def stood(surrogate: Surrogate, paths: Paths, until: int | None) -> Mask:
    """Return which paths the MAP model lets survive up to the grid index `until`."""
    if until is None:
        return np.ones(len(paths), dtype=bool)
    instants = np.tile(np.arange(last_slots(paths)[until] + 1), (len(paths), 1))
    return np.all(surrogate.combine(mode_means(surrogate, paths, instants)) > 0, axis=1)


def _survival(
    sampler: UpdatedSampler, surrogate: Surrogate, until: int, error: float, rng: np.random.Generator
) -> tuple[float, float, Array]:
    """Return the probability of survival, its coefficient of variation, and the `z` of equally likely survivors."""
    pool, parts = Pool(sampler, int(rng.integers(2**62)), sampler.unshifted), list[tuple[Array, Mask, Array | None]]()
    wanted = float(_FIRST_PATHS)
    while len(pool) < 0.8 * wanted:
        first, pool = len(pool.sizes), pool.grown(int(wanted) - len(pool))
        parts += over_chunks(pool, lambda paths: (paths.weights, stood(surrogate, paths, until), paths.z), first)
        weights, alive, z = map(np.concatenate, zip(*parts, strict=True))
        shares = weights / (weights.sum() + 1e-300)
        if not (survival := float(shares @ alive)):
            return 1 / len(pool), 1.0, z
        scatter = float(np.linalg.norm(shares * (alive - survival))) / survival
        wanted = min(len(pool) * (scatter / error) ** 2, _MOST_POINTS / max(len(sampler.grid), 50))
    return survival, scatter, z[systematic(shares * alive, _FIRST_PATHS, rng)]
