"""Dagster's runs: their tags, their partitions by farm, and whether they have ended."""

import logging
from collections.abc import Collection

import dagster as dg
import pandas as pd

from wind_assets.core.files import safe_name
from wind_assets.defs import internals
from wind_assets.defs.deployment import FLEET_TAG, Names
from wind_assets.defs.project import Project
from wind_assets.lake.store import Lake
from wind_assets.operation.turns import Turn, bury_dead

log = logging.getLogger(__name__)

ROUTINE_JOBS = ("forecast", "intraday", "nightly", "new_farm", "fetch_weather")
LAKE_TAG = "wind_assets/lake"
NOW_TAG = "wind_assets/now"
TRAINS_TAG = "wind_assets/trains"
"""Dagster's queue starts one run with this tag at a time, so that those that wait take no slot from a forecast."""
ISSUED_TAG = "wind_assets/issued"
KEEP = "keep"
REPLACE = "replace"
_UNFINISHED = [
    dg.DagsterRunStatus.QUEUED,
    dg.DagsterRunStatus.STARTING,
    dg.DagsterRunStatus.STARTED,
    dg.DagsterRunStatus.CANCELING,
]


def routine_of(project: Project, job_name: str) -> str | None:
    """Which of the fleet's `ROUTINE_JOBS` this is, if any."""
    name = Names(project.name).plain(job_name)
    return name if name in ROUTINE_JOBS else None


def farm_partitions(names: Names) -> dg.DynamicPartitionsDefinition:
    return dg.DynamicPartitionsDefinition(name=names.own("farm"))


def register_farms(instance: dg.DagsterInstance, names: Names, farms: pd.DataFrame) -> None:
    """Add a partition for each new farm. A farm that has left keeps its partition."""
    instance.add_dynamic_partitions(names.own("farm"), [safe_name(farm_id) for farm_id in farms["farm_id"]])


def partition_range(instance: dg.DagsterInstance, names: Names, wanted: Collection[str]) -> dict[str, str]:
    """The tags that make one run cover these farms' partitions, and any that lie between them."""
    keys = [key for key in instance.get_dynamic_partitions(names.own("farm")) if key in wanted]
    return internals.partition_range_tags(keys[0], keys[-1]) if keys else {}


def partitions_of(context: dg.AssetExecutionContext) -> list[str] | None:
    """Those that a step was asked for. None in a run that names none."""
    return list(context.partition_keys) if context.has_partition_key or context.has_partition_key_range else None


def tags_of(project: Project) -> dict[str, str]:
    """What clean-up goes by, in Dagster and in MLflow."""
    now = project.settings.now
    return {LAKE_TAG: project.lake.identity()} | ({NOW_TAG: now.isoformat()} if now else {})


def keeps_issued(run: dg.DagsterRun) -> bool:
    """Whether a run only adds the forecasts that are missing. Nothing that starts by itself replaces one."""
    return run.tags.get(ISSUED_TAG, KEEP if internals.AUTOMATIC_RUN_TAGS & run.tags.keys() else REPLACE) != REPLACE


def is_training(instance: dg.DagsterInstance, names: Names) -> bool:
    records = instance.get_run_records(dg.RunsFilter(statuses=_UNFINISHED, tags={TRAINS_TAG: "true"}))
    return any(record.dagster_run.tags.get(FLEET_TAG) == names.fleet for record in records)


def has_succeeded_since(instance: dg.DagsterInstance, run: dg.DagsterRun) -> bool:
    ended = dg.RunsFilter(job_name=run.job_name, statuses=[dg.DagsterRunStatus.SUCCESS, dg.DagsterRunStatus.FAILURE])
    return any(latest.dagster_run.is_success for latest in instance.get_run_records(ended, limit=1))


def has_steps_left(instance: dg.DagsterInstance, run: dg.DagsterRun, names: Names) -> bool:
    """Whether any step of this fleet is running or will still run, in another process than the one that asks."""
    if not internals.has_step_workers(instance, run.run_id):
        return False
    steps = internals.planned_steps(instance, run)
    states = internals.step_states(instance, run.run_id)
    stopped = {key for key, state in states.items() if state in ("FAILURE", "SKIPPED")}
    while more := {key for key, step in steps.items() if step.waits_for & stopped and key not in {*stopped, *states}}:
        stopped |= more
    ours = (key for key, step in steps.items() if names.step_tags.items() <= step.tags.items())
    return any(key not in stopped and states.get(key) != "SUCCESS" for key in ours)


def end_dead_runs(lake: Lake, instance: dg.DagsterInstance) -> None:
    """After a kill or a reboot Dagster takes them to be running still, and keeps their places in its queue."""

    def has_ended(run_id: str) -> bool:
        run = instance.get_run_by_id(run_id)
        if run and not run.is_finished:
            is_between_steps = "IN_PROGRESS" not in internals.step_states(instance, run_id).values()
            if is_between_steps and internals.has_step_workers(instance, run_id):
                return False  # one step died, which the run has seen and outlived
            log.warning("The %s run %s has died, and is marked as failed", run.job_name, run_id)
            internals.fail_run(instance, run, "Its process was killed, or the machine restarted.")
        return True

    bury_dead(lake, has_ended)


def take_turn(turn: Turn, instance: dg.DagsterInstance) -> None:
    def has_ended(run_id: str) -> bool:
        end_dead_runs(turn.lake, instance)
        run = instance.get_run_by_id(run_id)
        return bool(run and run.is_finished)

    turn.take(has_ended)
