"""The paper's kernel, an RBF plus a Matérn 3/2 with a lengthscale for each input, as one GPyTorch kernel.

It equals the sum of GPyTorch's own two. Working in place, with the gradient in closed form, is several times faster.
"""

from typing import Any

import gpytorch
import torch
from torch import Tensor


def _squared_distances(rows: Tensor, columns: Tensor, factor: float) -> Tensor:
    """`factor` times the squared distances, from a single matrix product."""

    def extended(points: Tensor, scale: float, *, squares_first: bool) -> Tensor:
        squares = points.square().sum(-1, keepdim=True)
        ends = [squares, torch.ones_like(squares)]
        return torch.cat([scale * points, *(ends if squares_first else ends[::-1])], dim=-1)

    return (factor * extended(rows, 1, squares_first=True)) @ extended(columns, -2, squares_first=False).mT


def kernel_parts(rows: Tensor, columns: Tensor, lengthscales: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The kernel's matrix, its RBF part, and the exponential of its Matérn part. `lengthscales` has a row for each."""
    # The floor keeps far points out of the subnormal numbers, on which a processor crawls.
    rbf = _squared_distances(rows / lengthscales[0], columns / lengthscales[0], -0.5).clamp_(-30, 0).exp_()
    distance = _squared_distances(rows / lengthscales[1], columns / lengthscales[1], 3).clamp_(0, 900).sqrt_()
    decay = distance.neg().exp_()
    return distance.add_(1).mul_(decay).add_(rbf), rbf, decay


class _Covariance(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, rows: Tensor, columns: Tensor, lengthscales: Tensor) -> Tensor:
        covariance, rbf, decay = kernel_parts(rows, columns, lengthscales)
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
