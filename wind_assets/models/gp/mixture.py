"""A process that all regimes share, and on top of it an expert for each, weighted by a case's memberships."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from wind_assets.core.arrays import Floats, Ints
from wind_assets.models.gp.sparse import SparseGP
from wind_assets.storable import Storable


@dataclass(frozen=True)
class Experts(Storable):
    """An expert models what the common process leaves in its regime. A regime with too few cases has none."""

    shared = True

    common: SparseGP
    by_regime: dict[int, SparseGP]

    def __call__(self, inputs: Floats, memberships: Floats) -> Floats:
        mean = self.common(inputs)
        for expert, rows, shares in self.at_work(memberships):
            mean[rows] += shares * expert(inputs[rows])
        return mean

    def mean_and_variance(self, inputs: Floats, memberships: Floats) -> tuple[Floats, Floats]:
        mean, variance = self.common.mean_and_variance(inputs)
        for expert, rows, shares in self.at_work(memberships):
            own_mean, own_variance = expert.mean_and_variance(inputs[rows])
            mean[rows] += shares * own_mean
            variance[rows] += shares * own_variance
        return mean, variance

    def noise_variance(self, memberships: Floats) -> Floats:
        shared = self.common.hyperparameters.noise_variance
        variance = np.full(len(memberships), shared)
        for expert, rows, shares in self.at_work(memberships):
            variance[rows] += shares * (expert.hyperparameters.noise_variance - shared)
        return variance

    def at_work(self, memberships: Floats) -> Iterator[tuple[SparseGP, Ints, Floats]]:
        """Each expert that has a say, with its cases and their shares in its regime."""
        for regime in np.flatnonzero(memberships.any(axis=0)).tolist():
            if regime in self.by_regime:
                rows = np.flatnonzero(memberships[:, regime])
                yield self.by_regime[regime], rows, memberships[rows, regime]
