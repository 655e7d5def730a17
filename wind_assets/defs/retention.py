"""Removing what is no longer needed: models, old Dagster runs and abandoned drafts."""

import logging
import re
import shutil
import time
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import dagster as dg
from dagster._core.storage.event_log import SqlEventLogStorage
from dagster._core.storage.event_log.schema import (
    AssetCheckExecutionsTable,
    AssetEventTagsTable,
    SqlEventLogStorageTable,
)
from sqlalchemy import Column

from wind_assets.core.hours import wall_clock
from wind_assets.defs.fleet_folder import EXTERNAL_ASSETS
from wind_assets.defs.project import Project
from wind_assets.defs.runs import LAKE_TAG, NOW_TAG, ROUTINE_JOBS
from wind_assets.lake.tables import SCHEMAS
from wind_assets.service.champions import lineage
from wind_assets.storable import Survey

log = logging.getLogger(__name__)

_RECORDS = {"champions", "forecasts", "replaced_forecasts", "live_scores", "replay"}
_KEPT_OBSERVATIONS = 24
_ABANDONED_AFTER_S = 3600


def prune_weights(project: Project) -> None:
    """Remove the models that no table names, apart from each farm's latest champions."""
    lake = project.lake
    n_kept = project.settings.operation.keep_versions
    champions = lake.read_or_empty("champions")
    if champions.empty and lake.has("forecasts"):  # the table has been lost, and may be restored
        return
    versions = {version for line in lineage(champions).values() for version in line[-n_kept:]}
    for name in SCHEMAS.keys() - _RECORDS:
        for column in {"model_version", "source_version", "dependence_version"} & set(SCHEMAS[name].arrow.names):
            versions.update(lake.read_or_empty(name, [column])[column].dropna())
    stored = {path for path in lake.weights.glob("*.safetensors") if re.fullmatch("[0-9a-f]+", path.stem)}
    survey = Survey.of(lake.weights, versions)
    unreadable = [path for path in stored if path.stem in survey.unreadable]
    if unreadable:  # its parts are unknown, and the fault may pass
        log.warning("%s cannot be read, so no model is removed", min(unreadable))
        return
    for path in stored - survey.files(lake.weights):
        path.unlink()


def is_expired(project: Project, created_at: datetime, tags: Mapping[str, str]) -> bool:
    """By the clock or, where a lake replays old data faster than that, by the times that its runs are given."""
    kept = timedelta(days=project.settings.operation.keep_runs_days)
    now = min(project.settings.now or wall_clock(), wall_clock())
    return created_at < wall_clock() - kept or (NOW_TAG in tags and datetime.fromisoformat(tags[NOW_TAG]) < now - kept)


def prune_runs(instance: dg.DagsterInstance, project: Project) -> None:
    """A run stays while it holds an asset's latest materialisation, from which the UI knows that asset's state."""
    latest = instance.get_latest_materialization_events(instance.get_asset_keys())
    needed = {event.run_id for event in latest.values() if event}
    has_own_instance = Path(instance.root_directory).is_relative_to(project.lake.root)
    identity = project.lake.identity()
    for job_name in ROUTINE_JOBS:
        for record in instance.get_run_records(dg.RunsFilter(job_name=job_name)):
            run = record.dagster_run
            is_unused = run.is_finished and run.run_id not in needed
            is_ours = has_own_instance or run.tags.get(LAKE_TAG) == identity
            if is_unused and is_ours and is_expired(project, record.create_timestamp, run.tags):
                _delete_run(instance, run.run_id)
    if has_own_instance:
        _prune_observations(instance)


def _prune_observations(instance: dg.DagsterInstance) -> None:
    """Each change to the fleet folder is an event of no run, which Dagster has no way to delete."""
    for name in EXTERNAL_ASSETS:
        old = instance.fetch_observations(dg.AssetKey(name), limit=5_000).records[_KEPT_OBSERVATIONS:]
        ids = [record.storage_id for record in old if not record.run_id]
        if ids:
            _delete_rows(instance, AssetEventTagsTable.c.event_id, ids)
            _delete_rows(instance, SqlEventLogStorageTable.c.id, ids)


def _delete_rows(instance: dg.DagsterInstance, column: Column[Any], values: Sequence[object]) -> None:
    storage = instance.event_log_storage
    if isinstance(storage, SqlEventLogStorage):
        with storage.index_connection() as connection:
            connection.execute(column.table.delete().where(column.in_(values)))


def _delete_run(instance: dg.DagsterInstance, run_id: str) -> None:
    """Dagster empties the run's own SQLite file, but leaves that, the run's logs and the results of its checks."""
    instance.delete_run(run_id)
    _delete_rows(instance, AssetCheckExecutionsTable.c.run_id, [run_id])
    instance.compute_log_manager.delete_logs(prefix=[run_id])
    path_for_shard = getattr(instance.event_log_storage, "path_for_shard", None)
    if path_for_shard:
        for ending in ("", "-wal", "-shm"):
            Path(path_for_shard(run_id) + ending).unlink(missing_ok=True)


def remove_abandoned_drafts(project: Project) -> None:
    """Those of runs that were killed. A young one may belong to a forecast that is being written."""
    for draft in project.lake.root.glob("_*/.*.draft"):
        try:
            if time.time() - draft.stat().st_mtime > _ABANDONED_AFTER_S:
                shutil.rmtree(draft) if draft.is_dir() else draft.unlink()
        except FileNotFoundError:
            continue
