"""The paper's 20 inputs, and its two ways of splitting a farm's periods."""

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Flags
from wind_assets.core.hours import times_of
from wind_assets.fleet.history import History
from wind_assets.regimes.clustering import RegimeMap, nearest_centroid
from wind_assets.regimes.encoder import N_LATENTS
from wind_assets.regimes.periods import period_hours, weather_channels

SPLITS = ("random", "chronological")
INPUTS = [
    *(f"latent_{index}" for index in range(N_LATENTS)),
    *("speed_ms", "log_roughness", "power_lag_1", "power_lag_2", "speed_lag_1_ms", "speed_lag_2_ms"),
    *(f"{angle}_{wave}" for angle in ("hour", "month", "direction") for wave in ("sin", "cos")),
]


def study_rows(farm: History, regime_map: RegimeMap) -> pd.DataFrame:
    """One row for each hour of a period but its last. `actual` is the next hour's power, `power` the present one's."""
    farm = farm.with_best_wind()
    periods = period_hours(farm, regime_map.encoder.period_h)
    latents = regime_map.encoder.encode(weather_channels(farm, periods))
    hours = periods[:, :-1].ravel()
    period = np.repeat(np.arange(len(periods)), periods.shape[1] - 1)
    speed_ms, log_roughness, direction_sin, direction_cos, _, _ = weather_channels(farm, hours).T
    lags = [farm.at(reading, hours - lag) for reading in ("power", "speed") for lag in (1, 2)]
    angles = (2 * np.pi * (hours % 24) / 24, 2 * np.pi * times_of(hours).month.to_numpy() / 12)
    waves = [wave(angle) for angle in angles for wave in (np.sin, np.cos)]
    inputs = np.column_stack([latents[period], speed_ms, log_roughness, *lags, *waves, direction_sin, direction_cos])
    rows = pd.DataFrame(inputs, columns=INPUTS).assign(
        farm_id=farm.farm_id,
        capacity_mw=farm.capacity_mw,
        period=period,
        regime=nearest_centroid(latents, regime_map.centroids)[period],
        power=farm.at("power", hours),
        actual=farm.at("power", hours + 1),
    )
    return rows.dropna()  # the first hours after a gap have no lags


def in_training(rows: pd.DataFrame, split: str, fraction: float, seed: int) -> Flags:
    """Whole periods of one farm: the earliest, or a random draw that grows with the fraction."""
    periods = np.unique(rows["period"])
    order = np.random.default_rng(seed).permutation(periods) if split == "random" else periods
    return np.isin(rows["period"], order[: round(fraction * len(periods))])
