"""Explaining a forecast: what it was made from, what changed since the issue before, and where its miss came from."""

from collections.abc import Mapping
from datetime import UTC, datetime
from functools import cache
from itertools import chain
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Flags, Floats, Ints, fill
from wind_assets.core.hours import hours_of
from wind_assets.fleet.history import LONG_AGO, WEATHER, History
from wind_assets.fleet.prepared import PreparedFarm
from wind_assets.lake.tables import SCHEMAS
from wind_assets.models.capacity import available_capacity
from wind_assets.models.features.tasks import USES_WEATHER

if TYPE_CHECKING:
    from wind_assets.models.features.cases import Cases
    from wind_assets.models.model import Model, Voice

_CURVE_SPEEDS_MS = np.arange(41.0)
_ADVISERS = {"own_power": "own_trees", "reference_power": "reference"}
_OF_THE_FORECAST = [
    *("farm_id", "issue_time", "valid_time", "horizon_h", "power_mw", "q05_mw", "q95_mw", "basis"),
    *("wind_speed_ms", "available_mw", "regime", "model_version"),
]
_CHANGES = {"power_mw": "change_mw", "wind_speed_ms": "wind_change_ms", "available_mw": "available_change_mw"}


def grounds_of(model: "Model", farm: History, cases: "Cases", voices: Mapping[str, "Voice"]) -> dict[str, Any]:
    """The columns of `explanations` for one farm's forecasts, without `created_at`."""
    issue_hours = cases["issue_hour"].to_numpy()
    horizons_h = cases["horizon_h"].to_numpy()
    uses_power = np.isfinite(cases["x_reach_h"].to_numpy())
    reading_hours = farm.last_power_hour(issue_hours)
    speed_ms = cases["speed_ms"].to_numpy(float)
    cut_out = model.cut_out_for(cases)
    on_curve = np.minimum(cases["x_expected_power"].to_numpy(float), cut_out.running(speed_ms, np.zeros(1))[:, 0])
    curve = np.minimum(
        model.site.measured_curve.for_any_direction(_CURVE_SPEEDS_MS),
        cut_out.running(_CURVE_SPEEDS_MS, np.zeros(1))[:, 0],
    )
    said = [
        (_ADVISERS.get(name, name), (farm.capacity_mw * voice.median).round(3).tolist(), voice.weight.round(4).tolist())
        for name, voice in voices.items()
    ]
    return {
        "farm_id": np.full(len(cases), farm.farm_id, object),
        "issue_hour": issue_hours,
        "horizon_h": horizons_h,
        "weather_runs": _runs_used(farm, issue_hours, issue_hours + horizons_h, np.isfinite(speed_ms)),
        "reading_hour": np.where(uses_power, reading_hours, np.nan),
        "reading_mw": np.where(uses_power, farm.at("power", reading_hours) * farm.capacity_mw, np.nan),
        "curve_mw": on_curve * available_capacity(cases) * farm.capacity_mw,
        "members": [
            [{"name": name, "median_mw": mw[row], "weight": weight[row]} for name, mw, weight in said if weight[row]]
            for row in range(len(cases))
        ],
        "measured_curve": [curve.round(4).tolist() if horizon_h == 1 else None for horizon_h in horizons_h],
    }


def _run_hours(farm: History, issue_hours: Ints, valid_hours: Ints) -> dict[str, Floats]:
    lead = [WEATHER.index("lead_h")]
    return {runs.name: valid_hours - runs.newest(issue_hours, valid_hours, lead)[0] for runs in farm.providers}


def weather_ages_h(farm: History, cases: "Cases") -> Floats:
    """From the start of the newest run that each case uses to its issue hour. NaN where it uses none."""
    issue_hours = cases["issue_hour"].to_numpy()
    run_hours = _run_hours(farm, issue_hours, issue_hours + cases["horizon_h"].to_numpy())
    newest = np.fmax.reduce([np.full(len(cases), np.nan), *run_hours.values()])
    return np.where(USES_WEATHER[cases["task"].cat.codes], issue_hours - newest, np.nan)


