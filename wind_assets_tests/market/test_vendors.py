from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import wind_assets as wa
from wind_assets.core.hours import hour_of, time_of
from wind_assets.evaluation.backtest import forecasts_of
from wind_assets.fleet.prepared import prepare_farms
from wind_assets.fleet.vendors import overdue_h
from wind_assets.models.model import Model
from wind_assets.models.vendors.blend import blend_vendors
from wind_assets_tests.market.trading import buying, vendor_rows
from wind_assets_tests.support import CUTOFF, alerts, history, latest, scrambled

TARGET = "simulated_04"


@pytest.fixture(scope="module")
def farm():
    swings = np.convolve(np.random.default_rng(1).normal(0, 1, 150 * 24), np.hanning(40), "same")
    return history(8.0, power=1 / (1 + np.exp(-swings / 3)))


def tomorrows(days):
    return (one.ravel() for one in np.meshgrid(24 * np.array(days) + 10, np.arange(14, 38)))


def test_the_blend_beats_its_best_vendor_ignores_a_useless_one_and_covers_what_it_claims(farm):
    rows = vendor_rows(farm, {"good": 0.08, "fair": 0.1, "useless": 2})
    issue_hours, horizons_h = tomorrows(range(30, 145))
    blended = blend_vendors(buying(farm, rows), issue_hours, horizons_h)
    actual = farm.at("power", issue_hours + horizons_h)
    assert (
        np.abs(blended.quantiles[:, 4] - actual).mean() < 0.85 * np.abs(blended.said.power - actual).mean(axis=1).min()
    )
    fair, good, useless = blended.weights.mean(axis=1)
    assert good > fair > 0.2 > 0.05 > useless
    assert ((blended.quantiles[:, 2] <= actual) & (actual <= blended.quantiles[:, 6])).mean() == pytest.approx(
        0.8, abs=0.04
    )


def test_a_vendors_bias_is_learned(farm):
    rows = vendor_rows(farm, {"low": 0.02})
    issue_hours, horizons_h = tomorrows(range(30, 60))
    blended = blend_vendors(buying(farm, rows.assign(power_mw=0.7 * rows["power_mw"])), issue_hours, horizons_h)
    assert np.abs(blended.quantiles[:, 4] - farm.at("power", issue_hours + horizons_h)).mean() < 0.025


def test_with_no_outcome_vendors_weigh_the_same_and_the_interval_is_wide(farm):
    unstarted = buying(farm.without_power(np.ones(len(farm.hours), bool)), vendor_rows(farm, {"a": 0.05, "b": 0.2}))
    blended = blend_vendors(unstarted, *tomorrows([20]))
    assert blended.weights == pytest.approx(0.5)
    assert (blended.quantiles[:, 7] - blended.quantiles[:, 1]).mean() > 0.2


def test_a_vendor_that_is_overdue_is_left_out_though_its_last_run_still_reaches(farm):
    rows = vendor_rows(farm, {"late": 0.05, "prompt": 0.1})
    rows = rows[(rows["vendor"] == "prompt") | (rows["issue_time"] <= time_of(24 * 50 + 10))]
    issue_hours = 24 * 50 + 10 + np.array([20, 31])
    blended = blend_vendors(buying(farm, rows), issue_hours, np.array([3, 3]))
    assert blended.weights[0, 0] > 0.5
    assert list(blended.weights[:, 1]) == [0, 1]
    assert list(overdue_h(buying(farm, rows).vendors[0], issue_hours)) == [0, 31]


def test_a_runs_last_value_holds_for_two_hours_and_no_longer(farm):
    blended = blend_vendors(
        buying(farm, vendor_rows(farm, {"a": 0.05})), np.full(3, 24 * 40 + 10), np.array([41, 42, 43])
    )
    assert list(np.isfinite(blended.quantiles[:, 4])) == [True, True, False]


