"""One Gaussian process, with the hyperparameters of greatest marginal likelihood."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from activerel import checks
from activerel.problem import Problem
from activerel.problem.arrays import Array
from activerel.surrogate.ensemble import Ensemble
from activerel.surrogate.kriging.gp import GaussianProcess
from activerel.surrogate.kriging.kernels import KERNELS
from activerel.surrogate.kriging.likelihood import Likelihood
from activerel.surrogate.kriging.space import Space

# In standard deviations of the input. With no upper bound, maximum likelihood switches minor inputs off and is then
# sure of a Pf that lacks their share.
LENGTH_BOUNDS = (0.05, 280.0)
_COLD_STARTS = (2.0, 12.0)


@dataclass(frozen=True)
class MostLikely:
    """Kriging as in the papers: a constant mean, an anisotropic kernel, and maximum likelihood by quasi-Newton steps.

    Args:
        kernel: "squared-exponential", "matern52" or "matern32".
        fitter: "analytic" uses closed-form gradients; "botorch" reaches the same optimum through GPyTorch's
            marginal likelihood and BoTorch's optimiser, far more slowly.

    >>> import activerel as ar
    >>> ar.ActiveLearning(kernel=MostLikely("matern52")).parts.trainer
    MostLikely(kernel='matern52', fitter='analytic')
    """

    kernel: str = "squared-exponential"
    fitter: str = "analytic"

    def __post_init__(self) -> None:
        object.__setattr__(self, "kernel", checks.choose("kernel", self.kernel, KERNELS).name)
        object.__setattr__(self, "fitter", checks.one_of("fitter", self.fitter, ("analytic", "botorch")))

    def fit(
        self,
        problem: Problem | Space,
        points: Array,
        values: Array,
        rng: np.random.Generator,
        previous: Ensemble | None = None,
        device: str = "cpu",
    ) -> Ensemble:
        """Fit from the previous optimum and from fixed starts, and keep the best."""
        likelihood = Likelihood(KERNELS[self.kernel], Space.of(problem).physical, points, values, full=False)
        starts = [np.full(likelihood.d, np.log(length)) for length in _COLD_STARTS]
        if previous is not None:
            starts.insert(0, np.array(previous.warm_start))
        if not np.ptp(values):
            best = starts[0]
        elif self.fitter == "botorch":
            from activerel.surrogate.adapters.to_botorch import maximise_likelihood

            best = max((maximise_likelihood(likelihood, start, LENGTH_BOUNDS) for start in starts), key=likelihood)
        else:
            best = max((_maximise(likelihood, start) for start in starts), key=likelihood)
        return Ensemble.single(
            GaussianProcess.fit(likelihood.hyperparameters(best), points, values, device), best.tolist()
        )


def _maximise(likelihood: Likelihood, start: Array) -> Array:
    def loss(theta: Array) -> tuple[float, Array]:
        value, gradient = likelihood.with_gradient(theta)
        return -value / likelihood.n, -gradient / likelihood.n

    bounds = [np.log(LENGTH_BOUNDS)] * len(start)
    return optimize.minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-7}).x
