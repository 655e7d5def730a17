"""Dagster's resources: the project, which every asset has, and the turn at training, which most need."""

import os
from collections.abc import Iterator, Mapping
from contextlib import nullcontext
from typing import Any

import dagster as dg
from pydantic import BaseModel

from wind_assets.core.parallel import using_cluster
from wind_assets.core.runtime import collect_garbage_seldom
from wind_assets.defs.deployment import Deployment
from wind_assets.defs.lifecycle import taking_part, training
from wind_assets.defs.project import Project
from wind_assets.errors import InputError
from wind_assets.settings import SECRETS, Settings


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


def _unfinished_run(context: dg.InitResourceContext) -> tuple[dg.DagsterInstance, dg.DagsterRun] | None:
    """Dagster also sets resources up after a run has ended, to load its outputs."""
    if not (context.instance and context.run):
        return None
    stored = context.instance.get_run_by_id(context.run.run_id)
    return None if stored and stored.is_finished else (context.instance, context.run)


def project_resource(deployment: Deployment) -> dg.ResourceDefinition:
    @dg.resource(
        config_schema={
            "data": dg.Field(str, is_required=False, description="Another fleet folder, or the URL of one."),
            "lake": dg.Field(str, is_required=False, description="Another lake."),
            "settings": dg.Field(_launchpad_fields(Settings), is_required=False, description="Wins over `wind.toml`."),
        },
        description="The fleet folder, the lake and the settings.",
    )
    def resource(context: dg.InitResourceContext) -> Iterator[Project]:
        collect_garbage_seldom()
        config = context.resource_config
        project = deployment.project(
            config.get("data"), config.get("lake"), **_with_secrets(config.get("settings", {}))
        )
        run = _unfinished_run(context)
        with taking_part(project, *run) if run else nullcontext():
            yield project

    return resource


def training_resource(deployment: Deployment) -> dg.ResourceDefinition:
    @dg.resource(required_resource_keys={deployment.names.own("project")})
    def resource(context: dg.InitResourceContext) -> Iterator[None]:
        """The run's turn at rewriting the lake's tables, with the Dask cluster if there is one."""
        project = deployment.project_in(context)
        run = _unfinished_run(context)
        with training(project, *run) if run else nullcontext(), using_cluster(project.settings.dask_scheduler):
            yield

    return resource
