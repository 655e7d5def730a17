"""The serving fit, and the champions chosen from it."""

from datetime import timedelta
from typing import TypeVar

import dagster as dg
import pandas as pd

from wind_assets.core.files import safe_name
from wind_assets.core.parallel import Outcome
from wind_assets.defs.metadata import markdown
from wind_assets.defs.mlflow_retention import prune_mlflow_runs
from wind_assets.defs.project import Project
from wind_assets.defs.registry import mirror_champions
from wind_assets.defs.runs import farm_partitions, partitions_of
from wind_assets.defs.steps import NoWork, Table, asset
from wind_assets.defs.tracking import RunGroup, Tracking, points
from wind_assets.defs.versions import reusable_fits, until_due
from wind_assets.errors import cause_of
from wind_assets.fleet.prepared import PreparedFleet, histories_of
from wind_assets.operation.record import lately_forecast
from wind_assets.operation.runs import FARMS_ARE_TRAINED, RunRecord
from wind_assets.regimes.periods import NO_WIND
from wind_assets.service.champions import retirements, with_decisions
from wind_assets.settings import Settings

Result = TypeVar("Result")
# With the default of three held-out days a champion can change every third night, and a decision is made on each.
_EVERY_FEW_NIGHTS = dg.FreshnessPolicy.time_window(warn_window=timedelta(days=4), fail_window=timedelta(days=8))


def _sparing_others(outcome: Outcome[Result], project: Project, run: RunRecord) -> Result:
    """In service, a farm that cannot be trained keeps its champion, and stops no other."""
    if not project.in_service:
        return outcome.or_raise()
    faults = {name: f"{name}: could not be trained. {cause_of(error)}" for name, error in outcome.faults.items()}
    run.note({FARMS_ARE_TRAINED: faults})
    return outcome.value


@asset(group="models", costly=True)
def site_wind(context: dg.AssetExecutionContext, project: Project, run: RunRecord, fleet: PreparedFleet) -> Table:
    from wind_assets.service.adaptation import fit_site_winds

    earlier = reusable_fits(context, project.lake.read_or_empty("site_wind"))
    table = _sparing_others(fit_site_winds(histories_of(fleet), earlier, project.lake.weights), project, run)
    return Table(table, {"methods": sorted(set(table.get("method", [])))})


@asset(group="models", skip_if=until_due, costly=True)
def source_models(
    project: Project,
    tracking: Tracking,
    fleet: PreparedFleet,
    source_farms: pd.DataFrame,
    regimes: pd.DataFrame,
    site_wind: pd.DataFrame,
    settings: Settings,
) -> Table:
    from wind_assets.evaluation.scores import weighted_mean
    from wind_assets.regimes.clustering import load_regime_map
    from wind_assets.service.sources import fit_source

    weights = project.lake.weights
    with tracking:
        table = fit_source(fleet, source_farms, load_regime_map(regimes, weights), site_wind, settings, weights)
        by_task = weighted_mean(table, "mae_pct", ["task", "model"])
        tracking.log(points(by_task.reset_index(name="mae_pct"), ["mae_pct"], "{model}/{task}/"))
        by_regime = points(table[table["regime"] >= 0], ["mae_pct"], "{model}/{task}/by_regime/", step="regime")
        tracking.log(by_regime, model_version=table["model_version"].iloc[0], pool=table["pool"].iloc[0])
    shares = {row["task"]: row["simulated_share"] for row in table.to_dict("records") if row["simulated_share"]}
    return Table(table, {"held_out_mae_pct": markdown(by_task.unstack().reset_index()), "simulated_shares": shares})


@asset(group="models", costly=True)
def regimes_met(project: Project, fleet: PreparedFleet, source_models: pd.DataFrame) -> Table:
    from wind_assets.models.model import Model
    from wind_assets.regimes import clustering

    regime_map = Model.load(project.lake.weights, source_models["model_version"].iloc[0]).regime_map
    if regime_map is None:
        return Table(pd.DataFrame(), {"note": NO_WIND})
    table = clustering.regimes_met(fleet.histories.values(), regime_map)
    hours = table.pivot_table("hours", "farm_id", "regime", aggfunc="sum").rename(columns=str)
    return Table(table, {"hours": markdown(hours.reset_index())})


def _drop_departed(context: dg.AssetExecutionContext, project: Project) -> None:
    """A farm that has left has no model on offer. Its champions stay until it is retired."""
    offers = project.lake.read_or_empty("target_models")
    project.lake.remove("target_models", offers[~offers["farm_id"].isin(project.lake.read("farms")["farm_id"])])


@asset(
    group="models",
    partitions=lambda deployment: farm_partitions(deployment.names),
    also_reads=["reference_forecasts"],
    afterwards=_drop_departed,
)
def target_models(
    context: dg.AssetExecutionContext,
    project: Project,
    run: RunRecord,
    tracking: Tracking,
    fleet: PreparedFleet,
    source_models: pd.DataFrame,
    site_wind: pd.DataFrame,
) -> Table | NoWork:
    from wind_assets.service.adaptation import adapt_farms, changed_farms, load_site_winds

    weights = project.lake.weights
    version = source_models["model_version"].iloc[0]
    keys = set(partitions_of(context) or map(safe_name, fleet)) - set(map(safe_name, run.faults))
    fleet = project.with_references(fleet).as_advised(project.settings)
    asked = [farm for farm in histories_of(fleet).values() if safe_name(farm.farm_id) in keys]
    earlier = reusable_fits(context, project.lake.read_or_empty("target_models"))
    changed = changed_farms(asked, earlier, version, weights)
    if not changed:
        return NoWork("kept, as no farm has new data")
    with tracking:
        winds = load_site_winds(site_wind, weights)
        table = _sparing_others(adapt_farms(version, changed, fleet, weights, winds, earlier), project, run)
        if table.empty:
            return NoWork("kept, as no farm could be adapted")
        sizes = table.assign(key=table["farm_id"].map(safe_name))
        tracking.log(points(sizes, ["local_hours"], "{key}/"), source_version=version)
    return Table(table, {"models": markdown(table[["farm_id", "local_hours", "model_version"]])})


def _follow_decisions(context: dg.AssetExecutionContext, project: Project) -> None:
    """After the write, so that nothing is ever ahead of the table. After no work too, so that the rest catches up."""
    group = RunGroup(project, context.run)
    mirror_champions(project, project.lake.read_or_empty("champions"), group)
    prune_mlflow_runs(group)


@asset(
    group="models",
    also_reads=["reference_forecasts", "earlier_forecasts"],
    freshness=_EVERY_FEW_NIGHTS,
    afterwards=_follow_decisions,
)
def champions(project: Project, run: RunRecord, fleet: PreparedFleet, target_models: pd.DataFrame) -> Table | NoWork:
    from wind_assets.service.promotion import judge

    earlier = project.lake.read_or_empty("champions")
    offers = target_models[~target_models["farm_id"].isin(run.faults)]
    fleet = project.with_references(fleet).as_advised(project.settings)
    decisions = _sparing_others(judge(offers, earlier, fleet, project.settings, project.lake.weights), project, run)
    decisions += retirements(earlier, [*fleet, *lately_forecast(project.lake, fleet.now, project.settings)])
    if not decisions:
        return NoWork("kept, as no model is on offer")
    table = with_decisions(earlier, decisions, fleet.now)
    new = table.iloc[len(earlier) :]
    shown = markdown(new[["farm_id", "promoted", "reason"]])
    return Table(table, {"promoted": int(new["promoted"].sum()), "decisions": shown})
