"""What the forecasts make of the readings within the hour."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from wind_assets import InputError
from wind_assets.models.distribution import QUANTILE_COLUMNS

TARGET = "simulated_05"
HOURLY_FARM = "simulated_04"
LONG_BEFORE = pd.Timestamp("2024-01-01", tz="UTC")
MINUTE = pd.Timedelta(minutes=1)


@pytest.fixture(scope="module")
def hour(fine_fleet):
    """One after the training, around which the target runs on the slope of its curve."""
    rows = fine_fleet.observations.query("farm_id == @TARGET and '2024-02-24 12:00Z' < time < '2024-02-28 00:00Z'")
    shares = rows.set_index("time")["power_mw"] / capacity_mw(fine_fleet)
    return (shares - 0.35).abs().rolling(5, center=True).max().idxmin()


@pytest.fixture(scope="module")
def hourly(served, fine_fleet, hour):
    return served.forecast(fine_fleet, hour)


def capacity_mw(fleet):
    return fleet.farms.set_index("farm_id").loc[TARGET, "capacity_mw"]


def of(table, farm_id=TARGET):
    return table[table["farm_id"] == farm_id].reset_index(drop=True)


def with_power(fleet, after, power_mw, tables=("fine_observations",)):
    def changed(rows):
        is_changed = (rows["farm_id"] == TARGET) & (rows["time"] > after)
        new_mw = power_mw(rows["power_mw"]) if callable(power_mw) else power_mw
        return rows.assign(power_mw=rows["power_mw"].mask(is_changed, new_mw))

    return replace(fleet, **{name: changed(getattr(fleet, name)) for name in tables})


def with_plan(fleet, start, end, available_mw, kind="turbines", known_time=LONG_BEFORE):
    row = {"farm_id": TARGET, "kind": kind, "start": start, "end": end, "known_time": known_time}
    return replace(fleet, availability_plans=pd.DataFrame([row | {"available_mw": available_mw}]))


def test_every_step_is_forecast_and_an_hourly_farm_is_interpolated(served, fine_fleet, hour, hourly):
    table = served.intraday(fine_fleet, hour + 20 * MINUTE, hourly)
    assert set(table["issue_time"]) == {hour + 15 * MINUTE}
    assert list(table["lead_min"]) == 5 * list(range(15, 361, 15))
    assert (table["valid_time"] - table["issue_time"] == table["lead_min"] * MINUTE).all()
    assert (table["interpolated"] == (table["farm_id"] == HOURLY_FARM)).all()
    ages_min = (table["issue_time"] - table["reading_time"])[::24] / MINUTE
    assert ages_min.tolist() == pytest.approx([0, 0, 15, np.nan, 5], nan_ok=True)
    assert (np.diff(table[QUANTILE_COLUMNS]) >= 0).all()
    means_mw = of(table, HOURLY_FARM)["power_mw"][3:23].to_numpy().reshape(5, 4).mean(axis=1)
    assert means_mw == pytest.approx(of(hourly, HOURLY_FARM)["power_mw"][1:6].to_numpy(), abs=0.01 * means_mw.max())
    same = served.intraday(fine_fleet, hour + 15 * MINUTE)
    pd.testing.assert_frame_equal(same[QUANTILE_COLUMNS], table[QUANTILE_COLUMNS])


def test_a_planted_ramp_moves_the_next_quarter_hour_and_fades(served, fine_fleet, hour, hourly):
    ramp_mw = 0.4 * capacity_mw(fine_fleet)
    ramped = with_power(fine_fleet, hour, lambda power_mw: power_mw + ramp_mw)
    calm, moved = (of(served.intraday(one, hour + 15 * MINUTE, hourly))["power_mw"] for one in (fine_fleet, ramped))
    assert moved[0] - calm[0] > 0.75 * ramp_mw
    assert abs(moved[23] - calm[23]) < 0.05 * ramp_mw


def test_at_six_hours_it_is_the_hourly_forecast_but_wider(served, fine_fleet, hour, hourly):
    quarters = of(served.intraday(fine_fleet, hour, hourly))[-4:][QUANTILE_COLUMNS].mean()
    whole = of(hourly).loc[5, QUANTILE_COLUMNS]
    assert quarters["q50_mw"] == pytest.approx(whole["q50_mw"], abs=0.03 * capacity_mw(fine_fleet))
    assert quarters["q75_mw"] - quarters["q25_mw"] > whole["q75_mw"] - whole["q25_mw"]


def test_the_last_reading_of_an_hour_moves_the_hourly_forecasts_first_hours(served, fine_fleet, hour, hourly):
    ramp_mw = 0.3 * capacity_mw(fine_fleet)
    moved = of(served.forecast(with_power(fine_fleet, hour - 10 * MINUTE, lambda mw: mw + ramp_mw), hour))
    change_mw = moved["power_mw"] - of(hourly)["power_mw"]
    assert change_mw[0] > 0.4 * ramp_mw
    assert (change_mw[9:] == 0).all()


@pytest.mark.parametrize(("minutes", "delay_min"), [(0, 0), (15, 0), (45, 0), (30, 12), (0, 12)])
def test_no_reading_that_was_still_to_come_changes_a_forecast(served, fine_fleet, hour, minutes, delay_min):
    now = hour + minutes * MINUTE
    fleet = replace(fine_fleet, farms=fine_fleet.farms.assign(reading_delay_h=delay_min / 60))

    def forecasts(scrambled_after):
        def scrambled(rows):
            noise = np.random.default_rng(0).uniform(1, 20, len(rows))
            names = ("power_mw", "wind_speed_ms")
            return rows.assign(**{name: rows[name].mask(rows["time"] > scrambled_after, noise) for name in names})

        tables = {name: scrambled(getattr(fleet, name)) for name in ("observations", "fine_observations")}
        return served.intraday(replace(fleet, **tables), now)[QUANTILE_COLUMNS]

    honest = forecasts(now + pd.Timedelta(days=99))
    pd.testing.assert_frame_equal(forecasts(now - delay_min * MINUTE), honest, check_exact=True)
    assert not forecasts(now - (delay_min + 10) * MINUTE).equals(honest)


def test_a_plan_binds_each_quarter_hour_from_when_it_is_known(served, fine_fleet, hour):
    start, end, known_time = (hour + minutes * MINUTE for minutes in (75, 105, 20))
    fleet = with_plan(fine_fleet, start, end, 0, known_time=known_time)
    assert (of(served.intraday(fleet, hour + 15 * MINUTE))["q99_mw"] > 0).all()
    table = of(served.intraday(fleet, hour + 30 * MINUTE))
    is_stopped = table["valid_time"].between(start, end, inclusive="right")
    assert list(table.index[is_stopped]) == [3, 4]
    assert (table.loc[is_stopped, "q99_mw"] == 0).all()
    assert (table.loc[[2, 5], "power_mw"] > 0.1 * capacity_mw(fleet)).all()


@pytest.mark.parametrize("kind", ["turbines", "export_limit"])
def test_a_stop_that_ends_is_not_forecast_to_go_on(served, fine_fleet, hour, kind):
    stopped = with_plan(with_power(fine_fleet, hour, 0.0), hour, hour + 60 * MINUTE, 0, kind)
    table = of(served.intraday(stopped, hour + 45 * MINUTE))
    assert table.loc[0, "q99_mw"] == 0
    assert table.loc[1, "power_mw"] > 0.1 * capacity_mw(stopped)


def test_no_reading_lifts_the_forecast_in_a_storm(served, fine_fleet, hour):
    weather = fine_fleet.weather_forecasts
    is_storm = (weather["farm_id"] == TARGET) & weather["valid_time"].between(hour, hour + 600 * MINUTE)
    gale = weather.assign(u100=weather["u100"].mask(is_storm, 38.0), v100=weather["v100"].mask(is_storm, 0.0))
    fleet = replace(with_power(fine_fleet, hour, 0.95 * capacity_mw(fine_fleet)), weather_forecasts=gale)
    assert (of(served.intraday(fleet, hour + 30 * MINUTE))["power_mw"][2:] < 0.1 * capacity_mw(fleet)).all()


@pytest.mark.parametrize("fault", ["stuck", "shrunk", "silent"])
def test_an_untrue_or_silent_meter_leaves_the_hourly_forecast(served, fine_fleet, fault):
    rows = fine_fleet.observations.query("farm_id == @TARGET and time > '2024-02-20 00:00Z'").set_index("time")
    hour = (np.hypot(rows["u100"], rows["v100"]) - 12).abs().rolling(10).max().idxmin()
    power_mw = {"stuck": 0.375 * capacity_mw(fine_fleet), "shrunk": lambda mw: mw / 1000, "silent": np.nan}[fault]
    fleet = with_power(fine_fleet, hour - 540 * MINUTE, power_mw, ("observations", "fine_observations"))
    table = served.intraday(fleet, hour + 30 * MINUTE)
    assert set(table.loc[table["interpolated"], "farm_id"]) == {TARGET, HOURLY_FARM}


def test_the_forecasts_of_another_hour_are_refused(served, fine_fleet, hour, hourly):
    with pytest.raises(InputError, match="needs the first 7 hours"):
        served.intraday(fine_fleet, hour + 60 * MINUTE, hourly)


@pytest.mark.parametrize("local_days", [0, 14])
def test_a_new_farm_beats_its_last_reading_in_the_backtest(fine_lake, local_days):
    rows = fine_lake.read("intraday_backtest").query("local_days == @local_days").dropna(subset="actual_mw")
    errors_mw = (rows["power_mw"] - rows["actual_mw"]).abs().groupby(rows["model"]).mean()
    assert errors_mw["ensemble"] < 0.9 * errors_mw["persistence"]
    ours = rows[rows["model"] == "ensemble"]
    assert 0.82 < ours["actual_mw"].between(ours["q05_mw"], ours["q95_mw"]).mean() < 0.97
    assert set(ours["issue_time"].dt.minute) == {0, 15, 30, 45}
