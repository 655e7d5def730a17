"""Every private name of Dagster and MLflow that the project uses, each for want of a public one.

`pyproject.toml` caps both libraries at the tested minor version. Read this module before raising a cap.
"""

import logging
import sqlite3
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import dagster as dg
from dagster._core.storage.event_log import SqlEventLogStorage
from dagster._core.storage.event_log.schema import (
    AssetCheckExecutionsTable,
    AssetEventTagsTable,
    SqlEventLogStorageTable,
)
from sqlalchemy import Column

if TYPE_CHECKING:
    from mlflow import MlflowClient

DATA_VERSION_TAG = "dagster/data_version"
CODE_VERSION_TAG = "dagster/code_version"
AUTOMATIC_RUN_TAGS = {"dagster/schedule_name", "dagster/sensor_name", "dagster/auto_materialize"}
AD_HOC_JOB = "__ASSET_JOB"
NO_MATERIALISATION = {"__source_asset_observation__": True}
"""An output's metadata. Dagster skips all that follows a step with no output, and records one for any other."""
# It would also warn, once for each edge, that a table which was kept has not been checked again.
logging.getLogger("dagster._core.execution.plan.active").addFilter(
    lambda record: "emitted no result" not in record.getMessage()
)


def partition_range_tags(first: str, last: str) -> dict[str, str]:
    return {"dagster/asset_partition_range_start": first, "dagster/asset_partition_range_end": last}


def instance_at(home: Path) -> dg.DagsterInstance:
    return dg.DagsterInstance.from_config(str(home))


def home_of(instance: dg.DagsterInstance) -> Path:
    return Path(instance.root_directory)


def tag_run(instance: dg.DagsterInstance, run_id: str, tags: Mapping[str, str]) -> None:
    instance.add_run_tags(run_id, tags)


def fail_run(instance: dg.DagsterInstance, run: dg.DagsterRun, cause: str) -> None:
    instance.report_run_failed(run, cause)


def assets_of_run(context: dg.AssetExecutionContext) -> Iterable[dg.AssetKey]:
    return context.job_def.asset_layer.executable_asset_keys


def has_step_workers(instance: dg.DagsterInstance, run_id: str) -> bool:
    """Whether the run's steps have processes of their own."""
    return bool(instance.all_logs(run_id, of_type=dg.DagsterEventType.STEP_WORKER_STARTED))


def step_states(instance: dg.DagsterInstance, run_id: str) -> dict[str, str]:
    """Of the steps that have begun: `IN_PROGRESS`, `SUCCESS`, `FAILURE` or `SKIPPED`."""
    return {step.step_key: step.status.value for step in instance.get_run_step_stats(run_id) if step.status}


class PlannedStep(NamedTuple):
    tags: Mapping[str, str]
    waits_for: set[str]


def planned_steps(instance: dg.DagsterInstance, run: dg.DagsterRun) -> dict[str, PlannedStep]:
    """The steps that a run is to take. Empty where the instance keeps no plans, and so runs them in one process."""
    if not run.execution_plan_snapshot_id or not instance.has_snapshot(run.execution_plan_snapshot_id):
        return {}
    plan = instance.get_execution_plan_snapshot(run.execution_plan_snapshot_id)
    return {
        step.key: PlannedStep(
            step.tags or {}, {output.step_key for one in step.inputs for output in one.upstream_output_handles}
        )
        for step in plan.steps
        if step.key in plan.step_keys_to_execute
    }


def delete_dagster_run(instance: dg.DagsterInstance, run_id: str) -> None:
    """Dagster empties the run's own SQLite file, but leaves that, the run's logs and the results of its checks."""
    instance.delete_run(run_id)
    _delete_rows(instance, AssetCheckExecutionsTable.c.run_id, [run_id])
    instance.compute_log_manager.delete_logs(prefix=[run_id])
    path_for_shard = getattr(instance.event_log_storage, "path_for_shard", None)
    if path_for_shard:
        for ending in ("", "-wal", "-shm"):
            Path(path_for_shard(run_id) + ending).unlink(missing_ok=True)


def delete_events(instance: dg.DagsterInstance, storage_ids: Sequence[int]) -> None:
    _delete_rows(instance, AssetEventTagsTable.c.event_id, storage_ids)
    _delete_rows(instance, SqlEventLogStorageTable.c.id, storage_ids)


def _delete_rows(instance: dg.DagsterInstance, column: Column[Any], values: Sequence[object]) -> None:
    storage = instance.event_log_storage
    if values and isinstance(storage, SqlEventLogStorage):
        with storage.index_connection() as connection:
            connection.execute(column.table.delete().where(column.in_(values)))


def create_mlflow_store(database: Path) -> None:
    """A client would keep the database open, and so under the name of its draft."""
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    SqlAlchemyStore(f"sqlite:///{database}", (database.parent / "artifacts").as_uri()).engine.dispose()


def delete_artifacts(client: "MlflowClient", uri: str, name: str | None = None) -> None:
    from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

    get_artifact_repository(uri, tracking_uri=client.tracking_uri).delete_artifacts(name)


# MLflow's own collection leaves a deleted run's inputs.
_ORPHANS = """
DELETE FROM inputs WHERE destination_type = 'RUN' AND destination_id NOT IN (SELECT run_uuid FROM runs);
DELETE FROM input_tags WHERE input_uuid NOT IN (SELECT input_uuid FROM inputs);
DELETE FROM datasets WHERE dataset_uuid NOT IN (SELECT source_id FROM inputs);
"""


def purge_mlflow_runs(client: "MlflowClient", database: Path, run_ids: Iterable[str]) -> None:
    """What `mlflow gc` does to the deleted runs of a SQLite store."""
    for run_id in run_ids:
        client._tracking_client.store._hard_delete_run(run_id)
    with closing(sqlite3.connect(database, timeout=20)) as connection:
        connection.executescript(_ORPHANS)
