"""The forecasts, and how they turn out."""

from datetime import timedelta

import dagster as dg
import pandas as pd

from wind_assets.data.fleet import Fleet, with_power_kind, with_references
from wind_assets.data.hours import hour_of
from wind_assets.defs.metadata import markdown
from wind_assets.defs.project import Project
from wind_assets.defs.resources import ProjectResource
from wind_assets.defs.table_asset import Table, table_asset

_HOURLY = dg.FreshnessPolicy.time_window(warn_window=timedelta(minutes=90), fail_window=timedelta(hours=3))


@table_asset(
    group="serving",
    # Straight from the fleet folder, so that a forecast has the newest readings and rewrites no other table.
    also_reads=[
        "farms_file",
        "observation_files",
        "weather_files",
        "availability_files",
        "power_curve_files",
        "settings_file",
    ],
    waits_for_training=False,
    freshness=_HOURLY,
    warns={
        "inputs_are_fresh": "Every farm has recent readings, and a weather forecast if it has a provider.",
        "weather_is_familiar": "No farm's latest wind is far from every known regime.",
    },
)
def forecasts(project: Project, source_models: pd.DataFrame, champions: pd.DataFrame) -> Table:
    from wind_assets.availability.estimate import REMEMBERED_H
    from wind_assets.models.model import Model
    from wind_assets.serving.champions import versions_to_serve
    from wind_assets.serving.input_checks import stale_inputs, unfamiliar_weather
    from wind_assets.serving.issuing import issue_forecasts

    weights = project.lake.weights
    issue_hour = hour_of(project.now)
    farms = project.fleet.with_weather_from(project.now - pd.Timedelta(hours=REMEMBERED_H)).histories
    source_version = source_models["model_version"].iloc[0]
    versions = versions_to_serve(champions, farms, source_version, weights)
    table = with_power_kind(issue_forecasts(farms, versions, weights, issue_hour), project.fleet.farms)
    regime_map = Model.load(weights, source_version).regime_map
    return Table(
        table,
        metadata={
            "issue_time": str(table["issue_time"].iloc[0]),
            "basis": markdown(table["basis"].value_counts().reset_index()),
        },
        findings={
            "inputs_are_fresh": stale_inputs(farms, issue_hour),
            "weather_is_familiar": unfamiliar_weather(farms, regime_map, issue_hour),
        },
    )


@dg.asset_check(asset="forecasts", op_tags={"dagster/priority": -1})
def every_farm_was_read(project: ProjectResource) -> dg.AssetCheckResult:
    """Fails the run if a farm's files were broken. It goes last, so that all else is done by then."""
    project.raise_faults()
    return dg.AssetCheckResult(passed=True)


@table_asset(
    group="serving",
    also_reads=["forecasts", "reference_forecasts"],
    warns={
        "beats_persistence": "Over the latest 14 days, every farm's forecasts beat persistence.",
        "intervals_cover": "Over the latest 14 days, every farm's 90% interval covers 80% to 98% of outcomes.",
    },
)
def live_scores(project: Project, fleet: Fleet) -> Table:
    from wind_assets.serving.live_scores import WINDOW, poor_scores, recent_skill, score_forecasts

    lake = project.lake
    scored_until = lake.read_latest("live_scores")["issue_time"].max()
    issued = lake.read("forecasts") if pd.isna(scored_until) else lake.read_latest("forecasts", scored_until - WINDOW)
    table = score_forecasts(issued, with_references(fleet.histories, lake.read_or_empty("reference_forecasts")))
    skill = recent_skill(table)
    return Table(table, {"latest_14_days": markdown(skill)}, findings=poor_scores(skill))
