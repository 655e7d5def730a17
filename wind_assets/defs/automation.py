"""Schedules and sensors. They are off until switched on in the UI, or by `wind-assets ui`."""

import logging
import os
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import dagster as dg
import pandas as pd

from wind_assets.core.files import safe_name
from wind_assets.core.hours import wall_clock
from wind_assets.core.runtime import lazy
from wind_assets.defs.deployment import Deployment
from wind_assets.defs.external import changed_files
from wind_assets.defs.lifecycle import did_its_work, end_run
from wind_assets.defs.project import Project
from wind_assets.defs.runs import (
    LAKE_TAG,
    end_dead_runs,
    has_succeeded_since,
    is_training,
    partition_range,
    register_farms,
    routine_of,
)
from wind_assets.defs.webhook import report_failure
from wind_assets.errors import InputError
from wind_assets.operation.last_good import LastGood
from wind_assets.reading.folder import list_farms, shared_files
from wind_assets.reading.layout import Layout
from wind_assets.service.champions import serving_versions
from wind_assets.settings import Settings

log = logging.getLogger(__name__)

AUTOMATE = "DAGSTER_WIND_AUTOMATE"
OBSERVE = "DAGSTER_WIND_OBSERVE"


def _status(is_on: object) -> str:
    return "RUNNING" if is_on else "STOPPED"


