import numpy as np
import pandas as pd
import pytest

from wind_assets.evaluation.scores import reference_gap, score_backtest, skill_scores
from wind_assets.models.distribution import QUANTILE_COLUMNS


def test_scores_of_two_hours_worked_by_hand():
    case = {"farm_id": "a", "local_days": 0, "horizon_h": 1, "actual_mw": [40, 120, np.nan]}
    case["issue_time"] = pd.date_range("2025-01-01", periods=3, freq="h", tz="UTC")
    backtest = pd.concat(
        pd.DataFrame(case | {"model": model} | dict.fromkeys(["power_mw", *QUANTILE_COLUMNS], forecast_mw))
        for model, forecast_mw in (("ours", [40, 100, 0]), ("persistence", [0, 80, 0]))
    )
    farms = pd.DataFrame({"farm_id": ["a"], "capacity_mw": [200]})
    scores = score_backtest(backtest, farms, seed=0).set_index("model")
    expected = {
        "n": 2,
        "mae_pct": 5,
        "rmse_pct": 50**0.5,
        "r2": 0.875,
        "pinball_pct": 2.5,
        "coverage_90": 0.5,
        "skill": 0.75,
    }
    assert scores.loc["ours", list(expected)].to_dict() == pytest.approx(expected)
    assert scores.loc["persistence", "skill"] == 0


def test_the_skill_interval_knows_that_errors_come_in_spells():
    hours, weekly = np.arange(168 * 40), np.random.default_rng(0).uniform(0.3, 1.3, 40)
    scores = skill_scores(np.repeat(weekly, 168), np.ones(len(hours)), hours, seed=0)
    assert scores["skill"] == pytest.approx(1 - weekly.mean())
    assert scores["skill_high"] - scores["skill_low"] == pytest.approx(2 * 1.96 * weekly.std() / 40**0.5, rel=0.15)


def test_the_gap_to_the_reference_is_over_shared_hours_and_its_interval_knows_of_spells():
    hours, weekly = np.arange(168 * 50), np.random.default_rng(0).uniform(0.1, 0.3, 50)
    reference_error = np.where(hours < 168 * 40, -0.25, np.nan)
    gap = reference_gap(np.repeat(weekly, 168), reference_error, hours, seed=0)
    assert (gap["reference_n"], gap["reference_gap_pct"]) == (168 * 40, pytest.approx(100 * weekly[:40].mean() - 25))
    width_pct = gap["reference_gap_high_pct"] - gap["reference_gap_low_pct"]
    assert width_pct == pytest.approx(100 * 2 * 1.96 * weekly[:40].std() / 40**0.5, rel=0.15)
