"""What a farm's hours say about its turbines: its power, the best guess at its wind, and its export limits."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from wind_assets.availability.filtering import speed_giving
from wind_assets.core.arrays import Flags, Floats, Ints
from wind_assets.data.history import History
from wind_assets.data.plan import EXPORT_LIMIT

METER_NOISE = 0.003
AT_LIMIT = 0.95
_LEAST_CORRELATION = 0.5
_LEAST_SHARED_HOURS = 48


class Evidence(NamedTuple):
    hours: Ints
    """With no gap."""
    power: Floats
    speed_ms: Floats
    held_back: Flags
    aside: Flags
    """An hour set aside only proves turbines."""

    def where(self, kept: Flags) -> "Evidence":
        return Evidence(self.hours[kept], self.power[kept], self.speed_ms[kept], self.held_back[kept], self.aside[kept])


def is_held_back(farm: History, known_hours: Ints) -> Flags:
    """The hours whose power is at an export limit, and so is only a floor on what the farm could give."""
    limit = farm.plan.stated(EXPORT_LIMIT, known_hours, farm.hours)
    return np.asarray(farm.readings["power"] >= AT_LIMIT * limit - METER_NOISE)


def wind_speed_ms(farm: History, fleet: Mapping[str, History]) -> Floats:
    """Measured, or else forecast, or else as the neighbours' power implies."""
    measured_ms = farm.arriving_within(farm.reading_delay_h).readings["speed"]
    is_stuck = np.append(False, np.diff(measured_ms) == 0)[: len(measured_ms)]
    speed_ms = np.where(is_stuck, np.nan, measured_ms)
    absent = np.isnan(speed_ms)
    speed_ms[absent] = farm.weather(farm.hours[absent], farm.hours[absent], ["speed"])["speed"]
    has_had_wind = np.isfinite(speed_ms).cumsum() > 0
    if has_had_wind.all():
        return speed_ms
    return np.where(has_had_wind, speed_ms, speed_giving(_neighbours_power(farm, fleet)))


def _neighbours_power(farm: History, fleet: Mapping[str, History]) -> Floats:
    """A mean over the other farms, by how closely each has followed this one so far. NaN where none has."""
    own = pd.Series(farm.readings["power"])
    # While it is stopped it follows nobody, which must not make it forget its neighbours.
    own = own.where(own.rolling(24, min_periods=1).max() > METER_NOISE)
    total = np.zeros(len(own))
    weight = np.zeros(len(own))
    for other in fleet.values():
        power = other.known_at("power", farm.hours + farm.reading_delay_h, farm.hours)
        if other.farm_id == farm.farm_id or np.isnan(power).all():
            continue
        correlation = own.expanding(_LEAST_SHARED_HOURS).corr(pd.Series(power)).ffill().to_numpy()
        trust = np.where((correlation > _LEAST_CORRELATION) & np.isfinite(power + correlation), correlation, 0) ** 4
        total += trust * np.nan_to_num(power)
        weight += trust
    return np.asarray(total / np.where(weight > 0, weight, np.nan))
