"""The experts as GPyTorch models, with its own kernels and its own variational strategy."""

from collections.abc import Sequence

import gpytorch
import numpy as np
import torch
from gpytorch.distributions import MultivariateNormal
from torch import Tensor

from wind_assets.models.gp.experts import TaskExperts
from wind_assets.models.gp.sparse import JITTER, SparseGP


class InducingPointGP(gpytorch.models.ApproximateGP):  # type: ignore[misc]
    """A whitened variational GP. Its posterior was found in closed form, and can be trained further as any other."""

    def __init__(self, process: SparseGP) -> None:
        hyperparameters = process.hyperparameters
        points = torch.tensor(process.inducing_points, dtype=torch.float64)
        scale = process.departure_variance * hyperparameters.signal_variance
        posterior = gpytorch.variational.CholeskyVariationalDistribution(len(points))
        super().__init__(
            gpytorch.variational.VariationalStrategy(
                self, points, posterior, learn_inducing_locations=False, jitter_val=JITTER * scale
            )
        )
        self.n_inputs = points.shape[1]
        kernels = [
            gpytorch.kernels.RBFKernel(ard_num_dims=self.n_inputs),
            gpytorch.kernels.MaternKernel(1.5, ard_num_dims=self.n_inputs),
        ]
        self.mean_module = gpytorch.means.ConstantMean()
        self.covar_module = gpytorch.kernels.ScaleKernel(kernels[0] + kernels[1])
        self.double()

        self.mean_module.constant = torch.tensor(hyperparameters.mean, dtype=torch.float64)
        self.covar_module.outputscale = torch.tensor(scale, dtype=torch.float64)
        for kernel, lengthscales in zip(
            self.covar_module.base_kernel.kernels, hyperparameters.lengthscales, strict=True
        ):
            kernel.lengthscale = torch.tensor(lengthscales)
        prior_std = np.sqrt(process.departure_variance)
        posterior.variational_mean.data = torch.tensor(process.kernel_root @ process.weights / prior_std)
        posterior.chol_variational_covar.data = torch.tensor(
            np.linalg.cholesky(process.whitened_covariance()) / prior_std
        )
        self.variational_strategy.variational_params_initialized.fill_(1)

    def forward(self, inputs: Tensor) -> MultivariateNormal:
        return MultivariateNormal(self.mean_module(inputs), self.covar_module(inputs))


class RegimeExpert(gpytorch.models.GP):  # type: ignore[misc]
    """One regime's expert at one farm: the sum of the shared process, the regime's, and the farm's departure from each.

    It models the anchor's error over its scale, in multiples of `unit`, from standardised inputs.
    """

    def __init__(self, levels: Sequence[SparseGP], input_names: tuple[str, ...], unit: float) -> None:
        super().__init__()
        self.levels = torch.nn.ModuleList(map(InducingPointGP, levels))
        self.likelihood = gpytorch.likelihoods.GaussianLikelihood(
            noise_constraint=gpytorch.constraints.Positive()
        ).double()
        self.likelihood.noise = torch.tensor(levels[-1].hyperparameters.noise_variance, dtype=torch.float64)
        self.input_names = input_names
        self.unit = unit
        self.eval()

    @classmethod
    def of(cls, experts: TaskExperts, regime: int) -> "RegimeExpert":
        """A regime that had too few cases for an expert has the shared process."""
        parts = (experts.source, experts.farm)
        levels = [part.common for part in parts] + [
            part.by_regime[regime] for part in parts if regime in part.by_regime
        ]
        return cls(levels, experts.standardise.inputs, experts.unit)

    def forward(self, inputs: Tensor) -> MultivariateNormal:
        first, *others = (level(inputs[..., : level.n_inputs].double()) for level in self.levels)
        return sum(others, first)
