import numpy as np
import pandas as pd
import pytest

from wind_assets.core.hours import time_of
from wind_assets.evaluation.backtest import fit_at_cutoff
from wind_assets.evaluation.protocol import plan_cold_start
from wind_assets.fleet.fleet import Fleet
from wind_assets.settings import Settings
from wind_assets_tests.support import CUTOFF

START = pd.Timestamp(CUTOFF, tz="UTC")


def test_the_fit_sees_neither_the_test_period_nor_a_target_before_its_local_days(fleet, settings, lake, tmp_path):
    def spoil(table, time, columns):
        too_early = (table["farm_id"] == "simulated_04") & (table[time] < START - pd.Timedelta(days=14))
        table = table.copy()
        hidden = (table[time] >= START) | too_early
        table.loc[hidden, columns] = np.random.default_rng(0).uniform(0, 20, (hidden.sum(), len(columns)))
        return table

    observations = spoil(fleet.observations, "time", ["power_mw", "u100", "v100"])
    noisy = Fleet(fleet.farms, observations, spoil(fleet.weather_forecasts, "known_time", ["u100", "v100"]))
    # A version is the hash of a model's content.
    assert list(fit_at_cutoff(noisy.for_training(), settings, tmp_path)["model_version"]) == list(
        lake.read("backtest_models")["model_version"]
    )


def test_no_origin_is_dropped(lake):
    for _, rows in lake.read("backtest").groupby(["model", "local_days"]):
        counts = rows["horizon_h"].value_counts()
        assert [counts[horizon_h] for horizon_h in (1, 6, 2, 24, 48)] == [14 * 24 - 1, 14 * 24 - 6, 14, 13, 12]
        assert rows["issue_time"].min() == START


def test_persistence_is_the_reading_at_the_issue_time_and_actual_the_one_at_the_valid_time(lake, fleet):
    rows = lake.read("backtest").query("model == 'persistence'")
    power_mw = fleet.observations.query("farm_id == 'simulated_04'").set_index("time")["power_mw"]
    assert rows["power_mw"].to_numpy() == pytest.approx(power_mw[rows["issue_time"]].to_numpy())
    assert rows["actual_mw"].to_numpy() == pytest.approx(power_mw[rows["valid_time"]].to_numpy())


def test_the_ensemble_beats_persistence_from_zero_local_days(lake):
    assert (lake.read("metrics").query("model == 'ensemble' and horizon_h in (1, 6, 24)")["skill"] > 0).all()


def test_by_default_the_last_quarter_is_tested_with_as_many_days_as_there_are(fleet):
    plan = plan_cold_start(fleet.for_training(), Settings())
    assert (time_of(plan.cutoff_hour), plan.local_days) == (pd.Timestamp("2024-02-10", tz="UTC"), (14, 40))
