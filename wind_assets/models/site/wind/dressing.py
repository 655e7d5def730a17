"""Turning speeds into a probability density: normal kernels, blended with climatology."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from wind_assets.core.arrays import Floats, known_mean
from wind_assets.storable import Storable

_LEAST_STD_MS = 0.05


def _normal(distance: Floats, std: float) -> Floats:
    return np.asarray(np.exp(-0.5 * np.minimum((distance / std) ** 2, 900)) / (std * np.sqrt(2 * np.pi)))


@dataclass(frozen=True)
class Dressing(Storable):
    climate_mean_ms: float
    climate_std_ms: float
    bias_ms: float
    std_ms: float
    trust: float
    """The kernels' share of the density. Climatology has the rest."""

    @classmethod
    def fit(cls, members_ms: Floats, measured_ms: Floats, climate_ms: Floats) -> Self:
        """The width and the trust with the least ignorance on these cases."""
        errors_ms = known_mean(members_ms) - measured_ms
        climate_std_ms = max(float(np.nanstd(climate_ms)), _LEAST_STD_MS)
        std_ms = max(float(np.nanstd(errors_ms)), _LEAST_STD_MS)
        start = cls(float(np.nanmean(climate_ms)), climate_std_ms, float(errors_ms.mean()), std_ms, 1)
        candidates = (
            replace(start, std_ms=std_ms * factor, trust=trust)
            for factor in (0.7, 0.85, 1)
            for trust in (0.02, 0.3, 0.6, 0.8, 0.9, 0.96, 0.99)
        )
        return min(candidates, key=lambda one: one.ignorance(members_ms, measured_ms))

    def ignorance(self, members_ms: Floats, measured_ms: Floats) -> float:
        """In bits, relative to climatology: below 0 is better than it."""
        climate = _normal(measured_ms - self.climate_mean_ms, self.climate_std_ms)
        kernels = known_mean(_normal(members_ms - self.bias_ms - measured_ms[:, None], self.std_ms))
        return float(-np.log2(self.trust * kernels / climate + 1 - self.trust).mean())
