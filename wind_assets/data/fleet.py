"""A fleet's clean tables, and their form as arrays."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from wind_assets.arrays import Flags, Floats, Ints, fill
from wind_assets.data.history import WEATHER, History, WeatherRuns
from wind_assets.data.hours import hours_of
from wind_assets.data.wind import sea_roughness_m
from wind_assets.lazy import lazy
from wind_assets.parallel import parallel_map

_POWER_RANGE = (-0.1, 1.25)
_FASTEST_MS = 70
_LONGEST_STEP_H = 6
_RUN_ORDER = ["issue_time", "valid_time"]


@dataclass(frozen=True)
class Fleet:
    """The tables of a fleet folder."""

    TABLES = ("farms", "observations", "weather_forecasts", "reference_forecasts")

    farms: pd.DataFrame
    observations: pd.DataFrame
    weather_forecasts: pd.DataFrame | None = None
    reference_forecasts: pd.DataFrame | None = None

    @lazy
    def histories(self) -> dict[str, History]:
        readings, weather, references = (
            _ByFarm(table) for table in (self.observations, self.weather_forecasts, self.reference_forecasts)
        )

        def history(farm: dict[Any, Any]) -> History:
            farm_id, capacity_mw = farm["farm_id"], farm["capacity_mw"]
            by_provider = weather[farm_id].groupby("provider") if farm_id in weather else ()
            providers = [_weather_runs(str(name), rows) for name, rows in by_provider]
            reference = _reference_runs(references[farm_id], capacity_mw) if farm_id in references else None
            return replace(_history(farm_id, capacity_mw, readings[farm_id], providers), reference=reference)

        return {farm.farm_id: farm for farm in parallel_map(history, self.farms.to_dict("records"), local=True)}

    @property
    def newest_observation(self) -> pd.Timestamp:
        measured = self.observations.filter(["power_mw", "u100", "wind_speed_ms"]).notna().any(axis=1)
        return pd.DatetimeIndex(self.observations["time"])[measured].max()

    def with_weather_from(self, moment: pd.Timestamp) -> "Fleet":
        """Without the runs that end before `moment`, which spares a forecast most of its arrays."""
        if (weather := self.weather_forecasts) is None:
            return self
        # Each provider's last row stays, so that one that has fallen silent is still known.
        is_last = (weather[["farm_id", "provider"]] != weather[["farm_id", "provider"]].shift(-1)).any(axis=1)
        return replace(self, weather_forecasts=weather[(weather["valid_time"] >= moment) | is_last])

    def mended(self, stored: "Fleet", farm_ids: Collection[str]) -> "Fleet":
        """With the rows of `stored` wherever one of these farms has none."""

        def mend(table: pd.DataFrame | None, earlier: pd.DataFrame | None) -> pd.DataFrame:
            absent = set(farm_ids) - (set() if table is None else set(table["farm_id"].unique()))
            parts = [table, None if earlier is None else earlier[earlier["farm_id"].isin(absent)]]
            return pd.concat(parts).sort_values("farm_id", kind="stable", ignore_index=True)

        farms = mend(self.farms.dropna(subset="capacity_mw"), stored.farms)
        weather = mend(self.weather_forecasts, stored.weather_forecasts)
        return Fleet(
            farms=farms,
            observations=mend(self.observations, stored.observations),
            weather_forecasts=weather if len(weather) else None,
            reference_forecasts=mend(self.reference_forecasts, stored.reference_forecasts),
        )

    def place_of(self, farm_id: str) -> str:
        """Where a farm's observations were read from, for a message."""
        return str(self.farms.set_index("farm_id").loc[farm_id, "files"])


class _ByFarm:
    def __init__(self, table: pd.DataFrame | None) -> None:
        self._table = pd.DataFrame({"farm_id": []}) if table is None else table
        self._positions: dict[Any, Any] = self._table.groupby("farm_id", sort=False).indices

    def __contains__(self, farm_id: str) -> bool:
        return farm_id in self._positions

    def __getitem__(self, farm_id: str) -> pd.DataFrame:
        """A farm's rows, without a copy where they lie together, as they usually do."""
        positions = self._positions.get(farm_id, ())
        if len(positions) and positions[-1] - positions[0] + 1 == len(positions):
            return self._table.iloc[positions[0] : positions[-1] + 1]
        return self._table.iloc[list(positions)]


def _stated_speed_ms(rows: pd.DataFrame) -> Floats:
    speed_ms = np.hypot(rows["u100"].to_numpy(float), rows["v100"].to_numpy(float))
    return fill(speed_ms, rows["wind_speed_ms"].to_numpy(float)) if "wind_speed_ms" in rows else speed_ms


