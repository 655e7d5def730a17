"""Moving each farm's quantiles to the levels at which its outcomes have really fallen."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from wind_assets.core.arrays import Floats
from wind_assets.core.hours import QUARTER_S, hours_of, seconds_of
from wind_assets.fleet.history import History
from wind_assets.lake.columns import LEVEL_NAMES
from wind_assets.models.distribution import QUANTILE_COLUMNS, SCORES, power_at, scores_of
from wind_assets.models.features.tasks import TASKS, VENDORS
from wind_assets.models.quantiles import MEDIAN, QUANTILES, SHORT_RANGE_H

REMEMBERED = pd.Timedelta(days=90)
HOURLY_HORIZONS_H = (1, 6)
_TIME = "datetime64[us, UTC]"
_LEVELS = list(LEVEL_NAMES)
_DAYS_WORTH_THE_MIDDLE = 45
_DAYS_WORTH_THE_TAILS = 5
_IS_TAIL = np.abs(QUANTILES - 0.5) > 0.3
_HOURS_OF_A_DAY = 12
_FAR_BANDS_H = {"days_3_to_5": 120, "days_6_to_10": 240}
_INTRADAY_BANDS_MIN = (15, 60, 180, 360)
_DAYS_OF_A_FAR_ERROR = 6
"""An error at long range lasts for days, so it takes so many more of them to show anything."""


def without_repeats(forecasts: pd.DataFrame, issue_hour: int) -> pd.DataFrame:
    """Two horizons of every forecast, and all of each day's first. Forecasts an hour apart make the same errors."""
    days = (hours_of(forecasts["issue_time"]) - issue_hour) // 24
    first_times = forecasts.groupby([forecasts["farm_id"], days])["issue_time"].transform("min")
    return forecasts[(forecasts["issue_time"] == first_times) | forecasts["horizon_h"].isin(HOURLY_HORIZONS_H)]


def outcomes_mw(farm: History, forecasts: pd.DataFrame) -> Floats:
    """What happened in the hour of each row or, if they are intraday forecasts, in its quarter hour. NaN if unknown."""
    if "lead_min" not in forecasts:
        return farm.at("power", hours_of(forecasts["valid_time"])) * farm.capacity_mw
    end_s = seconds_of(forecasts["valid_time"])
    return farm.fine.mean(end_s - QUARTER_S, end_s) * farm.capacity_mw if farm.fine else np.full(len(end_s), np.nan)


