"""A farm's available capacity hour by hour, from what was known by each hour."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from wind_assets.availability.evidence import Evidence, is_held_back, wind_speed_ms
from wind_assets.availability.running import Running
from wind_assets.core.arrays import Floats, Ints
from wind_assets.data.history import FAR_AHEAD, LONG_AGO, History
from wind_assets.data.plan import TURBINES, Plan

REMEMBERED_H = 60 * 24
"""The filter has forgotten what is older, so a forecast need not run it over more."""
_LONGEST_H = 3 * 8760
_STILL_UNSTATED_H = 72


@dataclass(frozen=True)
class Estimate:
    """A statement that comes after its start changes what the past means, and so begins a new reading of it."""

    first_hours: Ints
    readings: tuple["_Reading", ...]
    reading_delay_h: int

    @classmethod
    def of(cls, farm: History, fleet: Mapping[str, History], since_hour: int | None = None) -> Self:
        """Hours before `since_hour`, or else before the latest three years, count as stated or whole."""
        if since_hour is None:
            since_hour = int(farm.hours.max(initial=0)) - _LONGEST_H
        speed_ms = wind_speed_ms(farm, fleet)
        late_hours = sorted({max(hour, since_hour) for hour in farm.plan.late_hours})
        readings = []
        for first_hour, end_hour in pairwise([LONG_AGO, *late_hours, FAR_AHEAD]):
            past = farm.between(end_hour=end_hour)
            filtered_from = max(since_hour, first_hour - REMEMBERED_H)
            readings.append(_Reading.of(past, speed_ms[: len(past.hours)], first_hour, filtered_from))
        return cls(np.array([LONG_AGO, *late_hours]), tuple(readings), farm.reading_delay_h)

    def available(self, issue_hours: Ints, horizons_h: Ints, levels: Floats) -> Floats:
        """Cases by `levels`: the turbines that will run at the valid time, as a share of the nameplate."""
        return self._available(issue_hours, horizons_h, levels, self.reading_delay_h)

    def _available(self, issue_hours: Ints, horizons_h: Ints, levels: Floats, delay_h: int) -> Floats:
        available = np.empty((len(issue_hours), len(levels)))
        places = np.searchsorted(self.first_hours, issue_hours, side="right") - 1
        for place in np.unique(places):
            rows = places == place
            available[rows] = self.readings[place].available(issue_hours[rows], horizons_h[rows], levels, delay_h)
        return available

    def at(self, hours: Ints) -> Floats:
        """The likeliest share of the nameplate that ran in each hour, by the readings up to its own."""
        return self._available(hours, np.zeros_like(hours), np.array([0.5]), delay_h=0)[:, 0]


@dataclass(frozen=True)
class _Reading:
    """Stated hours and unstated ones each keep their own count, as they are shares of different things."""

    plan: Plan
    of_nameplate: Running
    of_stated: Running
    unstated_hours: Ints

    @classmethod
    def of(cls, farm: History, speed_ms: Floats, known_hour: int, since_hour: int) -> Self:
        known_hours = farm.hours.clip(known_hour)
        stated = farm.plan.stated(TURBINES, known_hours, farm.hours)
        is_stated = np.isfinite(stated)
        power = farm.readings["power"]
        of_nameplate = Evidence(farm.hours, power, speed_ms, is_held_back(farm, known_hours), aside=is_stated)
        of_stated = of_nameplate._replace(power=power / np.where(stated > 0, stated, np.nan), aside=~is_stated)
        return cls(
            plan=farm.plan,
            of_nameplate=Running.of(of_nameplate, since_hour),
            of_stated=Running.of(of_stated.where(is_stated.cumsum() > 0), since_hour),
            unstated_hours=np.append(LONG_AGO, farm.hours[~is_stated & np.isfinite(power)]),
        )

    def available(self, issue_hours: Ints, horizons_h: Ints, levels: Floats, delay_h: int) -> Floats:
        valid_hours = issue_hours + horizons_h
        read_hours = issue_hours - delay_h
        stated = self.plan.stated(TURBINES, issue_hours, valid_hours)[:, None]
        untold = self.of_nameplate.quantiles(read_hours, horizons_h + delay_h, levels)
        if np.isnan(stated).all():
            return untold
        told = stated * self.of_stated.quantiles(read_hours, horizons_h + delay_h, levels)
        # A passing row, as for maintenance, takes turbines away and builds none.
        is_passing = np.isnan(self.plan.open_ended().stated(TURBINES, issue_hours, valid_hours))
        last_unstated = self.unstated_hours[np.searchsorted(self.unstated_hours, read_hours, side="right") - 1]
        is_bound = is_passing & (read_hours - last_unstated <= _STILL_UNSTATED_H) & (untold[:, len(levels) // 2] > 0)
        return np.where(np.isnan(stated), untold, np.where(is_bound[:, None], np.minimum(told, untold), told))
