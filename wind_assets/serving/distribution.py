"""Rows of a forecast table as distributions of power."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from wind_assets.core.arrays import Floats
from wind_assets.lake.columns import QUANTILE_NAMES
from wind_assets.models.ranks import values_at

_LEVELS_OF_A_MEAN = 200


def even_scores(n_levels: int) -> Floats:
    """The normal scores of so many equally likely slices."""
    return np.asarray(ndtri((np.arange(n_levels) + 0.5) / n_levels))


def highest_mw(forecasts: pd.DataFrame) -> Floats:
    """Nothing goes above what is available, or what the last quantile allows for."""
    return np.asarray(forecasts.filter([QUANTILE_NAMES[-1], "available_mw"]).max(axis=1), float)


def power_at(forecasts: pd.DataFrame, scores: Floats) -> Floats:
    """Rows by `scores`."""
    power_mw = values_at(forecasts[list(QUANTILE_NAMES)].to_numpy(float), scores)
    return np.asarray(power_mw.clip(0, highest_mw(forecasts)[:, None]))


def with_mean(forecasts: pd.DataFrame) -> pd.DataFrame:
    return forecasts.assign(mean_mw=power_at(forecasts, even_scores(_LEVELS_OF_A_MEAN)).mean(axis=1))
