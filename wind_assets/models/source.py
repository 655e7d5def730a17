"""The source model: from the user's pool as far as that can teach, and from the simulated fleet for the rest."""

from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from wind_assets.data.history import History
from wind_assets.models.ensemble import Ensemble
from wind_assets.models.features.tasks import TASKS
from wind_assets.models.model import Model
from wind_assets.models.simulated import simulated_model
from wind_assets.models.site.site import Site
from wind_assets.models.site.wind.choice import SiteWind
from wind_assets.regimes.clustering import RegimeMap
from wind_assets.settings import Settings

_DAYS_TO_STAND_ALONE = 365


def learn_source(
    pool: Mapping[str, History],
    regime_map: RegimeMap | None,
    settings: Settings,
    winds: Mapping[str, SiteWind] | None = None,
) -> tuple[Model, pd.DataFrame]:
    """The model and its held-out scores: on the pool or, with an empty one, on the simulated fleet."""
    model, scores = _learn(pool, regime_map, settings, winds)
    return replace(model, uses_reference=settings.models.use_reference), scores


def _learn(
    pool: Mapping[str, History], regime_map: RegimeMap | None, settings: Settings, winds: Mapping[str, SiteWind] | None
) -> tuple[Model, pd.DataFrame]:
    if not pool:
        simulated, scores = simulated_model(settings)
        alone = Ensemble(members={}, blends={}).helped_by(simulated.ensemble, {})
        return replace(simulated, ensemble=alone), scores

    own, scores = Model.learn(pool, regime_map, settings.models, settings.seed, winds)
    power_share = _share_after(sum(len(farm.power_hours) for farm in pool.values()))
    weather_share = _share_after(
        sum(len(farm.power_hours) * farm.forecast_share(farm.power_hours) for farm in pool.values())
    )
    if not settings.models.simulated_farms or weather_share == 0:
        return own, scores

    simulated, _ = simulated_model(settings)
    shares = {task.name: weather_share if task.uses_weather else power_share for task in TASKS}
    prior = replace(own.prior, simulated=simulated.prior, simulated_shares=(power_share, weather_share))
    helped = replace(
        own,
        prior=prior,
        site=Site.unknown(prior),
        ensemble=own.ensemble.helped_by(simulated.ensemble, shares),
        # A challenger competes on what it has learned, and is helped only where it has learned nothing.
        challengers={
            name: challenger.helped_by(simulated.ensemble, {}) for name, challenger in own.challengers.items()
        },
    )
    return helped, scores


def _share_after(real_hours: float) -> float:
    """The simulated fleet's share, which falls to a half within four months of one real farm, and to 0 in a year."""
    return max(1 - real_hours / (24 * _DAYS_TO_STAND_ALONE), 0.0) ** 2
