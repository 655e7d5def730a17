"""OpenSTEF 4's day-ahead forecasts of one farm. It runs in an environment of its own, and imports nothing of ours.

Its arguments are a Parquet file of hours, one of `issue_time` and `fitted_at`, and the file to write.
"""

import logging
import sys
import time
from datetime import timedelta

import pandas as pd
from openstef_core.datasets import TimeSeriesDataset
from openstef_core.types import LeadTime, Q
from openstef_models.presets import ForecastingWorkflowConfig, create_forecasting_workflow

LEVELS = (0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99)
HOUR = timedelta(hours=1)
HISTORY = timedelta(days=3)
"""Lags of a week or two say nothing of the wind, and would leave a young farm no rows to learn from."""


def forecasts(hours: pd.DataFrame, fitted_at: pd.Timestamp, issue_times: list[pd.Timestamp]) -> pd.DataFrame:
    config = ForecastingWorkflowConfig(
        model_id="farm",
        model="lgbm",
        quantiles=[Q(level) for level in LEVELS],
        sample_interval=HOUR,
        horizons=[LeadTime(24 * HOUR)],
        wind_speed_column="windspeed",
        predict_history=HISTORY,
        max_day_lags=2,
        flatliner_threshold=timedelta(days=30),
        completeness_threshold=0.1,
        mlflow_storage=None,
    )
    workflow = create_forecasting_workflow(config)
    workflow.fit(TimeSeriesDataset(hours[:fitted_at], HOUR))
    tables = []
    for issue_time in issue_times:
        known = hours[issue_time - HISTORY : issue_time + 24 * HOUR].copy()
        known.loc[issue_time + HOUR :, "load"] = float("nan")
        start_s = time.perf_counter()
        forecast = workflow.predict(TimeSeriesDataset(known, HOUR), forecast_start=issue_time + HOUR)
        seconds = time.perf_counter() - start_s
        quantiles = forecast.data[[Q(level).format() for level in LEVELS]].set_axis(list(map(str, LEVELS)), axis=1)
        tables.append(quantiles.rename_axis("valid_time").reset_index().assign(issue_time=issue_time, seconds=seconds))
    return pd.concat(tables)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    all_hours, days = (pd.read_parquet(path) for path in sys.argv[1:3])
    fits = days.groupby("fitted_at")["issue_time"]
    pd.concat(forecasts(all_hours, moment, list(times)) for moment, times in fits).to_parquet(sys.argv[3])
