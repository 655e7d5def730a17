"""From the fleet folder to tables."""

from datetime import timedelta

import dagster as dg
import pandas as pd

from wind_assets.defs.deployment import Names
from wind_assets.defs.external import FLEET_FILES
from wind_assets.defs.metadata import markdown, read_as
from wind_assets.defs.project import Project
from wind_assets.defs.runs import register_farms
from wind_assets.defs.steps import Table, asset
from wind_assets.fleet.fleet import Fleet
from wind_assets.fleet.prepared import PreparedFleet, shares_of
from wind_assets.fleet.quality import FLAGS, quality_table, shifted_farms
from wind_assets.operation.intake import note_taken_in
from wind_assets.operation.runs import SOURCES_HAVE_HISTORY, RunRecord
from wind_assets.reading.folder import undelayed_providers

_OF_THE_FLEET = ["farms", "earlier_fleet"]
"""The rows that were last taken in stand in for a broken file."""
_DELAYED = "runs_have_a_delay"
_NIGHTLY = dg.FreshnessPolicy.time_window(warn_window=timedelta(hours=26), fail_window=timedelta(hours=50))


@asset(group="data", also_reads=["earlier_fleet"])
def farms(context: dg.AssetExecutionContext, project: Project, run: RunRecord, files: Fleet) -> Table:
    run.note({SOURCES_HAVE_HISTORY: project.check_sources()})
    table = files.farms
    register_farms(context.instance, Names(project.name), table)
    listed = markdown(table[["farm_id", "capacity_mw", "role", "power_kind"]])
    return Table(table, {"farms": listed} | read_as(files.read_as.get("farms", ())))


@asset(group="data", also_reads=_OF_THE_FLEET, freshness=_NIGHTLY)
def observations(project: Project, run: RunRecord, files: Fleet) -> Table:
    table = files.observations
    span = {"first": str(table["time"].min()), "newest": str(files.newest_observation)}
    return Table(
        table,
        metadata=span | read_as(files.read_as.get("observations", ())),
        once_written=lambda: note_taken_in(project.lake, files, is_sound=not run.faults),
    )


@asset(group="data", also_reads=_OF_THE_FLEET)
def fine_observations(files: Fleet) -> Table:
    return Table(pd.DataFrame() if files.fine_observations is None else files.fine_observations)


@asset(
    group="data",
    also_reads=_OF_THE_FLEET,
    warns={_DELAYED: "No provider has its runs stamped at synoptic hours and lacks an `nwp_delay_h`."},
)
def weather_forecasts(project: Project, files: Fleet) -> Table:
    table = files.weather_forecasts
    if table is None:
        return Table(pd.DataFrame(), findings={_DELAYED: {}}, raises_no_alert=[_DELAYED])
    runs = {"providers": sorted(table["provider"].unique()), "newest_run": str(table["issue_time"].max())}
    return Table(
        table,
        metadata=runs | read_as(files.read_as.get("weather_forecasts", ())),
        findings={_DELAYED: {} if project.is_simulated else undelayed_providers(table, project.settings)},
        raises_no_alert=[_DELAYED],
    )


@asset(
    group="data",
    also_reads=[*_OF_THE_FLEET, *FLEET_FILES, "reference_files"],
    warns={"references_are_read": "No file in `reference/` is broken. The rows last read stand in for one that is."},
)
def reference_forecasts(project: Project) -> Table:
    table, faults, interpretations = project.references
    unused = project.recent_fleet.read_as.get("reference_forecasts", ())
    return Table(table, read_as([*interpretations, *unused]), findings={"references_are_read": faults})


@asset(group="data", also_reads=_OF_THE_FLEET)
def vendor_forecasts(files: Fleet) -> Table:
    table = files.vendor_forecasts
    return Table(pd.DataFrame() if table is None else table, read_as(files.read_as.get("vendor_forecasts", ())))


@asset(group="data", also_reads=_OF_THE_FLEET)
def availability_plans(files: Fleet) -> Table:
    table = files.availability_plans
    metadata = read_as(files.read_as.get("availability_plans", ()))
    return Table(pd.DataFrame() if table is None else table, metadata)


@asset(group="data", warns={"power_follows_plan": "In each farm's latest 14 days, power agrees with its plan."})
def availability(fleet: PreparedFleet) -> Table:
    from wind_assets.fleet.availability_table import availability_table, contradictions

    table = availability_table(fleet)
    latest = table.groupby("farm_id").tail(1).drop(columns="power_mw")
    return Table(table, {"latest": markdown(latest)}, {"power_follows_plan": contradictions(table, fleet.histories)})


@asset(group="data", warns={"power_follows_wind": "Power and wind are not shifted in time against each other."})
def data_quality(fleet: PreparedFleet) -> Table:
    table = quality_table(shares_of(fleet, fleet).values())
    flagged_pct = 100 * table.groupby("farm_id")[list(FLAGS)].mean()
    return Table(
        table,
        metadata={"flagged_pct": markdown(flagged_pct.reset_index())},
        findings={"power_follows_wind": shifted_farms(fleet.histories.values())},
    )
