"""A farm's feeds of power, wind and weather: which it has, how old they are, and which have stopped."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from wind_assets.fleet.history import WEATHER, History, WeatherRuns

_ENDED_AFTER_H = 30 * 24
_RUNS_OF_A_RHYTHM = 10
_DAILY_H = 24
_LEAST_GRACE_H = 6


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


def newest_hours(farm: History, issue_hour: int) -> dict[str, int]:
    """The last hour at which each feed gave something, for those that ever have."""
    feeds = {
        "power": farm.power_hours,
        "wind": farm.hours[np.isfinite(farm.readings["speed"])],
        "weather": np.concatenate([np.empty(0, int), *(runs.known_hour for runs in farm.providers)]),
    }
    known = {name: hours[hours <= issue_hour] for name, hours in feeds.items()}
    return {name: int(hours.max()) for name, hours in known.items() if len(hours)}


def silence_h(runs: WeatherRuns, issue_hour: int) -> int | None:
    """The age of a provider's newest run, if by its own rhythm it has missed one and the next is overdue too."""
    arrivals = np.unique(runs.known_hour[runs.known_hour <= issue_hour])[-_RUNS_OF_A_RHYTHM:]
    if not len(arrivals):
        return None
    interval_h = float(np.median(np.diff(arrivals))) if len(arrivals) > 1 else _DAILY_H
    age_h = issue_hour - int(arrivals[-1])
    return age_h if age_h > interval_h + max(interval_h, _LEAST_GRACE_H) else None


def without_stopped_providers(farm: History, issue_hour: int) -> History:
    """A provider that has stopped has no say in the hours to come that a running one covers."""
    has_stopped = [silence_h(runs, issue_hour) is not None for runs in farm.providers]
    running = [runs for runs, stopped in zip(farm.providers, has_stopped, strict=True) if not stopped]
    if not running or not any(has_stopped):
        return farm
    covered = np.concatenate([runs.valid_hour[runs.known_hour <= issue_hour] for runs in running])
    to_come = covered[covered > issue_hour]
    providers = (
        runs.where(~np.isin(runs.valid_hour, to_come)) if stopped else runs
        for runs, stopped in zip(farm.providers, has_stopped, strict=True)
    )
    return replace(farm, providers=tuple(runs for runs in providers if len(runs.values)))
