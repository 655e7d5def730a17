"""A seeded simulated fleet, varied enough that real farms fall inside it. It teaches what a user's fleet cannot.

The ranges in this package come from physics, and from the benchmarks' source farms before their cutoffs.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wind_assets.core.hours import times_of
from wind_assets.fleet.design import rated_speed_ms
from wind_assets.fleet.fleet import Fleet
from wind_assets.reading.series import MARKS, READINGS
from wind_assets.simulation.plant import Plant
from wind_assets.simulation.weather import SEA, Region, SiteWeather
from wind_assets.simulation.weather_model import WeatherModel

_DAYS = 160
_REGION_SIZES = (1, 1, 1, 2, 3, 4)
_SPARE_H = 96
_CAPACITY_MW = 100.0
_STATED_SHARE = 0.5


def varied_fleet(
    n_farms: int, seed: int, reach_h: int | None = None, days: int = _DAYS, region_sizes: Sequence[int] = _REGION_SIZES
) -> Fleet:
    """In regions of one to four farms that share their weather. Regions share no hour, and so no neighbours.

    With `reach_h`, a run comes each day and reaches so far. Otherwise runs last two or three days.
    """
    spare_h = _SPARE_H + (reach_h or 0)
    rng = np.random.default_rng(seed)
    n_hours = 24 * days
    farms: list[dict[str, Any]] = []
    observations = []
    runs = []
    first_hour = 0
    while len(farms) < n_farms:
        region = Region.draw(rng, n_hours + spare_h)
        weather_model = WeatherModel.draw(rng, region)
        if reach_h:
            weather_model = replace(weather_model, every_h=24, last_lead_h=reach_h)
        for _ in range(min(rng.choice(region_sizes), n_farms - len(farms))):
            farm_id = f"simulated {len(farms) + 1}"
            site = SiteWeather.draw(rng, region)
            plant = Plant.draw(rng, region.terrain)
            forecasts = weather_model.runs(rng, site, n_hours)
            readings = plant.readings(rng, site)[:n_hours]
            farms.append({"farm_id": farm_id, "capacity_mw": _CAPACITY_MW} | _stated(rng, plant))
            observations.append(_observations(readings, first_hour).assign(farm_id=farm_id))
            runs.append(_runs(forecasts, first_hour).assign(farm_id=farm_id))
        first_hour += n_hours + spare_h
    return Fleet(
        farms=pd.DataFrame(farms).assign(role="auto", power_kind="simulated"),
        observations=pd.concat(observations, ignore_index=True),
        weather_forecasts=pd.concat(runs, ignore_index=True),
    )


def _stated(rng: np.random.Generator, plant: Plant) -> dict[str, Any]:
    """What its owner has told us, which is all, some or nothing."""
    facts = {
        "surface": "sea" if plant.terrain == SEA else "land",
        "hub_height_m": plant.hub_height_m,
        "half_power_speed_ms": 0.5 ** (1 / 3) * rated_speed_ms(plant.specific_power_wm2),
    }
    return {name: value for name, value in facts.items() if rng.random() < _STATED_SHARE}


def _observations(readings: pd.DataFrame, first_hour: int) -> pd.DataFrame:
    unmarked = dict.fromkeys(MARKS, False)
    times = times_of(first_hour + np.arange(len(readings)))
    return readings.assign(time=times, power_mw=_CAPACITY_MW * readings["power"], **unmarked).reindex(
        columns=["time", *READINGS, *MARKS]
    )


def _runs(forecasts: pd.DataFrame, first_hour: int) -> pd.DataFrame:
    times = {
        f"{name}_time": times_of(first_hour + forecasts.pop(f"{name}_hour").to_numpy())
        for name in ("issue", "known", "valid")
    }
    return forecasts.assign(provider="simulated", u10=np.nan, v10=np.nan, **times)
