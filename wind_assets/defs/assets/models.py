"""The serving fit, and the champions chosen from it."""

from datetime import timedelta

import dagster as dg
import pandas as pd

from wind_assets.core.files import safe_name
from wind_assets.core.hours import time_of
from wind_assets.defs.metadata import markdown
from wind_assets.defs.mlflow_retention import prune_mlflow_runs
from wind_assets.defs.project import Project
from wind_assets.defs.registry import mirror_champions
from wind_assets.defs.table_asset import NoWork, Table, table_asset, until_due
from wind_assets.defs.tracking import Tracking, points
from wind_assets.defs.versions import may_reuse_fits
from wind_assets.fleet.fleet import Fleet
from wind_assets.operation.record import lately_forecast
from wind_assets.regimes.periods import NO_WIND
from wind_assets.service.champions import retired_farms, retirements, with_decisions
from wind_assets.settings import Settings

# With the default of three held-out days a champion can change every third night, and a decision is made on each.
_EVERY_FEW_NIGHTS = dg.FreshnessPolicy.time_window(warn_window=timedelta(days=4), fail_window=timedelta(days=8))


@table_asset(group="models", costly=True)
def site_wind(context: dg.AssetExecutionContext, project: Project, fleet: Fleet) -> Table:
    from wind_assets.service.adaptation import fit_site_winds

    earlier = project.lake.read_or_empty("site_wind")
    reusable = earlier if may_reuse_fits(context) else earlier.iloc[:0]
    table = fit_site_winds(fleet.histories.values(), reusable, project.lake.weights, project.on_training_fault())
    return Table(table, {"methods": sorted(set(table.get("method", [])))})


@table_asset(group="models", skip_if=until_due, costly=True)
def source_models(
    project: Project,
    tracking: Tracking,
    fleet: Fleet,
    source_farms: pd.DataFrame,
    regimes: pd.DataFrame,
    site_wind: pd.DataFrame,
    settings: Settings,
) -> Table:
    from wind_assets.evaluation.scores import weighted_mean
    from wind_assets.models.source import learn_source
    from wind_assets.regimes.clustering import load_regime_map
    from wind_assets.regimes.selection import farms_where
    from wind_assets.service.adaptation import load_site_winds
    from wind_assets.service.refresh import source_recipe

    weights = project.lake.weights
    pool = farms_where(source_farms, "in_pool", fleet.histories)
    with tracking:
        winds = load_site_winds(site_wind, weights)
        model, scores = learn_source(pool, load_regime_map(regimes, weights), settings, winds)
        version = model.save(weights)
        by_task = weighted_mean(scores, "mae_pct", ["task", "model"])
        tracking.log(points(by_task.reset_index(name="mae_pct"), ["mae_pct"], "{model}/{task}/"))
        by_regime = points(scores[scores["regime"] >= 0], ["mae_pct"], "{model}/{task}/by_regime/", step="regime")
        tracking.log(by_regime, model_version=version, pool=list(pool))
    table = scores.assign(
        model_version=version,
        pool=pd.Series([list(pool)] * len(scores), scores.index),
        trained_until=time_of(model.last_hour),
        recipe=source_recipe(fleet, settings),
    )
    table["simulated_share"] = [model.ensemble.simulated_shares.get(task, 0.0) for task in table["task"]]
    held_out = markdown(by_task.unstack().reset_index())
    return Table(table, {"held_out_mae_pct": held_out, "simulated_shares": model.ensemble.simulated_shares})


@table_asset(group="models", costly=True)
def regimes_met(project: Project, fleet: Fleet, source_models: pd.DataFrame) -> Table:
    from wind_assets.models.model import Model
    from wind_assets.regimes import clustering

    regime_map = Model.load(project.lake.weights, source_models["model_version"].iloc[0]).regime_map
    if regime_map is None:
        return Table(pd.DataFrame(), {"note": NO_WIND})
    table = clustering.regimes_met(fleet.histories.values(), regime_map)
    hours = table.pivot_table("hours", "farm_id", "regime", aggfunc="sum").rename(columns=str)
    return Table(table, {"hours": markdown(hours.reset_index())})


@table_asset(group="models", by_farm=True, also_reads=["reference_forecasts"])
def target_models(
    context: dg.AssetExecutionContext,
    project: Project,
    tracking: Tracking,
    fleet: Fleet,
    source_models: pd.DataFrame,
    site_wind: pd.DataFrame,
) -> Table | NoWork:
    from wind_assets.models.model import Model
    from wind_assets.service.adaptation import adapt_farms, changed_farms, load_site_winds

    weights = project.lake.weights
    version = source_models["model_version"].iloc[0]
    keys = set(context.partition_keys) - set(map(safe_name, project.faults))
    farms = project.with_advice(fleet.histories)
    asked = [farm for farm in farms.values() if safe_name(farm.farm_id) in keys]
    earlier = project.lake.read_or_empty("target_models")
    reusable = earlier if may_reuse_fits(context) else earlier.iloc[:0]
    changed = changed_farms(asked, reusable, version, weights)
    if not changed:
        return NoWork("kept, as no farm has new data")
    with tracking:
        winds = load_site_winds(site_wind, weights)
        source = Model.load(weights, version)
        table = adapt_farms(source, version, changed, farms, weights, winds, project.on_training_fault(), reusable)
        if table.empty:
            return NoWork("kept, as no farm could be adapted")
        sizes = table.assign(key=table["farm_id"].map(safe_name))
        tracking.log(points(sizes, ["local_hours"], "{key}/"), source_version=version)
    return Table(table, {"models": markdown(table[["farm_id", "local_hours", "model_version"]])})


def _follow_decisions(context: dg.AssetExecutionContext, project: Project) -> None:
    """After the write, so that nothing is ever ahead of the table. After no work too, so that the rest catches up."""
    lake = project.lake
    table = lake.read_or_empty("champions")
    offers = lake.read_or_empty("target_models")
    lake.remove("target_models", offers[offers["farm_id"].isin(retired_farms(table))])
    mirror_champions(project, table, context.resources.training)
    prune_mlflow_runs(context.resources.training)


@table_asset(
    group="models", also_reads=["reference_forecasts"], freshness=_EVERY_FEW_NIGHTS, afterwards=_follow_decisions
)
def champions(project: Project, fleet: Fleet, target_models: pd.DataFrame) -> Table | NoWork:
    from wind_assets.service.promotion import judge

    earlier = project.lake.read_or_empty("champions")
    offers = target_models[~target_models["farm_id"].isin(project.faults)]
    now = pd.Timestamp(project.settings.now or fleet.latest_time)
    farms = project.with_advice(fleet.histories)
    decisions = judge(offers, earlier, farms, project.settings, project.lake.weights, project.on_training_fault())
    decisions += retirements(earlier, [*fleet.histories, *lately_forecast(project.lake, now, project.settings)])
    if not decisions:
        return NoWork("kept, as no model is on offer")
    table = with_decisions(earlier, decisions, now)
    new = table.iloc[len(earlier) :]
    shown = markdown(new[["farm_id", "promoted", "reason"]])
    return Table(table, {"promoted": int(new["promoted"].sum()), "decisions": shown})
