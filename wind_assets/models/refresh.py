"""When the costly source side has to be learned again."""

import hashlib

import pandas as pd

from wind_assets.data.fleet import Fleet
from wind_assets.data.hours import hour_of
from wind_assets.data.inventory import Inventory
from wind_assets.settings import Settings

_LEARNED_WITH = {"seed", "since", "nwp_delay_h", "files", "selection", "regimes", "models"}


def source_recipe(fleet: Fleet, settings: Settings) -> str:
    """A hash of the farms that could be learned from, the inputs they have, and the settings that shape the rest."""
    farms = _teachers(fleet, settings)[["farm_id", "role", "capacity_mw"]]
    inputs = [repr(Inventory.of(fleet.histories[farm_id])) for farm_id in farms["farm_id"]]
    teachers = farms.assign(inputs=inputs).to_json()
    return hashlib.sha256((teachers + settings.model_dump_json(include=_LEARNED_WITH)).encode()).hexdigest()[:16]


def reason_to_refresh(source_models: pd.DataFrame, fleet: Fleet, settings: Settings) -> str | None:
    if source_models.empty:
        return "there is no source model"
    if source_models["recipe"].iloc[0] != source_recipe(fleet, settings):
        return "the sources or the settings have changed"
    newest_hour = max(
        (fleet.histories[farm_id].power_hours[-1] for farm_id in source_models["pool"].iloc[0]), default=0
    )
    if (
        days := (newest_hour - hour_of(source_models["trained_until"].iloc[0])) // 24
    ) >= settings.operation.refresh_days:
        return f"the sources have {days} new days"
    return None


def _teachers(fleet: Fleet, settings: Settings) -> pd.DataFrame:
    hours = fleet.farms["farm_id"].map(lambda farm_id: len(fleet.histories[farm_id].power_hours))
    teaches = (fleet.farms["role"] != "target") & (hours >= 24 * settings.selection.min_history_days)
    return fleet.farms[teaches].reset_index(drop=True)
