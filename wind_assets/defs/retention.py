"""Removing what is no longer needed: models, old Dagster runs and abandoned drafts."""

import logging
import re
import shutil
import time
from collections.abc import Mapping
from datetime import datetime, timedelta

import dagster as dg

from wind_assets.core.hours import wall_clock
from wind_assets.defs import internals
from wind_assets.defs.deployment import Names
from wind_assets.defs.external import FILE_ASSETS
from wind_assets.defs.project import Project
from wind_assets.defs.runs import LAKE_TAG, NOW_TAG, ROUTINE_JOBS
from wind_assets.lake.tables import SCHEMAS
from wind_assets.service.champions import lineage
from wind_assets.storable import Survey

log = logging.getLogger(__name__)

_RECORDS = {"champions", "forecasts", "replaced_forecasts", "live_scores", "replay", "intraday_forecasts"}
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
    names = Names(project.name)
    latest = (record.asset_entry.last_materialization for record in instance.get_asset_records())
    needed = {event.run_id for event in latest if event}
    has_own_instance = internals.home_of(instance).is_relative_to(project.lake.root)
    identity = project.lake.identity()
    for job_name in ROUTINE_JOBS:
        for record in instance.get_run_records(dg.RunsFilter(job_name=names.own(job_name))):
            run = record.dagster_run
            is_unused = run.is_finished and run.run_id not in needed
            is_ours = has_own_instance or run.tags.get(LAKE_TAG) == identity
            if is_unused and is_ours and is_expired(project, record.create_timestamp, run.tags):
                internals.delete_dagster_run(instance, run.run_id)
    if has_own_instance:
        _prune_observations(instance, names)


def _prune_observations(instance: dg.DagsterInstance, names: Names) -> None:
    """Each change to the fleet folder is an event of no run, which Dagster has no way to delete."""
    for name in FILE_ASSETS:
        old = instance.fetch_observations(names.key(name), limit=5_000).records[_KEPT_OBSERVATIONS:]
        internals.delete_events(instance, [record.storage_id for record in old if not record.run_id])


def remove_abandoned_drafts(project: Project) -> None:
    """Those of runs that were killed. A young one may belong to a forecast that is being written."""
    for draft in project.lake.root.glob("_*/.*.draft"):
        try:
            if time.time() - draft.stat().st_mtime > _ABANDONED_AFTER_S:
                shutil.rmtree(draft) if draft.is_dir() else draft.unlink()
        except FileNotFoundError:
            continue
