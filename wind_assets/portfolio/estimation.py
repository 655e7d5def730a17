"""The dependence that past errors show. A pair with few of them borrows from the pairs that are like it."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression

from wind_assets.core.arrays import Floats, Ints, fill
from wind_assets.portfolio.dependence import BAND_ENDS_H, BAND_OF_HORIZON, DISTANCES_KM, Dependence, distances_km

_DAYS_WORTH_THE_PRIOR = np.array([20, 12, 10, 5])
"""By band. A day holds more independent errors of a wide one."""
_RUNS_WORTH_THE_USUAL_HOURS = 30
_LEAST_DAYS = 5
_LIKENESSES = np.array([1, 0.95, 0.9, 0.8, 0.6, 0.3, 0, -1])
_USUAL_BY_LIKENESS = np.array([0.85, 0.6, 0.45, 0.25, 0.1, 0.03, 0, 0])
_DAYS_WORTH_A_USUAL_POINT = 10


def estimate_dependence(
    farms: pd.DataFrame, scores: Mapping[str, Floats], winds_ms: Mapping[str, Floats]
) -> tuple[Dependence, Ints]:
    """With the days that each pair shares.

    Each farm's `scores` are days by horizons, NaN where unknown. Its wind tells its neighbours where it has no place.
    """
    farm_ids = tuple(farms["farm_id"])
    errors = np.stack([scores[farm_id] for farm_id in farm_ids])
    has_errors = np.isfinite(errors).any(axis=2).astype(int)
    shared_days = has_errors @ has_errors.T
    apart_km = distances_km(farms)
    likeness = _correlations(np.stack([winds_ms[farm_id] for farm_id in farm_ids]))

    usual = Dependence()
    between_farms = []
    by_distance = []
    typical = []
    for band in range(len(BAND_ENDS_H)):
        seen = _correlations(errors[:, :, BAND_OF_HORIZON == band].reshape(len(errors), -1))
        days = np.where(np.isfinite(seen) & (shared_days >= _LEAST_DAYS), shared_days, 0)
        pairs = np.triu(days, 1) > 0
        by_distance.append(_falling(DISTANCES_KM, usual.by_distance[band], apart_km[pairs], seen[pairs], days[pairs]))
        by_likeness = _falling(-_LIKENESSES, _USUAL_BY_LIKENESS, -likeness[pairs], seen[pairs], days[pairs])
        typical.append(
            np.average([usual.typical[band], *seen[pairs]], weights=[_DAYS_WORTH_A_USUAL_POINT, *days[pairs]])
        )
        by_place = np.interp(apart_km, DISTANCES_KM, by_distance[-1])
        prior = fill(fill(by_place, np.interp(-likeness, -_LIKENESSES, by_likeness)), typical[-1])
        trust = days / (days + _DAYS_WORTH_THE_PRIOR[band])
        between_farms.append(np.where(np.eye(len(seen)), 1, prior + trust * (np.nan_to_num(seen) - prior)))

    trust = has_errors.sum() / (has_errors.sum() + _RUNS_WORTH_THE_USUAL_HOURS)
    between_hours = fill(_correlations(errors.reshape(-1, errors.shape[2]).T), usual.between_hours)
    dependence = replace(
        usual,
        farm_ids=farm_ids,
        between_farms=np.stack(between_farms),
        between_hours=trust * between_hours + (1 - trust) * usual.between_hours,
        by_distance=np.stack(by_distance),
        typical=np.array(typical),
    )
    return dependence, shared_days


def _correlations(rows: Floats) -> Floats:
    """Each pair's, over the columns that both have."""
    return np.asarray(pd.DataFrame(rows.T).corr(min_periods=2 * _LEAST_DAYS).clip(-1, 1))


def _falling(knots: Floats, usual: Floats, places: Floats, seen: Floats, days: Ints) -> Floats:
    """At `knots`, the falling curve nearest to what was seen, with the usual one as a few days more."""
    known = np.isfinite(places)
    places = np.concatenate([knots, places[known]])
    values = np.concatenate([usual, seen[known]])
    weights = np.concatenate([np.full(len(knots), _DAYS_WORTH_A_USUAL_POINT), days[known]])
    order = np.argsort(places, kind="stable")
    curve = isotonic_regression(values[order], weights=weights[order], increasing=False).x
    return np.asarray(np.interp(knots, places[order], curve))


def correlation_table(dependence: Dependence, shared_days: Ints) -> pd.DataFrame:
    first, second = np.triu_indices(len(dependence.farm_ids))
    farm_ids = np.array(dependence.farm_ids)
    pairs = pd.DataFrame(
        {"farm_id": farm_ids[first], "other_farm_id": farm_ids[second], "shared_days": shared_days[first, second]}
    )
    bands = zip(BAND_ENDS_H, dependence.between_farms, strict=True)
    return pd.concat(pairs.assign(horizon_h=end_h, correlation=band[first, second]) for end_h, band in bands)
