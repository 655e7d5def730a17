"""The record of forecasts: when each was made, which was issued first, and which cannot belong in it."""

from collections.abc import Iterable

import pandas as pd

from wind_assets.core.hours import wall_clock
from wind_assets.fleet.quarantine import STRAY_GAP, possible_until
from wind_assets.lake.service_tables import FORECASTS
from wind_assets.lake.store import WEEK, Lake
from wind_assets.settings import Settings

_LIVE_WITHIN = pd.Timedelta(days=30)


def lake_time(lake: Lake, now: pd.Timestamp, settings: Settings) -> pd.Timestamp:
    """The latest of `now` and of the times that the lake has forecast from or has power for, strays apart.

    A forecast that was not made ahead of its own time counts even if this run's clock has not come so far.
    """
    until = min(possible_until(settings), now + STRAY_GAP)
    weeks = [week for week in lake.weeks("forecasts") if week <= now + STRAY_GAP]
    issued = lake.read_weeks("forecasts", weeks[-2:], ["issue_time", "created_at"])
    is_real = (issued["issue_time"] <= issued["created_at"]) & (issued["issue_time"] <= now + STRAY_GAP)
    metered = lake.read_or_empty("observations", ["time", "power_mw"], [("time", ">", now)]).dropna()["time"]
    times = pd.concat([issued["issue_time"][is_real | (issued["issue_time"] <= until)], metered[metered <= until]])
    return pd.Timestamp(max(now, times.max())) if len(times) else now


def stamped(forecasts: pd.DataFrame, lake_time: pd.Timestamp, *, backfilled: bool = False) -> pd.DataFrame:
    """A lake that lies far behind the clock is replaying old data, and has seen outcomes only up to its own time."""
    created_at = wall_clock()
    is_live = created_at - lake_time < _LIVE_WITHIN
    outcomes_until = max(created_at, lake_time) if is_live else lake_time
    return forecasts.assign(created_at=created_at, outcomes_until=outcomes_until, backfilled=backfilled)


def known_times(forecasts: pd.DataFrame) -> "pd.Series[pd.Timestamp]":
    """From when each could be acted on: when it was made or, in a replay of old data, its issue time."""
    created_at, issue_time = forecasts["created_at"], forecasts["issue_time"]
    return created_at.where((forecasts["outcomes_until"] >= created_at) & (created_at > issue_time), issue_time)


def first_issue_time(lake: Lake) -> pd.Timestamp | None:
    weeks = list(lake.weeks("forecasts"))[:1]
    return pd.DatetimeIndex(lake.read_weeks("forecasts", weeks, ["issue_time"])["issue_time"]).min() if weeks else None


def latest_issue_time(lake: Lake, table: str) -> pd.Timestamp:
    """Of a table that is kept by week. NaT if it is empty."""
    return pd.DatetimeIndex(lake.read_weeks(table, list(lake.weeks(table))[-1:], ["issue_time"])["issue_time"]).max()


def issued_at(lake: Lake, table: str, issue_time: pd.Timestamp | None = None) -> pd.DataFrame:
    """The rows of one issue time, or else of the latest."""
    if table == "explanations":
        return lake.read_day(table, issue_time or latest_issue_time(lake, "forecasts"))
    issue_time = issue_time or latest_issue_time(lake, table)
    weeks = [week for week in lake.weeks(table) if week <= issue_time][-1:]
    return lake.read_weeks(table, weeks, filters=[("issue_time", "=", issue_time)] if weeks else None)


def first_issued(lake: Lake, weeks: Iterable[pd.Timestamp]) -> pd.DataFrame:
    """One that was made ahead of its own issue time was a trial, and yields to any other."""
    weeks = list(weeks)
    issued = lake.read_weeks("forecasts", weeks)
    if not lake.weeks("replaced_forecasts").keys() & weeks:
        return issued
    rows = pd.concat([lake.read_weeks("replaced_forecasts", weeks), issued], ignore_index=True)
    rows["is_trial"] = rows["created_at"] < rows["issue_time"]
    rows = rows.sort_values(["is_trial", "created_at"], na_position="first", kind="stable")
    return rows.drop_duplicates(list(FORECASTS.key)).sort_index().drop(columns="is_trial")


def without_hindsight(forecasts: pd.DataFrame) -> pd.DataFrame:
    """Without those made by a backfill, after their outcome, or by a model that had seen later hours."""
    is_misdated = forecasts["trained_until"] > max(wall_clock(), forecasts["issue_time"].max()) + STRAY_GAP
    had_learned_later = (forecasts["trained_until"] > forecasts["issue_time"]) & ~is_misdated
    was_made_later = forecasts["outcomes_until"] >= forecasts["valid_time"]
    was_backfilled = forecasts.reindex(columns=["backfilled"])["backfilled"].isin([True])
    return forecasts[~had_learned_later & ~was_made_later & ~was_backfilled]


def lately_forecast(lake: Lake, now: pd.Timestamp, settings: Settings) -> set[str]:
    """The farms with a forecast in the `keep_departed_days` before the latest one, which an outage does not move."""
    kept = pd.Timedelta(days=settings.operation.keep_departed_days)
    weeks = [week for week in lake.weeks("forecasts") if week <= now]
    issued = lake.read_weeks("forecasts", weeks[-(kept // WEEK) - 2 :], ["farm_id", "issue_time"])
    issued = issued[issued["issue_time"] <= now]
    return set(issued.loc[issued["issue_time"] > issued["issue_time"].max() - kept, "farm_id"])
