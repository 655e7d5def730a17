"""The cold-start backtest of the intraday forecast, beside the newest reading."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from wind_assets.core.hours import HOUR_S, QUARTER_S, hour_of
from wind_assets.core.parallel import batch_size, parallel_map
from wind_assets.evaluation.backtest import as_new_farm
from wind_assets.fleet.history import History
from wind_assets.fleet.prepared import prepare_farm, prepare_farms
from wind_assets.models.distribution import QUANTILE_COLUMNS
from wind_assets.models.ensemble.blend import ENSEMBLE
from wind_assets.models.model import PERSISTENCE, Model
from wind_assets.models.within_hour.latest import latest_of
from wind_assets.models.within_hour.spans import N_HOURS, Quarters
from wind_assets.products.intraday import quarter_columns, quarter_table
from wind_assets.service.recalibration import outcomes_mw
from wind_assets.storable import Store

_EVERY_H = 5
"""Forecasts a quarter hour apart make the same errors. Every fifth hour comes round to each hour of the day."""


def run_intraday_backtest(fleet: Mapping[str, History], fits: pd.DataFrame, weights: Store) -> Iterator[pd.DataFrame]:
    """A table for each row of `backtest_models` whose farm has fine readings."""
    rows = [fit for fit in fits.to_dict("records") if fleet[fit["farm_id"]].fine]
    if not rows:
        return
    cutoff_hour = hour_of(rows[0]["cutoff"])
    others = prepare_farms(fleet, cutoff_hour)

    def forecast(fit: Mapping[Any, Any]) -> pd.DataFrame:
        farm = as_new_farm(fleet[fit["farm_id"]], fit)
        hours = np.arange(cutoff_hour, farm.fine.hours[-1] if farm.fine else 0, _EVERY_H)
        if not len(hours):
            return pd.DataFrame()
        model = Model.load(weights, fit["model_version"])
        origins = np.meshgrid(hours, np.arange(1, N_HOURS + 1), indexing="ij")
        cases = model.cases(prepare_farm(farm, fleet, cutoff_hour), others, *(one.ravel() for one in origins))
        hourly = model.predict(cases).reshape(len(hours), N_HOURS, -1).repeat(4, axis=0)
        speed_ms = cases["speed_ms"].to_numpy(float).reshape(len(hours), N_HOURS).repeat(4, axis=0)
        issue_s = (HOUR_S * hours[:, None] + QUARTER_S * np.arange(4)).ravel()
        quarters = Quarters.of(farm, latest_of([farm], fleet, issue_s)[farm.farm_id], issue_s, hourly, speed_ms)
        table = quarter_table(quarter_columns(farm, quarters, model.within_hour))
        table = table.assign(farm_id=farm.farm_id, local_days=fit["local_days"], actual_mw=outcomes_mw(farm, table))
        read = table.dropna(subset="reading_mw")
        repeated = dict.fromkeys(["power_mw", *QUANTILE_COLUMNS], read["reading_mw"].clip(0, farm.capacity_mw))
        return pd.concat([table.assign(model=ENSEMBLE), read.assign(model=PERSISTENCE, interpolated=False, **repeated)])

    for start in range(0, len(rows), batch_size()):
        yield from parallel_map(forecast, rows[start : start + batch_size()])
