"""Dagster's resources: the project, which every asset has, and the turn at training, which most need."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from typing import Any

import dagster as dg
from pydantic import BaseModel

from wind_assets.core.parallel import using_cluster
from wind_assets.core.runtime import collect_garbage_seldom
from wind_assets.defs.fleet_folder import changed_files
from wind_assets.defs.project import Project
from wind_assets.defs.retention import prune_runs, prune_weights, remove_abandoned_drafts
from wind_assets.defs.runs import ROUTINE_JOBS, end_dead_runs, signs_of_life, tags_of
from wind_assets.defs.tracking import RunGroup
from wind_assets.defs.webhook import report_run
from wind_assets.errors import InputError
from wind_assets.lake.reserve import draw_on_reserve, keep_reserve
from wind_assets.operation.healing import set_aside_damaged
from wind_assets.operation.runs import RunRecord
from wind_assets.reading.cache.reader import forget_unused_feeds
from wind_assets.settings import SECRETS, Settings

_LAST_STEP = "forecasts_every_farm_was_read"


def _launchpad_fields(section: type[BaseModel], prefix: str = "") -> dict[str, dg.Field]:
    """Every setting as an optional field, so that the Launchpad documents them and an unset one overrides nothing."""
    fields = {}
    for name, setting in section.model_fields.items():
        kind: Any = dg.Any
        if isinstance(setting.default, BaseModel):
            kind = _launchpad_fields(type(setting.default), f"{name}.")
        elif prefix + name in SECRETS:  # Dagster stores a run's config as it is typed
            kind = {"env": dg.Field(str, description="The environment variable that holds this secret.")}
        fields[name] = dg.Field(kind, is_required=False, description=setting.description)
    return fields


def _with_secrets(config: Any) -> Any:
    """With the variable's value in place of each `{env: NAME}`."""
    if not isinstance(config, Mapping):
        return config
    if set(config) != {"env"}:
        return {name: _with_secrets(value) for name, value in config.items()}
    if config["env"] not in os.environ:
        raise InputError("The run's config takes a setting from an environment variable that is not set.")
    return os.environ[config["env"]]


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
    def resource(context: dg.InitResourceContext) -> Iterator[Project]:
        collect_garbage_seldom()
        config = context.resource_config
        project = given or Project.locate(config.get("data"), config.get("lake"), _with_secrets(config.get("settings")))
        with _running(project, context.instance, context.run) if context.instance and context.run else nullcontext():
            yield project

    return resource


@contextmanager
def _running(project: Project, instance: dg.DagsterInstance, run: dg.DagsterRun) -> Iterator[None]:
    shortage = draw_on_reserve(project.lake)
    record = RunRecord(project.lake, run.run_id)
    record.note({"disk_has_room": {"lake": shortage} if shortage else {}})
    with suppress(InputError):  # the first step to need the settings fails, and says why
        record.note(project.settings_findings)
    record.forget_older_runs()
    project.lake.finish_writes()
    end_dead_runs(project.lake, instance)
    with signs_of_life(project.lake, run.run_id):
        instance.add_run_tags(run.run_id, tags_of(project))
        project.keep_good_settings()
        # Before any step, so that Dagster knows which version of the files this run has read.
        for observation in changed_files(instance, project):
            instance.report_runless_asset_event(observation)
        try:
            yield
        finally:
            steps = instance.get_run_step_stats(run.run_id)
            failed = [step.step_key for step in steps if step.status and step.status.value == "FAILURE"]
            report_run(project, run.job_name, record, has_succeeded=bool(steps) and did_its_work(failed))


def did_its_work(failed_steps: Iterable[str]) -> bool:
    """The last step only fails a run for faults that have alerts of their own."""
    return set(failed_steps) <= {_LAST_STEP}


@dg.resource(required_resource_keys={"project"})
def training_resource(context: dg.InitResourceContext) -> Iterator[RunGroup]:
    """One run at a time rewrites the lake's tables: on the cluster if there is one, and tidying up afterwards."""
    project: Project = context.resources.project
    assert context.run
    assert context.instance
    with project.lake.lock("training", "Waiting for the other run that is training in this lake"):
        remove_abandoned_drafts(project)
        set_aside_damaged(project.lake, is_training=True)
        shortage = draw_on_reserve(project.lake)
        if shortage:
            raise OSError(shortage)
        with using_cluster(project.settings.dask_scheduler), RunGroup(project, context.run) as group:
            yield group
        prune_weights(project)
        forget_unused_feeds()
        prune_runs(context.instance, project)
        if context.run.job_name in ROUTINE_JOBS:
            keep_reserve(project.lake)


ProjectResource = dg.ResourceParam[Project]