def _wind(rows: pd.DataFrame) -> dict[str, Floats]:
    u_ms, v_ms = rows["u100"].to_numpy(float), rows["v100"].to_numpy(float)
    speed_ms = _stated_speed_ms(rows)
    u_ms, v_ms, speed_ms = np.where(speed_ms <= _FASTEST_MS, [u_ms, v_ms, speed_ms], np.nan)
    low_speed_ms = np.hypot(rows["u10"].to_numpy(float), rows["v10"].to_numpy(float))
    # The added metre per second keeps the ratio steady in a calm.
    return {"u": u_ms, "v": v_ms, "speed": speed_ms, "shear": (low_speed_ms + 1) / (speed_ms + 1)}


def _history(farm_id: str, capacity_mw: float, rows: pd.DataFrame, providers: list[WeatherRuns]) -> History:
    hours = hours_of(rows["time"])
    first_hour, last_hour = (int(hours.min()), int(hours.max())) if len(hours) else (0, -1)
    power = rows["power_mw"].to_numpy(float) / capacity_mw
    wild_power = (power < _POWER_RANGE[0]) | (power > _POWER_RANGE[1])
    columns = _wind(rows) | {"power": np.where(wild_power, np.nan, power)}
    marks = {name: rows[name].to_numpy(bool) for name in ("conflicting", "marked_curtailed", "marked_storm")}
    wild_wind = rows["impossible"].to_numpy(bool) | (_stated_speed_ms(rows) > _FASTEST_MS)
    columns |= {
        name: 1.0 * mark for name, mark in (marks | {"out_of_range": wild_power | wild_wind}).items() if mark.any()
    }
    columns["roughness"] = fill(rows["fsr"].to_numpy(float), sea_roughness_m(columns["speed"]))
    readings: dict[str, Floats] = {}
    for name, values in columns.items():
        readings[name] = np.full(last_hour - first_hour + 1, np.nan)
        readings[name][hours - first_hour] = values
    return History(farm_id, capacity_mw, first_hour, readings, tuple(providers))


def _weather_runs(name: str, rows: pd.DataFrame) -> WeatherRuns:
    issue_step, valid_step = (np.diff(rows[time].to_numpy("datetime64[us]").view(int)) for time in _RUN_ORDER)
    if (np.where(issue_step == 0, valid_step, issue_step) < 0).any():
        return _weather_runs(name, rows.sort_values(_RUN_ORDER))
    issue_hour, known_hour = hours_of(rows["issue_time"]), hours_of(rows["known_time"])
    valid_h = rows["valid_time"].to_numpy("datetime64[us]").view(int) / 3.6e9
    before, valid_hour, share = _whole_hours(valid_h, np.append(False, issue_step == 0))
    wind = np.column_stack(list(_wind(rows).values()))
    between, earlier = share > 0, before[share > 0]
    wind, rise = wind[before], np.nan_to_num(wind[earlier + 1] - wind[earlier])
    wind[between] += share[between, None] * rise
    order = np.argsort(known_hour[before], kind="stable")
    order = order[np.isfinite(wind[order, WEATHER.index("speed")])]
    values = np.column_stack([wind, valid_hour - issue_hour[before]])
    return WeatherRuns(name, valid_hour[order], known_hour[before][order], values[order])


def _reference_runs(rows: pd.DataFrame, capacity_mw: float) -> WeatherRuns:
    rows = rows.sort_values(_RUN_ORDER)
    power = rows[["power_mw"]].to_numpy(float) / capacity_mw
    return WeatherRuns("reference", hours_of(rows["valid_time"]), hours_of(rows["issue_time"]), power.clip(0, 1))


def _whole_hours(valid_h: Floats, continues: Flags) -> tuple[Ints, Ints, Floats]:
    """A run's whole hours, each with the row at or before it and its share of the way to the next row."""
    step_h = np.append(np.diff(valid_h), np.inf)
    bridged = np.append(continues[1:], False) & (step_h <= _LONGEST_STEP_H)
    counts = np.where(bridged, np.ceil(valid_h + np.where(bridged, step_h, 0)) - np.ceil(valid_h), valid_h % 1 == 0)
    before = np.repeat(np.arange(len(valid_h)), counts.astype(int))
    hours = np.ceil(valid_h[before]).astype(int) + np.arange(len(before)) - np.searchsorted(before, before)
    return before, hours, (hours - valid_h[before]) / np.where(bridged, step_h, 1)[before]
