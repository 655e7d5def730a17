"""Dagster's runs: their tags, their partitions by farm, and whether their process is still alive."""

import logging
import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager

import dagster as dg
import pandas as pd
from filelock import FileLock, Timeout

from wind_assets.core.files import safe_name
from wind_assets.defs.project import Project
from wind_assets.lake.store import Lake

log = logging.getLogger(__name__)


FARM_PARTITIONS = dg.DynamicPartitionsDefinition(name="farm")
ROUTINE_JOBS = ("forecast", "nightly", "new_farm", "fetch_weather")
LAKE_TAG = "wind_assets/lake"
NOW_TAG = "wind_assets/now"
TRAINS_TAG = "wind_assets/trains"
"""Dagster's queue starts one run with this tag at a time, so that those that wait take no slot from a forecast."""
ISSUED_TAG = "wind_assets/issued"
KEEP = "keep"
REPLACE = "replace"
_AUTOMATIC_TAGS = {"dagster/schedule_name", "dagster/sensor_name", "dagster/auto_materialize"}
_UNFINISHED = [
    dg.DagsterRunStatus.QUEUED,
    dg.DagsterRunStatus.STARTING,
    dg.DagsterRunStatus.STARTED,
    dg.DagsterRunStatus.CANCELING,
]


def register_farms(instance: dg.DagsterInstance, farms: pd.DataFrame) -> None:
    """Add a partition for each new farm. A farm that has left keeps its partition."""
    instance.add_dynamic_partitions(FARM_PARTITIONS.name or "", [safe_name(farm_id) for farm_id in farms["farm_id"]])


def all_partitions(instance: dg.DagsterInstance) -> dict[str, str]:
    """The tags that make one run cover every farm."""
    return partition_range(instance, instance.get_dynamic_partitions(FARM_PARTITIONS.name or ""))


def partition_range(instance: dg.DagsterInstance, wanted: Collection[str]) -> dict[str, str]:
    """The tags that make one run cover these partitions, and any that lie between them."""
    keys = [key for key in instance.get_dynamic_partitions(FARM_PARTITIONS.name or "") if key in wanted]
    return (
        {"dagster/asset_partition_range_start": keys[0], "dagster/asset_partition_range_end": keys[-1]} if keys else {}
    )


def tags_of(project: Project) -> dict[str, str]:
    """What clean-up goes by, in Dagster and in MLflow."""
    now = project.settings.now
    return {LAKE_TAG: project.lake.identity()} | ({NOW_TAG: now.isoformat()} if now else {})


def keeps_issued(run: dg.DagsterRun) -> bool:
    """Whether a run only adds the forecasts that are missing. Nothing that starts by itself replaces one."""
    return run.tags.get(ISSUED_TAG, KEEP if _AUTOMATIC_TAGS & run.tags.keys() else REPLACE) != REPLACE


def is_training(instance: dg.DagsterInstance) -> bool:
    return instance.get_runs_count(dg.RunsFilter(statuses=_UNFINISHED, tags={TRAINS_TAG: "true"})) > 0


def has_succeeded_since(instance: dg.DagsterInstance, run: dg.DagsterRun) -> bool:
    ended = dg.RunsFilter(job_name=run.job_name, statuses=[dg.DagsterRunStatus.SUCCESS, dg.DagsterRunStatus.FAILURE])
    return any(latest.is_success for latest in instance.get_runs(ended, limit=1))


@contextmanager
def signs_of_life(lake: Lake, run_id: str) -> Iterator[None]:
    """A locked file. One that is left behind unlocked tells that its process died."""
    path = lake.root / "_locks" / "runs" / f"{run_id}.{os.getpid()}"
    lock = FileLock(path.with_name(f"{path.name}.lock"), thread_local=False)
    lock.acquire()
    path.touch()
    try:
        yield
    finally:
        path.unlink(missing_ok=True)
        lock.release()
        path.with_name(f"{path.name}.lock").unlink(missing_ok=True)


def end_dead_runs(lake: Lake, instance: dg.DagsterInstance) -> None:
    """After a kill or a reboot Dagster takes them to be running still, and keeps their places in its queue."""
    for path in (lake.root / "_locks" / "runs").glob("*.*[0-9]"):
        lock_file = path.with_name(f"{path.name}.lock")
        try:
            with FileLock(lock_file, timeout=0):
                run = instance.get_run_by_id(path.stem) if path.exists() else None
                if run and not run.is_finished:
                    log.warning("The %s run %s has died, and is marked as failed", run.job_name, run.run_id)
                    instance.report_run_failed(run, "Its process was killed, or the machine restarted.")
                path.unlink(missing_ok=True)
        except Timeout:
            continue
        lock_file.unlink(missing_ok=True)
