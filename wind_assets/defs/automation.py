"""Schedules and sensors. They are off until switched on in the UI, or by `wind-assets ui`."""

import logging
import os
from datetime import datetime
from typing import Any

import dagster as dg

from wind_assets.core.files import safe_name
from wind_assets.defs.fleet_folder import changed_files
from wind_assets.defs.partitions import all_partitions, register_farms
from wind_assets.defs.project import Project
from wind_assets.defs.resources import ProjectResource
from wind_assets.errors import InputError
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
    from wind_assets.data.folder import list_farms
    from wind_assets.data.layout import Layout

    try:
        project = Project.locate()
        register_farms(context.instance, list_farms(Layout(project.folder), project.settings))
    except InputError as error:  # the run will fail on it too, which calls the webhook
        context.log.warning(str(error))
    return dg.RunRequest(run_config=_at(context.scheduled_execution_time), tags=all_partitions(context.instance))


@dg.schedule(job_name="forecast", cron_schedule=_cron("forecast_cron"), **_SCHEDULE)
def hourly_schedule(context: dg.ScheduleEvaluationContext) -> dg.RunRequest:
    """Issues the hour's forecasts."""
    return dg.RunRequest(run_config=_at(context.scheduled_execution_time))


@dg.op
def download_forecasts(project: ProjectResource) -> None:
    from wind_assets.data.download.weather import download_weather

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
    """Takes a farm that has files but no champion to its first forecast. It tries again when those files change."""
    from wind_assets.data.folder import list_farms
    from wind_assets.data.layout import Layout

    project = Project.locate()
    if not project.in_service:
        return dg.SkipReason("The lake has no champions yet. Run the pipeline once.")
    layout = Layout(project.folder)
    champions = project.lake.read("champions")
    farms = list_farms(layout, project.settings)
    new = farms[~farms["farm_id"].isin(champions.loc[champions["promoted"], "farm_id"])]
    requests = []
    register_farms(context.instance, new)
    for farm_id in new["farm_id"]:
        weather = [path for paths in layout.providers(farm_id).values() for path in paths]
        paths = [*layout.observations(farm_id), *weather]
        if paths:
            changed_ns = max(path.stat().st_ctime_ns for path in [*paths, layout.farms_file or paths[0]])
            key = safe_name(farm_id)
            config = _at(datetime.now().astimezone())
            requests.append(dg.RunRequest(f"{key} {changed_ns}", config, partition_key=key))
    return requests or dg.SkipReason("Every farm that has files has a champion.")


@dg.run_failure_sensor(default_status=dg.DefaultSensorStatus(_STATUS))
def failure_sensor(context: dg.RunFailureSensorContext) -> None:
    """Calls `operation.webhook_url`, if it is set, when a run fails."""
    errors = [event.step_failure_data.error for event in context.get_step_failure_events()]
    causes = [(error.cause or error).message.strip() for error in errors if error]
    message = "\n".join(causes) or context.failure_event.message or "The run failed."
    call_webhook(Project.locate().settings, context.dagster_run.job_name, context.dagster_run.run_id, message)


def call_webhook(settings: Settings, job_name: str, run_id: str | None, message: str) -> None:
    url = settings.operation.webhook_url
    if not url:
        return
    import httpx

    body = {"text": f"wind-assets: {job_name} failed. {message}", "job": job_name, "run_id": run_id}
    try:
        status = httpx.post(url.get_secret_value(), json=body, timeout=10).status_code
        problem = f"it answered {status}" if status >= 300 else None
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        problem = type(error).__name__  # its text could hold the URL, which is a secret
    if problem:
        log.warning("The webhook was not delivered: %s", problem)
