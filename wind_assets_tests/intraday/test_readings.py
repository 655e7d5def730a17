"""Readings within the hour, from a file to a farm's history."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from wind_assets import Fleet
from wind_assets.core.hours import hour_of, wall_clock
from wind_assets.fleet.intraday import intraday_time
from wind_assets.operation.delays import misstated_delays
from wind_assets.simulation.swings import within_hours

NINE = pd.Timestamp("2024-03-01 09:00", tz="UTC")


def fleet_of(times, power_mw, heading="interval_end", now=None, **farm):
    farms = pd.DataFrame([{"farm_id": "a", "capacity_mw": 100, **farm}])
    return Fleet.from_frames(farms, pd.DataFrame({heading: times, "power_mw": power_mw}), now=now)


@pytest.mark.parametrize("step_min", [5, 10, 15, 30])
@pytest.mark.parametrize("heading", ["interval_start", "interval_end"])
def test_readings_keep_their_step_and_the_running_hour_while_observations_stay_hourly(step_min, heading):
    step = pd.Timedelta(minutes=step_min)
    ends = pd.date_range(NINE - pd.Timedelta(hours=9) + step, NINE + pd.Timedelta(minutes=30), freq=step)
    power_mw = 30 + 10 * np.sin(np.arange(len(ends)))
    fleet = fleet_of(ends - step * int(heading == "interval_start"), power_mw, heading)
    assert list(fleet.fine_observations["time"]) == list(ends)
    assert set(fleet.fine_observations["step_min"]) == {step_min}
    assert fleet.fine_observations["power_mw"].to_numpy() == pytest.approx(power_mw)
    assert list(fleet.observations["time"]) == list(pd.date_range(end=NINE, periods=9, freq="h"))
    assert intraday_time(fleet) == NINE + pd.Timedelta(minutes=30)


def test_hourly_readings_are_not_fine_ones():
    fleet = fleet_of(pd.date_range(end=NINE, periods=9, freq="h"), np.arange(20.0, 29))
    assert fleet.fine_observations.empty
    assert fleet.histories["a"].fine is None


def test_a_quarter_hour_weighs_ten_minute_readings_by_their_overlap():
    power_mw = [*np.arange(20.0, 44), 10, 40, 70, np.nan, np.nan, 5]
    fine = fleet_of(pd.date_range(end=NINE, periods=30, freq="10min"), power_mw).histories["a"].fine
    ends_s = NINE.timestamp() - 900 * np.array([3, 2, 1, 0])
    assert fine.mean(ends_s - 900, ends_s) == pytest.approx([0.2, 0.6, np.nan, 0.05], nan_ok=True)


def test_a_delay_of_ten_minutes_hides_one_reading_and_not_the_hour():
    times = pd.date_range(end=NINE, periods=60, freq="10min")
    farm = fleet_of(times, np.arange(20.0, 80), reading_delay_h=1 / 6).histories["a"].known_before(hour_of(NINE) + 1)
    assert farm.power_hours[-1] == hour_of(NINE) - 1
    assert farm.fine.end_s[-1] == times[-2].timestamp()


def test_a_delay_of_minutes_is_as_stated_if_the_last_hour_is_there_at_five_past():
    fleet = fleet_of(pd.date_range(end=NINE, periods=60, freq="10min"), np.arange(20.0, 80), reading_delay_h=0.05)
    sightings = {"a": [[hour, hour] for hour in range(10)]}
    assert misstated_delays(sightings, fleet, wall_clock()) == {}
    assert misstated_delays(sightings, replace(fleet, farms=fleet.farms.assign(reading_delay_h=2)), wall_clock())


def test_nothing_after_now_is_kept():
    times = pd.date_range(end=NINE + pd.Timedelta(hours=1), periods=60, freq="10min")
    fleet = fleet_of(times, np.arange(20.0, 80), now="2024-03-01T09:15")
    assert fleet.fine_observations["time"].max() == NINE + pd.Timedelta(minutes=10)


def test_simulated_swings_keep_each_hours_mean_and_foretell_the_next(fleet):
    power = fleet.histories["simulated_01"].readings["power"]
    fine = within_hours(np.random.default_rng(0), power, 10)
    assert fine.mean(axis=1) == pytest.approx(power, abs=1e-9)
    assert fine.min() >= 0
    # In the real fleets, the last reading misses the next hour by 0.75 to 0.85 of what the last hour does.
    assert 0.65 < np.abs(power[1:] - fine[:-1, -1]).mean() / np.abs(np.diff(power)).mean() < 0.9
