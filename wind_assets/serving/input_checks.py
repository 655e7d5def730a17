"""Warnings about what a forecast had to go on."""

from collections.abc import Mapping

import numpy as np

from wind_assets.data.history import History
from wind_assets.data.inventory import ended_farms
from wind_assets.models.features.tasks import MAX_READING_AGE_H
from wind_assets.regimes.clustering import RegimeMap

_FEED_FORGOTTEN_AFTER_H = 30 * 24


def stale_inputs(fleet: Mapping[str, History], issue_hour: int) -> list[str]:
    """The feeds that have stopped. One that a farm does not have is not missed, nor any at a farm that has ended."""
    ended = ended_farms(fleet.values())
    running = [farm for farm in fleet.values() if farm.farm_id not in ended]
    found = []
    now = np.array([issue_hour])
    for farm in running:
        age_h = issue_hour - int(farm.last_power_hour(now)[0])
        if not len(farm.power_hours):
            continue  # it has not started
        has_wind = np.isfinite(farm.at("speed", now - np.arange(_FEED_FORGOTTEN_AFTER_H)))
        if age_h > MAX_READING_AGE_H:
            found.append(f"{farm.farm_id}: no power reading in the last {MAX_READING_AGE_H} hours.")
        elif has_wind.any() and not has_wind[: MAX_READING_AGE_H + 1].any():
            found.append(f"{farm.farm_id}: no wind reading in the last {MAX_READING_AGE_H} hours.")
    for farm in running:
        if farm.providers and np.isnan(farm.weather(now, now + 1)["speed"]).all():
            found.append(f"{farm.farm_id}: no weather forecast reaches the next hour.")
    return found


def unfamiliar_weather(fleet: Mapping[str, History], regime_map: RegimeMap | None, issue_hour: int) -> list[str]:
    if regime_map is None:
        return []
    return [
        f"{farm.farm_id}: the latest {regime_map.encoder.period_h} hours of wind are far from every known regime."
        for farm in fleet.values()
        if regime_map.is_unfamiliar(farm.with_best_wind(), issue_hour)
    ]
