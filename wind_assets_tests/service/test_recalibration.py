import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from wind_assets.core.hours import time_of, times_of
from wind_assets.lake.service_tables import RECALIBRATIONS
from wind_assets.models.distribution import QUANTILE_COLUMNS
from wind_assets.models.quantiles import QUANTILES
from wind_assets.service.recalibration import recalibrate, recalibrated, without_repeats
from wind_assets_tests.support import history

NONE_YET = RECALIBRATIONS.arrow.empty_table().to_pandas()
FARM = history(np.zeros(200 * 24), power=np.random.default_rng(0).normal(0.5, 0.1, 200 * 24))


def forecasts(hours, mean_mw=50, std_mw=10, horizon_h=1):
    times = {"issue_time": times_of(hours - horizon_h), "valid_time": times_of(hours)}
    facts = {"farm_id": "farm", "horizon_h": horizon_h, "basis": "full", "available_mw": 100}
    return pd.DataFrame(times | facts | dict(zip(QUANTILE_COLUMNS, norm.ppf(QUANTILES, mean_mw, std_mw), strict=True)))


def live(n_weeks, **model):
    table = NONE_YET
    issued = []
    for week in range(n_weeks):
        issued.append(recalibrated(forecasts(np.arange(168) + 168 * week + 1, **model), table))
        night = 168 * (week + 1)
        table = recalibrate(table, pd.concat(issued), {"farm": FARM.known_before(night + 1)}, time_of(night))
    return issued[-1], table


@pytest.mark.parametrize("model", [{"std_mw": 18}, {"std_mw": 6}, {"mean_mw": 54}, {}])
def test_a_wrong_spread_or_a_bias_settles_near_the_truth_and_stays_there(model):
    latest, table = live(28, **model)
    assert latest.loc[0, ["q05_mw", "power_mw", "q95_mw"]].tolist() == pytest.approx([33.6, 50, 66.4], abs=1.7)
    assert table["recalibrated_at"].nunique() <= 14, "old nights are dropped"


def test_only_the_same_task_and_later_issue_times_are_moved():
    _, table = live(3, std_mw=18)
    for rows in (forecasts(np.array([600]), horizon_h=24), forecasts(np.array([100]))):
        moved = recalibrated(rows, table)
        pd.testing.assert_frame_equal(moved[rows.columns], rows)
        assert moved["recalibrated_at"].isna().all()


def test_widened_quantiles_keep_within_zero_and_what_is_available():
    _, table = live(8, std_mw=4)
    moved = recalibrated(forecasts(np.array([2000]), mean_mw=30, std_mw=10).assign(available_mw=60), table)
    assert moved.loc[0, ["q01_mw", "q99_mw"]].tolist() == [0, 60]


def test_a_day_counts_once_beyond_its_hourly_horizons():
    issued = pd.concat(forecasts(np.arange(48) + horizon_h, horizon_h=horizon_h) for horizon_h in (1, 12))
    kept = without_repeats(issued.reset_index(drop=True), issue_hour=10)
    assert kept["horizon_h"].value_counts()[1] == 48
    assert list(kept.query("horizon_h == 12")["issue_time"].dt.hour) == [0, 10, 10]
