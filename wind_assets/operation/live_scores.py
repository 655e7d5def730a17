"""Scoring the forecasts in service against their outcomes, however late those come, and judging recent skill."""

import hashlib
from collections.abc import Mapping

import numpy as np
import pandas as pd

from wind_assets.core.arrays import Floats, Ints
from wind_assets.core.hours import hour_of, hours_of
from wind_assets.errors import Findings
from wind_assets.fleet.history import History
from wind_assets.lake.service_tables import LIVE_SCORES
from wind_assets.lake.store import WEEK, Lake
from wind_assets.models.distribution import QUANTILE_COLUMNS
from wind_assets.models.quantiles import SHORT_RANGE_H, pinball
from wind_assets.operation.record import without_hindsight

_STATE = "scored_weeks"
_YEAR_H = 365 * 24
_WINDOW = pd.Timedelta(days=14)
_LATEST_WEEKS = 8  # which hold the window of a farm whose outcomes come a month late
_BANDS = {"1 to 3 h": 3, "4 to 12 h": 12, "13 to 24 h": 24, "25 to 48 h": 48}
_FAR_BANDS = {"days 3 to 5": 120, "days 6 to 10": 240}
"""Two weeks hold only a few spells of weather, so these are shown and raise no alert."""
_YARDSTICKS = ["persistence_mw", "climatology_mw"]
_JUDGED = [*LIVE_SCORES.key, "valid_time", "power_mw", "actual_mw", "covered", *_YARDSTICKS]
_COLUMNS = ["farm_id", "horizons", "hours", "skill", "coverage_90"]
_MIN_HOURS_TO_JUDGE = 72
_LEAST_SKILL = -0.1  # a forecast that can only equal its yardstick falls either side of it from week to week
_FAIR_COVERAGE = (0.8, 0.98)
_LEAST_COVERAGE = 0.7

Hashes = dict[str, str]
"""Of one week: each farm's outcomes and, under the empty name, the forecasts."""


def weeks_to_score(
    lake: Lake, fleet: Mapping[str, History], horizon_h: int = SHORT_RANGE_H
) -> dict[pd.Timestamp, Hashes]:
    """The weeks whose forecasts, or whose present farms' outcomes or references, are not as when they were scored."""
    scored = lake.state.read(_STATE)
    present = lake.weeks("live_scores")

    def is_due(week: pd.Timestamp, now: Hashes) -> bool:
        then = scored.get(week.isoformat())
        return (
            week not in present
            or not isinstance(then, dict)
            or any(then.get(one) != now.get(one) for one in ("", *fleet))
        )

    hashes = {week: _hashes_of(week, stamp, fleet, horizon_h) for week, stamp in lake.weeks("forecasts").items()}
    return {week: now for week, now in hashes.items() if is_due(week, now)}


def note_scored(lake: Lake, weeks: Mapping[pd.Timestamp, Hashes]) -> None:
    lake.state.write(_STATE, lake.state.read(_STATE) | {week.isoformat(): now for week, now in weeks.items()})


def _hashes_of(week: pd.Timestamp, forecasts_stamp: str, fleet: Mapping[str, History], horizon_h: int) -> Hashes:
    hashes = {"": forecasts_stamp}
    hours = np.arange(hour_of(week) - SHORT_RANGE_H, hour_of(week + WEEK) + max(horizon_h, SHORT_RANGE_H))
    for farm in fleet.values():
        power_mw = farm.at("power", hours) * farm.capacity_mw
        if np.isfinite(power_mw).any():
            digest = hashlib.sha256(np.nan_to_num(power_mw.round(6), nan=-1e9).tobytes())
            digest.update(farm.reference.between(hours[0], hours[-1]).values.tobytes() if farm.reference else b"")
            hashes[farm.farm_id] = digest.hexdigest()[:8]
    return hashes


def score_forecasts(forecasts: pd.DataFrame, fleet: Mapping[str, History]) -> pd.DataFrame:
    """The forecasts whose outcome is known, and that were made without hindsight."""
    honest = without_hindsight(forecasts[forecasts["farm_id"].isin(fleet)])
    tables = []
    for farm_id, rows in honest.groupby("farm_id"):
        farm = fleet[str(farm_id)]
        issue_hours = hours_of(rows["issue_time"])
        actual = farm.at("power", hours_of(rows["valid_time"]))
        latest = farm.at("power", farm.last_power_hour(issue_hours))
        reference = farm.reference_power(issue_hours, hours_of(rows["valid_time"]))
        error = rows["power_mw"] / farm.capacity_mw - actual
        scored = rows.drop(columns=QUANTILE_COLUMNS).assign(
            actual_mw=actual * farm.capacity_mw,
            persistence_mw=latest * farm.capacity_mw,
            climatology_mw=_climatology(farm, issue_hours) * farm.capacity_mw,
            reference_mw=reference * farm.capacity_mw,
            reference_gap_pct=100 * (error.abs() - np.abs(reference - actual)),
            error_pct=100 * error,
            pinball_pct=100 * pinball(actual, rows[QUANTILE_COLUMNS].to_numpy() / farm.capacity_mw).mean(axis=1),
            covered=(rows["q05_mw"] <= actual.clip(0, 1) * farm.capacity_mw)
            & (actual.clip(0, 1) * farm.capacity_mw <= rows["q95_mw"]),
        )
        tables.append(scored.dropna(subset="actual_mw"))
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def _climatology(farm: History, issue_hours: Ints) -> Floats:
    """The median, which is the constant with the least absolute error, of the year up to each issue day."""
    days, places = np.unique(issue_hours // 24, return_inverse=True)
    pasts = (
        farm.at("power", farm.between(24 * day - _YEAR_H, 24 * day + 1 - farm.reading_delay_h).power_hours)
        for day in days
    )
    return np.array([np.median(past) if len(past) else np.nan for past in pasts])[places]


def without_outcome(scores: pd.DataFrame, fleet: Mapping[str, History]) -> pd.DataFrame:
    """The scores whose reading has since been blanked, amid others that are still there."""
    is_blanked = pd.Series(False, scores.index)
    for farm_id, rows in scores[scores["farm_id"].isin(fleet)].groupby("farm_id"):
        known_hours = fleet[str(farm_id)].power_hours
        hours = hours_of(rows["valid_time"])
        if len(known_hours):
            is_blanked[rows.index] = (known_hours[0] < hours) & (hours < known_hours[-1]) & ~np.isin(hours, known_hours)
    return scores[is_blanked]


def latest_scores(lake: Lake, new: pd.DataFrame) -> pd.DataFrame:
    """The last weeks of `live_scores` as they will be with these rows."""
    stored = lake.read_weeks("live_scores", list(lake.weeks("live_scores"))[-_LATEST_WEEKS:], _JUDGED)
    return pd.concat([new[_JUDGED], stored]).drop_duplicates(list(LIVE_SCORES.key)) if len(new) else stored


def recent_skill(scores: pd.DataFrame) -> pd.DataFrame:
    """By farm and band of horizons, over the farm's latest 14 scored days, against the better yardstick."""
    if scores.empty:
        return pd.DataFrame(columns=_COLUMNS)
    recent = scores[scores["issue_time"] > scores.groupby("farm_id")["issue_time"].transform("max") - _WINDOW]
    ends_h = _BANDS | _FAR_BANDS
    bands = pd.cut(recent["horizon_h"], [0, *ends_h.values()], labels=list(ends_h))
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
    for farm_id, bands in skill[(skill["hours"] >= _MIN_HOURS_TO_JUDGE) & ~skill["horizons"].isin(_FAR_BANDS)].groupby(
        "farm_id"
    ):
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
