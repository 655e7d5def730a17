"""The serving fit."""

import dagster as dg
import pandas as pd

from wind_assets.data.hours import time_of
from wind_assets.defs.resources import ProjectResource
from wind_assets.defs.tables import (
    FARM_PARTITIONS,
    FLEET,
    Table,
    markdown,
    publish,
    stored_fleet,
    table_asset,
    until_refresh,
)
from wind_assets.defs.tracking import points, track
from wind_assets.files import safe_name


@table_asset("models", deps=FLEET)
def site_wind(context: dg.AssetExecutionContext, project: ProjectResource) -> Table:
    from wind_assets.models.site_wind.stage import fit_site_winds

    fleet = stored_fleet(context, project).histories.values()
    table = fit_site_winds(fleet, project.lake.read_or_empty("site_wind"), project.lake.weights)
    return publish(context, table, methods=sorted(set(table.get("method", []))))


@table_asset("models", deps=FLEET, rests=until_refresh)
def source_models(
    context: dg.AssetExecutionContext,
    project: ProjectResource,
    source_farms: pd.DataFrame,
    regimes: pd.DataFrame,
    site_wind: pd.DataFrame,
) -> Table:
    from wind_assets.evaluation.scores import weighted_mean
    from wind_assets.models.model import Model
    from wind_assets.models.refresh import source_recipe
    from wind_assets.models.site_wind.stage import load_site_winds
    from wind_assets.regimes.clustering import load_regime_map
    from wind_assets.regimes.selection import farms_where

    fleet = stored_fleet(context, project)
    pool, recipe = farms_where(source_farms, "in_pool", fleet.histories), source_recipe(fleet, project.settings)
    regime_map = load_regime_map(regimes, project.lake.weights)
    winds = load_site_winds(site_wind, project.lake.weights)
    model, table = Model.learn(pool, regime_map, project.settings.models, project.settings.seed, winds)
    version = model.save(project.lake.weights)
    by_regime = points(table[table["regime"] >= 0], ["mae_pct"], "{model}/{task}/by_regime/", step="regime")
    by_task = weighted_mean(table, "mae_pct", ["task", "model"])
    scores = points(by_task.reset_index(name="mae_pct"), ["mae_pct"], "{model}/{task}/")
    return publish(
        context,
        table.assign(
            model_version=version,
            pool=pd.Series([list(pool)] * len(table), table.index),
            trained_until=time_of(model.last_hour),
            recipe=recipe,
        ),
        held_out_mae_pct=markdown(by_task.unstack().reset_index()),
        **track(context, project, scores + by_regime, model_version=version, pool=list(pool)),
    )


@table_asset("models", deps=FLEET, partitions_def=FARM_PARTITIONS, backfill_policy=dg.BackfillPolicy.single_run())
def target_models(
    context: dg.AssetExecutionContext, project: ProjectResource, source_models: pd.DataFrame, site_wind: pd.DataFrame
) -> Table:
    from wind_assets.models.model import Model
    from wind_assets.models.serving import adapt_farms, changed_farms
    from wind_assets.models.site_wind.stage import load_site_winds

    fleet, keys = stored_fleet(context, project).histories, set(context.partition_keys)
    asked = [farm for farm in fleet.values() if safe_name(farm.farm_id) in keys and farm.farm_id not in project.faults]
    version, weights = source_models["model_version"].iloc[0], project.lake.weights
    changed = changed_farms(asked, project.lake.read_or_empty("target_models"), version, weights)
    winds = load_site_winds(site_wind, weights)
    table = adapt_farms(Model.load(weights, version), version, changed, fleet, weights, winds)
    if table.empty:
        return publish(context, table)
    sizes = points(table.assign(key=table["farm_id"].map(safe_name)), ["local_hours"], "{key}/")
    shown = markdown(table[["farm_id", "local_hours", "model_version"]].head(50))
    return publish(context, table, models=shown, **track(context, project, sizes, source_version=version))
