"""Bayesian linear regression: its update, its evidence, and the prior that has the most evidence."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from wind_assets.core.arrays import Floats

_ITERATIONS = 60
_PRECISION_RANGE = (1e-6, 1e6)


@dataclass(frozen=True)
class BayesianLinear:
    """A normal belief about the weights."""

    mean: Floats
    precision: Floats
    noise_precision: float

    @classmethod
    def most_evident(cls, features: Floats, targets: Floats) -> Self:
        """The isotropic prior about zero and the noise that make the targets likeliest, by MacKay's iteration."""
        eigenvalues, basis = np.linalg.eigh(features.T @ features)
        eigenvalues = eigenvalues.clip(0)
        projections = basis.T @ (targets @ features)
        alpha = beta = 1.0
        for _ in range(_ITERATIONS):
            weights = beta * projections / (alpha + beta * eigenvalues)
            n_determined = (beta * eigenvalues / (alpha + beta * eigenvalues)).sum()
            squared_error = targets @ targets - weights @ (2 * projections - eigenvalues * weights)
            squares = np.maximum([weights @ weights, squared_error], 1e-12)
            alpha, beta = np.clip([n_determined, len(targets) - n_determined] / squares, *_PRECISION_RANGE)
        return cls(np.zeros(len(basis)), alpha * np.eye(len(basis)), float(beta))

    def updated(self, features: Floats, targets: Floats) -> Self:
        precision = self.precision + self.noise_precision * features.T @ features
        mean = np.linalg.solve(precision, self.precision @ self.mean + self.noise_precision * targets @ features)
        return replace(self, mean=mean, precision=precision)

    def log_evidence(self, features: Floats, targets: Floats) -> float:
        """The log density of the targets, with the weights integrated out."""
        after = self.updated(features, targets)
        error = targets - features @ after.mean
        shift = after.mean - self.mean
        narrowing = np.linalg.slogdet(after.precision)[1] - np.linalg.slogdet(self.precision)[1]
        misfit = self.noise_precision * error @ error + shift @ self.precision @ shift
        return float(len(targets) * np.log(self.noise_precision / (2 * np.pi)) - misfit - narrowing) / 2
