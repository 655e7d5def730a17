"""A Gaussian process's hyperparameters, and its kernel in NumPy."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from wind_assets.core.arrays import Floats
from wind_assets.storable import Storable

_CHUNK_VALUES = 100_000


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
