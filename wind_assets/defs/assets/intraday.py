"""The forecasts of the next quarter hours, and how they turn out."""

import dagster as dg
import pandas as pd

from wind_assets.defs.assets.serving import hourly_issue, keep_for_view
from wind_assets.defs.metadata import markdown
from wind_assets.defs.project import FLEET_TABLES, Project
from wind_assets.defs.runs import keeps_issued
from wind_assets.defs.steps import Table, asset
from wind_assets.fleet.fleet import Fleet, with_power_kind
from wind_assets.fleet.intraday import intraday_time
from wind_assets.fleet.prepared import PreparedFleet
from wind_assets.operation.record import issued_at, lake_time, stamped
from wind_assets.operation.runs import RunRecord
from wind_assets.settings import Settings

_SHOWN = pd.Timedelta(hours=6)
_SERVES = "intraday_model_serves"


@asset(group="intraday", also_reads=["earlier_forecasts"])
def intraday_recalibrations(project: Project, fleet: PreparedFleet) -> Table:
    from wind_assets.operation.intraday_record import live_forecasts
    from wind_assets.service.recalibration import recalibrate

    earlier = project.lake.read_or_empty("intraday_recalibrations")
    issued = live_forecasts(project.lake)
    return Table(recalibrate(earlier, issued, fleet.histories, fleet.now.floor("h")) if len(issued) else earlier)


@asset(
    group="intraday",
    also_reads=[
        *("forecasts", "intraday_recalibrations", "error_correlations"),
        *("champions", "recalibrations", "reference_files", "reference_forecasts", *FLEET_TABLES),
    ],
    also_writes=["intraday_totals"],
    waits_for_training=False,
    warns={_SERVES: "The farms that have fresh fine readings are forecast from them."},
)
def intraday_forecasts(
    context: dg.AssetExecutionContext,
    project: Project,
    run: RunRecord,
    recent_files: Fleet,
    source_models: pd.DataFrame,
) -> Table:
    from wind_assets.products.intraday import issue_intraday
    from wind_assets.products.issued import Issued

    lake = project.lake
    settings = project.settings
    now = intraday_time(recent_files)
    source_version = source_models["model_version"].iloc[0]
    hourly = issued_at(lake, "forecasts", now.floor("h"))
    if not hourly["farm_id"].isin(recent_files.farms["farm_id"]).any():
        # The hourly job is still to come. These rows are not stored, so that it still issues the hour.
        hourly = hourly_issue(project, recent_files, source_version, lake.read("champions"))[1].forecasts
    levels = lake.read_or_empty("intraday_recalibrations")
    issued = issue_intraday(recent_files, now, hourly, (lake.weights, source_version), settings, levels)
    table = stamped(issued.forecasts, lake_time(lake, now, settings))
    stored = lake.read_day("intraday_forecasts", now)
    # One that was made ahead of its own time was a trial.
    only_missing = keeps_issued(context.run) and not (stored["created_at"] < now).any()

    def add_totals() -> None:
        totals = Issued(lake, recent_files.farms, settings).intraday_totals(lake.read_day("intraday_forecasts", now))
        lake.write("intraday_totals", totals)
        keep_for_view(run, recent_files, now)
        fine = recent_files.fine_observations
        if fine is not None:
            run.keep_table("fine_observations", fine[fine["time"] > now - _SHOWN])

    return Table(
        table,
        metadata={"issue_time": str(now), "from_fine_readings": table["farm_id"][~table["interpolated"]].nunique()},
        findings={_SERVES: issued.fallbacks},
        only_missing=only_missing,
        once_written=add_totals,
    )


@asset(group="intraday", also_reads=["intraday_forecasts"], also_writes=["intraday_forecasts", "intraday_totals"])
def intraday_scores(project: Project, fleet: PreparedFleet, settings: Settings) -> Table:
    from wind_assets.operation import intraday_record as record

    lake = project.lake
    scores = with_power_kind(record.daily_scores(record.live_forecasts(lake), fleet.histories), fleet.farms)
    table = record.with_earlier_scores(scores, lake.read_or_empty("intraday_scores"))
    latest = table[table["day"] > table["day"].max() - pd.Timedelta(days=14)]
    means = latest.groupby("lead_min", as_index=False)[["mae_pct", "persistence_mae_pct", "coverage_90"]].mean()
    return Table(
        table,
        metadata={"latest_14_days": markdown(means)},
        once_written=lambda: record.forget_old_forecasts(lake, fleet.now, settings),
    )
