"""Learning the source model from the pool, and deciding when that costly step is due again."""

import hashlib
from collections.abc import Mapping

import pandas as pd

from wind_assets.core.hours import hour_of, time_of
from wind_assets.fleet.feeds import Inventory
from wind_assets.fleet.history import History
from wind_assets.fleet.prepared import PreparedFleet
from wind_assets.fleet.quarantine import credible_hour
from wind_assets.fleet.staleness import Provenance, reason_to_refit
from wind_assets.lake.tables import SCHEMAS
from wind_assets.models.source import learn_source
from wind_assets.regimes.clustering import RegimeMap
from wind_assets.regimes.profiles import profile_farms
from wind_assets.regimes.selection import farms_where, select_sources
from wind_assets.service.adaptation import load_site_winds
from wind_assets.settings import LEARNED_WITH, Settings
from wind_assets.storable import Store


def source_recipe(fleet: PreparedFleet, settings: Settings) -> str:
    """A hash of the farms that could be in the pool, the inputs they have, and the settings that shape the rest."""
    digest = hashlib.sha256(settings.model_dump_json(include=LEARNED_WITH).encode())
    power_days = fleet.farms["farm_id"].map(lambda farm_id: len(fleet.histories[farm_id].power_hours) / 24)
    long_enough = fleet.farms[power_days >= settings.selection.min_history_days]
    others = long_enough[long_enough["role"] != "target"]
    for farm in (others if len(others) else long_enough).to_dict("records"):
        history = fleet.histories[farm["farm_id"]]
        facts = (farm["farm_id"], farm["role"], farm["capacity_mw"], Inventory.of(history), history.design)
        digest.update(repr(facts).encode() + b"fine" * bool(history.fine))
    digest.update(b"fine" * fleet.has_fine_readings)
    return digest.hexdigest()[:16]


def reason_to_refresh(
    source_models: pd.DataFrame, fleet: PreparedFleet, settings: Settings, weights: Store
) -> str | None:
    """Why the source model must be learned again, or None if it stands."""
    earlier = None
    today = Provenance(source_recipe(fleet, settings))
    for source in source_models.head(1).to_dict("records"):
        last_hour = hour_of(source["trained_until"])
        if last_hour <= credible_hour(fleet.histories.values(), settings):  # or it learned from a mistyped date
            earlier = Provenance(source["recipe"], last_hour)
        pool = (fleet.histories[farm_id] for farm_id in source["pool"] if farm_id in fleet)
        today = today._replace(n_hours=max((int(farm.power_hours.max(initial=0)) for farm in pool), default=0))
    allowed_new_h = 24 * settings.operation.refresh_days - 1
    return reason_to_refit(
        earlier, today, allowed_new_h=allowed_new_h, models=(weights, source_models["model_version"][:1])
    )


def choose_roles(farms: pd.DataFrame, histories: Mapping[str, History], settings: Settings) -> pd.DataFrame:
    """The table `source_farms`, from the farms' profiles as their own table would hold them."""
    profiles = SCHEMAS["farm_profiles"].conformed(profile_farms(histories.values()))
    return select_sources(farms, profiles, settings.selection)


def fit_source(
    fleet: PreparedFleet,
    roles: pd.DataFrame,
    regime_map: RegimeMap | None,
    site_wind: pd.DataFrame,
    settings: Settings,
    weights: Store,
) -> pd.DataFrame:
    """Learn and save the source model, and return the table `source_models`, which has its held-out scores."""
    pool = farms_where(roles, "in_pool", fleet)
    winds = load_site_winds(site_wind, weights)
    model, scores = learn_source(pool, regime_map, settings, winds, within_hour=fleet.has_fine_readings)
    return scores.assign(
        model_version=model.save(weights),
        pool=pd.Series([list(pool)] * len(scores), scores.index),
        trained_until=time_of(model.last_hour),
        recipe=source_recipe(fleet, settings),
        simulated_share=[model.ensemble.simulated_shares.get(task, 0.0) for task in scores["task"]],
    )
