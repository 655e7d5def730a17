"""A farm's rows of the fleet's tables as a `History`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Flags, Floats, Ints, fill, places_within
from wind_assets.core.hours import MICROSECONDS_PER_HOUR, hours_of, microseconds_of
from wind_assets.fleet.fine import POWER_RANGE
from wind_assets.fleet.history import WEATHER, History, WeatherRuns
from wind_assets.fleet.wind import EXTRA_SERIES, sea_roughness_m

FASTEST_MS = 70
_LONGEST_STEP_H = 6
_RUN_ORDER = ["issue_time", "valid_time"]


def _stated_speed_ms(rows: pd.DataFrame) -> Floats:
    speed_ms = np.hypot(rows["u100"].to_numpy(float), rows["v100"].to_numpy(float))
    return fill(speed_ms, rows["wind_speed_ms"].to_numpy(float)) if "wind_speed_ms" in rows else speed_ms


def _wind(rows: pd.DataFrame) -> dict[str, Floats]:
    u_ms = rows["u100"].to_numpy(float)
    v_ms = rows["v100"].to_numpy(float)
    speed_ms = _stated_speed_ms(rows)
    u_ms, v_ms, speed_ms = np.where(speed_ms <= FASTEST_MS, [u_ms, v_ms, speed_ms], np.nan)
    low_speed_ms = np.hypot(rows["u10"].to_numpy(float), rows["v10"].to_numpy(float))
    # The added metre per second keeps the ratio steady in a calm.
    return {"u": u_ms, "v": v_ms, "speed": speed_ms, "shear": (low_speed_ms + 1) / (speed_ms + 1)}


def power_runs(name: str, rows: pd.DataFrame, capacity_mw: float) -> WeatherRuns:
    rows = rows.sort_values(_RUN_ORDER)
    power = rows[["power_mw"]].to_numpy(float) / capacity_mw
    return WeatherRuns(name, hours_of(rows["valid_time"]), hours_of(rows["issue_time"]), power.clip(0, 1))


def vendor_runs(rows: pd.DataFrame, capacity_mw: float) -> tuple[WeatherRuns, ...]:
    return tuple(power_runs(str(name), own, capacity_mw) for name, own in (rows.groupby("vendor") if len(rows) else ()))


def history_of(farm_id: str, capacity_mw: float, observations: pd.DataFrame, weather: pd.DataFrame) -> History:
    hours = hours_of(observations["time"])
    first_hour = int(hours.min()) if len(hours) else 0
    n_hours = int(hours.max()) + 1 - first_hour if len(hours) else 0
    readings: dict[str, Floats] = {}
    for name, values in _readings(observations, capacity_mw).items():
        readings[name] = np.full(n_hours, np.nan)
        readings[name][hours - first_hour] = values
    by_provider = weather.groupby("provider") if len(weather) else ()
    providers = tuple(_weather_runs(str(name), rows) for name, rows in by_provider)
    return History(farm_id, capacity_mw, first_hour, readings, providers)


def _readings(rows: pd.DataFrame, capacity_mw: float) -> dict[str, Floats]:
    power = rows["power_mw"].to_numpy(float) / capacity_mw
    is_wild_power = (power < POWER_RANGE[0]) | (power > POWER_RANGE[1])
    is_wild_wind = rows["impossible"].to_numpy(bool) | (_stated_speed_ms(rows) > FASTEST_MS)
    marks = {name: rows[name].to_numpy(bool) for name in ("conflicting", "marked_curtailed", "marked_storm")}
    marks["out_of_range"] = is_wild_power | is_wild_wind

    readings = _wind(rows)
    readings["power"] = np.where(is_wild_power, np.nan, power)
    readings |= {name: mark.astype(float) for name, mark in marks.items() if mark.any()}
    readings["roughness"] = fill(rows["fsr"].to_numpy(float), sea_roughness_m(readings["speed"]))
    return readings


def _weather_runs(name: str, rows: pd.DataFrame) -> WeatherRuns:
    issue_h = _in_hours(rows["issue_time"])
    valid_h = _in_hours(rows["valid_time"])
    same_run = np.diff(issue_h) == 0
    if (np.where(same_run, np.diff(valid_h), np.diff(issue_h)) < 0).any():
        return _weather_runs(name, rows.sort_values(_RUN_ORDER))

    hourly = _Interpolation.of(valid_h, next_is_same_run=np.append(same_run, False))
    wind = hourly.apply(np.column_stack(list(_wind(rows).values())))
    lead_h = hourly.hours - hours_of(rows["issue_time"])[hourly.rows]
    known_hour = hours_of(rows["known_time"])[hourly.rows]
    order = np.argsort(known_hour, kind="stable")
    order = order[np.isfinite(wind[order, WEATHER.index("speed")])]
    extras = tuple(one for one in EXTRA_SERIES if one in rows and rows[one].notna().any())
    values = np.column_stack([wind, lead_h, *(hourly.apply(rows[[one]].to_numpy(float)) for one in extras)])
    return WeatherRuns(name, hourly.hours[order], known_hour[order], values[order], extras)


def _in_hours(times: "pd.Series[pd.Timestamp]") -> Floats:
    return np.asarray(microseconds_of(times) / MICROSECONDS_PER_HOUR)


@dataclass(frozen=True)
class _Interpolation:
    """The whole hours that some runs cover, in straight lines between the rows of each run."""

    hours: Ints
    rows: Ints
    """The row at or before each hour."""
    shares: Floats
    """How far each hour lies on the way to the next row."""

    @classmethod
    def of(cls, valid_h: Floats, next_is_same_run: Flags) -> Self:
        gap_h = np.append(np.diff(valid_h), np.inf)
        is_bridged = next_is_same_run & (gap_h <= _LONGEST_STEP_H)
        gap_h = np.where(is_bridged, gap_h, 1)
        first_hour = np.ceil(valid_h)
        n_until_next_row = np.ceil(valid_h + gap_h) - first_hour
        is_on_the_hour = valid_h == first_hour
        n_hours = np.where(is_bridged, n_until_next_row, is_on_the_hour).astype(int)
        rows = np.repeat(np.arange(len(valid_h)), n_hours)
        hours = first_hour[rows].astype(int) + places_within(rows)
        return cls(hours=hours, rows=rows, shares=(hours - valid_h[rows]) / gap_h[rows])

    def apply(self, values: Floats) -> Floats:
        hourly = values[self.rows]
        is_between = self.shares > 0
        earlier = self.rows[is_between]
        rise = np.nan_to_num(values[earlier + 1] - values[earlier])
        hourly[is_between] += self.shares[is_between, None] * rise
        return hourly


def with_references(histories: Mapping[str, History], references: pd.DataFrame | None) -> dict[str, History]:
    """The histories with their farms' rows of the table `reference_forecasts`, in place of any that they have."""
    rows = ByFarm(references)

    def advised(farm: History) -> History:
        reference = power_runs("reference", rows[farm.farm_id], farm.capacity_mw) if farm.farm_id in rows else None
        return replace(farm, reference=reference) if reference or farm.reference else farm

    return {farm_id: advised(farm) for farm_id, farm in histories.items()}


class ByFarm:
    """A table from which each farm's rows can be taken quickly."""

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
