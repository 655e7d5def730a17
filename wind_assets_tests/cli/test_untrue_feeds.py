"""Storms, and files that are well formed and untrue, as the hourly command meets them."""

import re

import numpy as np
import pandas as pd
import pytest

from wind_assets_tests.support import AT, alerts, latest

pytestmark = pytest.mark.slow
TARGET = "simulated_04"


def test_a_forecast_storm_shuts_the_farms_down(own_folder, own_lake, command):
    for path in (own_folder / "nwp").glob("*/*.csv"):
        rows = pd.read_csv(path)
        depth = ((pd.to_datetime(rows["valid_time"]) - pd.Timestamp(AT, tz="UTC")) / pd.Timedelta(hours=24)).clip(0, 1)
        factor = 1 + depth * (36 / np.hypot(rows["u100"], rows["v100"]).clip(lower=0.01) - 1)
        rows.assign(u100=factor * rows["u100"], v100=factor * rows["v100"]).to_csv(path, index=False)
    assert command("forecast", "--at", AT) == 0
    forecast = latest(own_lake).query("26 <= horizon_h <= 36").merge(own_lake.read("farms")[["farm_id", "capacity_mw"]])
    assert (forecast["power_mw"] / forecast["capacity_mw"]).max() < 0.1
    assert not alerts(own_lake, "feeds_are_true")


def test_weather_in_km_an_hour_is_told_and_the_forecast_goes_out_on_what_is_left(own_folder, own_lake, command):
    path = own_folder / "nwp/simulated_04/simulated_2.csv"
    rows = pd.read_csv(path)
    is_new = rows["issue_time"] >= "2024-02-24"
    rows[~is_new].to_csv(path, index=False)
    assert command("forecast", "--at", AT) == 0
    without = latest(own_lake)["power_mw"]
    rows.loc[is_new, rows.filter(regex="^[uv]10").columns] *= 3.6
    rows.to_csv(path, index=False)
    assert command("forecast", "--at", AT) == 0
    assert list(latest(own_lake)["power_mw"]) == pytest.approx(list(without))
    assert re.search(
        "since 2024-02-24 00:00 UTC, the runs from simulated_2 .* Check", alerts(own_lake, "feeds_are_true")
    )


@pytest.mark.parametrize(
    ("factor", "level_mw", "kind"),
    [(0, 123.4, "feeds_are_true"), (0.001, 0, "feeds_are_true"), (0, 0, "farms_are_running")],
    ids=["stuck", "shrunk", "standing"],
)
def test_power_that_no_longer_follows_the_wind_is_told(own_folder, own_lake, command, factor, level_mw, kind):
    rows = pd.read_csv(path := own_folder / f"observations/{TARGET}.csv")
    is_late = rows["time"] >= "2024-02-26"
    rows.loc[is_late, "power_mw"] = factor * rows["power_mw"] + level_mw
    rows.to_csv(path, index=False)
    assert command("forecast", "--at", "2024-02-26T20:00") == 0
    assert TARGET in alerts(own_lake, kind)


def test_a_marked_curtailment_does_not_lower_the_forecast_after_its_end(own_folder, own_lake, command):
    rows = pd.read_csv(path := own_folder / f"observations/{TARGET}.csv")
    is_curtailed = rows["time"].between("2024-02-21T15", "2024-02-24")
    rows.loc[is_curtailed, "power_mw"] *= 0.4
    rows.assign(curtailed=is_curtailed.astype(int)).to_csv(path, index=False)
    assert command("forecast", "--at", AT) == 0
    assert latest(own_lake).query("farm_id == @TARGET")["available_mw"].min() > 0.9 * 700
