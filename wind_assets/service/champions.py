"""Which model serves each farm. The `champions` table is a log of decisions, and the last promotion stands."""

from collections.abc import Collection
from typing import Any

import pandas as pd

from wind_assets.errors import InputError
from wind_assets.storable import Store

# Part of the lake's format: `lineage` knows these decisions by their reasons.
_ROLLED_BACK = "Rolled back by hand."
_RETIRED = "Retired, as the farm has left the fleet."

Decision = dict[str, Any]


def lineage(champions: pd.DataFrame) -> dict[str, list[str]]:
    """Each farm's champions from its first to the serving one, without those that were rolled back or retired."""
    versions: dict[str, list[str]] = {}
    changes = champions[champions["promoted"] | (champions["reason"] == _RETIRED)]
    for row in changes.sort_values("decision").to_dict("records"):
        if row["reason"] == _RETIRED:
            versions.pop(row["farm_id"], None)
            continue
        line = versions.setdefault(row["farm_id"], [])
        if row["reason"] == _ROLLED_BACK and row["model_version"] in line:
            del line[line.index(row["model_version"]) :]
        line.append(row["model_version"])
    return versions


def serving_versions(champions: pd.DataFrame) -> dict[str, str]:
    return {farm_id: versions[-1] for farm_id, versions in lineage(champions).items()}


def retirements(champions: pd.DataFrame, remaining: Collection[str]) -> list[Decision]:
    """A decision for each farm that has a champion and is not among those `remaining`."""
    last = champions[champions["promoted"]].sort_values("decision").groupby("farm_id").tail(1)
    leaving = last[last["farm_id"].isin(lineage(champions)) & ~last["farm_id"].isin(remaining)]
    decisions = leaving[["farm_id", "model", "model_version"]].assign(promoted=False, reason=_RETIRED)
    return [{str(name): value for name, value in row.items()} for row in decisions.to_dict("records")]


def with_decisions(champions: pd.DataFrame, decisions: list[Decision], now: pd.Timestamp) -> pd.DataFrame:
    if not decisions:
        return champions
    new = pd.DataFrame(decisions).assign(decided_at=now)
    new["decision"] = new["farm_id"].map(champions["farm_id"].value_counts()).fillna(0).astype(int) + 1
    new["decision"] += new.groupby("farm_id").cumcount()
    return pd.concat([champions, new], ignore_index=True) if len(champions) else new


def roll_back(champions: pd.DataFrame, farm_id: str, version: str | None, weights: Store) -> Decision:
    """The decision to serve `version`, or else the champion before the serving one."""
    from wind_assets.models.model import Model  # late, so that `status` starts at once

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
