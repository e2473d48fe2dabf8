"""Our Gaussian process as a BoTorch model built from GPyTorch's parts."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import gpytorch
import numpy as np
import torch
from botorch.models.gpytorch import GPyTorchModel
from botorch.optim.fit import fit_gpytorch_mll_scipy
from gpytorch.constraints import GreaterThan

from activerel.problem.arrays import Array
from activerel.surrogate.gp import GaussianProcess
from activerel.surrogate.likelihood import Likelihood

_FLAT = 1e4  # a prior variance of the constant, over the rest of the prior, that acts like the flat prior


def _on_log_scale() -> Any:
    return GreaterThan(0.0, transform=torch.exp, inv_transform=torch.log)


def _tensor(values: Any) -> Any:
    return torch.tensor(np.asarray(values), dtype=torch.float64)


@contextmanager
def _exact() -> Iterator[None]:
    """Switch off the floors and approximations that GPyTorch keeps for noisy, large data."""
    settings = gpytorch.settings
    with (
        settings.fast_computations(False, False, False),
        settings.fast_pred_var(False),
        settings.min_variance(double_value=0.0),
    ):
        yield


class BoTorchSurrogate(gpytorch.models.ExactGP, GPyTorchModel):
    """Takes physical points, and gives the posterior of the margin over `unit` (after its warp, if it has one).

    The unit is a millionth of the prior's standard deviation or more, which keeps GPyTorch's absolute floors away.
    """

    _num_outputs = 1

    def __init__(self, process: GaussianProcess) -> None:
        prior = process.prior
        self.unit = float(np.sqrt(process.variance)) * 1e-3
        likelihood = gpytorch.likelihoods.GaussianLikelihood(noise_constraint=_on_log_scale())
        super().__init__(_tensor(process.points), _tensor(process.h / self.unit), likelihood)
        self.centre, self.scale, self.knee = (
            _tensor(v) for v in (prior.coordinates.centre, prior.coordinates.scale, prior.coordinates.knee)
        )
        options = {"ard_num_dims": len(prior.lengths), "lengthscale_constraint": _on_log_scale()}
        kernels = gpytorch.kernels
        smooth = prior.kernel.nu == math.inf
        self.stationary = kernels.RBFKernel(**options) if smooth else kernels.MaternKernel(prior.kernel.nu, **options)
        inner = self.stationary
        if prior.slopes is not None:
            linear = kernels.LinearKernel(ard_num_dims=len(prior.slopes), variance_constraint=_on_log_scale()).double()
            constant = kernels.ConstantKernel(constant_constraint=_on_log_scale()).double()
            linear.variance, constant.constant = _tensor(prior.slopes), _tensor(_FLAT * (1 + prior.slopes.sum()))
            inner = inner + linear + constant
        self.mean_module = gpytorch.means.ConstantMean()
        self.covar_module = kernels.ScaleKernel(inner, outputscale_constraint=_on_log_scale())
        self.double()
        variance = process.variance / self.unit**2
        self.stationary.lengthscale = _tensor(prior.lengths)
        self.covar_module.outputscale = _tensor(variance)
        self.mean_module.constant = _tensor(process.weights[-1] / self.unit)
        likelihood.noise = _tensor(process.nugget * variance)
        self.eval()

    def forward(self, points: Any) -> Any:
        x, bent = points[..., : len(self.centre)], self.knee > 0
        x = (torch.where(bent, torch.asinh(x / torch.where(bent, self.knee, 1.0)), x) - self.centre) / self.scale
        return gpytorch.distributions.MultivariateNormal(self.mean_module(x), self.covar_module(x))

    def __call__(self, *args: Any, **options: Any) -> Any:
        with _exact():
            return super().__call__(*args, **options)


class _RelativeNoise(gpytorch.mlls.ExactMarginalLogLikelihood):
    """The marginal likelihood with the nugget a fixed share of σ², as our own fit has it."""

    def __init__(self, model: BoTorchSurrogate, share: float) -> None:
        super().__init__(model.likelihood, model)
        self.share = share

    def forward(self, prior: Any, target: Any, *args: Any, **options: Any) -> Any:
        nugget = self.share * self.model.covar_module.outputscale * torch.eye(len(target), dtype=target.dtype)
        with _exact():
            return type(prior)(prior.mean, prior.covariance_matrix + nugget).log_prob(target) / len(target)


def maximise_likelihood(likelihood: Likelihood, start: Array, bounds: tuple[float, float]) -> Array:
    """Return the log length scales that BoTorch's optimiser finds on GPyTorch's marginal likelihood."""
    process = GaussianProcess(likelihood.hyperparameters(start), likelihood.points, likelihood.g)
    model = BoTorchSurrogate(process)
    model.likelihood.requires_grad_(False)
    mll = _RelativeNoise(model, process.nugget).train()
    # The constant is in units of a thousandth of σ, so it would barely move beside the logarithms.
    model.mean_module.register_constraint(
        "raw_constant", gpytorch.constraints.Interval(-1e6, 1e6, initial_value=model.mean_module.constant.item())
    )
    limits = {name: tuple(np.log(bounds)) for name, _ in mll.named_parameters() if name.endswith("raw_lengthscale")}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a line search that ends early still leaves its best point
        fit_gpytorch_mll_scipy(mll, bounds=limits)
    return model.stationary.raw_lengthscale.detach().numpy().ravel()
