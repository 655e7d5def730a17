"""Which inputs each farm has, and which farms have ended."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from wind_assets.data.history import WEATHER, History

_ENDED_AFTER_H = 30 * 24


@dataclass(frozen=True)
class Inventory:
    """Whether a farm's history has any of each input."""

    power: bool
    speed: bool
    direction: bool
    forecast_speed: bool
    forecast_direction: bool

    @classmethod
    def of(cls, farm: History) -> Self:
        return cls(
            power=len(farm.power_hours) > 0,
            speed=bool(np.isfinite(farm.readings["speed"]).any()),
            direction=bool(np.isfinite(farm.readings["u"]).any()),
            forecast_speed=bool(farm.providers),
            forecast_direction=any(np.isfinite(runs.values[:, WEATHER.index("u")]).any() for runs in farm.providers),
        )


def ended_farms(farms: Iterable[History]) -> dict[str, int]:
    """The farms whose power stops over 30 days before the fleet's does, each with its last hour.

    The measure is the fleet and not the clock, or a fleet whose every feed had died would count as ended.
    """
    last_hours = {farm.farm_id: int(farm.power_hours[-1]) for farm in farms if len(farm.power_hours)}
    newest_hour = max(last_hours.values(), default=0)
    return {farm_id: hour for farm_id, hour in last_hours.items() if newest_hour - hour > _ENDED_AFTER_H}
