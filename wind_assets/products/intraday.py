"""The intraday forecast: quantiles for each quarter hour of the next six hours, as tables in MW."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Floats, Ints
from wind_assets.core.hours import times_of_seconds
from wind_assets.errors import Findings, InputError, cause_of
from wind_assets.fleet.fleet import Fleet, with_power_kind
from wind_assets.fleet.history import History
from wind_assets.fleet.intraday import intraday_farms
from wind_assets.models.distribution import QUANTILE_COLUMNS, with_mean
from wind_assets.models.model import Model
from wind_assets.models.quantiles import MEDIAN
from wind_assets.models.within_hour import WithinHour
from wind_assets.models.within_hour.latest import latest_of
from wind_assets.models.within_hour.spans import N_HOURS, Quarters
from wind_assets.service.recalibration import recalibrated
from wind_assets.settings import Settings
from wind_assets.storable import Store

_OF_THE_HOUR = ["model_version", "trained_until"]


@dataclass(frozen=True)
class Intraday:
    """A fleet's forecasts of one quarter hour, and why no model could make them, if none could."""

    forecasts: pd.DataFrame
    fallbacks: Findings


def issue_intraday(
    fleet: Fleet,
    issue_time: pd.Timestamp,
    hourly: pd.DataFrame,
    source: tuple[Store, str],
    settings: Settings,
    recalibrations: pd.DataFrame | None = None,
) -> Intraday:
    """The rows of `intraday_forecasts`, from the rows of `forecasts` for the hour that has begun."""
    farms = intraday_farms(fleet, issue_time, settings)
    hourly = _first_hours(hourly[hourly["farm_id"].isin(farms)], issue_time)
    issue_s = np.array([int(issue_time.timestamp())])
    latest = latest_of(farms.values(), farms, issue_s)
    model = None
    fallbacks = {}
    try:
        if any(np.isfinite(own["power"]).any() for own in latest.values()):
            model = _within_hour_of(*source, settings.seed)
    except Exception as error:  # noqa: BLE001 - whatever it is, the hourly forecast can stand in
        fallbacks["intraday"] = f"The intraday forecast is only interpolated, since its model failed. {cause_of(error)}"

    quantiles_mw = hourly[QUANTILE_COLUMNS].to_numpy(float).reshape(-1, 1, N_HOURS, len(QUANTILE_COLUMNS))
    speeds_ms = hourly["wind_speed_ms"].to_numpy(float).reshape(-1, 1, N_HOURS)
    parts = []
    for place, farm_id in enumerate(hourly["farm_id"].to_numpy()[::N_HOURS]):
        farm = farms[farm_id]
        shares = quantiles_mw[place] / farm.capacity_mw
        quarters = Quarters.of(farm, latest.get(farm_id), issue_s, shares, speeds_ms[place])
        parts.append(quarter_columns(farm, quarters, model) | {"hour": N_HOURS * place + quarters.hours})
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    hours = hourly.take(columns.pop("hour"))
    columns["available_mw"] = np.fmin(columns["available_mw"], hours["available_mw"].to_numpy(float))
    table = quarter_table(columns | {name: hours[name].array for name in ("farm_id", *_OF_THE_HOUR)})
    if recalibrations is not None and len(recalibrations):
        table = recalibrated(table, recalibrations)
    return Intraday(with_power_kind(with_mean(table), fleet.farms), fallbacks)


def _first_hours(hourly: pd.DataFrame, issue_time: pd.Timestamp) -> pd.DataFrame:
    hour = issue_time.floor("h")
    rows = hourly[(hourly["issue_time"] == hour) & (hourly["horizon_h"] <= N_HOURS)]
    rows = rows.drop_duplicates(["farm_id", "horizon_h"]).sort_values(["farm_id", "horizon_h"])
    if rows.empty or len(rows) != N_HOURS * rows["farm_id"].nunique():
        raise InputError(
            f"An intraday forecast for {issue_time:%Y-%m-%d %H:%M} UTC needs the first {N_HOURS} hours of the "
            f"forecasts that were issued at {hour:%H:%M}."
        )
    return rows.reindex(columns=rows.columns.union(["wind_speed_ms", "available_mw"]))


@lru_cache(maxsize=2)
def _within_hour_of(weights: Store, version: str, seed: int) -> WithinHour:
    """A source model from before the fleet had fine readings has none, until the next night."""
    source = Model.load(weights, version)
    if source.within_hour:
        return source.within_hour
    from wind_assets.models.within_hour_learning import learn_within_hour

    return learn_within_hour(source, {}, seed)


def quarter_columns(farm: History, quarters: Quarters, model: WithinHour | None) -> dict[str, Any]:
    """For `quarter_table`, as plain arrays, since a table for each farm would take longer than its forecast."""
    is_read = np.isfinite(quarters.latest["power"]) & (model is not None)
    quantiles = np.where(is_read[:, None], quarters.forecast(model.quarters if model else None), quarters.interpolated)
    read_s, power = newest_readings(farm, quarters.issue_s)
    return {
        "issue_s": quarters.issue_s,
        "end_s": quarters.end_s,
        "read_s": read_s,
        "quantiles_mw": quantiles * farm.capacity_mw,
        "reading_mw": power * farm.capacity_mw,
        "available_mw": quarters.latest["ceiling"] * farm.capacity_mw,
        "interpolated": ~is_read,
    }


def newest_readings(farm: History, issue_s: Ints) -> tuple[Ints, Floats]:
    """The end and the power of the newest fine reading at each moment, however old. The power is NaN with none."""
    if farm.fine is None:
        return issue_s, np.full(len(issue_s), np.nan)
    places = farm.fine.newest(issue_s)
    return farm.fine.end_s[places], np.where(places >= 0, farm.fine.power[places], np.nan)


def quarter_table(columns: Mapping[str, Any]) -> pd.DataFrame:
    rest = dict(columns)
    issue_s, end_s, read_s, quantiles_mw = (rest.pop(name) for name in ("issue_s", "end_s", "read_s", "quantiles_mw"))
    times = {
        "issue_time": times_of_seconds(issue_s),
        "valid_time": times_of_seconds(end_s),
        "lead_min": (end_s - issue_s) // 60,
        "reading_time": times_of_seconds(read_s).where(np.isfinite(rest["reading_mw"])),
        "power_mw": quantiles_mw[:, MEDIAN],
    }
    return pd.DataFrame(times | dict(zip(QUANTILE_COLUMNS, quantiles_mw.T, strict=True)) | rest)
