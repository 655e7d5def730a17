"""Where each farm's outcomes fell in its model's forecasts of the latest weeks.

They are made again and not read from the record, so that a lake has them on its first day. That the model has seen
those weeks makes its errors a little smaller, and changes little in how they go together.
"""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from wind_assets.availability.shares import EstimatedFleet
from wind_assets.core.arrays import Floats, Ints, fill
from wind_assets.core.parallel import OnError, map_apart
from wind_assets.data.history import History
from wind_assets.models.model import Model
from wind_assets.models.quantiles import MAX_HORIZON_H
from wind_assets.models.ranks import scores_of
from wind_assets.portfolio.dependence import Dependence
from wind_assets.portfolio.estimation import estimate_dependence

_DAYS = 60
_FARTHEST_SCORE = 2.8  # or one outage would decide a correlation


def learn_dependence(
    farms: pd.DataFrame, fleet: Mapping[str, History], scores: Mapping[str, Floats], last_hour: int
) -> tuple[Dependence, Ints]:
    hours = np.arange(last_hour - 24 * _DAYS, last_hour + MAX_HORIZON_H)
    winds_ms = {
        farm_id: fill(farm.weather(hours.clip(max=last_hour), hours, ["speed"])["speed"], farm.at("speed", hours))
        for farm_id, farm in fleet.items()
    }
    unknown = np.full((_DAYS, MAX_HORIZON_H), np.nan)
    return estimate_dependence(farms, {farm_id: scores.get(farm_id, unknown) for farm_id in farms["farm_id"]}, winds_ms)


def past_scores(
    fleet: Mapping[str, History],
    versions: Mapping[str, str],
    weights: Path,
    last_hour: int,
    issue_hour: int,
    on_fault: OnError | None = None,
) -> dict[str, Floats]:
    """By farm: days by horizons of normal scores, from `issue_hour` of each day before `last_hour`."""
    fleet = EstimatedFleet.of(fleet)
    first_hours = last_hour - 1 - (last_hour - 1 - issue_hour) % 24 - 24 * np.arange(_DAYS)
    issue_hours, horizons_h = np.meshgrid(first_hours, np.arange(1, MAX_HORIZON_H + 1), indexing="ij")

    def score(farm_id: str) -> tuple[str, Floats]:
        farm = fleet[farm_id]
        scores = farm.at("power", issue_hours + horizons_h).clip(0, 1)
        known = np.isfinite(scores)
        if known.any():
            model = Model.load(weights, versions[farm_id])
            quantiles = model.predict(model.cases(farm, fleet, issue_hours[known], horizons_h[known]))
            scores[known] = np.where(quantiles[:, -1] > quantiles[:, 0], scores_of(scores[known], quantiles), np.nan)
        return farm_id, scores.clip(-_FARTHEST_SCORE, _FARTHEST_SCORE)

    return dict(map_apart(score, {farm_id: farm_id for farm_id in versions if farm_id in fleet}, on_fault))
