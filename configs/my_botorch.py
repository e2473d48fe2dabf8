"""A GPyTorch kernel, a BoTorch model and a BoTorch acquisition function, each of which can drive the loop."""

import torch
from botorch.acquisition import AcquisitionFunction
from botorch.models import SingleTaskGP
from gpytorch.kernels import PolynomialKernel, RBFKernel

kernel = PolynomialKernel(power=2) + RBFKernel()


def model(train_X: torch.Tensor, train_Y: torch.Tensor) -> SingleTaskGP:
    """BoTorch's standard model, told that the values are exact."""
    return SingleTaskGP(train_X, train_Y, torch.full_like(train_Y, 1e-6))


class Straddle(AcquisitionFunction):
    """Prefer points that are uncertain and near the limit state. The highest score is called next."""

    def forward(self, X: torch.Tensor) -> torch.Tensor:
        posterior = self.model.posterior(X)
        return (1.96 * posterior.variance.sqrt() - posterior.mean.abs()).squeeze((-2, -1))
