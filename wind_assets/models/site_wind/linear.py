"""Methods that are linear in the providers' speeds."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from wind_assets.arrays import Floats, known_mean
from wind_assets.models.site_wind.situation import BAND_ENDS_H, Situation, Winds
from wind_assets.storable import Storable

_MIN_SHARED_CASES = 48
_RIDGE = 1e-3


@dataclass(frozen=True)
class Raw(Storable):
    """One provider as it is, or the mean of all."""

    provider: int | None = None
    uses_readings = False

    def __call__(self, situation: Situation) -> Winds:
        if self.provider is None:
            return situation.along_heading(known_mean(situation.speeds_ms))
        return situation.winds_ms[:, [self.provider]]


@dataclass(frozen=True)
class LeastSquares(Storable):
    """The least-squares blend of whichever providers are present, for each band of lead times."""

    subsets: dict[int, Floats]
    """For each set of providers, as bits: bands by an intercept and a weight for each provider."""
    uses_readings = False

    @classmethod
    def fit(cls, situation: Situation) -> Self:
        n_providers, measured_ms = len(situation.providers), np.abs(situation.measured_ms)
        known = np.isfinite(situation.speeds_ms)
        subsets: dict[int, Floats] = {}
        for subset in range(1, 2**n_providers):
            members = (subset >> np.arange(n_providers)) % 2 == 1
            shared = known[:, members].all(axis=1)
            weights = np.zeros((len(BAND_ENDS_H), 1 + n_providers))
            for band in range(len(BAND_ENDS_H)):
                rows = in_band if (in_band := shared & (situation.bands == band)).sum() >= _MIN_SHARED_CASES else shared
                weights[band, np.append(True, members)] = _regress(
                    situation.speeds_ms[rows][:, members], measured_ms[rows]
                )
            subsets[subset] = weights
        return cls(subsets)

    def speed_ms(self, situation: Situation, only: int | None = None) -> Floats:
        """From all the providers that are present or, as its bias correction, from `only` one."""
        speeds_ms = situation.speeds_ms
        subsets = np.isfinite(speeds_ms) @ 2 ** np.arange(speeds_ms.shape[1]) & (-1 if only is None else 2**only)
        table = np.stack([np.full_like(self.subsets[1], np.nan), *self.subsets.values()])
        weights = table[subsets, situation.bands]
        return np.asarray(weights[:, 0] + (weights[:, 1:] * np.nan_to_num(speeds_ms)).sum(axis=1))  # absent weigh 0

    def corrected_ms(self, situation: Situation) -> Floats:
        return np.column_stack([self.speed_ms(situation, one) for one in range(len(situation.providers))])

    def __call__(self, situation: Situation) -> Winds:
        return situation.along_heading(self.speed_ms(situation))


def _regress(speeds_ms: Floats, measured_ms: Floats) -> Floats:
    """An intercept and weights: those of the plain mean where these providers have too little in common."""
    n_cases, n_providers = speeds_ms.shape
    if n_cases < _MIN_SHARED_CASES:
        return np.append(0, np.full(n_providers, 1 / n_providers))
    centred = speeds_ms - speeds_ms.mean(axis=0)
    weights = np.linalg.solve(centred.T @ centred + _RIDGE * n_cases * np.eye(n_providers), centred.T @ measured_ms)
    return np.append(measured_ms.mean() - speeds_ms.mean(axis=0) @ weights, weights)


@dataclass(frozen=True)
class Corrected(Storable):
    """One provider without its bias or, as members to be dressed with kernels, all of them."""

    blend: LeastSquares
    provider: int | None = None
    uses_readings = False

    def __call__(self, situation: Situation) -> Winds:
        if self.provider is None:
            return situation.along_heading(self.blend.corrected_ms(situation))
        return situation.along_heading(self.blend.speed_ms(situation, self.provider))
