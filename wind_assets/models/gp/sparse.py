"""A Gaussian process on inducing points, fitted under absolute errors, whose posterior can be the next prior."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import cho_factor, cho_solve, cholesky, solve_triangular

from wind_assets.core.arrays import Floats
from wind_assets.models.gp.process import Hyperparameters
from wind_assets.storable import Storable

_REWEIGHTINGS = 4
_JITTER = 1e-5
_CHUNK = 2_048


@dataclass(frozen=True)
class SparseGP(Storable):
    hyperparameters: Hyperparameters
    inducing_points: Floats
    weights: Floats
    """The posterior mean is the prior's plus the kernels at the inducing points, weighted by these."""

    @classmethod
    def prior(cls, hyperparameters: Hyperparameters, inducing_points: Floats) -> Self:
        return cls(hyperparameters, inducing_points, np.zeros(len(inducing_points)))

    @classmethod
    def exact(cls, hyperparameters: Hyperparameters, inputs: Floats, targets: Floats) -> Self:
        """The exact posterior under Gaussian noise, in which every input is an inducing point."""
        covariance = hyperparameters.covariance(inputs, inputs)
        covariance[np.diag_indices(len(inputs))] += hyperparameters.noise_variance
        factor = cho_factor(covariance.T, overwrite_a=True)
        return cls(hyperparameters, inputs, cho_solve(factor, targets - hyperparameters.mean))

    def __call__(self, inputs: Floats) -> Floats:
        """The posterior mean."""
        values = np.full(len(inputs), self.hyperparameters.mean)
        for start in range(0, len(inputs), _CHUNK):
            cross = self.hyperparameters.covariance(inputs[start : start + _CHUNK], self.inducing_points)
            values[start : start + _CHUNK] += cross @ self.weights
        if not np.isfinite(values).all():
            raise FloatingPointError("A Gaussian process predicted a value that is not finite.")
        return values

    def updated(self, inputs: Floats, targets: Floats, departure_variance: float = 1.0) -> Self:
        """The posterior after more data, which may depart from the present mean by this share of the kernel."""
        points = self.inducing_points
        hyperparameters = self.hyperparameters
        identity = np.eye(len(points))
        among = hyperparameters.covariance(points, points) + _JITTER * hyperparameters.signal_variance * identity
        whitening = solve_triangular(cholesky(among), identity)
        cross = hyperparameters.covariance(inputs.astype(np.float32), points)
        residual = (targets - hyperparameters.mean - cross @ self.weights.astype(np.float32)).astype(np.float32)
        # Whitened, the departure has a standard normal prior, and single precision is enough.
        features = cross @ whitening.astype(np.float32)
        step = np.zeros(len(points))
        for _ in range(_REWEIGHTINGS):
            # Least squares with these precisions converges to the fit under Laplace errors.
            error = np.abs(residual - features @ step.astype(np.float32))
            typical = max(float(error.mean()), 1e-2)
            root_precision = (typical * np.maximum(error, typical / 4)) ** -0.5
            weighted = np.multiply(features, root_precision[:, None], out=cross)
            information = weighted.T @ weighted + identity / departure_variance
            step = np.linalg.solve(information, (root_precision * residual) @ weighted)
        return replace(self, weights=self.weights + whitening @ step)
