"""Warnings about what a forecast had to go on."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from wind_assets.core.hours import hour_of, time_of, wall_clock
from wind_assets.errors import Findings
from wind_assets.fleet.feeds import ended_farms, newest_hours, silence_h
from wind_assets.fleet.history import FAR_AHEAD, History
from wind_assets.fleet.prepared import PreparedFleet, histories_of
from wind_assets.fleet.truth import standstills
from wind_assets.fleet.vendors import overdue_h
from wind_assets.models.features.tasks import MAX_READING_AGE_H
from wind_assets.regimes.clustering import RegimeMap
from wind_assets.settings import Settings

_FEED_FORGOTTEN_AFTER_H = 30 * 24
_LATELY_H = 14 * 24
_MUCH_LESS = 0.5


def missing_feeds(fleet: PreparedFleet, forecasts: pd.DataFrame, still_missed: Collection[str] = ()) -> Findings:
    """The feeds that have stopped, and the farms that have never had any."""
    issue_hour = hour_of(fleet.now)
    return {
        **stale_inputs(fleet.histories, issue_hour, still_missed),
        **without_inputs(forecasts, fleet.histories, issue_hour),
    }


def stale_inputs(fleet: Mapping[str, History], issue_hour: int, still_missed: Collection[str] = ()) -> Findings:
    """The feeds that have stopped. One that a farm does not have is not missed, nor any at a farm that has ended.

    Those in `still_missed` stopped while in service, and time alone does not settle them.
    """
    ended = ended_farms(fleet.values())
    found = {}
    for farm in fleet.values():
        for feed, (problem, is_forgotten) in _stopped_feeds(farm, issue_hour).items():
            subject = f"{farm.farm_id}: {feed}"
            if subject in still_missed or not (is_forgotten or farm.farm_id in ended):
                found[subject] = f"{farm.farm_id}: {problem}"
    return found


def _stopped_feeds(farm: History, issue_hour: int) -> dict[str, tuple[str, bool]]:
    """What is wrong with each, and whether it stopped too long ago to be news."""
    ages_h = {feed: issue_hour - hour for feed, hour in newest_hours(farm, issue_hour).items()}
    stopped = {}
    oldest_power_h = MAX_READING_AGE_H + farm.reading_delay_h
    if ages_h.get("power", 0) > oldest_power_h:
        stopped["power"] = f"no power reading for {ages_h['power']:,} hours.", False
    elif ages_h.get("wind", 0) > oldest_power_h and not farm.wind_lag_h:  # no forecast waits for a reanalysis
        is_forgotten = ages_h["wind"] >= _FEED_FORGOTTEN_AFTER_H
        stopped["wind"] = f"no wind reading for {ages_h['wind']:,} hours.", is_forgotten
    now = np.array([issue_hour])
    for runs in farm.providers:
        age_h = silence_h(runs, issue_hour)
        if age_h:
            is_forgotten = age_h >= _FEED_FORGOTTEN_AFTER_H and ages_h["weather"] < age_h
            stopped[f"weather from {runs.name}"] = f"no weather run from {runs.name} for {age_h} hours.", is_forgotten
    for runs in farm.vendors:
        age_h = int(overdue_h(runs, now)[0])
        if age_h:
            problem = f"no forecast from the vendor {runs.name} for {age_h} hours, so it is left out."
            stopped[f"power from {runs.name}"] = problem, age_h >= _FEED_FORGOTTEN_AFTER_H
    is_explained = any(feed.startswith("weather") for feed in stopped)
    if farm.providers and not is_explained and np.isnan(farm.weather(now, now + 1)["speed"]).all():
        stopped["weather"] = "no weather forecast reaches the next hour.", False
    return stopped


def unstated_outages(fleet: PreparedFleet) -> Findings:
    """The farms that stand still, or whose power shows that they have lately lost much of their capacity."""
    found = {}
    for farm_id, farm in fleet.items():
        hours, available = farm.metered.hours[-_LATELY_H:], farm.available[-_LATELY_H:]
        stated = farm.metered.plan.ceiling(np.full_like(hours, FAR_AHEAD), hours)
        is_low = available < _MUCH_LESS * np.minimum(np.maximum.accumulate(available), stated)
        if len(hours) and is_low[-1] and stated[-1] > 0:
            since = time_of(int(hours[np.flatnonzero(~is_low).max(initial=0)]))
            share = f"{available[-1]:.0%} of its nameplate"
            found[farm_id] = f"{farm_id}: since {since:%Y-%m-%d %H:%M} UTC, its power shows only {share} running."
    return {**found, **standstills(histories_of(fleet))}


def old_data(now: pd.Timestamp, settings: Settings) -> Findings:
    """Where the time is taken from the data, a fleet whose every feed has stopped would otherwise look fresh."""
    age_h = (wall_clock() - now) / pd.Timedelta(hours=1)
    if settings.now or age_h <= MAX_READING_AGE_H:
        return {}
    age = f"{age_h:.0f} hours" if age_h < 48 else f"{age_h / 24:,.0f} days"
    problem = f"The newest data is {age} old, so the forecasts are issued for {now:%Y-%m-%d %H:%M} UTC and not for now."
    return {"every feed": problem}


def without_inputs(forecasts: pd.DataFrame, fleet: Mapping[str, History], issue_hour: int) -> Findings:
    """The farms that have never had anything to forecast from. A feed that stops is `stale_inputs`' to report."""
    is_blind = (forecasts["basis"] == "climatology").groupby(forecasts["farm_id"]).all()
    return {
        farm_id: f"{farm_id}: has neither power nor a weather forecast, so it gets climatology."
        for farm_id in is_blind.index[is_blind]
        if not newest_hours(fleet[farm_id], issue_hour).keys() & {"power", "weather"}
    }


def unfamiliar_weather(fleet: Mapping[str, History], regime_map: RegimeMap | None, issue_hour: int) -> Findings:
    if regime_map is None:
        return {}
    return {
        farm_id: f"{farm_id}: the latest {regime_map.encoder.period_h} hours of wind are far from every known regime."
        for farm_id, farm in fleet.items()
        if regime_map.is_unfamiliar(farm.with_best_wind(), issue_hour)
    }
