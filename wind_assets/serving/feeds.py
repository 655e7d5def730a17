"""How old a farm's feeds are at an issue time, and which have stopped."""

from dataclasses import replace

import numpy as np

from wind_assets.data.history import History, WeatherRuns

_RUNS_OF_A_RHYTHM = 10
_DAILY_H = 24
_LEAST_GRACE_H = 6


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
