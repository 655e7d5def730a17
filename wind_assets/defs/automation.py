"""Schedules and sensors. They are off until switched on in the UI, or by `wind-assets ui`."""

import logging
import os
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

import dagster as dg

from wind_assets.core.files import safe_name
from wind_assets.defs.fleet_folder import changed_files
from wind_assets.defs.project import Project
from wind_assets.defs.resources import ProjectResource, did_its_work
from wind_assets.defs.runs import (
    ROUTINE_JOBS,
    all_partitions,
    end_dead_runs,
    has_succeeded_since,
    is_training,
    partition_range,
    register_farms,
)
from wind_assets.defs.webhook import report_failure
from wind_assets.errors import InputError
from wind_assets.reading.layout import Layout
from wind_assets.service.champions import serving_versions
from wind_assets.settings import Settings

log = logging.getLogger(__name__)

AUTOMATE = "DAGSTER_WIND_AUTOMATE"
OBSERVE = "DAGSTER_WIND_OBSERVE"
_STATUS = "RUNNING" if os.environ.get(AUTOMATE) else "STOPPED"
_SCHEDULE: dict[str, Any] = {"execution_timezone": "UTC", "default_status": dg.DefaultScheduleStatus(_STATUS)}


def _settings() -> Settings:
    try:
        return Project.locate().settings
    except InputError:  # runs report it; the definitions must load for them to do so
        return Settings()


def _cron(setting: str) -> str:
    """The default stands in for one with a typo, which would keep every job from loading."""
    cron: str = getattr(_settings().operation, setting)
    try:
        dg.ScheduleDefinition(job_name="any", cron_schedule=cron)
    except dg.DagsterInvalidDefinitionError:
        default: str = getattr(Settings().operation, setting)
        log.warning("'operation.%s' cannot be %r, so %r is used", setting, cron, default)
        return default
    return cron


def _at(moment: datetime) -> dict[str, Any]:
    return {"resources": {"project": {"config": {"settings": {"now": moment.isoformat()}}}}}


@dg.schedule(job_name="nightly", cron_schedule=_cron("nightly_cron"), **_SCHEDULE)
def nightly_schedule(context: dg.ScheduleEvaluationContext) -> dg.RunRequest:
    """Takes in new and corrected data, retrains what changed, and promotes what is no worse."""
    from wind_assets.reading.folder import list_farms

    try:
        project = Project.locate()
        register_farms(context.instance, list_farms(Layout(project.folder), project.settings))
    except InputError as error:  # the run will fail on it too, which calls the webhook
        context.log.warning(str(error))
    return dg.RunRequest(run_config=_at(context.scheduled_execution_time), tags=all_partitions(context.instance))


@dg.schedule(job_name="forecast", cron_schedule=_cron("forecast_cron"), **_SCHEDULE)
def hourly_schedule(context: dg.ScheduleEvaluationContext) -> dg.RunRequest:
    """Issues the hour's forecasts."""
    with suppress(InputError, OSError):  # the run will meet it too
        end_dead_runs(Project.locate().lake, context.instance)
    return dg.RunRequest(run_config=_at(context.scheduled_execution_time))


@dg.op
def download_forecasts(project: ProjectResource) -> None:
    from wind_assets.download.weather import download_weather

    download_weather(project.folder, ["forecast"], project.settings)


@dg.job
def fetch_weather() -> None:
    """Each farm's current weather forecast, from Open-Meteo into the fleet folder."""
    download_forecasts()


@dg.schedule(
    job_name="fetch_weather",
    # Every hour, since a run's arrival varies by hours, and in time for the next forecast. Only a new run is stored.
    cron_schedule="50 * * * *",
    execution_timezone="UTC",
    default_status=dg.DefaultScheduleStatus(_STATUS if _settings().download.automatic else "STOPPED"),
)
def weather_schedule() -> dg.RunRequest:
    """Calls an outside service, so `--automate` switches it on only where `download.automatic` is set."""
    return dg.RunRequest()


@dg.sensor(
    minimum_interval_seconds=30,
    default_status=dg.DefaultSensorStatus("RUNNING" if os.environ.get(OBSERVE) else "STOPPED"),
)
def file_sensor(context: dg.SensorEvaluationContext) -> dg.SensorResult:
    """Notes changes in the fleet folder, so that what was made from the old files shows as unsynced. Starts no run."""
    return dg.SensorResult(asset_events=list(changed_files(context.instance, Project.locate())))


@dg.sensor(job_name="new_farm", minimum_interval_seconds=30, default_status=dg.DefaultSensorStatus(_STATUS))
def new_farm_sensor(context: dg.SensorEvaluationContext) -> list[dg.RunRequest] | dg.SkipReason:
    """Takes the farms that have files but no champion to their first forecast, in one run.

    It tries again when those files change.
    """
    from wind_assets.reading.folder import list_farms, shared_files

    project = Project.locate()
    if not project.in_service:
        return dg.SkipReason("The lake has no champions yet. Run the pipeline once.")
    end_dead_runs(project.lake, context.instance)
    if is_training(context.instance):
        return dg.SkipReason("A run is training. New farms wait here, and not in the queue that forecasts need.")
    layout = Layout(project.folder)
    farms = list_farms(layout, project.settings)
    new = farms[~farms["farm_id"].isin(serving_versions(project.lake.read("champions")))]
    register_farms(context.instance, new)
    listed = list(farms["farm_id"])
    shared = shared_files(layout, listed, project.settings, lambda *_: None, cached=True) if len(new) else []
    files = {
        safe_name(farm_id): _input_files(layout, farm_id) + [file.path for file in shared if farm_id in file.farm_ids]
        for farm_id in new["farm_id"]
    }
    keys = [key for key, paths in files.items() if paths]
    if not keys:
        return dg.SkipReason("Every farm that has files has a champion.")
    paths = [*(path for key in keys for path in files[key]), *filter(None, [layout.farms_file])]
    run_key = f"{keys[0]} {len(keys)} {max(path.stat().st_ctime_ns for path in paths)}"
    config = _at(datetime.now().astimezone())
    if len(keys) == 1:
        return [dg.RunRequest(run_key, config, partition_key=keys[0])]
    return [dg.RunRequest(run_key, config, tags=partition_range(context.instance, keys))]


def _input_files(layout: Layout, farm_id: str) -> list[Path]:
    return [*layout.observations(farm_id), *(path for paths in layout.providers(farm_id).values() for path in paths)]


@dg.run_failure_sensor(default_status=dg.DefaultSensorStatus(_STATUS))
def failure_sensor(context: dg.RunFailureSensorContext) -> None:
    """Tells `operation.webhook_url`, if it is set, when a job starts to fail."""
    run = context.dagster_run
    failures = context.get_step_failure_events()
    if failures and did_its_work(str(event.step_key) for event in failures):
        return
    if run.job_name in ROUTINE_JOBS and has_succeeded_since(context.instance, run):
        return  # as when the daemon catches up, and nothing would end the alert
    errors = [event.step_failure_data.error for event in failures] or [context.failure_event.job_failure_data.error]
    causes = [(error.cause or error).message.strip() for error in errors if error]
    message = "\n".join(causes) or context.failure_event.message or "The run failed."
    report_failure(Project.locate(), run.job_name, run.run_id, message)
