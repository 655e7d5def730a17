"""Dagster's entry point, and the factory for fleets in your own. It loads neither torch, UMAP nor MLflow."""

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import dagster as dg

from wind_assets.core.files import is_url
from wind_assets.defs.assets import (
    data,
    energy,
    evaluation,
    intraday,
    market,
    models,
    portfolio,
    regimes,
    serving,
    wakes,
)
from wind_assets.defs.assets.backfill import issue_times
from wind_assets.defs.automation import Automation
from wind_assets.defs.deployment import Deployment, Names
from wind_assets.defs.external import external_assets
from wind_assets.defs.io_manager import parquet_io_manager
from wind_assets.defs.jobs import jobs_of
from wind_assets.defs.project import Project
from wind_assets.defs.resources import project_resource, training_resource
from wind_assets.defs.steps import Step
from wind_assets.errors import InputError
from wind_assets.settings import settings_over

_MODULES = (data, regimes, models, evaluation, serving, portfolio, intraday, market, energy, wakes)
STEPS = (*(one for module in _MODULES for one in vars(module).values() if isinstance(one, Step)), issue_times)


def fleet_definitions(
    name: str,
    data: Path | str | None = None,
    lake: Path | str | None = None,
    inputs: Mapping[str, Any] | None = None,
    **settings: Any,
) -> dg.Definitions:
    """One fleet's assets, jobs, schedules, sensors and resources under its name, for `dagster.Definitions.merge`.

    `data` is its fleet folder or the URL of one, and `lake` is `lakes/<name>` unless it is given. `inputs` maps the
    arguments of `Fleet.from_frames` to your own assets or their keys, and `data` is then only for the parts that
    those leave out, such as prices and a `wind.toml`. Any `settings` win over that file.
    """
    if not (data or inputs):
        raise InputError(f"{name}: needs `data`, which is a fleet folder, or `inputs`, which names your own assets.")
    settings_over(settings, f"The settings of {name}")
    keys = {
        argument: dg.AssetKey.from_user_string(asset) if isinstance(asset, str) else dg.AssetDep(asset).asset_key
        for argument, asset in (inputs or {}).items()
    }
    folder = _absolute(data) if data else None
    return _definitions(Deployment(Names(name), folder, _absolute(lake or f"lakes/{name}"), keys, settings), STEPS)


def _absolute(place: Path | str) -> str:
    return str(place if is_url(place) else Path(place).expanduser().absolute())


def build_definitions(project: Project | None = None, steps: tuple[Step, ...] = STEPS) -> dg.Definitions:
    """The fleet with no name: `project`, or else the one that the environment and the Launchpad describe."""
    return _definitions(Deployment(given=project), steps, dg.in_process_executor)


def _definitions(
    deployment: Deployment, steps: tuple[Step, ...], executor: dg.ExecutorDefinition | None = None
) -> dg.Definitions:
    jobs = jobs_of(deployment, steps)
    automation = Automation(deployment, {job.name for job in jobs})
    own = deployment.names.own
    return dg.Definitions(
        assets=[*external_assets(deployment), *(step.asset_in(deployment) for step in steps)],
        asset_checks=[serving.last_check(deployment)],
        jobs=jobs,
        schedules=automation.schedules(),
        sensors=automation.sensors(),
        resources={
            own("project"): project_resource(deployment),
            own("training"): training_resource(deployment),
            own("io_manager"): parquet_io_manager(deployment),
        },
        executor=executor,
    )


@dg.definitions
def code_location() -> dg.Definitions:
    """What `dagster ... -m wind_assets.definitions` loads."""
    return build_definitions()


@cache
def __getattr__(name: str) -> dg.Definitions:
    """`defs`, which is built when it is first asked for.

    It lacks `issue_times`. Dagster allows a job one kind of partition, so a program's job of all assets would not load.
    """
    if name != "defs":
        raise AttributeError(name)
    return build_definitions(steps=tuple(step for step in STEPS if step is not issue_times))
