"""An asset's code version, and whether a costly asset needs computing again."""

import hashlib
import logging
from collections.abc import Iterable
from functools import cache
from pathlib import Path

import dagster as dg
import pandas as pd

from wind_assets.core.files import digest_of
from wind_assets.defs.external import file_versions
from wind_assets.defs.internals import CODE_VERSION_TAG, DATA_VERSION_TAG
from wind_assets.defs.project import Project
from wind_assets.errors import InputError
from wind_assets.fleet.staleness import Provenance, reason_to_refit
from wind_assets.lake.store import Lake
from wind_assets.operation.runs import RunRecord
from wind_assets.settings import LEARNED_WITH

log = logging.getLogger(__name__)

RETRAIN_TAG = "wind_assets/retrain"
ALWAYS = "always"
WHEN_CHANGED = "when_changed"
WHEN_DUE = "when_due"
INPUTS_KEY = "inputs_hash"

_PACKAGE = Path(__file__).parents[1]
_DATA = ("core", "settings", "lake", "fleet", "reading")
_MODELS = (*_DATA, "simulation", "regimes", "models", "service", "operation", "evaluation")
PACKAGES_BY_GROUP = {
    "data": (*_DATA, "service", "operation"),
    "regimes": (*_DATA, "regimes", "operation"),
    "models": _MODELS,
    "serving": (*_MODELS, "products"),
    "intraday": (*_MODELS, "products"),
    "energy": (*_MODELS, "products", "report"),
    "market": (*_MODELS, "products"),
    "portfolio": (*_MODELS, "products", "report"),
    "evaluation": (*_MODELS, "products", "report"),
    "wakes": (*_MODELS, "wakes"),
}


@cache
def code_version(group: str) -> str:
    """A hash of the code that a group's assets can reach, so that nobody has to remember to raise a number."""
    digests = [digest_of([_PACKAGE / "defs" / "assets" / f"{group}.py"]), *map(_digest, PACKAGES_BY_GROUP[group])]
    return hashlib.sha256(" ".join(digests).encode()).hexdigest()[:8]


@cache
def _digest(package: str) -> str:
    return digest_of(sorted(path for path in (_PACKAGE / package).rglob("*") if path.suffix in (".py", ".html", ".js")))


def retrain_policy(context: dg.AssetExecutionContext) -> str:
    policies = (ALWAYS, WHEN_CHANGED, WHEN_DUE)
    policy = context.run.tags.get(RETRAIN_TAG, WHEN_CHANGED)
    if policy not in policies:
        raise InputError(f"The tag {RETRAIN_TAG} cannot be {policy!r}. It is one of {', '.join(policies)}.")
    return policy


def reusable_fits(context: dg.AssetExecutionContext, table: pd.DataFrame) -> pd.DataFrame:
    """The rows of an asset's own table that it may build on: none if other code made them, or all must be retrained."""
    current = context.assets_def.get_asset_spec().code_version
    last = _last_materialisation(context.instance, context.asset_key)
    made_by = (last.tags or {}).get(CODE_VERSION_TAG, current) if last else current
    is_stale = retrain_policy(context) == ALWAYS or reason_to_refit(Provenance(made_by), Provenance(current))
    return table.iloc[:0] if is_stale else table


def _last_materialisation(instance: dg.DagsterInstance, key: dg.AssetKey) -> dg.AssetMaterialization | None:
    event = instance.get_latest_materialization_event(key)
    return event.asset_materialization if event else None


def inputs_hash(project: Project, group: str, tables: Iterable[str]) -> str:
    """Of all that a trained asset follows from: its code, the settings and its tables."""
    parts = [code_version(group), project.settings.model_dump_json(include=LEARNED_WITH)]
    parts += map(project.lake.data_version, tables)
    parts += file_versions(project, ["settings_file"]).values()
    return hashlib.sha256(" ".join(parts).encode()).hexdigest()[:16]


def is_up_to_date(context: dg.AssetExecutionContext, lake: Lake, inputs: str) -> bool:
    """Whether the lake has the very table that was last made from these inputs, and the models that it names."""
    name = context.asset_key.path[-1]
    last = _last_materialisation(context.instance, context.asset_key)
    if last is None or not lake.has(name):
        return False
    earlier = Provenance((last.metadata.get(INPUTS_KEY), (last.tags or {}).get(DATA_VERSION_TAG)))
    today = Provenance((dg.MetadataValue.text(inputs), lake.data_version(name)))
    return not reason_to_refit(earlier, today, models=(lake.weights, lake.read(name).get("model_version", [])))


def until_due(context: dg.AssetExecutionContext, project: Project) -> str | None:
    """In a run that retrains only when due, the source side is kept until it needs a refresh."""
    lake = project.lake

    def reason() -> str | None:
        from wind_assets.service.sources import reason_to_refresh

        found = reason_to_refresh(
            lake.read_or_empty("source_models"), project.stored_fleet(), project.settings, lake.weights
        )
        if found:
            log.info("Refreshing the source side: %s", found)
        return found

    is_kept = retrain_policy(context) == WHEN_DUE and lake.has(context.asset_key.path[-1])
    run = RunRecord(lake, context.run.run_id)
    return "kept, as no refresh is due" if is_kept and not run.settled("refresh", reason) else None
