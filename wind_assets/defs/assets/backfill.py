"""The record of forecasts by hour, and filling its gaps."""

from dataclasses import replace
from datetime import UTC, datetime

import dagster as dg
import pandas as pd

from wind_assets.core.hours import hour_of, time_of, wall_clock
from wind_assets.defs.external import FLEET_FILES
from wind_assets.defs.issue_times import KEY_FORMAT, hourly_partitions, mark_issued
from wind_assets.defs.project import FLEET_TABLES, Project
from wind_assets.defs.runs import partitions_of
from wind_assets.defs.steps import NoWork, Written, asset
from wind_assets.errors import InputError
from wind_assets.fleet.fleet import Fleet
from wind_assets.operation.record import first_issue_time
from wind_assets.operation.runs import FILES_ARE_READ, RunRecord
from wind_assets.settings.sections import parse_moment

_CATCH_UP = pd.Timedelta(days=7)
_RECENT_H = 48
"""How far before its end the part of the files that an hourly forecast reads is enough."""
_MOST_HOURS = 366 * 24


@asset(
    group="serving",
    kind="time",
    also_reads=[
        *(*FLEET_FILES, "reference_files", *FLEET_TABLES, "reference_forecasts"),
        *("champions", "source_models", "recalibrations", "error_correlations"),
    ],
    also_writes=["forecasts", "explanations", "portfolio_forecasts", "outlooks"],
    waits_for_training=False,
    partitions=hourly_partitions,
    config={
        "since": dg.Field(str, is_required=False, description="The first hour, in a run that names no partition."),
        "until": dg.Field(str, is_required=False, description="The last hour, likewise."),
    },
)
def issue_times(context: dg.AssetExecutionContext, project: Project, run: RunRecord) -> Written | NoWork:
    """One partition for each hour, which is filled once that hour has its forecasts.

    Materialise a range to issue the hours that were missed. What was issued stays as it is.
    """
    from wind_assets.products.backfill import fill_forecasts, fill_totals, missing_hours, refuse_unfilled

    lake = project.lake
    lake.require("champions")
    keys = partitions_of(context)
    hours = [hour_of(datetime.strptime(key, KEY_FORMAT).replace(tzinfo=UTC)) for key in keys or ()]
    hours = hours or asked_hours(project, **context.op_execution_context.op_config)
    missing = missing_hours(lake, "forecasts", hours)
    if missing:
        fill_forecasts(lake, _fleet_for(project, run, missing), project.settings, missing)
    fill_totals(lake, project.recent_fleet.farms, project.settings, hours)
    unfilled = missing_hours(lake, "forecasts", hours)
    if unfilled or not keys:
        mark_issued(context.instance, project, sorted(set(hours) - set(unfilled)))
    refuse_unfilled(lake, hours)
    run.raise_faults()
    return Written({"hours_issued": len(missing)}) if keys else NoWork()


def asked_hours(project: Project, since: str | None = None, until: str | None = None) -> list[int]:
    """Unless they are given, those of the last week in which the lake was in service."""
    first, last = parse_moment(since, "--since"), parse_moment(until, "--until")
    last = last or project.recent_fleet.issue_time()
    first = first or min(max(last - _CATCH_UP, first_issue_time(project.lake) or last), last)
    if first > last:
        raise InputError(f"--since {first:%Y-%m-%d %H:%M} is after --until {last:%Y-%m-%d %H:%M}.")
    if last > wall_clock():
        raise InputError(f"--until {last:%Y-%m-%d %H:%M} UTC has not come yet, so that hour has not been missed.")
    if hour_of(last) - hour_of(first) >= _MOST_HOURS:
        raise InputError(f"--since {first:%Y-%m-%d} is over a year before --until. Backfill a year at a time.")
    return list(range(hour_of(first), hour_of(last) + 1))


def _fleet_for(project: Project, run: RunRecord, hours: list[int]) -> Fleet:
    now = project.settings.now
    if now and time_of(hours[-1]) > now:
        raise InputError(f"The setting `now` hides all after {now:%Y-%m-%d %H:%M} UTC, so no later hour can be issued.")
    intake = project.intake(only_recent=hour_of(project.recent_fleet.issue_time()) - hours[0] <= _RECENT_H)
    run.note({FILES_ARE_READ: intake.faults})
    references = project.references[0] if project.settings.models.use_reference else None
    return replace(intake.fleet, reference_forecasts=references)
