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
from activerel.surrogate.kriging.coordinates import Coordinates
from activerel.surrogate.kriging.gp import GaussianProcess
from activerel.surrogate.kriging.likelihood import Likelihood


def _on_log_scale() -> Any:
    return GreaterThan(0.0, transform=torch.exp, inv_transform=torch.log)


def _tensor(values: Any) -> Any:
    return torch.tensor(np.asarray(values), dtype=torch.float64)


def features(coordinates: Coordinates, points: Any) -> Any:
    """Return the features of a tensor of physical points."""
    return torch.stack(coordinates.columns(points.unbind(-1), torch), -1)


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


class _Anchored(gpytorch.kernels.Kernel):
    """The covariance of f(x) − y, where y is the observation of f at `anchor`.

    A flat prior on the constant of f leaves exactly these differences. A wide proper prior in its place would
    drown the nugget in rounding.
    """

    def __init__(self, base: Any, anchor: Any, nugget: float) -> None:
        super().__init__()
        self.base, self.nugget = base, nugget
        self.register_buffer("anchor", anchor)

    def forward(self, first: Any, second: Any, diag: bool = False, **options: Any) -> Any:
        left, right, own = (self.base(x, self.anchor).to_dense() for x in (first, second, self.anchor))
        sides = (left + right)[..., 0] if diag else left + right.mT
        return self.base(first, second, diag=diag).to_dense() - sides + own[0, 0] + self.nugget


class BoTorchSurrogate(gpytorch.models.ExactGP, GPyTorchModel):
    """Takes physical points, and gives the posterior of the margin over `unit` (after its warp, if it has one).

    The unit is a thousandth of the prior's standard deviation, which keeps GPyTorch's absolute floors away. Where the
    constant is integrated out, the first call is part of the prior, and `train_inputs` holds the others.
    """

    _num_outputs = 1

    def __init__(self, process: GaussianProcess) -> None:
        prior, anchored = process.prior, int(process.prior.slopes is not None)
        self.unit = float(np.sqrt(process.variance)) * 1e-3
        likelihood = gpytorch.likelihoods.GaussianLikelihood(noise_constraint=_on_log_scale())
        if process.slack.any():
            slack = _tensor(process.slack[anchored:] * process.variance / self.unit**2)
            with gpytorch.settings.min_fixed_noise(double_value=0.0):
                likelihood = gpytorch.likelihoods.FixedNoiseGaussianLikelihood(
                    slack, True, noise_constraint=_on_log_scale()
                )
        super().__init__(_tensor(process.points[anchored:]), _tensor(process.h[anchored:] / self.unit), likelihood)
        self.coordinates = prior.coordinates
        options = {"ard_num_dims": len(prior.lengths), "lengthscale_constraint": _on_log_scale()}
        kernels = gpytorch.kernels
        smooth = prior.kernel.nu == math.inf
        self.stationary = kernels.RBFKernel(**options) if smooth else kernels.MaternKernel(prior.kernel.nu, **options)
        inner = self.stationary
        if prior.slopes is not None:
            linear = kernels.LinearKernel(ard_num_dims=len(prior.slopes), variance_constraint=_on_log_scale()).double()
            linear.variance = _tensor(prior.slopes)
            inner = _Anchored(
                inner + linear, _tensor(prior.coordinates(process.points[:1])), process.nugget + process.slack[0]
            )
        self.mean_module = gpytorch.means.ConstantMean()
        self.covar_module = kernels.ScaleKernel(inner, outputscale_constraint=_on_log_scale())
        self.double()
        variance = process.variance / self.unit**2
        self.stationary.lengthscale = _tensor(prior.lengths)
        self.covar_module.outputscale = _tensor(variance)
        self.mean_module.constant = _tensor((process.h[0] if anchored else process.weights[-1]) / self.unit)
        getattr(likelihood, "second_noise_covar", likelihood).noise = _tensor(process.nugget * variance)
        self.eval()

    def forward(self, points: Any) -> Any:
        x = features(self.coordinates, points)
        return gpytorch.distributions.MultivariateNormal(self.mean_module(x), self.covar_module(x))

    def __call__(self, *args: Any, **options: Any) -> Any:
        with _exact():
            return super().__call__(*args, **options)


class _Profiled(gpytorch.mlls.ExactMarginalLogLikelihood):
    """The marginal likelihood with the constant and σ² at their likeliest, and the nugget a fixed share of σ²."""

    def __init__(self, model: BoTorchSurrogate, nugget: float) -> None:
        super().__init__(model.likelihood, model)
        self.nugget = nugget

    def forward(self, prior: Any, target: Any, *args: Any, **options: Any) -> Any:
        n, ones = len(target), torch.ones_like(target)
        correlation = prior.covariance_matrix / self.model.covar_module.outputscale + self.nugget * ones.diag()
        lower = torch.linalg.cholesky(correlation)
        basis, white = torch.linalg.solve_triangular(lower, torch.stack([ones, target], 1), upper=False).T
        constant = basis @ white / (basis @ basis)
        variance = torch.sum((white - constant * basis) ** 2) / n
        with _exact():
            return type(prior)(constant * ones, variance * correlation).log_prob(target) / n


def maximise_likelihood(likelihood: Likelihood, start: Array, bounds: tuple[float, float]) -> Array:
    """Return the log length scales that BoTorch's optimiser finds on GPyTorch's marginal likelihood."""
    process = GaussianProcess(likelihood.hyperparameters(start), likelihood.points, likelihood.g)
    model = BoTorchSurrogate(process).requires_grad_(False)
    lengths = model.stationary.raw_lengthscale.requires_grad_(True)
    mll = _Profiled(model, process.nugget).train()
    limits = {name: tuple(np.log(bounds)) for name, parameter in mll.named_parameters() if parameter is lengths}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a line search that ends early still leaves its best point
        fit_gpytorch_mll_scipy(mll, bounds=limits)
    return lengths.detach().numpy().ravel()
