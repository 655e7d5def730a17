"""Choosing a Gaussian process's hyperparameters with GPyTorch. The kernel is the paper's: an RBF plus a Matérn 3/2.

Every solve is an explicit Cholesky in double precision, because GPyTorch's default above 800 rows is approximate and
its solver settings are process-wide.
"""

import math
from typing import Any

import gpytorch
import numpy as np
import torch
from gpytorch.constraints import GreaterThan
from scipy.optimize import minimize
from torch import Tensor
from torch.nn.utils import parameters_to_vector, vector_to_parameters

from wind_assets.core.arrays import Floats
from wind_assets.core.parallel import keep_torch_to_one_thread
from wind_assets.models.gp.sparse import Hyperparameters

_NOISE_FLOOR = 1e-4
_WIDEST_LOG_STEP = 7


def kernel_factors(rows: Tensor, columns: Tensor, lengthscales: Tensor) -> list[tuple[Tensor, Tensor]]:
    """For each of the two kernels, two matrices whose product is its multiple of the scaled squared distances."""
    factors = []
    for scales, multiple in zip(lengthscales, (-0.5, 3), strict=True):
        left = rows / scales
        right = columns / scales
        left_squares = torch.linalg.vecdot(left, left)[..., None]
        right_squares = torch.linalg.vecdot(right, right)[..., None]
        left = torch.cat([left, left_squares, torch.ones_like(left_squares)], dim=-1)
        right = torch.cat([-2 * right, torch.ones_like(right_squares), right_squares], dim=-1)
        factors.append((left, right.mul_(multiple).mT))
    return factors


def kernel_parts(rbf_exponent: Tensor, matern_squares: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """From those two products, in place: the kernel's matrix, its RBF part, and the exponential of its Matérn part."""
    # The floor keeps far points out of the subnormal numbers, on which a processor crawls.
    rbf = rbf_exponent.clamp_(-30, 0).exp_()
    distance = matern_squares.clamp_(0, 900).sqrt_()
    decay = distance.neg().exp_()
    return torch.addcmul(decay, distance, decay, out=distance).add_(rbf), rbf, decay


class _Covariance(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, rows: Tensor, columns: Tensor, lengthscales: Tensor) -> Tensor:
        factors = kernel_factors(rows, columns, lengthscales)
        covariance, rbf, decay = kernel_parts(*(left @ right for left, right in factors))
        context.save_for_backward(rows, columns, lengthscales, rbf, decay)
        return covariance

    @staticmethod
    def backward(context: Any, slope: Tensor) -> tuple[None, None, Tensor]:
        rows, columns, lengthscales, rbf, decay = context.saved_tensors

        def weighted_squares(weights: Tensor) -> Tensor:
            """For each input, the weighted sum over pairs of their squared difference."""
            row_terms = rows * (weights.sum(-1)[..., None] * rows - 2 * (weights @ columns))
            column_terms = weights.sum(-2)[..., None] * columns.square()
            return torch.as_tensor(row_terms.flatten(0, -2).sum(0) + column_terms.flatten(0, -2).sum(0))

        return (
            None,
            None,
            torch.stack([weighted_squares(slope * rbf), 3 * weighted_squares(slope * decay)]) / lengthscales**3,
        )


class RbfPlusMatern(gpytorch.kernels.Kernel):  # type: ignore[misc]
    """The sum of an RBF and a Matérn kernel. It is differentiable in its lengthscales, but not in its inputs."""

    def __init__(self, lengthscales: Tensor) -> None:
        super().__init__()
        self.register_parameter("log_lengthscales", torch.nn.Parameter(lengthscales.log()))

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **_: object) -> Tensor:
        if diag:
            return torch.cat([self.forward(one[None], other[None])[0] for one, other in zip(x1, x2, strict=True)])
        return torch.as_tensor(_Covariance.apply(x1, x2, self.log_lengthscales.exp()))  # type: ignore[no-untyped-call]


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
        mean = self.mean.constant.item()
        signal = self.kernel.outputscale.item()
        noise = self.likelihood.noise.item()
        return Hyperparameters(mean, signal, noise, self.kernel.base_kernel.log_lengthscales.detach().exp().numpy())

    def forward(self, inputs: Tensor, targets: Tensor) -> Tensor:
        """The negative log marginal likelihood, summed over blocks by rows by inputs."""
        covariance = self.kernel.forward(inputs, inputs)
        residual = targets - self.mean.constant
        noise = self.likelihood.noise
        with torch.no_grad():
            noisy = covariance.clone()
            noisy.diagonal(dim1=1, dim2=2).add_(noise)
            factor = torch.linalg.cholesky(noisy)
            precision = torch.cholesky_inverse(factor).mT
            alpha = precision @ residual[..., None]
            loss = alpha.ravel() @ residual.ravel() / 2 + factor.diagonal(dim1=1, dim2=2).log().sum()
            slope = precision.baddbmm_(alpha, alpha.mT, beta=0.5, alpha=-0.5)
        # A sum with the loss's gradient, which spares differentiating through the factorisation.
        linearised = slope.ravel() @ covariance.ravel() + alpha.ravel() @ residual.ravel()
        linearised = linearised + slope.diagonal(dim1=1, dim2=2).sum() * noise.sum()
        return torch.as_tensor(loss + targets.numel() * math.log(2 * math.pi) / 2 + linearised - linearised.detach())


