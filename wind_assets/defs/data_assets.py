"""From the fleet folder to tables."""

import dagster as dg
import pandas as pd

from wind_assets.defs.resources import ProjectResource
from wind_assets.defs.tables import FLEET, Table, markdown, publish, register_farms, stored_fleet, table_asset


@table_asset("data")
def farms(context: dg.AssetExecutionContext, project: ProjectResource) -> Table:
    project.check(backtest="backtest" in context.job_def.graph.node_dict)
    table = project.fleet.farms
    register_farms(context.instance, table)
    return publish(context, table, farms=markdown(table[["farm_id", "capacity_mw", "role", "power_kind"]].head(50)))


@table_asset("data", deps=["farms"])
def observations(context: dg.AssetExecutionContext, project: ProjectResource) -> Table:
    table = project.fleet.observations
    return publish(context, table, first=str(table["time"].min()), newest=str(project.fleet.newest_observation))


@table_asset("data", deps=["farms"])
def weather_forecasts(context: dg.AssetExecutionContext, project: ProjectResource) -> Table:
    if (table := project.fleet.weather_forecasts) is None:
        return publish(context, pd.DataFrame())
    return publish(
        context, table, providers=sorted(table["provider"].unique()), newest_run=str(table["issue_time"].max())
    )


@table_asset("data", deps=["farms"])
def reference_forecasts(context: dg.AssetExecutionContext, project: ProjectResource) -> Table:
    table = project.fleet.reference_forecasts
    return publish(context, pd.DataFrame() if table is None else table)


@table_asset(
    "data", deps=FLEET, warns={"power_follows_wind": "Power and wind are not shifted in time against each other."}
)
def data_quality(context: dg.AssetExecutionContext, project: ProjectResource) -> Table:
    from wind_assets.data.quality import FLAGS, quality_table, shifted_farms

    histories = stored_fleet(context, project).histories.values()
    table = quality_table(histories)
    shares = 100 * table.groupby("farm_id")[list(FLAGS)].mean()
    findings = {"power_follows_wind": shifted_farms(histories)}
    return publish(context, table, findings, flagged_pct=markdown(shares.reset_index().head(50)))
