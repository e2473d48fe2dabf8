"""A user's GPyTorch kernel, BoTorch model or BoTorch acquisition function, on NumPy arrays."""

import copy
import warnings
from collections.abc import Callable
from typing import Any

import gpytorch
import numpy as np
import torch
from botorch.models import SingleTaskGP
from botorch.models.model import Model
from botorch.optim.fit import fit_gpytorch_mll_scipy
from botorch.posteriors import GPyTorchPosterior

from activerel.errors import ActiveRelWarning, InputError
from activerel.problem.arrays import Array
from activerel.surrogate.adapters.to_botorch import BoTorchSurrogate, features
from activerel.surrogate.ensemble import Ensemble
from activerel.surrogate.kriging.gp import GaussianProcess

_NUGGET = 1e-6  # the least that GPyTorch accepts
_BLOCK = 1024


def _in_blocks(function: Callable[[Any], Any], x: Array) -> Array:
    with torch.no_grad(), warnings.catch_warnings(action="ignore"):
        return torch.cat([function(block) for block in torch.tensor(x).split(_BLOCK)], dim=-1).numpy()


class FittedModel:
    """What `make` stands for, fitted by its marginal likelihood, with the `predict` of a scikit-learn regressor."""

    def __init__(self, make: Any, x: Array, y: Array) -> None:
        inputs, values = torch.tensor(x), torch.tensor(y[:, None])
        with warnings.catch_warnings(action="ignore"):  # BoTorch expects inputs in the unit cube
            if isinstance(make, gpytorch.kernels.Kernel):
                kernel = gpytorch.kernels.ScaleKernel(copy.deepcopy(make))
                self.model = SingleTaskGP(inputs, values, torch.full_like(values, _NUGGET), covar_module=kernel)
            else:
                self.model = make(inputs, values)
            if not isinstance(self.model, Model):
                raise InputError(f"kernel: {make!r} must make a BoTorch model from (train_X, train_Y).")
            if isinstance(self.model, gpytorch.models.ExactGP):
                fit_gpytorch_mll_scipy(gpytorch.ExactMarginalLogLikelihood(self.model.likelihood, self.model).train())
            self.model.eval().requires_grad_(False)
        self.predict(x[:1])  # fills the model's cache before several threads share it

    def predict(self, x: Array, return_std: bool = True) -> Array:
        """Return the posterior's mean and standard deviation, shape (2, points)."""

        def moments(block: Any) -> Any:
            posterior = self.model.posterior(block)
            return torch.stack([posterior.mean.ravel(), posterior.variance.sqrt().ravel()])

        return _in_blocks(moments, x)

    def covariance(self, x: Array) -> Array:
        """Return the posterior's covariance matrix."""
        with torch.no_grad(), warnings.catch_warnings(action="ignore"):
            return self.model.posterior(torch.tensor(x)).distribution.covariance_matrix.numpy()


class PhysicalModel(Model):
    """A member that is a user's BoTorch model, as one of physical points, whose output times `unit` is g."""

    num_outputs = 1

    def __init__(self, member: Any) -> None:
        super().__init__()
        self.member, self.unit = member, member.unit

    def posterior(self, X: Any, *unused: Any, **options: Any) -> Any:
        """Return the posterior at the physical points `X`."""
        own = self.member.model.model.posterior(features(self.member.coordinates, X)).distribution
        return GPyTorchPosterior(own + self.member.offset / self.unit)


def acquisition_values(function: Callable[[Any], Any], points: Array) -> Array:
    """Return a BoTorch acquisition function at each point on its own."""
    return np.asarray(_in_blocks(lambda block: function(block[:, None]), points), dtype=float)


def model_of(ensemble: Ensemble) -> Any:
    """Return an ensemble's likeliest process without kinks or bounds, as a BoTorch model of physical points."""
    if isinstance(getattr(ensemble.map_model, "model", None), FittedModel):
        return PhysicalModel(ensemble.map_model)
    if not isinstance(ensemble.unsplit, GaussianProcess):
        raise InputError("Only a Gaussian-process surrogate can become a BoTorch model.")
    if ensemble.whole:
        text = "The surrogate has kinks or bounds, which the BoTorch model lacks: even its sign may differ."
        warnings.warn(text, ActiveRelWarning, stacklevel=3)
    return BoTorchSurrogate(ensemble.unsplit)
