"""Filling the gaps in a lake's record of forecasts, totals and outlooks. Nothing that was issued is replaced."""

import logging
from collections.abc import Collection, Sequence

import pandas as pd

from wind_assets.core.hours import hours_of, time_of
from wind_assets.errors import InputError, counted
from wind_assets.fleet.fleet import Fleet
from wind_assets.lake.store import WEEK, Lake
from wind_assets.operation.record import lake_time, stamped
from wind_assets.products.issued import Issued
from wind_assets.service.backfill import reissue
from wind_assets.settings import Settings

log = logging.getLogger(__name__)


def missing_hours(lake: Lake, table: str, hours: Collection[int]) -> list[int]:
    """Those of these issue hours for which a table that is kept by week has no row."""
    if not hours:
        return []
    weeks = [week for week in lake.weeks(table) if time_of(min(hours)) - WEEK < week <= time_of(max(hours))]
    present = hours_of(lake.read_weeks(table, weeks, ["issue_time"])["issue_time"].drop_duplicates())
    return sorted(set(hours) - set(present.tolist()))


def fill_forecasts(lake: Lake, fleet: Fleet, settings: Settings, hours: Sequence[int]) -> None:
    """Each day's are written when they are made, so a backfill that is cut short loses little."""
    source_version = lake.read("source_models")["model_version"].iloc[0]
    champions, recalibrations = lake.read("champions"), lake.read_or_empty("recalibrations")
    latest_time = lake_time(lake, time_of(hours[-1]), settings)
    for issued in reissue(fleet, hours, settings, champions, source_version, lake.weights, recalibrations):
        forecasts = stamped(issued.forecasts, latest_time, backfilled=True)
        # Another run may have issued one of them meanwhile.
        still_missing = missing_hours(lake, "forecasts", set(hours_of(forecasts["issue_time"]).tolist()))
        explanations = issued.explanations.assign(created_at=forecasts["created_at"].iloc[0])
        for table, rows in (("explanations", explanations), ("forecasts", forecasts)):
            lake.write(table, rows[pd.Index(hours_of(rows["issue_time"])).isin(still_missing)], only_missing=True)
        for finding in (issued.fallbacks | issued.faults).values():
            log.warning("%s", finding)
        last = f"{forecasts['issue_time'].max():%Y-%m-%d %H:%M}"
        log.info("Issued %s, up to %s UTC", counted(len(still_missing), "hour"), last)


def fill_totals(lake: Lake, farms: pd.DataFrame, settings: Settings, hours: Collection[int]) -> None:
    """For those of these hours that have forecasts and no totals. Outlooks go first, as in every run."""
    unissued = missing_hours(lake, "forecasts", hours)
    waiting = [hour for hour in missing_hours(lake, "portfolio_forecasts", hours) if hour not in unissued]
    for first in range(0, len(waiting), 24):
        issues = (Issued(lake, farms, settings, time_of(hour)) for hour in waiting[first : first + 24])
        outlooks, totals = zip(*((one.outlooks(), one.totals()) for one in issues), strict=True)
        lake.write("outlooks", pd.concat(outlooks, ignore_index=True), only_missing=True)
        lake.write("portfolio_forecasts", pd.concat(totals, ignore_index=True), only_missing=True)


def refuse_unfilled(lake: Lake, hours: Collection[int]) -> None:
    unfilled = missing_hours(lake, "forecasts", hours)
    if unfilled:
        first, last = (f"{time_of(hour):%Y-%m-%d %H:%M}" for hour in (unfilled[0], unfilled[-1]))
        raise InputError(
            f"{counted(len(unfilled), 'hour')} from {first} to {last} UTC could not be issued, "
            "as there was neither a model nor any power then."
        )
