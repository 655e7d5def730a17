"""A case's regime, its latent vector and its memberships."""

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Floats
from wind_assets.data.history import History
from wind_assets.models.features.cases import LATENTS, MEMBERSHIP, Cases, with_columns
from wind_assets.models.features.tasks import USES_POWER, USES_WEATHER
from wind_assets.models.site.rules import FeatureRules
from wind_assets.regimes.clustering import NO_REGIME, RegimeMap
from wind_assets.regimes.membership import latents_at, memberships_of


def with_regimes(cases: Cases, regime_map: RegimeMap | None, farm: History, rules: FeatureRules) -> Cases:
    if regime_map is None:
        # The simulated fleet's experts ask for latents all the same.
        return with_columns(cases, pd.DataFrame(np.nan, cases.index, list(LATENTS), np.float32))
    issue_hours = cases["issue_hour"].to_numpy()
    tasks = cases["task"].cat.codes.to_numpy()
    if rules.encodes_valid_time:
        valid_hours = issue_hours + cases["horizon_h"].to_numpy()
        latents = latents_at(regime_map.encoder, farm, issue_hours, valid_hours, USES_POWER[tasks], USES_WEATHER[tasks])
        memberships = memberships_of(latents, regime_map.centroids)
    else:
        latents = np.full((len(cases), len(LATENTS)), np.nan)
        read = farm.with_timely_wind() if rules.uses_partial_wind else farm.arriving_within(farm.reading_delay_h)
        regimes = np.where(
            USES_POWER[tasks], regime_map.regimes_at(read, issue_hours - farm.reading_delay_h), NO_REGIME
        )
        memberships = 1.0 * (regimes[:, None] == np.arange(len(regime_map.centroids)))
    names = [*LATENTS, *(f"{MEMBERSHIP}{regime}" for regime in range(memberships.shape[1]))]
    columns = pd.DataFrame(np.hstack([latents, memberships]), cases.index, names, np.float32)
    regimes = np.where(memberships.any(axis=1), memberships.argmax(axis=1), NO_REGIME)
    return with_columns(cases.assign(regime=regimes), columns)


def memberships_in(cases: Cases) -> Floats:
    """Cases by regimes. A case that has been given `NO_REGIME` belongs to none."""
    memberships = cases[[name for name in cases.columns if name.startswith(MEMBERSHIP)]].to_numpy(float)
    return np.asarray(memberships * (cases["regime"].to_numpy() != NO_REGIME)[:, None])
