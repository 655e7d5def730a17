"""The optional `wakes` group: from turbine SCADA to a farm model and its wake losses."""

import logging
from functools import partial

import dagster as dg
import pandas as pd

from wind_assets.defs.metadata import markdown, read_as
from wind_assets.defs.project import Project
from wind_assets.defs.steps import Table, asset
from wind_assets.defs.tracking import Tracking, points
from wind_assets.settings import Settings

log = logging.getLogger(__name__)

_FILES = ["turbine_files", "settings_file"]


def _without_scada(context: dg.AssetExecutionContext, project: Project) -> str | None:
    """So that "Materialize all" works for a fleet without turbine data."""
    return None if project.settings.wakes.scada else "not made, as no `scada` is set under [wakes]"


wake_asset = partial(asset, group="wakes", skip_if=_without_scada)


def _capacity_mw(turbines: pd.DataFrame) -> float:
    return float(turbines["rated_mw"].sum())


@wake_asset(also_reads=_FILES)
def turbines(project: Project) -> Table:
    return Table(project.export.turbines, {"capacity_mw": _capacity_mw(project.export.turbines)})


@wake_asset(also_reads=["turbines", *_FILES])
def scada(project: Project) -> Table:
    return Table(project.export.scada, read_as(project.export.read_as))


@wake_asset(also_reads=["scada", *_FILES])
def farm_inflow(project: Project) -> Table:
    from wind_assets.wakes.conditions import absent_inputs

    return Table(project.export.inflow, {"absent_inputs": absent_inputs(project.export.inflow)})


@wake_asset()
def farm_hourly(project: Project, turbines: pd.DataFrame, farm_inflow: pd.DataFrame, settings: Settings) -> Table:
    from wind_assets.wakes.hourly import hourly_series, write_fleet_folder

    table = hourly_series(farm_inflow, turbines)
    folder = project.lake.exported_fleet
    write_fleet_folder(folder, settings.wakes.farm_id, settings.wakes.power_kind, table, turbines)
    return Table(table, {"fleet_folder": dg.MetadataValue.path(folder)})


@wake_asset()
def farm_models(
    project: Project, tracking: Tracking, turbines: pd.DataFrame, farm_inflow: pd.DataFrame, settings: Settings
) -> Table:
    from wind_assets.wakes.farm_model import FarmModel
    from wind_assets.wakes.results import score_models

    log.info("Training the farm model on %s steps", f"{len(farm_inflow):,}")
    values = ["mae_pct", "rmse_pct", "coverage_68", "coverage_95"]
    with tracking:
        model = FarmModel.fit(farm_inflow, _capacity_mw(turbines), settings.wakes.steps, settings.seed)
        scores = score_models(model, farm_inflow)
        tracking.log(points(scores, values, "{model}/"), power_kind=settings.wakes.power_kind)
    table = scores.assign(power_kind=settings.wakes.power_kind, model_version=model.save(project.lake.weights))
    return Table(table, {"scores": markdown(table[["model", *values]])})


@wake_asset()
def farm_power(project: Project, farm_inflow: pd.DataFrame, farm_models: pd.DataFrame) -> Table:
    from wind_assets.wakes.farm_model import FarmModel
    from wind_assets.wakes.results import estimate_power

    model = FarmModel.load(project.lake.weights, farm_models["model_version"].iloc[0])
    return Table(estimate_power(model, farm_inflow))


@wake_asset()
def wake_losses(
    turbines: pd.DataFrame, farm_inflow: pd.DataFrame, farm_power: pd.DataFrame, settings: Settings
) -> Table:
    from wind_assets.wakes.results import losses_by_wind

    table = losses_by_wind(farm_power, farm_inflow, _capacity_mw(turbines))
    return Table(table.assign(power_kind=settings.wakes.power_kind))


@wake_asset()
def wake_energy(
    turbines: pd.DataFrame, farm_inflow: pd.DataFrame, farm_power: pd.DataFrame, settings: Settings
) -> Table:
    from wind_assets.wakes.results import yearly_loss

    table = yearly_loss(farm_power, farm_inflow, _capacity_mw(turbines))
    shown = markdown(table[["wake_free_mwh", "lost_mwh", "energy_loss_pct"]])
    return Table(table.assign(power_kind=settings.wakes.power_kind), {"yearly": shown})


@wake_asset(also_reads=_FILES)
def wake_forecasts(
    project: Project,
    turbines: pd.DataFrame,
    farm_inflow: pd.DataFrame,
    farm_hourly: pd.DataFrame,
    farm_models: pd.DataFrame,
) -> Table:
    from wind_assets.wakes.chain import forecast_inflow, forecast_power
    from wind_assets.wakes.farm_model import FarmModel

    if project.export.weather is None:
        return Table(pd.DataFrame(), {"note": "No `weather` is set under [wakes]."})
    settings = project.settings.wakes
    model = FarmModel.load(project.lake.weights, farm_models["model_version"].iloc[0])
    inflow = forecast_inflow(project.export.weather, farm_hourly, turbines)
    table = forecast_power(model, inflow, settings.set_point_mw)
    return Table(table.assign(trained_until=farm_inflow["time"].max(), power_kind=settings.power_kind))
