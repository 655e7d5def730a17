"""The mixture of a process that all regimes share and an expert for each regime, and its transfer to a farm."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Floats, Ints
from wind_assets.models.features.cases import Cases
from wind_assets.models.features.describe import memberships_in
from wind_assets.models.gp.sparse import SparseGP
from wind_assets.storable import Storable

_MIN_LOCAL_CASES = 24
_CASES_WORTH_THE_SHARED_NOISE = 1_500
_POWER_BAND_EDGES = (0.02, 0.05, 0.1, 0.2, 0.35, 0.55, 0.75, 0.9)
# How far a farm may depart from the sources, overall and in a regime, as a share of the kernel's variance.
_FARM_DEPARTURE = 0.015
_FARM_REGIME_DEPARTURE = 0.01


@dataclass(frozen=True)
class Experts(Storable):
    """A process that all regimes share, and an expert for what it leaves in each regime that has enough cases."""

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


def unseen_farm(source: Experts) -> Experts:
    """The prior of a farm's departure from the source experts, on a third of their inducing points."""

    def prior(process: SparseGP, departure: float) -> SparseGP:
        return SparseGP.prior(replace(process.hyperparameters, mean=0.0), process.inducing_points[::3], departure)

    by_regime = {regime: prior(expert, _FARM_REGIME_DEPARTURE) for regime, expert in source.by_regime.items()}
    return Experts(prior(source.common, _FARM_DEPARTURE), by_regime)


def farm_experts(prior: Experts, inputs: Floats, left: Floats, cases: Cases) -> Experts:
    """The posterior of `unseen_farm`. A regime's noise moves towards the farm's own in it."""
    common = prior.common.updated(inputs, left, _FARM_DEPARTURE)
    left = left - common(inputs.astype(np.float32))
    memberships = memberships_in(cases)
    sizes = relative_sizes(left, cases)
    by_regime = dict(prior.by_regime)
    for regime in np.flatnonzero(memberships.sum(axis=0) >= _MIN_LOCAL_CASES).tolist():
        if regime in by_regime:
            expert = by_regime[regime]
            rows = np.flatnonzero(memberships[:, regime])
            shares = memberships[rows, regime]
            usual = common.hyperparameters.noise_variance
            noise = shrunk_noise(expert.hyperparameters.noise_variance, usual, sizes[rows], shares)
            by_regime[regime] = with_noise(
                expert.updated(inputs[rows], left[rows], _FARM_REGIME_DEPARTURE, shares), noise
            )
    return Experts(common, by_regime)


def relative_sizes(errors: Floats, cases: Cases) -> Floats:
    """Against the mean error on the same part of the power curve, which the quantiles allow for by themselves."""
    sizes = pd.Series(np.abs(errors) + 1e-6)
    return np.asarray(sizes / sizes.groupby(np.digitize(cases["anchor"], _POWER_BAND_EDGES)).transform("mean"))


def shrunk_noise(prior: float, usual: float, sizes: Floats, shares: Floats) -> float:
    trust = shares.sum() / (shares.sum() + _CASES_WORTH_THE_SHARED_NOISE)
    return float(prior ** (1 - trust) * (usual * np.average(sizes, weights=shares) ** 2) ** trust)


def with_noise(process: SparseGP, noise_variance: float) -> SparseGP:
    return replace(process, hyperparameters=replace(process.hyperparameters, noise_variance=noise_variance))
