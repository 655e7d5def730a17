"""Removing what is no longer needed: models, old Dagster runs and abandoned drafts."""

import time
from datetime import datetime

import dagster as dg

from wind_assets.defs.project import Project
from wind_assets.lake.tables import SCHEMAS
from wind_assets.storable import files_of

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
    for path in set(lake.weights.glob("*.safetensors")) - files_of(lake.weights, versions):
        path.unlink()


def prune_runs(instance: dg.DagsterInstance, before: datetime) -> None:
    """A run stays while it holds an asset's latest materialisation, from which the UI knows that asset's state."""
    latest = instance.get_latest_materialization_events(instance.get_asset_keys())
    needed = {event.run_id for event in latest.values() if event}
    for job_name in _ROUTINE_JOBS:
        for run_id in instance.get_run_ids(dg.RunsFilter(job_name=job_name, created_before=before), limit=500):
            if run_id not in needed:
                instance.delete_run(run_id)


def remove_abandoned_drafts(project: Project) -> None:
    """Those of runs that were killed. A young one may belong to a forecast that is being written."""
    for draft in project.lake.root.glob("_*/.*.draft"):
        try:
            if time.time() - draft.stat().st_mtime > _ABANDONED_AFTER_S:
                draft.unlink()
        except FileNotFoundError:
            continue
