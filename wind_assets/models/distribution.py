"""A forecast's nine quantiles as a whole distribution, with straight lines between them against normal scores."""

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from wind_assets.core.arrays import Floats, Ints
from wind_assets.lake.columns import QUANTILE_NAMES
from wind_assets.models.quantiles import QUANTILES

QUANTILE_COLUMNS = list(QUANTILE_NAMES)
SCORES = ndtri(QUANTILES)
_FARTHEST_SCORE = 6
_TIE_MW = 1e-9
_LEVELS_OF_A_MEAN = 200


def values_at(quantiles: Floats, scores: Floats) -> Floats:
    """Cases by `scores`, which may differ from case to case. The outermost lines go on beyond the last quantiles."""
    places = (np.searchsorted(SCORES, scores, side="right") - 1).clip(0, len(SCORES) - 2)
    along = (scores - SCORES[places]) / (SCORES[places + 1] - SCORES[places])
    rows = np.arange(len(quantiles))[:, None] if scores.ndim > 1 else slice(None)
    return np.asarray(quantiles[rows, places] + along * np.diff(quantiles)[rows, places])


def scores_of(actual: Floats, quantiles: Floats, scores: Floats = SCORES, within_tie: Floats | float = 0.5) -> Floats:
    """The inverse, for quantiles that stand at `scores`. An outcome that equals some lies so far through their span."""
    scores = np.broadcast_to(scores, quantiles.shape)
    n_below = (quantiles < actual[:, None] - _TIE_MW).sum(axis=1)
    n_reached = (quantiles <= actual[:, None] + _TIE_MW).sum(axis=1)
    places = (n_below - 1).clip(0, len(SCORES) - 2)
    lower = _at(quantiles, places)
    along = (actual - lower) / np.maximum(_at(quantiles, places + 1) - lower, _TIE_MW)
    between = _at(scores, places) + along * (_at(scores, places + 1) - _at(scores, places))

    # A tie at either end is a floor or a ceiling, such as a calm, and holds all the probability beyond it.
    first = np.where(n_below == 0, 0, ndtr(_at(scores, n_below)))
    last = np.where(n_reached == len(SCORES), 1, ndtr(_at(scores, n_reached - 1)))
    tied = ndtri(first + within_tie * (last - first))
    return np.asarray(np.where(n_reached > n_below, tied, between).clip(-_FARTHEST_SCORE, _FARTHEST_SCORE))


def _at(table: Floats, places: Ints) -> Floats:
    return np.asarray(table[np.arange(len(table)), places.clip(0, table.shape[1] - 1)])


def even_scores(n_levels: int) -> Floats:
    """The normal scores of so many equally likely slices."""
    return np.asarray(ndtri((np.arange(n_levels) + 0.5) / n_levels))


def highest_mw(forecasts: pd.DataFrame) -> Floats:
    """Nothing goes above what is available, or what the last quantile allows for."""
    available_mw = np.asarray(forecasts.get("available_mw", 0), float)
    return np.asarray(np.fmax(forecasts[QUANTILE_NAMES[-1]].to_numpy(float), available_mw))


def power_at(forecasts: pd.DataFrame, scores: Floats) -> Floats:
    """Rows by `scores`."""
    power_mw = values_at(forecasts[list(QUANTILE_NAMES)].to_numpy(float), scores)
    return np.asarray(power_mw.clip(0, highest_mw(forecasts)[:, None]))


def with_mean(forecasts: pd.DataFrame) -> pd.DataFrame:
    return forecasts.assign(mean_mw=power_at(forecasts, even_scores(_LEVELS_OF_A_MEAN)).mean(axis=1))
