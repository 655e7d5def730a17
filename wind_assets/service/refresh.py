"""When the costly source side has to be learned again."""

import hashlib
from pathlib import Path

import pandas as pd

from wind_assets.core.hours import hour_of
from wind_assets.fleet.feeds import Inventory
from wind_assets.fleet.fleet import Fleet
from wind_assets.fleet.quarantine import credible_hour
from wind_assets.settings import Settings
from wind_assets.storable import are_whole

LEARNED_WITH = {"seed", "since", "nwp_delay_h", "files", "selection", "regimes", "models"}
"""The settings that shape what is learned."""


def source_recipe(fleet: Fleet, settings: Settings) -> str:
    """A hash of the farms that could be in the pool, the inputs they have, and the settings that shape the rest."""
    digest = hashlib.sha256(settings.model_dump_json(include=LEARNED_WITH).encode())
    power_days = fleet.farms["farm_id"].map(lambda farm_id: len(fleet.histories[farm_id].power_hours) / 24)
    long_enough = fleet.farms[power_days >= settings.selection.min_history_days]
    others = long_enough[long_enough["role"] != "target"]
    for farm in (others if len(others) else long_enough).to_dict("records"):
        history = fleet.histories[farm["farm_id"]]
        facts = (farm["farm_id"], farm["role"], farm["capacity_mw"], Inventory.of(history), history.design)
        digest.update(repr(facts).encode())
    return digest.hexdigest()[:16]


def reason_to_refresh(source_models: pd.DataFrame, fleet: Fleet, settings: Settings, weights: Path) -> str | None:
    if source_models.empty:
        return "there is no source model"
    source = source_models.iloc[0]
    if source["recipe"] != source_recipe(fleet, settings):
        return "the pool, the settings or the release have changed"
    if not are_whole(weights, [source["model_version"]]):
        return "the source model cannot be read"
    if hour_of(source["trained_until"]) > credible_hour(fleet.histories.values(), settings):
        return "the source model learned from a date in the future"
    newest_hour = max((fleet.histories[farm_id].power_hours[-1] for farm_id in source["pool"]), default=0)
    new_days = (newest_hour - hour_of(source["trained_until"])) // 24
    if new_days >= settings.operation.refresh_days:
        return f"the sources have {new_days} new days"
    return None
