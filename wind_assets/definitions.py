"""Dagster's entry point. Importing it loads neither torch, UMAP nor MLflow."""

import dagster as dg

from wind_assets.defs import data_assets, evaluation_assets, model_assets, regime_assets
from wind_assets.defs.resources import Project, parquet_io_manager, project_resource

STUDY = ("study_sources", "study")


def build_definitions(project: Project | None = None) -> dg.Definitions:
    """The asset graph, for `project` or else for the one that the environment and the Launchpad describe."""
    everything = dg.AssetSelection.all()
    return dg.Definitions(
        assets=dg.load_assets_from_modules([data_assets, regime_assets, model_assets, evaluation_assets]),
        jobs=[
            dg.define_asset_job(
                "pipeline", everything - dg.AssetSelection.assets(*STUDY), description="Every core table."
            ),
            dg.define_asset_job(
                "pipeline_with_study", everything, description="The core tables and the paper's study."
            ),
            dg.define_asset_job("forecast", ["forecasts"], description="The next 48 hours of every farm."),
        ],
        resources={"project": project or project_resource, "io_manager": parquet_io_manager},
        executor=dg.in_process_executor,
    )


defs = build_definitions()
