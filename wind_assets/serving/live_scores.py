"""How the forecasts in service are doing."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from wind_assets.data.history import History
from wind_assets.data.hours import hours_of
from wind_assets.models.quantiles import pinball
from wind_assets.serving.issuing import QUANTILE_COLUMNS

WINDOW = pd.Timedelta(days=14)
"""How far back outcomes are joined again, and checks look."""
_MIN_HOURS_TO_JUDGE = 72
_FAIR_COVERAGE = (0.8, 0.98)


def score_forecasts(forecasts: pd.DataFrame, fleet: Mapping[str, History]) -> pd.DataFrame:
    """The forecasts whose outcome is known, without those whose model had learned from after their issue time."""
    honest = forecasts[(forecasts["trained_until"] <= forecasts["issue_time"]) & forecasts["farm_id"].isin(fleet)]
    tables = []
    for farm_id, rows in honest.groupby("farm_id"):
        farm = fleet[str(farm_id)]
        actual = farm.at("power", hours_of(rows["valid_time"]))
        latest = farm.at("power", farm.last_power_hour(hours_of(rows["issue_time"])))
        reference = farm.reference_power(hours_of(rows["issue_time"]), hours_of(rows["valid_time"]))
        error = rows["power_mw"] / farm.capacity_mw - actual
        scored = rows.assign(
            actual_mw=actual * farm.capacity_mw,
            persistence_mw=latest * farm.capacity_mw,
            reference_mw=reference * farm.capacity_mw,
            reference_gap_pct=100 * (error.abs() - np.abs(reference - actual)),
            error_pct=100 * error,
            pinball_pct=100 * pinball(actual, rows[QUANTILE_COLUMNS].to_numpy() / farm.capacity_mw).mean(axis=1),
            covered=(rows["q05_mw"] <= actual.clip(0, 1) * farm.capacity_mw)
            & (actual.clip(0, 1) * farm.capacity_mw <= rows["q95_mw"]),
        )
        tables.append(scored.dropna(subset="actual_mw"))
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def recent_skill(scores: pd.DataFrame) -> pd.DataFrame:
    """For each farm, over the latest `WINDOW`: the hours scored, the skill over persistence and the coverage."""
    if scores.empty:
        return pd.DataFrame(columns=["farm_id", "hours", "skill", "coverage_90"])
    recent = scores[scores["issue_time"] > scores["issue_time"].max() - WINDOW]
    errors_mw = recent[["power_mw", "persistence_mw"]].sub(recent["actual_mw"], axis=0).abs().dropna()
    totals_mw = errors_mw.groupby(recent["farm_id"]).sum()
    farms = recent.groupby("farm_id")
    skill = 1 - totals_mw["power_mw"] / totals_mw["persistence_mw"]
    return pd.DataFrame(
        {"hours": farms["valid_time"].nunique(), "skill": skill, "coverage_90": farms["covered"].mean()}
    ).reset_index()


def poor_scores(skill: pd.DataFrame) -> dict[str, list[str]]:
    farms = skill[skill["hours"] >= _MIN_HOURS_TO_JUDGE].to_dict("records")
    return {
        "beats_persistence": [
            f"{farm['farm_id']}: forecasts have been worse than persistence, with a skill of {farm['skill']:.2f}."
            for farm in farms
            if farm["skill"] < 0
        ],
        "intervals_cover": [
            f"{farm['farm_id']}: the 90% interval has covered {farm['coverage_90']:.0%} of outcomes."
            for farm in farms
            if not _FAIR_COVERAGE[0] <= farm["coverage_90"] <= _FAIR_COVERAGE[1]
        ],
    }
