"""The service at a glance, from the lake alone."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from wind_assets.core.hours import hour_of, wall_clock
from wind_assets.fleet.feeds import newest_hours
from wind_assets.fleet.fleet import Fleet
from wind_assets.fleet.history import History
from wind_assets.fleet.quarantine import STRAY_GAP
from wind_assets.lake.store import Lake
from wind_assets.operation.alerts import Alerts
from wind_assets.operation.last_good import LastGood
from wind_assets.service.champions import serving_versions
from wind_assets.settings import Settings

_STATE = "feeds"
_FEEDS = ("power", "wind", "weather")
_SHOWN = ["farm_id", "issue_time", "horizon_h", "basis", "created_at"]


@dataclass(frozen=True)
class Status:
    """What `wind-assets status` prints: a row for each farm, and the open problems."""

    farms: pd.DataFrame
    problems: list[str]
    """Whatever needs a person."""


def note_feeds(lake: Lake, fleet: Mapping[str, History], issue_hour: int) -> None:
    """The hourly forecast reads the fleet folder, whose newest rows reach the lake's tables only at night."""
    lake.state.write(_STATE, {farm_id: newest_hours(farm, issue_hour) for farm_id, farm in fleet.items()})


def status_of(lake: Lake, settings: Settings) -> Status:
    lake.require("champions")
    champions = serving_versions(lake.read("champions"))
    farm_ids = list(LastGood(lake).farms()["farm_id"])
    latest = _latest_forecasts(lake, farm_ids)
    feeds = lake.state.read(_STATE) or _stored_feeds(lake)
    problems = [f"{alert.kind}, since {alert.since[:16]}: {alert.text}" for alert in Alerts(lake).current()]
    rows = []
    late = []
    for farm_id in farm_ids:
        row = {"farm": farm_id, "champion": champions.get(farm_id)}
        forecast = latest.get(farm_id)
        if forecast is not None:
            issue_time = forecast["issue_time"].iloc[0]
            row["latest forecast (UTC)"] = f"{issue_time:%Y-%m-%d %H:%M}"
            row["basis"] = ", ".join(forecast["basis"].unique())
            ages_h = {feed: hour_of(issue_time) - hour for feed, hour in feeds.get(farm_id, {}).items()}
            row |= {f"{feed} age": f"{max(age_h, 0)} h" for feed, age_h in ages_h.items()}
        if forecast is None or _age_h(forecast) > settings.operation.late_after_h:
            late.append(farm_id)
        rows.append(row)
    if late:
        problems.append(
            f"No forecast has been made in the last {settings.operation.late_after_h:g} h: {', '.join(late)}."
        )
    columns = ["farm", "latest forecast (UTC)", "basis", *(f"{feed} age" for feed in _FEEDS), "champion"]
    return Status(pd.DataFrame(rows, columns=columns).astype(object).fillna("-"), problems)


def _latest_forecasts(lake: Lake, farm_ids: list[str]) -> dict[str, pd.DataFrame]:
    latest: dict[str, pd.DataFrame] = {}
    for week in reversed(lake.weeks("forecasts")):
        rows = lake.read_weeks("forecasts", [week], _SHOWN).sort_values("horizon_h")
        for farm_id, issued in rows.groupby("farm_id"):
            latest.setdefault(str(farm_id), issued[issued["issue_time"] == issued["issue_time"].max()])
        if latest.keys() >= set(farm_ids):
            break
    return latest


def _age_h(forecast: pd.DataFrame) -> float:
    """Since it was made, which a row of format 1 does not say. One for a date far in the future is as good as none."""
    issue_time = forecast["issue_time"].iloc[0]
    made_at = forecast["created_at"].fillna(issue_time).iloc[0]
    is_misdated = made_at > wall_clock() + STRAY_GAP
    return float("inf") if is_misdated else float((wall_clock() - made_at) / pd.Timedelta(hours=1))


def _stored_feeds(lake: Lake) -> dict[str, dict[str, int]]:
    fleet = Fleet(*map(lake.read_or_empty, ("farms", "observations", "weather_forecasts")))
    return {farm_id: newest_hours(farm, hour_of(wall_clock())) for farm_id, farm in fleet.histories.items()}
