"""Which model serves each farm. The `champions` table is a log of decisions, and the last promotion stands."""

import logging
from collections.abc import Collection
from pathlib import Path
from typing import Any

import pandas as pd

from wind_assets.errors import InputError
from wind_assets.models.model import Model
from wind_assets.storable import are_whole

log = logging.getLogger(__name__)

_ROLLED_BACK = "Rolled back by hand."  # part of the lake's format: `lineage` knows a rollback by it

Decision = dict[str, Any]


def lineage(champions: pd.DataFrame) -> dict[str, list[str]]:
    """Each farm's champions from its first to the serving one, without those that were rolled back."""
    versions: dict[str, list[str]] = {}
    for row in champions[champions["promoted"]].sort_values("decision").to_dict("records"):
        line = versions.setdefault(row["farm_id"], [])
        if row["reason"] == _ROLLED_BACK and row["model_version"] in line:
            del line[line.index(row["model_version"]) :]
        line.append(row["model_version"])
    return versions


def serving_versions(champions: pd.DataFrame) -> dict[str, str]:
    return {farm_id: versions[-1] for farm_id, versions in lineage(champions).items()}


def versions_to_serve(
    champions: pd.DataFrame, farm_ids: Collection[str], source_version: str, weights: Path
) -> dict[str, str]:
    """The source model stands in at a farm that has no champion yet, or whose champion's file is lost."""
    serving = serving_versions(champions)
    for farm_id in farm_ids:
        if farm_id in serving and not are_whole(weights, [serving[farm_id]]):
            log.warning("%s: its champion %s cannot be read, so the source model serves it", farm_id, serving[farm_id])
            del serving[farm_id]
    return {farm_id: serving.get(farm_id, source_version) for farm_id in farm_ids}


def with_decisions(champions: pd.DataFrame, decisions: list[Decision], now: pd.Timestamp) -> pd.DataFrame:
    if not decisions:
        return champions
    new = pd.DataFrame(decisions).assign(decided_at=now)
    new["decision"] = new["farm_id"].map(champions["farm_id"].value_counts()).fillna(0).astype(int) + 1
    new["decision"] += new.groupby("farm_id").cumcount()
    return pd.concat([champions, new], ignore_index=True) if len(champions) else new


def roll_back(champions: pd.DataFrame, farm_id: str, version: str | None, weights: Path) -> Decision:
    """The decision to serve `version`, or else the champion before the serving one."""
    versions = lineage(champions).get(farm_id)
    if not versions:
        raise InputError(f"{farm_id!r} has no champion. These have: {', '.join(lineage(champions))}.")
    if version is None and len(versions) < 2:
        raise InputError(f"{farm_id} has had no champion before {versions[0]}.")
    version = version or versions[-2]
    if not version.isalnum():
        raise InputError(f"{version!r} is not a model version.")
    model = Model.load(weights, version).serves
    return {"farm_id": farm_id, "model": model, "model_version": version, "promoted": True, "reason": _ROLLED_BACK}
