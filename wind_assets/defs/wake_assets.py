"""The optional `wakes` group: from turbine SCADA to a farm model and its wake losses."""

import logging
from functools import partial

import dagster as dg
import pandas as pd

from wind_assets.defs.project import Project
from wind_assets.defs.resources import ProjectResource
from wind_assets.defs.tables import Table, markdown, publish, table_asset
from wind_assets.defs.tracking import points, track

log = logging.getLogger(__name__)


def _has_no_scada(context: dg.AssetExecutionContext, project: Project) -> bool:
    """So that "Materialize all" works for a fleet without turbine data."""
    return project.settings.wakes.scada is None and context.job_name != "wakes"


wake_asset = partial(table_asset, "wakes", rests=_has_no_scada)


@wake_asset()
def turbines(context: dg.AssetExecutionContext, project: ProjectResource) -> Table:
    return publish(context, project.export.turbines, capacity_mw=float(project.export.turbines["rated_mw"].sum()))


@wake_asset(deps=["turbines"])
def scada(context: dg.AssetExecutionContext, project: ProjectResource) -> Table:
    return publish(context, project.export.scada)


@wake_asset(deps=["scada"])
def farm_inflow(context: dg.AssetExecutionContext, project: ProjectResource) -> Table:
    from wind_assets.wakes.conditions import absent_inputs

    return publish(context, project.export.inflow, absent_inputs=absent_inputs(project.export.inflow))


@wake_asset()
def farm_hourly(
    context: dg.AssetExecutionContext, project: ProjectResource, turbines: pd.DataFrame, farm_inflow: pd.DataFrame
) -> Table:
    from wind_assets.wakes.hourly import hourly_series, write_fleet_folder

    table, settings = hourly_series(farm_inflow, turbines), project.settings.wakes
    write_fleet_folder(project.lake.exported_fleet, settings.farm_id, settings.power_kind, table, turbines)
    return publish(context, table, fleet_folder=dg.MetadataValue.path(project.lake.exported_fleet))


@wake_asset()
def farm_models(
    context: dg.AssetExecutionContext, project: ProjectResource, turbines: pd.DataFrame, farm_inflow: pd.DataFrame
) -> Table:
    from wind_assets.wakes.farm_model import FarmModel
    from wind_assets.wakes.results import score_models

    log.info("Training the farm model on %s steps", f"{len(farm_inflow):,}")
    settings = project.settings.wakes
    model = FarmModel.fit(farm_inflow, turbines["rated_mw"].sum(), settings.steps, project.settings.seed)
    table = score_models(model, farm_inflow).assign(
        power_kind=settings.power_kind, model_version=model.save(project.lake.weights)
    )
    values = ["mae_pct", "rmse_pct", "coverage_68", "coverage_95"]
    tracked = track(context, project, points(table, values, "{model}/"), power_kind=settings.power_kind)
    return publish(context, table, scores=markdown(table[["model", *values]]), **tracked)


@wake_asset()
def farm_power(
    context: dg.AssetExecutionContext, project: ProjectResource, farm_inflow: pd.DataFrame, farm_models: pd.DataFrame
) -> Table:
    from wind_assets.wakes.farm_model import FarmModel
    from wind_assets.wakes.results import estimate_power

    model = FarmModel.load(project.lake.weights, farm_models["model_version"].iloc[0])
    return publish(context, estimate_power(model, farm_inflow))


@wake_asset()
def wake_losses(
    context: dg.AssetExecutionContext,
    project: ProjectResource,
    turbines: pd.DataFrame,
    farm_inflow: pd.DataFrame,
    farm_power: pd.DataFrame,
) -> Table:
    from wind_assets.wakes.results import losses_by_wind

    table = losses_by_wind(farm_power, farm_inflow, turbines["rated_mw"].sum())
    return publish(context, table.assign(power_kind=project.settings.wakes.power_kind))


@wake_asset()
def wake_energy(
    context: dg.AssetExecutionContext,
    project: ProjectResource,
    turbines: pd.DataFrame,
    farm_inflow: pd.DataFrame,
    farm_power: pd.DataFrame,
) -> Table:
    from wind_assets.wakes.results import yearly_loss

    table = yearly_loss(farm_power, farm_inflow, turbines["rated_mw"].sum())
    shown = markdown(table[["wake_free_mwh", "lost_mwh", "energy_loss_pct"]])
    return publish(context, table.assign(power_kind=project.settings.wakes.power_kind), yearly=shown)


@wake_asset()
def wake_forecasts(
    context: dg.AssetExecutionContext,
    project: ProjectResource,
    turbines: pd.DataFrame,
    farm_inflow: pd.DataFrame,
    farm_hourly: pd.DataFrame,
    farm_models: pd.DataFrame,
) -> Table:
    from wind_assets.wakes.chain import forecast_inflow, forecast_power
    from wind_assets.wakes.farm_model import FarmModel

    if (weather := project.export.weather) is None:
        return publish(context, pd.DataFrame())
    model, settings = FarmModel.load(project.lake.weights, farm_models["model_version"].iloc[0]), project.settings.wakes
    table = forecast_power(model, forecast_inflow(weather, farm_hourly, turbines), settings.set_point_mw)
    return publish(context, table.assign(trained_until=farm_inflow["time"].max(), power_kind=settings.power_kind))
