"""A forecast of the record with its explanation, from the lake alone, as a table and in words."""

from datetime import datetime

import numpy as np
import pandas as pd

from wind_assets.errors import InputError
from wind_assets.lake.store import Lake
from wind_assets.operation.record import issued_at
from wind_assets.service.explaining import explain

_SHOWN = {
    "power_mw": "forecast",
    "wind_speed_ms": "wind",
    "curve_mw": "curve",
    "available_mw": "available",
    "regime": "regime",
    "change_mw": "change",
    "wind_change_ms": "wind change",
    "actual_mw": "actual",
    "miss_mw": "miss",
    "miss_weather_mw": "weather",
    "miss_availability_mw": "availability",
    "miss_rest_mw": "rest",
}


def explanation_in(lake: Lake, farm_id: str, at: datetime | None, valid_time: datetime | None) -> pd.DataFrame:
    """Of the farm's latest forecast by the time `at`. With a `valid_time`, only that hour's row."""
    lake.require("forecasts")
    hour = valid_time and pd.Timestamp(valid_time).ceil("h")
    limits = [pd.Timestamp(time) for time in (at, hour and hour - pd.Timedelta(hours=1)) if time]
    forecast, earlier = _latest_two(lake, farm_id, min(limits, default=None))
    issue_time = forecast["issue_time"].iloc[0]
    stored = issued_at(lake, "explanations", issue_time).merge(forecast[["farm_id", "horizon_h", "created_at"]])
    table = explain(forecast, stored, earlier, _outcomes(lake, farm_id, issue_time))
    if hour and hour not in set(table["valid_time"]):
        raise InputError(f"No forecast of {farm_id} covers {_time(hour)}. The one before is of {_time(issue_time)}.")
    return table[table["valid_time"] == hour] if hour else table


def _latest_two(lake: Lake, farm_id: str, until: pd.Timestamp | None) -> tuple[pd.DataFrame, pd.DataFrame]:
    filters: list[tuple[str, str, object]] = [
        ("farm_id", "=", farm_id),
        *([("issue_time", "<=", until)] if until else []),
    ]
    rows = lake.read_weeks("forecasts", [])
    for week in reversed(lake.weeks("forecasts")):
        if rows["issue_time"].nunique() < 2 and not (until and week > until):
            rows = pd.concat([lake.read_weeks("forecasts", [week], filters=filters), rows], ignore_index=True)
    if rows.empty:
        farm_ids = ", ".join(lake.read_latest("forecasts")["farm_id"].unique())
        by = f" by {_time(until)}" if until else ""
        raise InputError(
            f"{lake.root / 'forecasts'}: has no forecast of {farm_id!r}{by}. The latest are of {farm_ids}."
        )
    age = rows["issue_time"].rank(method="dense", ascending=False)
    return rows[age == 1], rows[age == 2]


def _outcomes(lake: Lake, farm_id: str, issue_time: pd.Timestamp) -> pd.DataFrame:
    filters = [("farm_id", "=", farm_id), ("time", ">", issue_time)]
    readings = lake.read_or_empty("observations", filters=filters)
    outcomes = readings[["time"]].assign(
        actual_mw=readings["power_mw"],
        actual_wind_ms=pd.Series(np.hypot(readings["u100"], readings["v100"])).fillna(readings["wind_speed_ms"]),
    )
    available = lake.read_or_empty("availability", ["time", "available_mw"], filters)
    return outcomes.merge(available, how="left").rename(
        columns={"time": "valid_time", "available_mw": "actual_available_mw"}
    )


def in_words(table: pd.DataFrame) -> str:
    """What `wind-assets explain` prints."""
    first = table.iloc[0]
    lines = [f"{first['farm_id']}, issued {_time(first['issue_time'])} by the model {first['model_version']}."]
    for runs, rows in table.groupby("weather_runs", sort=False):
        ends_h = dict.fromkeys(map(str, rows["horizon_h"].iloc[[0, -1]]))
        lines.append(f"Weather runs for {' to '.join(ends_h)} h ahead: {runs}.")
    if pd.notna(first["reading_time"]):
        lines.append(f"Latest reading: {first['reading_mw']:,.1f} MW at {_time(first['reading_time'])}.")
    members = [str(name).removesuffix("_weight") for name in table.filter(like="_weight")]
    if not members:
        lines.append("Nothing more was stored with this forecast, as no model of this release made it.")
    if pd.notna(first["previous_issue_time"]):
        model = ", which another model made" if first["has_new_model"] else ""
        lines.append(f"Changes are since the issue of {_time(first['previous_issue_time'])}{model}.")
    lines.append("Power is in MW and wind in m/s. A member's median has its weight in brackets.")
    if table["miss_mw"].notna().any():
        lines.append("The miss is the actual less the forecast, split into weather, availability and the rest.")

    shown = table[list(_SHOWN)].dropna(axis=1, how="all").map("{:,.1f}".format, na_action="ignore")
    shown["regime"] = table["regime"].where(table["regime"] >= 0).map("{:.0f}".format, na_action="ignore")
    for place, name in enumerate(members, shown.columns.get_indexer(pd.Index(["regime"]))[0]):
        said = table[f"{name}_mw"].map("{:,.1f}".format) + table[f"{name}_weight"].map(" ({:.0%})".format)
        shown.insert(place, name, said.where(table[f"{name}_weight"] > 0))
    shown.insert(0, "hour ending, UTC", table["valid_time"].dt.strftime("%Y-%m-%d %H:%M"))
    shown = shown.rename(columns=_SHOWN).fillna("-")
    if len(shown) == 1:
        return "\n".join([*lines, "", shown.T.to_markdown(headers=(), tablefmt="plain", disable_numparse=True)])
    return "\n".join(
        [*lines, "", shown.to_markdown(index=False, tablefmt="simple", disable_numparse=True, stralign="right")]
    )


def _time(moment: datetime) -> str:
    return f"{moment:%Y-%m-%d %H:%M} UTC"
