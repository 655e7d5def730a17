"""Every forecast can be explained."""

import numpy as np
import pandas as pd
import pytest

from wind_assets.cli import main
from wind_assets.operation.explanation import explanation_in
from wind_assets.operation.record import issued_at
from wind_assets.service.explaining import explain
from wind_assets_tests.support import NOW

TARGET = "simulated_04"


def test_the_members_and_their_weights_give_the_median(lake):
    for farm_id in ("simulated_01", TARGET):
        table = explanation_in(lake, farm_id, None, None)
        weights = table.filter(like="_weight")
        medians_mw = table[[name.replace("_weight", "_mw") for name in weights]].fillna(0).to_numpy()
        assert list(weights.sum(axis=1)) == pytest.approx([1] * 48, abs=1e-3)
        assert np.median(np.abs((weights * medians_mw).sum(axis=1) - table["power_mw"]) / table["available_mw"]) < 0.005


def test_it_names_the_runs_and_the_reading_that_were_used(lake):
    first = explanation_in(lake, TARGET, None, None).iloc[0]
    reading = lake.read("observations").query("farm_id == @TARGET").iloc[-1]
    assert first["weather_runs"] == "simulated_1 2024-02-23 12:00, simulated_2 2024-02-23 12:00"
    assert (first["reading_time"], first["reading_mw"]) == (reading["time"], pytest.approx(reading["power_mw"]))


@pytest.mark.parametrize(
    ("actual", "parts_mw"),
    [
        ({"actual_mw": 20, "actual_wind_ms": 4, "actual_available_mw": 100}, [-30, 0, 0]),
        ({"actual_mw": 25, "actual_wind_ms": 10, "actual_available_mw": 50}, [0, -25, 0]),
        ({"actual_mw": 12, "actual_wind_ms": 4, "actual_available_mw": 50}, [-30, -10, 2]),
        ({"actual_mw": 20, "actual_wind_ms": np.nan, "actual_available_mw": np.nan}, [np.nan, np.nan, -30]),
    ],
)
def test_a_miss_is_split_as_worked_by_hand(lake, actual, parts_mw):
    forecast = lake.read("forecasts").head(1).assign(power_mw=50.0, available_mw=100.0)
    grounds = issued_at(lake, "explanations").head(1).assign(curve_mw=50.0, measured_curve=[np.arange(41) / 20])
    table = explain(forecast, grounds, forecast.head(0), forecast[["valid_time"]].assign(**actual))
    assert list(table.filter(regex="miss_.*_mw").iloc[0]) == pytest.approx(parts_mw, nan_ok=True)


@pytest.mark.slow
def test_the_command_shows_what_changed_and_later_the_miss(own_folder, own_lake, capsys):
    def command(*arguments):
        return main([*arguments, "--data", str(own_folder), "--lake", str(own_lake.root)])

    assert command("forecast", "--at", "2024-02-24T01:00") == 0
    assert command("nightly", "--now", "2024-02-25T00:00") == 0
    table = explanation_in(own_lake, TARGET, pd.Timestamp("2024-02-24T01:30Z"), None)
    before = issued_at(own_lake, "forecasts", pd.Timestamp(NOW, tz="UTC")).query("farm_id == @TARGET")
    assert table["change_mw"].iloc[0] == pytest.approx(table["power_mw"].iloc[0] - before["power_mw"].iloc[2])
    assert table["miss_weather_mw"].count() == 23
    assert table["miss_rest_mw"].abs().median() < table["miss_mw"].abs().median()

    capsys.readouterr()
    assert command("explain", TARGET, "--for", "2024-02-24T12:00") == 0
    assert "issued 2024-02-24 01:00" in capsys.readouterr().out
    for arguments in (["nobody"], [TARGET, "--at", "soon"], [TARGET, "--for", "2030-01-01"]):
        assert command("explain", *arguments) == 2
