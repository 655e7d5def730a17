"""A forecast's nine quantiles as a whole distribution: straight lines between them, against normal scores."""

import numpy as np
from scipy.special import ndtr, ndtri

from wind_assets.core.arrays import Floats, Ints
from wind_assets.models.quantiles import QUANTILES

SCORES = ndtri(QUANTILES)
_FARTHEST_SCORE = 6
_TIE_MW = 1e-9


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
