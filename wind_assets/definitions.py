"""Dagster's entry point. Importing it loads neither torch, UMAP nor MLflow."""

import dagster as dg

from wind_assets.defs import (
    automation,
    data_assets,
    evaluation_assets,
    model_assets,
    regime_assets,
    serving_assets,
    wake_assets,
)
from wind_assets.defs.project import Project
from wind_assets.defs.resources import parquet_io_manager, project_resource

_WAKES = dg.AssetSelection.groups("wakes")
_FLEET = dg.AssetSelection.all() - _WAKES
_STUDY = dg.AssetSelection.assets("study_sources", "study")
_BACKTEST = dg.AssetSelection.assets("backtest_models", "backtest", "metrics", "leaderboard", "site_wind_scores")
_NEW_FARM = ["farms", "observations", "weather_forecasts", "site_wind", "target_models", "champions", "forecasts"]
_NEW_FARM += ["reference_forecasts"]
_JOBS: dict[str, tuple[dg.AssetSelection, str]] = {
    "pipeline": (_FLEET - _STUDY, "Every core table."),
    "pipeline_with_study": (_FLEET, "The core tables and the paper's study."),
    "nightly": (_FLEET - _STUDY - _BACKTEST, "Retrains what has changed."),
    "new_farm": (dg.AssetSelection.assets(*_NEW_FARM), "From a farm's files to its first forecast."),
    "forecast": (dg.AssetSelection.assets("forecasts"), "The next 48 hours of every farm."),
    "wakes": (_WAKES | dg.AssetSelection.assets("report"), "From turbine SCADA to wake losses."),
}


def build_definitions(project: Project | None = None) -> dg.Definitions:
    """The asset graph, for `project` or else for the one that the environment and the Launchpad describe."""
    jobs = [dg.define_asset_job(name, selection, description=text) for name, (selection, text) in _JOBS.items()]
    return dg.Definitions(
        assets=dg.load_assets_from_modules(
            [data_assets, regime_assets, model_assets, evaluation_assets, serving_assets, wake_assets]
        ),
        jobs=[*jobs, automation.fetch_weather],
        schedules=[automation.nightly_schedule, automation.hourly_schedule, automation.weather_schedule],
        sensors=[automation.new_farm_sensor, automation.failure_sensor],
        resources={"project": project_resource(project), "io_manager": parquet_io_manager},
        executor=dg.in_process_executor,
    )


defs = build_definitions()