def log_likelihood(hyperparameters: Hyperparameters, inputs: Floats, targets: Floats) -> float:
    return -float(_Prior(hyperparameters)(torch.tensor(inputs[None]), torch.tensor(targets[None])).item())


def fit_hyperparameters(
    start: Hyperparameters,
    blocks: tuple[Floats, Floats],
    iterations: int,
    *,
    fixed_noise: bool = False,
    tether: float = 0.01,
    shortest_lengthscale: float | None = None,
) -> Hyperparameters:
    """Maximise the sum of the exact likelihoods of blocks of inputs and targets, by L-BFGS.

    `tether` is the precision of a normal prior on each log parameter, centred on `start`.
    """
    keep_torch_to_one_thread()
    prior = _Prior(start)
    prior.likelihood.raw_noise.requires_grad_(not fixed_noise)
    free = [parameter for parameter in prior.parameters() if parameter.requires_grad]
    origin = parameters_to_vector(free).detach().numpy()
    inputs, targets = map(torch.tensor, blocks)

    def loss_and_slope(step: Floats) -> tuple[float, Floats]:
        vector_to_parameters(torch.tensor(origin + step), free)
        loss = prior(inputs, targets)
        slope = torch.cat([part.ravel() for part in torch.autograd.grad(loss, free)]).numpy()
        tethered_loss = loss.item() + tether * float(step @ step) / 2
        tethered_slope = slope + tether * step
        return tethered_loss / targets.numel(), tethered_slope / targets.numel()

    # The bounds keep a wild trial step from making the matrix singular.
    lowest = np.full(len(origin), -float(_WIDEST_LOG_STEP))
    if shortest_lengthscale:
        lengthscales = prior.kernel.base_kernel.log_lengthscales
        is_lengthscale = np.repeat([one is lengthscales for one in free], [one.numel() for one in free])
        lowest[is_lengthscale] = math.log(shortest_lengthscale) - origin[is_lengthscale]
    bounds = [(low, _WIDEST_LOG_STEP) for low in lowest]
    limits = {"maxiter": iterations, "ftol": 1e-5, "maxcor": 20}
    best = minimize(loss_and_slope, np.zeros_like(origin), jac=True, method="L-BFGS-B", bounds=bounds, options=limits)
    vector_to_parameters(torch.tensor(origin + best.x), free)
    return prior.hyperparameters()


def random_blocks(
    inputs: Floats, targets: Floats, at_most: int, block_rows: int, rng: np.random.Generator, along: int | None = None
) -> tuple[Floats, Floats]:
    """At most `at_most` disjoint random blocks, of equal size and at most `block_rows` rows, on a new first axis.

    Sorted `along` an input that matters, a block holds neighbours, and less covariance is lost between blocks.
    """
    rows = rng.permutation(len(targets))[: at_most * block_rows]
    n_blocks = math.ceil(len(rows) / block_rows)
    rows = rows[: len(rows) - len(rows) % n_blocks]
    if along is not None:
        rows = rows[np.argsort(inputs[rows, along], kind="stable")]
    blocks = rows.reshape(n_blocks, -1)
    return inputs[blocks], targets[blocks]