def _runs_used(farm: History, issue_hours: Ints, valid_hours: Ints, uses_weather: Flags) -> list[str | None]:
    run_hours = _run_hours(farm, issue_hours, valid_hours)

    @cache
    def words(hours: tuple[float, ...]) -> str:
        used = ((name, hour) for name, hour in zip(run_hours, hours, strict=True) if hour > LONG_AGO)
        return ", ".join(f"{name} {datetime.fromtimestamp(3600 * hour, UTC):%Y-%m-%d %H:%M}" for name, hour in used)

    rows = fill(np.reshape(list(run_hours.values()), (-1, len(valid_hours))), LONG_AGO).T.tolist()
    return [words(tuple(row)) if is_used else None for row, is_used in zip(rows, uses_weather, strict=True)]


def explanations_of(grounds: list[dict[str, Any]]) -> pd.DataFrame:
    """From each farm's `grounds_of`."""
    if not grounds:
        return SCHEMAS["explanations"].conformed()
    table = pd.DataFrame({name: list(chain(*(farm[name] for farm in grounds))) for name in grounds[0]})
    times = {
        f"{name}_time": pd.to_datetime(3600 * table[f"{name}_hour"], unit="s", utc=True)
        for name in ("issue", "reading")
    }
    return table.assign(**times).drop(columns=["issue_hour", "reading_hour"])


def explain(
    forecast: pd.DataFrame, explanations: pd.DataFrame, earlier: pd.DataFrame, outcomes: pd.DataFrame
) -> pd.DataFrame:
    """A row for each horizon of one farm's forecast, from that farm's rows of the lake's tables.

    `earlier` is the issue before. `outcomes` has `valid_time`, `actual_mw`, `actual_wind_ms` and `actual_available_mw`.
    """
    grounds = explanations[["horizon_h", "weather_runs", "reading_time", "reading_mw", "curve_mw"]]
    table = forecast[_OF_THE_FORECAST].sort_values("horizon_h").merge(grounds, how="left")
    for horizon_h, voices in zip(explanations["horizon_h"], explanations["members"], strict=True):
        for voice in () if voices is None else voices:
            columns = [f"{voice['name']}_mw", f"{voice['name']}_weight"]
            table.loc[table["horizon_h"] == horizon_h, columns] = voice["median_mw"], voice["weight"]
    table = table.fillna(dict.fromkeys(table.filter(like="_weight"), 0))

    before = earlier.set_index("valid_time").reindex(table["valid_time"]).set_axis(table.index)
    table["previous_issue_time"] = before["issue_time"]
    for column, change in _CHANGES.items():
        table[change] = table[column] - before[column]
    table["has_new_model"] = before["model_version"].notna() & (before["model_version"] != table["model_version"])

    curves = explanations["measured_curve"].dropna()
    return _with_miss(table.merge(outcomes, how="left"), np.array(curves.iloc[0]) if len(curves) else None)


def _with_miss(table: pd.DataFrame, measured_curve: Floats | None) -> pd.DataFrame:
    """The outcome less the forecast, in three parts. One that the data cannot show is missing, and is in the rest."""
    miss_mw = table["actual_mw"] - table["power_mw"]
    share = np.nan if measured_curve is None else np.interp(table["actual_wind_ms"], _CURVE_SPEEDS_MS, measured_curve)
    weather_mw = share * table["available_mw"] - table["power_mw"]
    # Missing turbines cost what they would have made in the wind that really blew.
    possible_share = (table["power_mw"] + weather_mw.fillna(0)) / table["available_mw"].where(table["available_mw"] > 0)
    possible_share = possible_share.fillna(table["actual_mw"] / table["actual_available_mw"]).clip(0, 1)
    availability_mw = possible_share * (table["actual_available_mw"] - table["available_mw"])
    parts = pd.DataFrame({"miss_weather_mw": weather_mw, "miss_availability_mw": availability_mw})[miss_mw.notna()]
    return table.assign(miss_mw=miss_mw).join(parts).assign(miss_rest_mw=miss_mw - parts.sum(axis=1))


def outcomes_of(farm: PreparedFarm, valid_times: "pd.Series[pd.Timestamp]") -> pd.DataFrame:
    """What `explain` takes of a farm's later hours."""
    metered = farm.metered
    hours = hours_of(valid_times)
    estimated = pd.Series(farm.available, metered.hours).reindex(hours).to_numpy()
    return pd.DataFrame(
        {
            "valid_time": valid_times.array,
            "actual_mw": metered.at("power", hours) * metered.capacity_mw,
            "actual_wind_ms": metered.at("speed", hours),
            "actual_available_mw": np.minimum(estimated, metered.plan.ceiling(hours, hours)) * metered.capacity_mw,
        }
    )
