"""A sparse Gaussian process in NumPy. It is fitted under absolute errors, and its posterior can be the next prior."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import cho_factor, cho_solve, cholesky, solve_triangular

from wind_assets.core.arrays import Floats
from wind_assets.core.runtime import lazy
from wind_assets.storable import Storable

_CHUNK_VALUES = 100_000
_REWEIGHTINGS = 4
JITTER = 1e-5
_CHUNK = 2_048


@dataclass(frozen=True)
class Hyperparameters(Storable):
    """The mean, the variances and the lengthscales of a Gaussian process."""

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
        rbf_scales, matern_scales = self.lengthscales.astype(inputs.dtype)
        others = others.astype(inputs.dtype)
        rbf_rows, rbf_columns = _factors(inputs / rbf_scales, others / rbf_scales, -0.5)
        matern_rows, matern_columns = _factors(inputs / matern_scales, others / matern_scales, 3)
        matrix = np.empty((len(inputs), len(others)), inputs.dtype)
        n_rows = max(_CHUNK_VALUES // len(others), 256)
        for chunk in (slice(start, start + n_rows) for start in range(0, len(inputs), n_rows)):
            # The bounds keep far points out of the subnormal numbers, on which a processor crawls.
            rbf = rbf_rows[chunk] @ rbf_columns
            np.exp(rbf.clip(-30, 0, out=rbf), out=rbf)
            distance = matern_rows[chunk] @ matern_columns
            np.sqrt(distance.clip(0, 900, out=distance), out=distance)
            decay = np.exp(np.negative(distance, out=matrix[chunk]), out=matrix[chunk])
            distance += 1
            decay *= distance
            decay += rbf
            decay *= self.signal_variance
        return matrix


def _factors(rows: Floats, columns: Floats, multiple: float) -> tuple[Floats, Floats]:
    """Two matrices whose product is this multiple of the squared distances."""
    left = np.column_stack([rows, np.vecdot(rows, rows), np.ones(len(rows), rows.dtype)])
    right = np.column_stack([-2 * columns, np.ones(len(columns), rows.dtype), np.vecdot(columns, columns)])
    return left, multiple * right.T


@dataclass(frozen=True)
class SparseGP(Storable):
    """A Gaussian process that is summarised at some inducing points."""

    hyperparameters: Hyperparameters
    inducing_points: Floats
    weights: Floats
    """The posterior mean is the prior's plus the kernels at the inducing points, weighted by these."""
    departure_variance: float = 1.0
    """The share of the kernel that is its prior variance."""
    information_root: Floats | None = None
    """The lower triangle of the Cholesky factor of the whitened inducing values' precision. None before any data."""

    @classmethod
    def prior(cls, hyperparameters: Hyperparameters, inducing_points: Floats, departure_variance: float = 1.0) -> Self:
        return cls(hyperparameters, inducing_points, np.zeros(len(inducing_points)), departure_variance)

    @classmethod
    def exact(cls, hyperparameters: Hyperparameters, inputs: Floats, targets: Floats) -> Self:
        """The exact posterior mean under Gaussian noise, in which every input is an inducing point."""
        covariance = hyperparameters.covariance(inputs, inputs)
        covariance[np.diag_indices(len(inputs))] += hyperparameters.noise_variance
        factor = cho_factor(covariance.T, overwrite_a=True)
        return cls(hyperparameters, inputs, cho_solve(factor, targets - hyperparameters.mean))

    def __call__(self, inputs: Floats) -> Floats:
        """The posterior mean. Inputs beyond those that it has lengthscales for are ignored."""
        return self._moments(inputs, with_variance=False)[0]

    def mean_and_variance(self, inputs: Floats) -> tuple[Floats, Floats]:
        """Of the process itself, without its noise."""
        return self._moments(inputs, with_variance=self.information_root is not None)

    def _moments(self, inputs: Floats, *, with_variance: bool) -> tuple[Floats, Floats]:
        mean = np.full(len(inputs), self.hyperparameters.mean)
        variance = np.full(len(inputs), self.prior_variance)
        for rows in (slice(start, start + _CHUNK) for start in range(0, len(inputs), _CHUNK)):
            cross = self._cross(inputs[rows])
            mean[rows] += cross @ self.weights
            if with_variance:
                variance[rows] -= self._explained_variance(cross)
        if not np.isfinite(mean + variance).all():
            raise FloatingPointError("A Gaussian process predicted a value that is not finite.")
        return mean, variance.clip(0)

    @property
    def prior_variance(self) -> float:
        return 2 * self.hyperparameters.signal_variance * self.departure_variance  # each of the two kernels gives 1

    def _cross(self, inputs: Floats) -> Floats:
        return self.hyperparameters.covariance(inputs[:, : self.inducing_points.shape[1]], self.inducing_points)

    @lazy
    def kernel_root(self) -> Floats:
        """The upper Cholesky factor of the kernel among the inducing points."""
        points = self.inducing_points.astype(float)
        jitter = JITTER * self.hyperparameters.signal_variance * np.eye(len(points))
        return np.asarray(cholesky(self.hyperparameters.covariance(points, points) + jitter))

    @lazy
    def _precision_root(self) -> Floats:
        identity = np.eye(len(self.inducing_points))
        if self.information_root is None:
            return np.asarray(identity / np.sqrt(self.departure_variance))
        root = np.zeros_like(identity)
        root[np.tri(len(root), dtype=bool)] = self.information_root
        return root

    def whitened_covariance(self) -> Floats:
        return np.asarray(cho_solve((self._precision_root, True), np.eye(len(self.inducing_points))))

    def _explained_variance(self, cross: Floats) -> Floats:
        """What the inducing values could explain, less what is still unknown of them."""
        whitened = solve_triangular(self.kernel_root, cross.T.astype(float), trans="T", check_finite=False)
        unknown = solve_triangular(self._precision_root, whitened, lower=True, check_finite=False)
        return np.asarray(self.departure_variance * np.square(whitened).sum(axis=0) - np.square(unknown).sum(axis=0))

    def updated(
        self,
        inputs: Floats,
        targets: Floats,
        departure_variance: float = 1.0,
        shares: Floats | float = 1.0,
        *,
        is_robust: bool = True,
    ) -> Self:
        """The posterior after more data, which may depart from the present mean by this share of the kernel.

        Each row counts by its entry in `shares`. Its errors are Laplace's, or else Gaussian with the stated noise.
        """
        identity = np.eye(len(self.inducing_points))
        whitening = solve_triangular(self.kernel_root, identity)
        cross = self._cross(inputs.astype(np.float32))
        residual = (targets - self.hyperparameters.mean - cross @ self.weights.astype(np.float32)).astype(np.float32)
        # Whitened, the departure has a standard normal prior, and single precision is enough.
        features = cross @ whitening.astype(np.float32)
        step = np.zeros(len(identity))
        for _ in range(_REWEIGHTINGS if is_robust else 1):
            error = np.abs(residual - features @ step.astype(np.float32))
            noise = _laplace_noise(error) if is_robust else np.full(len(error), self.hyperparameters.noise_variance)
            root_precision = np.sqrt(shares / noise).astype(np.float32)
            weighted = np.multiply(features, root_precision[:, None], out=cross)
            root = _information_root(weighted, identity / departure_variance)
            step = cho_solve((root, True), (root_precision * residual) @ weighted)
        return replace(
            self,
            weights=self.weights + whitening @ step,
            departure_variance=departure_variance,
            information_root=root[np.tril_indices(len(root))].astype(np.float32),
        )


def _information_root(weighted: Floats, prior: Floats) -> Floats:
    try:
        return np.asarray(cholesky(weighted.T @ weighted + prior, lower=True))
    except np.linalg.LinAlgError:  # with hardly any noise, single precision's rounding outweighs the prior
        exact = weighted.astype(float)
        return np.asarray(cholesky(exact.T @ exact + prior, lower=True))


def _laplace_noise(error: Floats) -> Floats:
    """Least squares with these variances converges to the fit under Laplace errors."""
    typical = max(float(error.mean()), 1e-2)
    return np.asarray(typical * np.maximum(error, typical / 4))
