"""Gaussian processes with the paper's kernel: a scale times the sum of an RBF and a Matérn 3/2, both with ARD.

GPyTorch supplies the mean, the kernel and the likelihood. Every solve is an explicit Cholesky in double precision,
because its default above 800 rows is approximate and its solver settings are process-wide.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import gpytorch
import numpy as np
import torch
from gpytorch.constraints import GreaterThan
from torch import Tensor

from wind_assets.arrays import Floats
from wind_assets.models.kernel import RbfPlusMatern, kernel_parts
from wind_assets.storable import Storable

_NOISE_FLOOR = 1e-4
_CHUNK_ROWS = 256


@dataclass(frozen=True)
class Hyperparameters(Storable):
    mean: float
    signal_variance: float
    noise_variance: float
    lengthscales: Floats
    """A row for the RBF and a row for the Matérn."""

    @classmethod
    def initial(cls, n_inputs: int) -> Self:
        """A neutral start for standardised data, where points lie about the root of `n_inputs` apart."""
        return cls(0.0, 0.5, 0.2, np.full((2, n_inputs), math.sqrt(n_inputs)))

    def covariance(self, inputs: Floats, others: Floats) -> Floats:
        """The kernel's matrix in the precision of `inputs`, built in chunks that stay in the processor's cache."""
        rows = torch.tensor(inputs)
        columns, lengthscales = (torch.tensor(values, dtype=rows.dtype) for values in (others, self.lengthscales))
        matrix = rows.new_empty(len(rows), len(columns))
        for chunk, part in zip(rows.split(_CHUNK_ROWS), matrix.split(_CHUNK_ROWS), strict=True):
            torch.mul(kernel_parts(chunk, columns, lengthscales)[0], self.signal_variance, out=part)
        return matrix.numpy()


class _Prior(gpytorch.Module):  # type: ignore[misc]
    def __init__(self, start: Hyperparameters) -> None:
        super().__init__()
        logarithmic = {"transform": torch.exp, "inv_transform": torch.log}
        self.mean = gpytorch.means.ConstantMean()
        self.likelihood = gpytorch.likelihoods.GaussianLikelihood(
            noise_constraint=GreaterThan(_NOISE_FLOOR, **logarithmic)
        )
        self.kernel = gpytorch.kernels.ScaleKernel(
            RbfPlusMatern(torch.tensor(start.lengthscales)), outputscale_constraint=GreaterThan(1e-6, **logarithmic)
        )
        self.double()
        self.mean.constant = torch.tensor(start.mean, dtype=torch.float64)
        self.kernel.outputscale = torch.tensor(start.signal_variance, dtype=torch.float64)
        self.likelihood.noise = torch.tensor(start.noise_variance, dtype=torch.float64)

    def hyperparameters(self) -> Hyperparameters:
        mean, signal, noise = (
            value.item() for value in (self.mean.constant, self.kernel.outputscale, self.likelihood.noise)
        )
        return Hyperparameters(mean, signal, noise, self.kernel.base_kernel.log_lengthscales.detach().exp().numpy())

    def forward(self, inputs: Tensor, targets: Tensor) -> Tensor:
        """The negative log marginal likelihood."""
        covariance = self.kernel.forward(inputs, inputs)
        residual = targets - self.mean.constant
        with torch.no_grad():
            noisy = covariance.clone()
            noisy.diagonal().add_(self.likelihood.noise)
            factor = torch.linalg.cholesky(noisy)
            precision = torch.cholesky_inverse(factor)
            alpha = precision @ residual
            loss = residual @ alpha / 2 + factor.diagonal().log().sum() + len(inputs) * math.log(2 * math.pi) / 2
            slope = precision.mT.addr_(alpha, alpha, beta=0.5, alpha=-0.5)
        # A sum with the loss's gradient, which spares differentiating through the factorisation.
        linearised = (
            slope.reshape(-1) @ covariance.reshape(-1) + slope.trace() * self.likelihood.noise.sum() + alpha @ residual
        )
        return torch.as_tensor(loss + linearised - linearised.detach())


def log_likelihood(hyperparameters: Hyperparameters, inputs: Floats, targets: Floats) -> float:
    return -float(_Prior(hyperparameters)(torch.tensor(inputs), torch.tensor(targets)).item())


def fit_hyperparameters(
    start: Hyperparameters,
    blocks: Sequence[tuple[Floats, Floats]],
    iterations: int,
    *,
    fixed_noise: bool = False,
    tether: float = 0.01,
) -> Hyperparameters:
    """Maximise the sum of the exact likelihoods of blocks of inputs and targets, by L-BFGS.

    `tether` is the precision of a normal prior on each log parameter, centred on `start`.
    """
    prior = _Prior(start)
    prior.likelihood.raw_noise.requires_grad_(not fixed_noise)
    free = [parameter for parameter in prior.parameters() if parameter.requires_grad]
    origin = torch.nn.utils.parameters_to_vector(free).detach()
    tensors = [(torch.tensor(inputs), torch.tensor(targets)) for inputs, targets in blocks]
    n_rows = sum(len(targets) for _, targets in tensors)
    optimiser = torch.optim.LBFGS(free, max_iter=iterations, tolerance_change=1e-5, line_search_fn="strong_wolfe")
    best_loss, best = math.inf, start

    def evaluate() -> Tensor:
        nonlocal best_loss, best
        optimiser.zero_grad()
        loss = tether * (torch.nn.utils.parameters_to_vector(free) - origin).square().sum() / 2
        loss = (loss + sum(prior(inputs, targets) for inputs, targets in tensors)) / n_rows
        loss.backward()
        if loss.item() < best_loss:
            best_loss, best = loss.item(), prior.hyperparameters()
        return torch.as_tensor(loss)

    # A wild trial step can make the matrix singular. The best point so far is then the answer.
    try:
        optimiser.step(evaluate)
    except torch.linalg.LinAlgError:  # type: ignore[attr-defined]
        if best_loss == math.inf:
            raise
    return best


def random_blocks(
    inputs: Floats, targets: Floats, n_blocks: int, block_rows: int, rng: np.random.Generator
) -> list[tuple[Floats, Floats]]:
    """At most `n_blocks` disjoint random blocks of at most `block_rows` rows."""
    rows = rng.permutation(len(targets))[: n_blocks * block_rows]
    return [(inputs[block], targets[block]) for block in np.array_split(rows, math.ceil(len(rows) / block_rows))]
