"""Learning how errors depend on each other across farms and hours. A pair with few errors borrows from like pairs.

The errors are those of the latest weeks' forecasts. They are made again and not read from the record, so that a lake
has them on its first day. That the model has seen those weeks makes its errors a little smaller, and changes little in
how they go together.
"""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression

from wind_assets.core.arrays import Floats, Ints, fill, known_mean
from wind_assets.core.parallel import Outcome, map_apart
from wind_assets.fleet.history import History
from wind_assets.fleet.prepared import prepare_farms
from wind_assets.models.distribution import scores_of
from wind_assets.models.model import Model
from wind_assets.models.quantiles import SHORT_RANGE_H
from wind_assets.products.dependence import (
    BAND_ENDS_H,
    BAND_OF_HORIZON,
    DISTANCES_KM,
    WEATHER_MEMORY_H,
    Dependence,
    distances_km,
)

_DAYS_WORTH_THE_PRIOR = np.array([20, 12, 10, 5])
"""By band. A day holds more independent errors of a wide one."""
_RUNS_WORTH_THE_USUAL_HOURS = 30
_LASTING_SHARE = 0.1
"""The part of an error that is the site's own, and lasts all day. Weeks that a model has seen hide it."""
_LEAST_DAYS = 5
_LIKENESSES = np.array([1, 0.95, 0.9, 0.8, 0.6, 0.3, 0, -1])
_USUAL_BY_LIKENESS = np.array([0.85, 0.6, 0.45, 0.25, 0.1, 0.03, 0, 0])
_DAYS_WORTH_A_USUAL_POINT = 10
_DAYS = 60
_MEMORY_LAG_H = 8
_FARTHEST_SCORE = 2.8  # or one outage would decide a correlation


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
    between_hours = trust * between_hours + (1 - trust) * usual.between_hours
    dependence = replace(
        usual,
        farm_ids=farm_ids,
        between_farms=np.stack(between_farms),
        between_hours=_LASTING_SHARE + (1 - _LASTING_SHARE) * between_hours,
        by_distance=np.stack(by_distance),
        typical=np.array(typical),
        likeness=likeness,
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


def learn_dependence(
    farms: pd.DataFrame, fleet: Mapping[str, History], scores: Mapping[str, Floats], last_hour: int
) -> tuple[Dependence, Ints]:
    hours = np.arange(last_hour - 24 * _DAYS, last_hour + SHORT_RANGE_H)
    winds_ms = {
        farm_id: fill(farm.weather(hours.clip(max=last_hour), hours, ["speed"])["speed"], farm.at("speed", hours))
        for farm_id, farm in fleet.items()
    }
    unknown = np.full((_DAYS, SHORT_RANGE_H), np.nan)
    scores = {farm_id: scores.get(farm_id, unknown) for farm_id in farms["farm_id"]}
    dependence, shared_days = estimate_dependence(farms, scores, winds_ms)
    memory_h = _weather_memory_h(np.stack([farm.at("power", hours[hours <= last_hour]) for farm in fleet.values()]))
    return replace(dependence, last_hour=last_hour, weather_memory_h=memory_h), shared_days


def _weather_memory_h(power: Floats) -> float:
    """From farms by hours, at the lag that matters most for a day's energy."""
    anomalies = power - known_mean(power)[:, None]
    later, earlier = anomalies[:, _MEMORY_LAG_H:], anomalies[:, :-_MEMORY_LAG_H]
    days = np.isfinite(later + earlier).any(axis=0).sum() / 24
    seen = np.nansum(later * earlier) / (np.nansum(later**2 + earlier**2) / 2 + 1e-9)
    trust = days / (days + _DAYS_WORTH_A_USUAL_POINT)
    correlation = trust * seen + (1 - trust) * np.exp(-_MEMORY_LAG_H / WEATHER_MEMORY_H)
    return float(-_MEMORY_LAG_H / np.log(np.clip(correlation, 0.2, 0.9)))


def past_scores(
    fleet: Mapping[str, History],
    versions: Mapping[str, str],
    weights: Path,
    last_hour: int,
    issue_hour: int,
) -> Outcome[dict[str, Floats]]:
    """By farm: days by horizons of normal scores, from `issue_hour` of each day before `last_hour`."""
    first_hours = last_hour - 1 - (last_hour - 1 - issue_hour) % 24 - 24 * np.arange(_DAYS)
    issue_hours, horizons_h = np.meshgrid(first_hours, np.arange(1, SHORT_RANGE_H + 1), indexing="ij")
    prepared = prepare_farms(fleet, int(first_hours.min()))

    def score(farm_id: str) -> Floats:
        farm = fleet[farm_id]
        scores = farm.at("power", issue_hours + horizons_h).clip(0, 1)
        known = np.isfinite(scores)
        if known.any():
            model = Model.load(weights, versions[farm_id])
            quantiles = model.predict(model.cases(prepared[farm_id], prepared, issue_hours[known], horizons_h[known]))
            scores[known] = np.where(quantiles[:, -1] > quantiles[:, 0], scores_of(scores[known], quantiles), np.nan)
        return scores.clip(-_FARTHEST_SCORE, _FARTHEST_SCORE)

    return map_apart(score, [farm_id for farm_id in versions if farm_id in fleet])
