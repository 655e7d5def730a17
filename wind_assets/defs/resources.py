"""Dagster's resources: the project, which every asset has, and the turn at training, which most need."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

import dagster as dg
from pydantic import BaseModel

from wind_assets.core.memory import collect_garbage_seldom
from wind_assets.core.parallel import using_cluster
from wind_assets.defs.fleet_folder import changed_files
from wind_assets.defs.project import Project
from wind_assets.defs.retention import prune_runs, prune_weights, remove_abandoned_drafts
from wind_assets.defs.tracking import RunGroup
from wind_assets.settings import Settings


def _launchpad_fields(section: type[BaseModel]) -> dict[str, dg.Field]:
    """Every setting as an optional field, so that the Launchpad documents them and an unset one overrides nothing."""
    fields = {}
    for name, setting in section.model_fields.items():
        kind = _launchpad_fields(type(setting.default)) if isinstance(setting.default, BaseModel) else dg.Any
        fields[name] = dg.Field(kind, is_required=False, description=setting.description)
    return fields


def project_resource(given: Project | None = None) -> dg.ResourceDefinition:
    """`given`, or else the project that the Launchpad and the environment describe."""

    @dg.resource(
        config_schema={
            "data": dg.Field(str, is_required=False, description="The fleet folder. `WIND_DATA` if unset."),
            "lake": dg.Field(str, is_required=False, description="The lake. `WIND_LAKE` if unset."),
            "settings": dg.Field(_launchpad_fields(Settings), is_required=False, description="Wins over `wind.toml`."),
        },
        description="The fleet folder, the lake and the settings.",
    )
    def resource(context: dg.InitResourceContext) -> Project:
        collect_garbage_seldom()
        config = context.resource_config
        project = given or Project.locate(config.get("data"), config.get("lake"), config.get("settings"))
        # Before any step, so that Dagster knows which version of the files this run has read.
        if context.instance:
            for observation in changed_files(context.instance, project):
                context.instance.report_runless_asset_event(observation)
        return project

    return resource


@dg.resource(required_resource_keys={"project"})
def training_resource(context: dg.InitResourceContext) -> Iterator[RunGroup]:
    """One run at a time rewrites the lake's tables: on the cluster if there is one, and tidying up afterwards."""
    project: Project = context.resources.project
    assert context.run
    assert context.instance
    with project.lake.lock("training", "Waiting for the other run that is training in this lake"):
        remove_abandoned_drafts(project)
        with using_cluster(project.settings.dask_scheduler), RunGroup(project, context.run) as group:
            yield group
        prune_weights(project)
        prune_runs(context.instance, datetime.now(UTC) - timedelta(days=project.settings.operation.keep_runs_days))


ProjectResource = dg.ResourceParam[Project]
