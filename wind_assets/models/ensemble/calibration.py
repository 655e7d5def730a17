"""Stretching central intervals about the median until they cover what they claim to."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from wind_assets.core.arrays import Floats
from wind_assets.models.quantiles import MEDIAN, QUANTILES
from wind_assets.storable import Storable

_NOMINAL = 1 - 2 * QUANTILES[:MEDIAN]
_LEAST_OFFSET = 1e-3 * np.abs(QUANTILES - 0.5)
_CASES_WORTH_THE_FLEET = 30 * 24


def _offsets(quantiles: Floats) -> Floats:
    """Distances from the median. None is zero, so that any interval can be stretched."""
    return np.asarray(np.sign(QUANTILES - 0.5) * (np.abs(quantiles - quantiles[:, [MEDIAN]]) + _LEAST_OFFSET))


@dataclass(frozen=True)
class Calibration(Storable):
    stretch: Floats
    """One factor for each central interval, from the widest inwards."""

    @classmethod
    def fit(cls, quantiles: Floats, actual: Floats) -> Self:
        """Split conformal prediction, scoring a case by the stretch that would just have covered it."""
        offsets = _offsets(quantiles)
        error = (actual - quantiles[:, MEDIAN])[:, None]
        needed = np.maximum(error / offsets[:, :MEDIAN], error / offsets[:, :MEDIAN:-1])
        return cls(np.quantile(needed, _NOMINAL, axis=0).diagonal().clip(0.5, 3))

    def adapt(self, quantiles: Floats, actual: Floats) -> Self:
        """Move towards a farm's own stretch as far as its number of cases warrants."""
        trust = len(actual) / (len(actual) + _CASES_WORTH_THE_FLEET)
        return type(self)(self.stretch ** (1 - trust) * self.fit(quantiles, actual).stretch ** trust)

    def __call__(self, quantiles: Floats) -> Floats:
        offsets = _offsets(quantiles) * np.concatenate([self.stretch, [0], self.stretch[::-1]])
        return np.sort(quantiles[:, [MEDIAN]] + offsets, axis=1).clip(0, 1)
