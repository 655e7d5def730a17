"""Which of a farm's data a fit has seen, so that it can stand while little has been added."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from wind_assets.core.arrays import Ints
from wind_assets.fleet.history import History
from wind_assets.storable import Storable

_MOST_NEW_SHARE = 0.02


@dataclass(frozen=True)
class Seen(Storable):
    end_hour: int
    data_hash: str
    reading: str = "power"
    """What the fit learns to forecast."""

    @classmethod
    def of(cls, farm: History, reading: str = "power") -> Self:
        """Weather that arrives after the last such reading teaches nothing."""
        end_hour = int(_hours_with(reading, farm).max(initial=-1)) + 1
        return cls(end_hour, farm.between(end_hour=end_hour).digest(), reading)

    def is_nearly_all_of(self, farm: History) -> bool:
        """Never once its past has been corrected."""
        is_new = _hours_with(self.reading, farm) >= self.end_hour
        is_little = is_new.sum() <= _MOST_NEW_SHARE * len(is_new)
        return bool(is_little) and farm.between(end_hour=self.end_hour).digest() == self.data_hash


def _hours_with(reading: str, farm: History) -> Ints:
    return farm.hours[np.isfinite(farm.readings[reading])]
