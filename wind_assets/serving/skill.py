"""Whether the forecasts in service have been any good of late."""

import numpy as np
import pandas as pd

from wind_assets.lake.service_tables import LIVE_SCORES
from wind_assets.lake.store import Lake
from wind_assets.serving.alerts import Findings

_WINDOW = pd.Timedelta(days=14)
_LATEST_WEEKS = 8  # which hold the window of a farm whose outcomes come a month late
_BANDS = {"1 to 3 h": 3, "4 to 12 h": 12, "13 to 24 h": 24, "25 to 48 h": 48}
_YARDSTICKS = ["persistence_mw", "climatology_mw"]
_JUDGED = [*LIVE_SCORES.key, "valid_time", "power_mw", "actual_mw", "covered", *_YARDSTICKS]
_COLUMNS = ["farm_id", "horizons", "hours", "skill", "coverage_90"]
_MIN_HOURS_TO_JUDGE = 72
_LEAST_SKILL = -0.1  # a forecast that can only equal its yardstick falls either side of it from week to week
_FAIR_COVERAGE = (0.8, 0.98)
_LEAST_COVERAGE = 0.7


def latest_scores(lake: Lake, new: pd.DataFrame) -> pd.DataFrame:
    """The last weeks of `live_scores` as they will be with these rows."""
    stored = lake.read_weeks("live_scores", list(lake.weeks("live_scores"))[-_LATEST_WEEKS:], _JUDGED)
    return pd.concat([new[_JUDGED], stored]).drop_duplicates(list(LIVE_SCORES.key)) if len(new) else stored


def recent_skill(scores: pd.DataFrame) -> pd.DataFrame:
    """By farm and band of horizons, over the farm's latest 14 scored days, against the better yardstick."""
    if scores.empty:
        return pd.DataFrame(columns=_COLUMNS)
    recent = scores[scores["issue_time"] > scores.groupby("farm_id")["issue_time"].transform("max") - _WINDOW]
    bands = pd.cut(recent["horizon_h"], [0, *_BANDS.values()], labels=list(_BANDS))
    rows = [
        (farm_id, band, cases["valid_time"].nunique(), _skill(cases), cases["covered"].mean())
        for (farm_id, band), cases in recent.groupby([recent["farm_id"], bands], observed=True)
    ]
    return pd.DataFrame(rows, columns=_COLUMNS)


def _skill(cases: pd.DataFrame) -> float:
    errors_mw = cases[["power_mw", *_YARDSTICKS]].sub(cases["actual_mw"], axis=0).abs()
    totals_mw = (errors_mw[["power_mw", name]].dropna().sum() for name in _YARDSTICKS)
    return min((1 - ours / theirs for ours, theirs in totals_mw if theirs > 0), default=np.nan)


def poor_scores(skill: pd.DataFrame) -> dict[str, Findings]:
    unskilled = {}
    miscalibrated = {}
    too_narrow = {}
    for farm_id, bands in skill[skill["hours"] >= _MIN_HOURS_TO_JUDGE].groupby("farm_id"):
        poor = bands[bands["skill"] < _LEAST_SKILL].to_dict("records")
        if poor:
            figures = ", ".join(f"{band['skill']:.2f} at {band['horizons']}" for band in poor)
            unskilled[str(farm_id)] = f"{farm_id}: persistence or climatology has done better. Skill is {figures}."
        coverage = bands["coverage_90"].mean()
        if not _FAIR_COVERAGE[0] <= coverage <= _FAIR_COVERAGE[1]:
            miscalibrated[str(farm_id)] = f"{farm_id}: the 90% interval has covered {coverage:.0%} of outcomes."
        if coverage < _LEAST_COVERAGE:
            too_narrow[str(farm_id)] = f"{farm_id}: the 90% interval is far too narrow, and covers {coverage:.0%}."
    return {"beats_persistence": unskilled, "intervals_cover": miscalibrated, "intervals_hold": too_narrow}
