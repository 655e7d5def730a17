"""The latest intraday forecast, as the top of the report draws it."""

from typing import Any

import pandas as pd

from wind_assets.lake.store import Lake
from wind_assets.report.details import listed

_HOUR = pd.Timedelta(hours=1)
_DRAWN = ["q05_mw", "q25_mw", "power_mw", "q75_mw", "q95_mw"]


def quarters_by_subject(lake: Lake, hour: pd.Timestamp, fine: pd.DataFrame | None) -> dict[tuple[str, Any], Any]:
    """By kind and name, with times in hours from the hourly forecast. A fleet of hourly readings has none."""
    span = [("issue_time", ">=", hour), ("issue_time", "<", hour + 6 * _HOUR)]
    farms = lake.read_days("intraday_forecasts", [hour, hour + 6 * _HOUR], filters=span)
    if farms["interpolated"].all():
        return {}
    issue_time = pd.DatetimeIndex(farms["issue_time"]).max()
    if fine is None:
        fine = lake.read_or_empty("fine_observations", filters=[("time", ">", issue_time - 6 * _HOUR)])
    fine = fine[fine["time"].between(issue_time - 4 * _HOUR, issue_time)]

    def drawn(rows: pd.DataFrame, readings: pd.DataFrame, note: str) -> dict[str, Any]:
        series = {name.removesuffix("_mw"): listed(rows.sort_values("lead_min")[name].to_numpy()) for name in _DRAWN}
        past = {
            "readH": ((readings["time"] - hour) / _HOUR).round(4).tolist(),
            "read": listed(readings["power_mw"].to_numpy()),
        }
        return {"quarters": {"issuedH": (issue_time - hour) / _HOUR, "note": note, **series, **past}}

    subjects: dict[tuple[str, Any], Any] = {}
    for farm_id, rows in farms[farms["issue_time"] == issue_time].groupby("farm_id"):
        note = "From its newest readings."
        if rows["interpolated"].all():
            note = "This is the hourly forecast, interpolated, as the farm has no fresh reading within the hour."
        subjects["farm", farm_id] = drawn(rows, fine[fine["farm_id"] == farm_id], note)
    for name, rows in lake.read_day("intraday_totals", issue_time).groupby("portfolio"):
        n_farms, n_interpolated = rows[["n_farms", "n_interpolated"]].iloc[0]
        note = f"{n_interpolated} of its {n_farms} farms are interpolated from their hourly forecasts."
        subjects["portfolio", name] = drawn(
            rows, fine.iloc[:0], note if n_interpolated else "From the newest readings."
        )
    return subjects
