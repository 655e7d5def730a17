"""Removing the MLflow runs of routine jobs once they are old. Only this lake's are touched."""

import shutil
from collections.abc import Collection
from datetime import UTC, datetime
from typing import TYPE_CHECKING

from wind_assets.defs.internals import purge_mlflow_runs
from wind_assets.defs.project import Project
from wind_assets.defs.retention import is_expired
from wind_assets.defs.runs import LAKE_TAG, routine_of
from wind_assets.defs.tracking import ASSET_TAG, JOB_TAG, RunGroup, own_store, warning_on_failure

if TYPE_CHECKING:
    from mlflow import MlflowClient

_PARENT_TAG = "mlflow.parentRunId"


def prune_mlflow_runs(group: RunGroup) -> None:
    """Each asset's latest run stays, and so does a champion's, which goes with its version in the registry."""
    project = group.project
    with warning_on_failure("its clean-up"):
        client, experiment_id = group.connect()
        ours = f"tags.`{LAKE_TAG}` = '{project.lake.identity()}'"
        runs = client.search_runs([experiment_id], ours, max_results=5_000, order_by=["attributes.start_time DESC"])
        assets = set()
        needed_parents = set()
        expired = []
        for run in sorted(runs, key=lambda run: _PARENT_TAG not in run.data.tags):
            tags = run.data.tags
            is_superseded = (
                tags.get(ASSET_TAG) in assets if _PARENT_TAG in tags else run.info.run_id not in needed_parents
            )
            assets |= {tags.get(ASSET_TAG)} - {None}
            is_old = is_expired(project, datetime.fromtimestamp(run.info.start_time / 1000, UTC), tags)
            if is_superseded and is_old and routine_of(project, tags.get(JOB_TAG, "")):
                expired.append(run.info.run_id)
            else:
                needed_parents.add(tags.get(_PARENT_TAG))
        delete_runs(client, project, expired)


def delete_runs(client: "MlflowClient", project: Project, run_ids: Collection[str]) -> None:
    """For good in the lake's own store. On a server they are marked as deleted, for its owner's `mlflow gc`."""
    database = own_store(project)
    is_own = client.tracking_uri.endswith(str(database))
    for run_id in run_ids:
        client.delete_run(run_id)
        if is_own:
            shutil.rmtree(database.parent / "artifacts" / run_id, ignore_errors=True)
    if is_own:
        purge_mlflow_runs(client, database, run_ids)
