"""The stock recipe: a plain GPyTorch `ExactGP` under Adam, and the VAE at the paper's settings."""

import warnings

import gpytorch
import torch

from wind_assets.core.arrays import Floats
from wind_assets.settings.sections import RegimeSettings


def vae_settings(n_periods: int) -> RegimeSettings:
    return RegimeSettings(vae_epochs=200, vae_epoch_hours=6 * n_periods, vae_batch_size=64, vae_learning_rate=3e-4)


class StockGP(gpytorch.models.ExactGP):
    def __init__(self, inputs: Floats, targets: Floats) -> None:
        tensors = (torch.tensor(values).float() for values in (inputs, targets))
        super().__init__(*tensors, gpytorch.likelihoods.GaussianLikelihood())
        ard = {"ard_num_dims": inputs.shape[1]}
        self.mean = gpytorch.means.ConstantMean()
        self.kernel = gpytorch.kernels.ScaleKernel(
            gpytorch.kernels.RBFKernel(**ard) + gpytorch.kernels.MaternKernel(1.5, **ard)
        )

    def forward(self, inputs: torch.Tensor) -> gpytorch.distributions.MultivariateNormal:
        return gpytorch.distributions.MultivariateNormal(self.mean(inputs), self.kernel(inputs))

    def fit(self, start: "StockGP | None" = None) -> "StockGP":
        """100 steps at 0.1: from scratch, or from `start` with its noise held fixed."""
        if start:
            self.load_state_dict(start.state_dict())
            self.likelihood.raw_noise.requires_grad_(False)
        optimiser = torch.optim.Adam([one for one in self.parameters() if one.requires_grad], lr=0.1)
        likelihood = gpytorch.mlls.ExactMarginalLogLikelihood(self.likelihood, self)
        with warnings.catch_warnings(action="ignore"):
            for _ in range(100):
                optimiser.zero_grad()
                (-likelihood(self(*self.train_inputs), self.train_targets)).backward()
                optimiser.step()
        return self.eval()

    def predict(self, inputs: Floats) -> Floats:
        with torch.no_grad(), gpytorch.settings.skip_posterior_variances(), warnings.catch_warnings(action="ignore"):
            return self(torch.tensor(inputs).float()).mean.numpy()
