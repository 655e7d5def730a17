"""Issuing forecasts: a model's answers as tables in MW."""

import logging
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from wind_assets.availability.shares import EstimatedFleet
from wind_assets.core.arrays import Floats
from wind_assets.core.parallel import parallel_map
from wind_assets.data.history import History
from wind_assets.data.hours import time_of, times_of
from wind_assets.models.capacity import available_capacity
from wind_assets.models.features.cases import Cases
from wind_assets.models.model import Model
from wind_assets.models.quantiles import MAX_HORIZON_H, MEDIAN, QUANTILES

log = logging.getLogger(__name__)

QUANTILE_COLUMNS = [f"q{round(100 * level):02d}_mw" for level in QUANTILES]


def forecast_table(farm: History, cases: Cases, model_name: str, quantiles: Floats) -> pd.DataFrame:
    issue_hours = cases["issue_hour"].to_numpy()
    horizons_h = cases["horizon_h"].to_numpy()
    quantiles_mw = quantiles * farm.capacity_mw
    columns = {
        "farm_id": farm.farm_id,
        "model": model_name,
        "issue_time": times_of(issue_hours),
        "valid_time": times_of(issue_hours + horizons_h),
        "horizon_h": horizons_h,
        "basis": cases["basis"].to_numpy(),
        "power_mw": quantiles_mw[:, MEDIAN],
        "available_mw": available_capacity(cases) * farm.capacity_mw,
    }
    return pd.DataFrame(columns | dict(zip(QUANTILE_COLUMNS, quantiles_mw.T, strict=True)))


def issue_forecasts(
    fleet: Mapping[str, History], versions: Mapping[str, str], weights: Path, issue_hour: int
) -> pd.DataFrame:
    """The next 48 hours of every farm in `versions`, from the model of that version."""
    fleet = EstimatedFleet.of(fleet)
    horizons_h = np.arange(1, MAX_HORIZON_H + 1)

    def forecast(farm_id: str) -> pd.DataFrame:
        model = Model.load(weights, versions[farm_id])
        cases = model.cases(fleet[farm_id], fleet, np.full_like(horizons_h, issue_hour), horizons_h)
        table = forecast_table(fleet[farm_id], cases, model.serves, model.predict(cases))
        return table.assign(
            model_version=versions[farm_id],
            trained_until=time_of(model.last_hour),
            simulated_share=model.simulated_shares(cases, model.serves),
        )

    # All farms are one job, since its steps are so small that a second thread would only slow them.
    [tables] = parallel_map(lambda farm_ids: list(map(forecast, farm_ids)), [versions], workers="local threads")
    forecasts = pd.concat(tables, ignore_index=True)
    newest = forecasts["trained_until"].max()
    if newest > time_of(issue_hour):
        log.warning("The models learned from data up to %s, after this issue time. Judge skill by `backtest`.", newest)
    return forecasts
