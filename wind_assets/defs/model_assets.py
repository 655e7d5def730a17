"""The serving fit and its forecasts."""

import dagster as dg
import pandas as pd

from wind_assets.data.fleet import Fleet
from wind_assets.data.hours import hour_of
from wind_assets.defs.resources import ProjectResource
from wind_assets.defs.tables import FARM_PARTITIONS, Table, markdown, publish, table_asset, with_power_kind
from wind_assets.defs.tracking import points, track
from wind_assets.files import safe_name


@table_asset("models")
def source_models(
    context: dg.AssetExecutionContext,
    project: ProjectResource,
    farms: pd.DataFrame,
    observations: pd.DataFrame,
    weather_forecasts: pd.DataFrame,
    source_farms: pd.DataFrame,
    regimes: pd.DataFrame,
) -> Table:
    from wind_assets.evaluation.scores import weighted_mean
    from wind_assets.models.model import Model
    from wind_assets.regimes.clustering import RegimeMap
    from wind_assets.regimes.selection import farms_where

    pool = farms_where(source_farms, "in_pool", Fleet(farms, observations, weather_forecasts).histories)
    regime_map = RegimeMap.load(project.lake.weights, regimes["model_version"].iloc[0])
    model, table = Model.learn(pool, regime_map, project.settings.models, project.settings.seed)
    version = model.save(project.lake.weights)
    by_regime = points(table[table["regime"] >= 0], ["mae_pct"], "{model}/{task}/by_regime/", step="regime")
    by_task = weighted_mean(table, "mae_pct", ["task", "model"])
    scores = points(by_task.reset_index(name="mae_pct"), ["mae_pct"], "{model}/{task}/")
    return publish(
        context,
        table.assign(model_version=version),
        held_out_mae_pct=markdown(by_task.unstack().reset_index()),
        **track(context, project, scores + by_regime, model_version=version, pool=list(pool)),
    )


@table_asset("models", partitions_def=FARM_PARTITIONS, backfill_policy=dg.BackfillPolicy.single_run())
def target_models(
    context: dg.AssetExecutionContext,
    project: ProjectResource,
    farms: pd.DataFrame,
    observations: pd.DataFrame,
    weather_forecasts: pd.DataFrame,
    source_models: pd.DataFrame,
) -> Table:
    from wind_assets.models.model import Model
    from wind_assets.models.serving import adapt_farms

    fleet, keys = Fleet(farms, observations, weather_forecasts).histories, set(context.partition_keys)
    source = Model.load(project.lake.weights, source_models["model_version"].iloc[0])
    table = adapt_farms(
        source, [farm for farm in fleet.values() if safe_name(farm.farm_id) in keys], fleet, project.lake.weights
    )
    if table.empty:  # only the partitions of farms that have left were asked for
        return publish(context, table)
    sizes = points(table.assign(key=table["farm_id"].map(safe_name)), ["local_hours"], "{key}/")
    shown = markdown(table[["farm_id", "local_hours", "model_version"]].head(50))
    return publish(
        context, table, models=shown, **track(context, project, sizes, source_version=table["source_version"][0])
    )


@table_asset("serving", deps=["observations", "weather_forecasts"])
def forecasts(
    context: dg.AssetExecutionContext,
    project: ProjectResource,
    source_models: pd.DataFrame,
    target_models: pd.DataFrame,
) -> Table:
    from wind_assets.models.serving import issue_forecasts

    # Straight from the fleet folder, so that a forecast has the newest readings and rewrites no other table.
    fleet, adapted = project.fleet, target_models.set_index("farm_id")["model_version"]
    versions = {farm_id: adapted.get(farm_id, source_models["model_version"].iloc[0]) for farm_id in fleet.histories}
    issue_hour = hour_of(project.settings.now or fleet.newest_observation)
    table = with_power_kind(issue_forecasts(fleet.histories, versions, project.lake.weights, issue_hour), fleet.farms)
    return publish(
        context,
        table,
        issue_time=str(table["issue_time"].iloc[0]),
        basis=markdown(table["basis"].value_counts().reset_index()),
    )
