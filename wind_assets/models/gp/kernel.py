"""The paper's kernel, an RBF plus a Matérn 3/2 with a lengthscale for each input, as one GPyTorch kernel.

It equals the sum of GPyTorch's own two. Working in place, with the gradient in closed form, is several times faster.
"""

from typing import Any

import gpytorch
import torch
from torch import Tensor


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
    """Differentiable in its lengthscales, but not in its inputs."""

    def __init__(self, lengthscales: Tensor) -> None:
        super().__init__()
        self.register_parameter("log_lengthscales", torch.nn.Parameter(lengthscales.log()))

    def forward(self, x1: Tensor, x2: Tensor, diag: bool = False, **_: object) -> Tensor:
        if diag:
            return torch.cat([self.forward(one[None], other[None])[0] for one, other in zip(x1, x2, strict=True)])
        return torch.as_tensor(_Covariance.apply(x1, x2, self.log_lengthscales.exp()))  # type: ignore[no-untyped-call]
