"""A farm's readings in the day up to an hour."""

from dataclasses import dataclass

import numpy as np

from wind_assets.core.arrays import Floats, Ints
from wind_assets.core.lazy import lazy
from wind_assets.data.history import History
from wind_assets.data.wind import direction_rad
from wind_assets.models.site.curves import CurveInputs, terrain_terms

LOOKBACK_H = 24


@dataclass(frozen=True)
class RecentReadings:
    """Up to each of `hours`. Column k of a lagged array is k hours earlier."""

    history: History
    hours: Ints

    def lagged(self, reading: str, n_hours: int) -> Floats:
        return self.history.at(reading, self.hours[:, None] - np.arange(n_hours))

    @lazy
    def power(self) -> Floats:
        return self.lagged("power", LOOKBACK_H)

    @lazy
    def speed_ms(self) -> Floats:
        return self.lagged("speed", LOOKBACK_H)

    @lazy
    def direction_rad(self) -> Floats:
        return direction_rad(self.lagged("u", 3), self.lagged("v", 3))

    def curve_inputs(self) -> CurveInputs:
        latest_ms = self.speed_ms[:, 0]
        return CurveInputs.of(latest_ms, terrain_terms(latest_ms, self.direction_rad[:, 0], self.hours))
