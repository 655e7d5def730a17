"""Removing what is no longer needed: models, old Dagster runs and abandoned drafts."""

import logging
import re
import time
from datetime import datetime
from pathlib import Path

import dagster as dg

from wind_assets.defs.project import Project
from wind_assets.lake.tables import SCHEMAS
from wind_assets.storable import survey

log = logging.getLogger(__name__)

_ROUTINE_JOBS = ("forecast", "nightly", "new_farm", "fetch_weather")
_ABANDONED_AFTER_S = 3600


def prune_weights(project: Project) -> None:
    """Remove the models that no table names, apart from each farm's latest champions."""
    from wind_assets.serving.champions import lineage

    lake = project.lake
    n_kept = project.settings.operation.keep_versions
    versions = {version for line in lineage(lake.read_or_empty("champions")).values() for version in line[-n_kept:]}
    for name in SCHEMAS.keys() - {"champions", "forecasts", "live_scores"}:
        for column in {"model_version", "source_version"} & set(SCHEMAS[name].arrow.names):
            versions.update(lake.read_or_empty(name)[column])
    stored = {path for path in lake.weights.glob("*.safetensors") if re.fullmatch("[0-9a-f]+", path.stem)}
    used, unreadable = survey(lake.weights, versions)
    if stored & unreadable:  # its parts are unknown, and the fault may pass
        log.warning("%s cannot be read, so no model is removed", min(stored & unreadable))
        return
    for path in stored - used:
        path.unlink()


def prune_runs(instance: dg.DagsterInstance, before: datetime) -> None:
    """A run stays while it holds an asset's latest materialisation, from which the UI knows that asset's state."""
    latest = instance.get_latest_materialization_events(instance.get_asset_keys())
    needed = {event.run_id for event in latest.values() if event}
    for job_name in _ROUTINE_JOBS:
        for run_id in instance.get_run_ids(dg.RunsFilter(job_name=job_name, created_before=before), limit=500):
            if run_id not in needed:
                _delete_run(instance, run_id)


def _delete_run(instance: dg.DagsterInstance, run_id: str) -> None:
    """Dagster empties the run's own SQLite file, but leaves that and the run's logs on disk."""
    instance.delete_run(run_id)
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
                draft.unlink()
        except FileNotFoundError:
            continue
