"""Which of a farm's data a fit has seen, so that it can stand while little has been added."""

from dataclasses import dataclass
from typing import Self

from wind_assets.data.history import History
from wind_assets.storable import Storable

_MOST_NEW_SHARE = 0.02


@dataclass(frozen=True)
class Seen(Storable):
    end_hour: int
    data_hash: str

    @classmethod
    def of(cls, farm: History) -> Self:
        """Weather that arrives after its last power reading teaches nothing."""
        end_hour = int(farm.power_hours.max(initial=-1)) + 1
        return cls(end_hour, farm.between(end_hour=end_hour).digest())

    def is_nearly_all_of(self, farm: History) -> bool:
        """Never once its past has been corrected."""
        is_new = farm.power_hours >= self.end_hour
        is_little = is_new.sum() <= _MOST_NEW_SHARE * len(is_new)
        return bool(is_little) and farm.between(end_hour=self.end_hour).digest() == self.data_hash
