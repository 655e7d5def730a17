"""Dagster's entry point. Importing it loads neither torch, UMAP nor MLflow."""

import dagster as dg

from wind_assets.defs import automation
from wind_assets.defs.assets import data, evaluation, models, portfolio, regimes, serving, wakes
from wind_assets.defs.fleet_folder import EXTERNAL_ASSETS, observe_files
from wind_assets.defs.io_manager import parquet_io_manager
from wind_assets.defs.project import Project
from wind_assets.defs.resources import project_resource, training_resource
from wind_assets.defs.runs import ISSUED_TAG, KEEP, TRAINS_TAG
from wind_assets.defs.versions import RETRAIN_TAG, WHEN_DUE
from wind_assets.fleet.fleet import Fleet

_FILES = dg.AssetSelection.assets(*EXTERNAL_ASSETS)
_WAKES = dg.AssetSelection.groups("wakes") - _FILES
_REPLAY = dg.AssetSelection.assets("replay")
_FLEET = dg.AssetSelection.all() - _WAKES - _FILES - _REPLAY
_STUDY = dg.AssetSelection.assets("study_sources", "study")
_BACKTEST = dg.AssetSelection.assets("backtest_models", "backtest", "metrics", "leaderboard", "site_wind_scores")
_JOINT_BACKTEST = dg.AssetSelection.assets("portfolio_backtest", "outlook_backtest", "portfolio_metrics")
_HOURLY = dg.AssetSelection.assets(
    "forecasts", "scenarios", "portfolio_forecasts", "outlooks", "market_files", "forecast_view"
)
_NEW_FARM = dg.AssetSelection.assets(*Fleet.TABLES, "site_wind", "target_models", "champions") | _HOURLY
_TRAINS = {TRAINS_TAG: "true"}
_KEEPS_ISSUED = {ISSUED_TAG: KEEP}
_JOBS = [
    dg.define_asset_job("pipeline", _FLEET - _STUDY, description="Every core table.", tags=_TRAINS),
    dg.define_asset_job(
        "pipeline_with_study", _FLEET, description="The core tables and the paper's study.", tags=_TRAINS
    ),
    dg.define_asset_job(
        "replay_service",
        _REPLAY | dg.AssetSelection.assets("report"),
        description="Walks the backtest's test period as the service would have lived it.",
        tags=_TRAINS,
    ),
    dg.define_asset_job(
        "nightly",
        _FLEET - _STUDY - _BACKTEST - _JOINT_BACKTEST,
        description="Retrains what has changed.",
        tags={RETRAIN_TAG: WHEN_DUE} | _TRAINS | _KEEPS_ISSUED,
    ),
    dg.define_asset_job(
        "new_farm", _NEW_FARM, description="From a farm's files to its first forecast.", tags=_TRAINS | _KEEPS_ISSUED
    ),
    dg.define_asset_job(
        "forecast",
        _HOURLY,
        description="The next 48 hours of every farm and portfolio.",
        tags={"dagster/priority": "10"} | _KEEPS_ISSUED,
    ),
    dg.define_asset_job(
        "wakes",
        _WAKES | dg.AssetSelection.assets("report"),
        description="From turbine SCADA to wake losses.",
        tags=_TRAINS,
    ),
]


def build_definitions(project: Project | None = None) -> dg.Definitions:
    """The asset graph, for `project` or else for the one that the environment and the Launchpad describe."""
    return dg.Definitions(
        assets=[
            observe_files,
            *dg.load_assets_from_modules([data, regimes, models, evaluation, serving, portfolio, wakes]),
        ],
        asset_checks=[serving.every_farm_was_read],
        jobs=[*_JOBS, automation.fetch_weather],
        schedules=[automation.nightly_schedule, automation.hourly_schedule, automation.weather_schedule],
        sensors=[automation.file_sensor, automation.new_farm_sensor, automation.failure_sensor],
        resources={
            "project": project_resource(project),
            "training": training_resource,
            "io_manager": parquet_io_manager,
        },
        executor=dg.in_process_executor,
    )


defs = build_definitions()
