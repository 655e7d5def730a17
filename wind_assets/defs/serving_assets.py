"""Champions, their forecasts, and how those turn out."""

import dagster as dg
import pandas as pd

from wind_assets.data.hours import hour_of
from wind_assets.defs.registry import mirror_champions
from wind_assets.defs.resources import ProjectResource
from wind_assets.defs.tables import (
    FLEET,
    Table,
    markdown,
    publish,
    stored_fleet,
    table_asset,
    with_power_kind,
)


@table_asset("models", deps=FLEET)
def champions(context: dg.AssetExecutionContext, project: ProjectResource, target_models: pd.DataFrame) -> Table:
    from wind_assets.models.champions import judge, with_decisions

    fleet, earlier = stored_fleet(context, project), project.lake.read_or_empty("champions")
    offers = target_models[~target_models["farm_id"].isin(project.faults)]
    decisions = judge(offers, earlier, fleet.histories, project.settings, project.lake.weights)
    table = with_decisions(earlier, decisions, pd.Timestamp(project.settings.now or fleet.newest_observation))
    new = table.iloc[len(earlier) :]
    shown = markdown(new[["farm_id", "promoted", "reason"]].head(50))
    yield from publish(context, table, promoted=int(new["promoted"].sum()), decisions=shown)
    mirror_champions(project, table)  # after the write, so that the registry is never ahead of the lake


@table_asset(
    "serving",
    deps=["observations", "weather_forecasts"],
    warns={
        "inputs_are_fresh": "Every farm has recent readings, and a weather forecast if it has a provider.",
        "weather_is_familiar": "No farm's latest wind is far from every known regime.",
    },
)
def forecasts(
    context: dg.AssetExecutionContext, project: ProjectResource, source_models: pd.DataFrame, champions: pd.DataFrame
) -> Table:
    from wind_assets.evaluation.live import stale_inputs, unfamiliar_weather
    from wind_assets.models.champions import versions_to_serve
    from wind_assets.models.model import Model
    from wind_assets.models.serving import issue_forecasts

    # Straight from the fleet folder, so that a forecast has the newest readings and rewrites no other table.
    fleet = project.fleet.with_weather_from(project.now - pd.Timedelta(days=3)).histories
    issue_hour, weights = hour_of(project.now), project.lake.weights
    source_version = source_models["model_version"].iloc[0]
    versions = versions_to_serve(champions, fleet, source_version, weights)
    table = with_power_kind(issue_forecasts(fleet, versions, weights, issue_hour), project.fleet.farms)
    findings = {
        "inputs_are_fresh": stale_inputs(fleet, issue_hour),
        "weather_is_familiar": unfamiliar_weather(fleet, Model.load(weights, source_version).regime_map, issue_hour),
    }
    basis = markdown(table["basis"].value_counts().reset_index())
    yield from publish(context, table, findings, issue_time=str(table["issue_time"].iloc[0]), basis=basis)
    if "report" not in context.job_def.graph.node_dict:
        project.raise_faults()


@table_asset(
    "serving",
    deps=[*FLEET, "reference_forecasts", "forecasts"],
    warns={
        "beats_persistence": "Over the latest 14 days, every farm's forecasts beat persistence.",
        "intervals_cover": "Over the latest 14 days, every farm's 90% interval covers 80% to 98% of outcomes.",
    },
)
def live_scores(context: dg.AssetExecutionContext, project: ProjectResource) -> Table:
    from wind_assets.evaluation.live import WINDOW, poor_scores, recent_skill, score_forecasts

    scored_until = project.lake.read_latest("live_scores")["issue_time"].max()
    issued = (
        project.lake.read_latest("forecasts", scored_until - WINDOW)
        if pd.notna(scored_until)
        else project.lake.read("forecasts")
    )
    table = score_forecasts(issued, stored_fleet(context, project).histories)
    skill = recent_skill(table)
    return publish(context, table, poor_scores(skill), latest_14_days=markdown(skill.head(50)))


@dg.asset(
    group_name="evaluation",
    kinds={"html"},
    deps=[
        "forecasts",
        "live_scores",
        "metrics",
        "leaderboard",
        "site_wind_scores",
        "data_quality",
        "regimes",
        "study",
        "wake_losses",
        "wake_energy",
    ],
    description="One HTML page for analysts, which opens offline.",
)
def report(context: dg.AssetExecutionContext, project: ProjectResource):  # type: ignore[no-untyped-def] # Dagster cannot read a generator's type
    from wind_assets.evaluation.report.page import write_report

    path = write_report(project.lake, stored_fleet(context, project))
    yield dg.MaterializeResult(metadata={"path": dg.MetadataValue.path(path)})
    project.raise_faults()
