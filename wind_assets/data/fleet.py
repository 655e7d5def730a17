"""A fleet's clean tables, and their form as arrays."""

from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

import numpy as np
import pandas as pd

from wind_assets.arrays import Floats, fill
from wind_assets.data.history import History, WeatherRuns
from wind_assets.data.hours import hours_of
from wind_assets.data.wind import sea_roughness_m


@dataclass(frozen=True)
class Fleet:
    """The `farms`, `observations` and `weather_forecasts` tables."""

    farms: pd.DataFrame
    observations: pd.DataFrame
    weather_forecasts: pd.DataFrame | None = None

    @cached_property
    def histories(self) -> dict[str, History]:
        readings = dict(list(self.observations.groupby("farm_id", sort=False)))
        providers: dict[str, list[WeatherRuns]] = {}
        if self.weather_forecasts is not None:
            for (farm_id, _), rows in self.weather_forecasts.groupby(["farm_id", "provider"]):
                providers.setdefault(str(farm_id), []).append(_weather_runs(rows))
        return {
            farm_id: _history(
                farm_id, capacity_mw, readings.get(farm_id, self.observations.iloc[:0]), providers.get(farm_id, [])
            )
            for farm_id, capacity_mw in zip(self.farms["farm_id"], self.farms["capacity_mw"], strict=True)
        }

    @property
    def newest_observation(self) -> pd.Timestamp:
        measured = self.observations[["power_mw", "u100"]].notna().any(axis=1)
        return pd.DatetimeIndex(self.observations["time"])[measured].max()

    def place_of(self, farm_id: str) -> str:
        """Where a farm's observations were read from, for a message."""
        return str(self.farms.set_index("farm_id").loc[farm_id, "files"])

    def known_at(self, moment: datetime) -> "Fleet":
        """The fleet without anything that became known after `moment`."""
        weather = self.weather_forecasts
        return Fleet(
            self.farms,
            self.observations[self.observations["time"] <= moment],
            None if weather is None else weather[weather["known_time"] <= moment],
        )


def _wind(rows: pd.DataFrame) -> dict[str, Floats]:
    u_ms, v_ms = rows["u100"].to_numpy(float), rows["v100"].to_numpy(float)
    speed_ms = np.hypot(u_ms, v_ms)
    low_speed_ms = np.hypot(rows["u10"].to_numpy(float), rows["v10"].to_numpy(float))
    # The added metre per second keeps the ratio steady in a calm.
    return {"u": u_ms, "v": v_ms, "speed": speed_ms, "shear": (low_speed_ms + 1) / (speed_ms + 1)}


def _history(farm_id: str, capacity_mw: float, rows: pd.DataFrame, providers: list[WeatherRuns]) -> History:
    hours = hours_of(rows["time"])
    first_hour, last_hour = (int(hours.min()), int(hours.max())) if len(hours) else (0, -1)
    columns = _wind(rows) | {"power": rows["power_mw"].to_numpy(float) / capacity_mw}
    columns["roughness"] = fill(rows["fsr"].to_numpy(float), sea_roughness_m(columns["speed"]))
    readings: dict[str, Floats] = {}
    for name, values in columns.items():
        readings[name] = np.full(last_hour - first_hour + 1, np.nan)
        readings[name][hours - first_hour] = values
    return History(farm_id, capacity_mw, first_hour, readings, tuple(providers))


def _weather_runs(rows: pd.DataFrame) -> WeatherRuns:
    rows = rows.sort_values(["valid_time", "known_time"])
    valid_hour = hours_of(rows["valid_time"])
    values = np.column_stack([*_wind(rows).values(), valid_hour - hours_of(rows["issue_time"])])
    return WeatherRuns(valid_hour, hours_of(rows["known_time"]), values)
