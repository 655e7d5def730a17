"""What surrounds a run that trains: one at a time, on the cluster if there is one, and tidying up afterwards."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

import dagster as dg

from wind_assets.defs.project import Project
from wind_assets.lake.tables import SCHEMAS
from wind_assets.parallel import spread_over
from wind_assets.storable import files_of

log = logging.getLogger(__name__)

_ROUTINE_JOBS = ("forecast", "nightly", "new_farm", "fetch_weather")
_ABANDONED_AFTER_S = 3600


@contextmanager
def training(project: Project, instance: dg.DagsterInstance | None) -> Iterator[None]:
    with project.lake.lock("training", "Waiting for the other run that is training in this lake"):
        _remove_abandoned_drafts(project)
        with spread_over(project.settings.dask_scheduler):
            yield
        prune_weights(project)
        if instance:
            prune_runs(instance, datetime.now(UTC) - timedelta(days=project.settings.operation.keep_runs_days))


def prune_weights(project: Project) -> None:
    """Remove the models that no table names, apart from each farm's latest champions."""
    from wind_assets.models.champions import lineage

    lake, n_kept = project.lake, project.settings.operation.keep_versions
    versions = {version for line in lineage(lake.read_or_empty("champions")).values() for version in line[-n_kept:]}
    for name in SCHEMAS.keys() - {"champions", "forecasts", "live_scores"}:
        for column in {"model_version", "source_version"} & set(SCHEMAS[name].arrow.names):
            versions.update(lake.read_or_empty(name)[column])
    for path in set(lake.weights.glob("*.safetensors")) - files_of(lake.weights, versions):
        path.unlink()


def prune_runs(instance: dg.DagsterInstance, before: datetime) -> None:
    """Runs of the whole pipeline stay, because the UI knows an asset's state only from its last run."""
    for job_name in _ROUTINE_JOBS:
        for run_id in instance.get_run_ids(dg.RunsFilter(job_name=job_name, created_before=before), limit=500):
            instance.delete_run(run_id)


def _remove_abandoned_drafts(project: Project) -> None:
    """Those of runs that were killed. A young one may belong to a forecast that is being written."""
    for draft in project.lake.root.glob("_*/.*.draft"):
        try:
            if time.time() - draft.stat().st_mtime > _ABANDONED_AFTER_S:
                draft.unlink()
        except FileNotFoundError:
            continue
