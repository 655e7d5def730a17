"""The record of intraday forecasts: what is scored of it, and how long it is kept."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from wind_assets.core.hours import wall_clock
from wind_assets.fleet.history import History
from wind_assets.lake.store import Lake
from wind_assets.models.distribution import QUANTILE_COLUMNS
from wind_assets.models.quantiles import pinball
from wind_assets.operation.record import without_hindsight
from wind_assets.service.recalibration import outcomes_mw
from wind_assets.settings import Settings

SCORED_LEADS_MIN = [15, 30, 60, 120, 240, 360]
_DAY = pd.Timedelta(days=1)
_KEY = ["farm_id", "day", "lead_min"]


def live_forecasts(lake: Lake) -> pd.DataFrame:
    """The scored leads of those that were made from fine readings, and without hindsight."""
    filters = [("lead_min", "in", SCORED_LEADS_MIN), ("interpolated", "=", False)]
    rows = lake.read_or_empty("intraday_forecasts", filters=filters)
    return without_hindsight(rows) if len(rows) else rows


def is_in_use(lake: Lake, now: pd.Timestamp) -> bool:
    """Whether a farm has had fine readings since yesterday began. The hourly job finds that out."""
    return not lake.read_days("intraday_forecasts", [now - _DAY, now], ["interpolated"])["interpolated"].all()


def daily_scores(forecasts: pd.DataFrame, fleet: Mapping[str, History]) -> pd.DataFrame:
    """The rows of `intraday_scores`, for those of these forecasts whose outcome is known."""
    tables = []
    for farm_id, rows in forecasts[forecasts["farm_id"].isin(fleet)].groupby("farm_id"):
        farm = fleet[str(farm_id)]
        actual_mw = outcomes_mw(farm, rows).clip(0, farm.capacity_mw)
        percent = 100 / farm.capacity_mw
        scores = rows[["farm_id", "lead_min"]].assign(
            day=rows["issue_time"].dt.floor("D"),
            mae_pct=percent * np.abs(rows["power_mw"] - actual_mw),
            persistence_mae_pct=percent * np.abs(rows["reading_mw"].clip(0, farm.capacity_mw) - actual_mw),
            pinball_pct=percent * pinball(actual_mw, rows[QUANTILE_COLUMNS].to_numpy()).mean(axis=1),
            coverage_90=(rows["q05_mw"] - 1e-6 <= actual_mw) & (actual_mw <= rows["q95_mw"] + 1e-6),
        )
        groups = scores[np.isfinite(actual_mw)].groupby(_KEY)
        tables.append(groups.mean().assign(n=groups.size()).reset_index())
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def with_earlier_scores(scores: pd.DataFrame, earlier: pd.DataFrame) -> pd.DataFrame:
    """Scores outlive the forecasts that they are of."""
    rows = pd.concat([earlier, scores]) if len(scores) else earlier
    return rows.drop_duplicates(_KEY, keep="last").sort_values(_KEY, ignore_index=True)


def forget_old_forecasts(lake: Lake, now: pd.Timestamp, settings: Settings) -> None:
    for table in ("intraday_forecasts", "intraday_totals"):
        lake.remove_days_before(table, min(now, wall_clock()) - settings.operation.keep_intraday_days * _DAY)