@dataclass(frozen=True)
class Automation:
    """One fleet's schedules and sensors."""

    deployment: Deployment
    job_names: set[str]

    def schedules(self) -> list[dg.ScheduleDefinition]:
        is_on = os.environ.get(AUTOMATE)
        rows = {
            "nightly": (self.nightly_schedule, self._cron("nightly_cron"), is_on),
            "forecast": (self.hourly_schedule, self._cron("forecast_cron"), is_on),
            "intraday": (self.intraday_schedule, self._cron("intraday_cron"), is_on),
            # Every hour, since a run's arrival varies by hours, and in time for the next forecast.
            "fetch_weather": (self.weather_schedule, "50 * * * *", is_on and self._settings.download.automatic),
        }
        own = self.deployment.names.own
        return [
            dg.schedule(
                name=own(tick.__name__),
                job_name=own(job),
                cron_schedule=cron,
                description=tick.__doc__,
                execution_timezone="UTC",
                default_status=dg.DefaultScheduleStatus(_status(starts)),
            )(tick)
            for job, (tick, cron, starts) in rows.items()
            if own(job) in self.job_names
        ]

    def sensors(self) -> list[dg.SensorDefinition]:
        own = self.deployment.names.own
        status = dg.DefaultSensorStatus(_status(os.environ.get(AUTOMATE)))
        observing = dg.DefaultSensorStatus(_status(os.environ.get(OBSERVE)))
        return [
            dg.sensor(name=own("file_sensor"), default_status=observing)(self.file_sensor),
            dg.sensor(own("new_farm"), name=own("new_farm_sensor"), default_status=status)(self.new_farm_sensor),
            dg.run_failure_sensor(name=own("failure_sensor"), default_status=status)(self.failure_sensor),
        ]

    def nightly_schedule(self, context: dg.ScheduleEvaluationContext) -> dg.RunRequest:
        """Takes in new and corrected data, retrains what changed, and promotes what is no worse."""
        return dg.RunRequest(run_config=self._at(context.scheduled_execution_time))

    def hourly_schedule(self, context: dg.ScheduleEvaluationContext) -> dg.RunRequest:
        """Issues the hour's forecasts."""
        with suppress(InputError, OSError):  # the run will meet it too
            end_dead_runs(self.deployment.project().lake, context.instance)
        return dg.RunRequest(run_config=self._at(context.scheduled_execution_time))

    def intraday_schedule(self, context: dg.ScheduleEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        """Issues the next quarter hours, while any farm has readings of half an hour or less."""
        from wind_assets.operation.intraday_record import is_in_use

        if not is_in_use(self.deployment.project().lake, pd.Timestamp(context.scheduled_execution_time)):
            return dg.SkipReason("No farm has had a reading of half an hour or less since yesterday.")
        return dg.RunRequest(run_config=self._at(context.scheduled_execution_time))

    def weather_schedule(self, context: dg.ScheduleEvaluationContext) -> dg.RunRequest:
        """Calls an outside service, so `--automate` switches it on only where `download.automatic` is set."""
        return dg.RunRequest()

    def file_sensor(self, context: dg.SensorEvaluationContext) -> dg.SensorResult:
        """Notes changed files, so that what was made from the old ones shows as unsynced. It starts no run."""
        return dg.SensorResult(asset_events=list(changed_files(context.instance, self.deployment.project())))

    def new_farm_sensor(self, context: dg.SensorEvaluationContext) -> list[dg.RunRequest] | dg.SkipReason:
        """Takes the farms that have data but no champion to their first forecast, in one run."""
        project = self.deployment.project()
        names = self.deployment.names
        if not project.in_service:
            return dg.SkipReason("The lake has no champions yet. Run the pipeline once.")
        end_dead_runs(project.lake, context.instance)
        if is_training(context.instance, names):
            return dg.SkipReason("A run is training. New farms wait here, and not in the queue that forecasts need.")
        new, version = _new_farms(project)
        register_farms(context.instance, names, new)
        keys = list(map(safe_name, new["farm_id"]))
        if not keys:
            return dg.SkipReason("Every farm that has data has a champion.")
        run_key = f"{keys[0]} {len(keys)} {version}"
        config = self._at(wall_clock())
        if len(keys) == 1:
            return [dg.RunRequest(run_key, config, partition_key=keys[0])]
        return [dg.RunRequest(run_key, config, tags=partition_range(context.instance, names, keys))]

    def failure_sensor(self, context: dg.RunFailureSensorContext) -> None:
        """Tells `operation.webhook_url`, if it is set, when a job of this fleet starts to fail."""
        run = context.dagster_run
        project = self.deployment.project()
        is_of_lake = LAKE_TAG in run.tags and run.tags[LAKE_TAG] == project.lake.identity()
        if not (is_of_lake or run.job_name in self.job_names):
            return
        if routine_of(project, run.job_name) and has_succeeded_since(context.instance, run):
            return  # as when the daemon catches up, and nothing would end the alert
        if is_of_lake:
            with suppress(InputError, OSError):  # its last process may have died before it could
                end_run(project, context.instance, run)
        failures = context.get_step_failure_events()
        if failures and did_its_work(str(event.step_key) for event in failures):
            return
        errors = [event.step_failure_data.error for event in failures] or [context.failure_event.job_failure_data.error]
        causes = [(error.cause or error).message.strip() for error in errors if error]
        message = "\n".join(causes) or context.failure_event.message or "The run failed."
        report_failure(project, run.job_name, run.run_id, message)

    @lazy
    def _settings(self) -> Settings:
        try:
            return self.deployment.project().settings
        except InputError:  # runs report it; the definitions must load for them to do so
            return Settings()

    def _cron(self, setting: str) -> str:
        """The default stands in for one with a typo, which would keep every job from loading."""
        cron: str = getattr(self._settings.operation, setting)
        try:
            dg.ScheduleDefinition(job_name="any", cron_schedule=cron)
        except dg.DagsterInvalidDefinitionError:
            default: str = getattr(Settings().operation, setting)
            log.warning("'operation.%s' cannot be %r, so %r is used", setting, cron, default)
            return default
        return cron

    def _at(self, moment: datetime) -> dict[str, Any]:
        config = {"settings": {"now": moment.isoformat()}}
        return {"resources": {self.deployment.names.own("project"): {"config": config}}}


def _new_farms(project: Project) -> tuple[pd.DataFrame, object]:
    """With a value that changes when they are worth another try: with their files, or else with the day."""
    serving = serving_versions(project.lake.read("champions"))
    if project.is_fed:  # a sensor cannot load the user's assets, but the hourly forecast has listed the farms
        farms = LastGood(project.lake).farms()
        return farms[~farms["farm_id"].isin(serving)], wall_clock().date()
    layout = project.layout()
    farms = list_farms(layout, project.settings)
    new = farms[~farms["farm_id"].isin(serving)]
    listed = list(farms["farm_id"])
    shared = shared_files(layout, listed, project.settings, lambda *_: None, cached=True) if len(new) else []
    files = {
        farm_id: _input_files(layout, farm_id) + [file.path for file in shared if farm_id in file.farm_ids]
        for farm_id in new["farm_id"]
    }
    paths = [*(path for own in files.values() for path in own), *filter(None, [layout.farms_file])]
    with_files = [farm_id for farm_id, own in files.items() if own]
    return new[new["farm_id"].isin(with_files)], max((path.stat().st_ctime_ns for path in paths), default=0)


def _input_files(layout: Layout, farm_id: str) -> list[Path]:
    feeds = [*layout.providers(farm_id).values(), *layout.vendors(farm_id).values()]
    return [*layout.observations(farm_id), *(path for paths in feeds for path in paths)]