def recalibrate(
    earlier: pd.DataFrame, issued: pd.DataFrame, fleet: Mapping[str, History], now: pd.Timestamp
) -> pd.DataFrame:
    """The table `recalibrations` after a night. It keeps the rows that forecasts still remembered were made with."""
    issued = issued[issued["issue_time"].between(now - REMEMBERED, now) & issued["farm_id"].isin(fleet)]
    rows = []
    for (farm_id, task), cases in _with_levels(issued, earlier).groupby(["farm_id", "task"]):
        farm = fleet[str(farm_id)]
        valid_hours = hours_of(cases["valid_time"])
        actual_mw = outcomes_mw(farm, cases).clip(0, farm.capacity_mw)
        quantiles_mw = cases[QUANTILE_COLUMNS].to_numpy()
        levels = cases[_LEVELS].to_numpy(float)
        # A forecast of nothing at all, as in a planned stop, has no ranks.
        telling = np.isfinite(actual_mw + levels[:, 0]) & (quantiles_mw[:, -1] > quantiles_mw[:, 0])
        if telling.any():
            scores = scores_of(actual_mw[telling], quantiles_mw[telling], ndtri(levels[telling]))
            hours = np.unique(valid_hours[telling])
            days = min(len(np.unique(hours // 24)), len(hours) / _HOURS_OF_A_DAY)
            days /= _DAYS_OF_A_FAR_ERROR if str(task).endswith(tuple(_FAR_BANDS_H)) else 1
            widths_mw = quantiles_mw[telling, MEDIAN + 1] - quantiles_mw[telling, MEDIAN - 1]
            facts = {"farm_id": farm_id, "task": task, "recalibrated_at": now, "n": len(scores)}
            rows.append(facts | dict(zip(_LEVELS, _levels_of(scores, widths_mw, days), strict=True)))
    nights = earlier["recalibrated_at"]
    kept = earlier[(nights.isin(issued["recalibrated_at"]) | (nights > now)) & (nights != now)]
    return pd.concat([kept, pd.DataFrame(rows)], ignore_index=True) if rows else kept


def _levels_of(scores: Floats, widths_mw: Floats, days: float) -> Floats:
    """Tails are there to cover, so all outcomes count alike. The middle is to be near, so wide cases count more.

    A few days show a wrong spread, but one spell of weather can feign a bias.
    """
    weighted = np.quantile(scores, QUANTILES, weights=widths_mw + 1e-9, method="inverted_cdf")
    middle = (weighted - SCORES) * days / (days + _DAYS_WORTH_THE_MIDDLE)
    beyond = np.quantile(scores, QUANTILES) - SCORES - middle[MEDIAN]
    tails = middle[MEDIAN] + beyond * days / (days + _DAYS_WORTH_THE_TAILS)
    moved = SCORES + np.where(_IS_TAIL, tails, middle)
    in_order = np.where(QUANTILES < 0.5, np.minimum(moved, moved[MEDIAN]), np.maximum(moved, moved[MEDIAN]))
    return np.asarray(ndtr(np.sort(in_order)))


def recalibrated(forecasts: pd.DataFrame, recalibrations: pd.DataFrame) -> pd.DataFrame:
    """By the latest night at or before their first issue time. They stay within 0 and what is available."""
    known = recalibrations[recalibrations["recalibrated_at"] <= forecasts["issue_time"].min()]
    night = known["recalibrated_at"].max()
    rows = _with_levels(forecasts.assign(recalibrated_at=pd.Series(night, forecasts.index, _TIME)), known)
    is_moved = rows["n"].notna().to_numpy()
    quantiles_mw = forecasts[QUANTILE_COLUMNS].to_numpy(copy=True)
    quantiles_mw[is_moved] = np.sort(power_at(forecasts[is_moved], ndtri(rows.loc[is_moved, _LEVELS].to_numpy(float))))
    return forecasts.assign(
        **dict(zip(QUANTILE_COLUMNS, quantiles_mw.T, strict=True)),
        power_mw=quantiles_mw[:, MEDIAN],
        recalibrated_at=rows["recalibrated_at"].where(is_moved).array,
    )


def task_names(forecasts: pd.DataFrame) -> "pd.Series[str]":
    """By basis and horizon, which is all that a forecast's row says. A farm's delay is the same in all of them."""
    if "lead_min" in forecasts:
        bands = np.array([f"intraday_to_{lead_min}_min" for lead_min in _INTRADAY_BANDS_MIN])
        of_lead = bands[np.searchsorted(_INTRADAY_BANDS_MIN, forecasts["lead_min"])]
        return pd.Series(np.where(forecasts["interpolated"], "", of_lead), forecasts.index, "str")
    fits = [
        (forecasts["basis"] == task.basis) & forecasts["horizon_h"].between(task.min_reach_h, task.max_reach_h)
        for task in TASKS
    ]
    bought = np.where(forecasts["horizon_h"] <= HOURLY_HORIZONS_H[-1], f"{VENDORS}_hours", f"{VENDORS}_days")
    others = np.where(forecasts["basis"] == VENDORS, bought, "")
    names = pd.Series(np.select(fits, [task.name for task in TASKS], others), forecasts.index, "str")
    far = forecasts[forecasts["horizon_h"] > SHORT_RANGE_H]
    bands = np.array(list(_FAR_BANDS_H))[np.searchsorted(list(_FAR_BANDS_H.values()), far["horizon_h"])]
    names[(forecasts["horizon_h"] > SHORT_RANGE_H).to_numpy()] = (far["basis"].astype("str") + "_" + bands).array
    return names


def _with_levels(forecasts: pd.DataFrame, recalibrations: pd.DataFrame) -> pd.DataFrame:
    """The levels of the model's own distribution at which their quantiles stand, or NaN where that is forgotten."""
    key = ["farm_id", "task", "recalibrated_at"]
    rows = forecasts.assign(task=task_names(forecasts)).merge(recalibrations, on=key, how="left")
    rows.loc[rows["recalibrated_at"].isna(), _LEVELS] = QUANTILES
    return rows
