"""Histories whose power is the wind's share of the available capacity, which is what models learn and forecast."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from wind_assets.fleet.availability import Estimate, is_held_back
from wind_assets.fleet.history import History
from wind_assets.fleet.to_history import POWER_RANGE


def in_shares(farm: History, estimate: Estimate) -> History:
    """A stopped hour has no share, and is marked `stopped`. One at an export limit is marked as curtailed."""
    available = estimate.at(farm.hours)
    power = farm.readings["power"]
    share = (power / np.where(available > 0, available, np.nan)).clip(*POWER_RANGE)
    marks = {
        "stopped": np.isfinite(power) & (available == 0),
        "marked_curtailed": is_held_back(farm, farm.hours) | (farm.readings.get("marked_curtailed", 0) > 0),
    }
    readings = {"power": share} | {name: mark.astype(float) for name, mark in marks.items() if mark.any()}
    return replace(farm, readings=farm.readings | readings)


@dataclass(frozen=True, eq=False)
class EstimatedFleet(Mapping[str, History]):
    """A fleet as it was metered, which keeps its farms' shares, as one farm is the neighbour of many."""

    farms: Mapping[str, History]
    _shares: dict[tuple[str, int | None], History] = field(default_factory=dict, repr=False)

    @classmethod
    def of(cls, fleet: Mapping[str, History]) -> "EstimatedFleet":
        return fleet if isinstance(fleet, EstimatedFleet) else cls(fleet)

    def __getitem__(self, farm_id: str) -> History:
        return self.farms[farm_id]

    def __iter__(self) -> Iterator[str]:
        return iter(self.farms)

    def __len__(self) -> int:
        return len(self.farms)

    def in_shares(self, farm_ids: Iterable[str], since_hour: int | None = None) -> dict[str, History]:
        """Those of these farms that the fleet has."""
        farms = [self[farm_id] for farm_id in farm_ids if farm_id in self]
        for farm in farms:
            if (farm.farm_id, since_hour) not in self._shares:
                self._shares[farm.farm_id, since_hour] = in_shares(farm, Estimate.of(farm, self, since_hour))
        return {farm.farm_id: self._shares[farm.farm_id, since_hour] for farm in farms}