@pytest.mark.parametrize("delay_h", [0, 30])
def test_no_later_run_and_no_later_reading_reaches_a_forecast(model, fleet, delay_h):
    farm = replace(fleet.histories[TARGET], reading_delay_h=delay_h)
    rows = vendor_rows(farm, {"a": 0.05, "b": 0.1})
    issue_hour = hour_of(pd.Timestamp(CUTOFF, tz="UTC")) + 24 * 5 + 9
    rng = np.random.default_rng(0)

    def forecast(hidden):
        noisy = rows["power_mw"].mask(rows["issue_time"].map(hour_of).map(hidden), rng.uniform(0, 99, len(rows)))
        power = scrambled(farm, lambda hours: hidden(hours + delay_h), rng).readings["power"]
        own = buying(replace(farm, readings=farm.readings | {"power": power}), rows.assign(power_mw=noisy))
        prepared = prepare_farms(fleet.histories | {TARGET: own}, issue_hour)
        table = forecasts_of(model, prepared[TARGET], prepared, (np.full(48, issue_hour), np.arange(1, 49)))
        return table[table["model"].isin(["ensemble", "vendor:a", "vendor:b"])]

    clean = forecast(lambda hours: hours < 0)
    pd.testing.assert_frame_equal(forecast(lambda hours: hours > issue_hour), clean)
    assert not forecast(lambda hours: hours > issue_hour - 24).equals(clean)
    assert clean.groupby("model")["horizon_h"].max().to_dict() == {"ensemble": 48, "vendor:a": 17, "vendor:b": 17}


@pytest.mark.parametrize(("error", "lowest", "highest"), [(0.01, 0.8, 1), (3, 0, 0.25)])
def test_outcomes_decide_how_far_our_forecast_yields_to_the_vendors(lake, fleet, error, lowest, highest):
    farm = fleet.histories[TARGET]
    prepared = prepare_farms(fleet.histories | {TARGET: buying(farm, vendor_rows(farm, {"a": error}))})
    source = Model.load(lake.weights, lake.read("source_models")["model_version"].iloc[0])
    assert lowest <= source.adapt(prepared[TARGET], prepared).vendor_weights["full_days"] <= highest


def write_vendors(folder, until):
    rows = vendor_rows(wa.Fleet.from_folder(folder).histories[TARGET], {"prompt": 0.05, "stopped": 0.05})
    (folder / "vendors" / TARGET).mkdir(parents=True)
    for name, own in rows[(rows["vendor"] == "prompt") | (rows["issue_time"] < until)].groupby("vendor"):
        own.drop(columns="vendor").to_csv(folder / "vendors" / TARGET / f"{name}.csv", index=False)


def test_a_farm_without_weather_is_served_by_its_vendors_and_one_that_stops_is_told(command, own_folder, own_lake):
    write_vendors(own_folder, until="2024-02-22")
    for path in (own_folder / "nwp" / TARGET).iterdir():
        path.unlink()
    with (own_folder / "wind.toml").open("a") as settings:
        settings.write("accept_shorter_history = true\n")
    assert command("forecast", "--at", "2024-02-24T12:00") == 0
    rows = latest(own_lake, at="2024-02-24T12:00").query("farm_id == @TARGET").set_index("horizon_h")
    assert (set(rows.loc[:33, "basis"]), set(rows.loc[:33, "weather_age_h"])) == ({"vendors"}, {2})
    assert (set(rows.loc[41:, "basis"]), rows.loc[41:, "weather_age_h"].notna().any()) == ({"no_nwp"}, False)
    voices = latest(own_lake, "explanations", "2024-02-24T12:00").query("farm_id == @TARGET and horizon_h == 24")
    weights = {voice["name"]: voice["weight"] for voice in voices["members"].item()}
    assert (weights["vendor:prompt"] > 0.99, "vendor:stopped" in weights) == (True, False)
    assert "no forecast from the vendor stopped for 74 hours" in alerts(own_lake, "inputs_are_fresh")


def test_frames_give_the_vendors_that_files_give(own_folder, fleet):
    write_vendors(own_folder, until="2030")
    from_files = wa.Fleet.from_folder(own_folder).vendor_forecasts
    farms = fleet.farms.query("farm_id == @TARGET")[["farm_id", "capacity_mw"]]
    observations = pd.read_csv(own_folder / f"observations/{TARGET}.csv")
    from_frames = wa.Fleet.from_frames(farms, observations, vendors=from_files.drop(columns="farm_id")).vendor_forecasts
    pd.testing.assert_frame_equal(from_frames, from_files)
    assert set(from_files["vendor"]) == {"prompt", "stopped"}


def test_a_vendors_file_outside_a_farms_folder_is_refused(own_folder):
    (own_folder / "vendors").mkdir()
    (own_folder / f"vendors/{TARGET}.csv").write_text("issue_time,valid_time,power_mw\n")
    with pytest.raises(wa.InputError, match="goes in vendors/<farm_id>/<vendor>"):
        wa.Fleet.from_folder(own_folder)
