"""Rows that cannot be true, and files that have lost what they had."""

import pandas as pd
import pytest

from wind_assets_tests.support import NOW

pytestmark = pytest.mark.slow

LAST_HOUR = pd.Timestamp("2024-02-29 23:00Z")


def append(path, text):
    with path.open("a") as file:
        file.write(text)


@pytest.mark.parametrize("year", [2142, 2025])
def test_a_row_with_a_mistyped_year_is_set_aside_and_reported(own_folder, own_lake, command, capsys, year):
    append(own_folder / "observations/simulated_01.csv", f"{year}-02-20T00:00:00Z,100,8,1,6,1\n")
    assert command("forecast") == 0
    assert own_lake.read("forecasts")["issue_time"].max() == LAST_HOUR
    assert f"simulated_01.csv: has rows from the future, which are left out: 1, from {year}" in capsys.readouterr().err


def test_a_lake_that_a_future_row_has_poisoned_heals_in_a_night(own_folder, own_lake, command):
    append(own_folder / "observations/simulated_01.csv", "2042-02-20T00:00:00Z,100,8,1,6,1\n")
    (own_lake.root / "champions/part-all.parquet").unlink()  # so that the poisoned models serve, as after a first run
    assert command("nightly", "--now", "2042-02-20") == 0
    assert own_lake.read("forecasts")["trained_until"].max().year == 2042
    assert command("nightly", "--now", "2024-02-26T00:00") == 0
    for table, column in (("observations", "time"), ("source_models", "trained_until"), ("forecasts", "trained_until")):
        assert own_lake.read(table)[column].max() == pd.Timestamp("2024-02-26", tz="UTC"), table
    assert len(own_lake.read("live_scores")) > 0
    for table in ("portfolio_forecasts", "outlooks"):
        assert own_lake.read(table)["issue_time"].max() == pd.Timestamp("2024-02-26", tz="UTC"), table
    assert own_lake.read("replaced_forecasts")["issue_time"].min().year == 2042


def test_a_file_cut_to_its_header_loses_nothing_until_that_is_accepted(own_folder, own_lake, command, capsys):
    before = {name: own_lake.read(name) for name in ("observations", "weather_forecasts", "source_models")}
    for path in (own_folder / "observations/simulated_01.csv", own_folder / "nwp/simulated_02/simulated_1.csv"):
        path.write_text(path.read_text().partition("\n")[0] + "\n")
    assert command("nightly", "--now", NOW) == 0
    for name, table in before.items():
        pd.testing.assert_frame_equal(own_lake.read(name), table, obj=name)
    assert "simulated_01.csv: has shrunk from 1,296 to 0 hours" in capsys.readouterr().err
    assert command("nightly", "--now", NOW, "--accept-shorter-history") == 0
    assert "simulated_01" not in set(own_lake.read("observations")["farm_id"])


@pytest.mark.parametrize("last_line", ["2024-02-24T00:00:00Z,8.1,1.2,3", "2024-02-24T00:00:00Z,8", "2024-02-2"])
def test_a_half_written_last_line_is_left_out(own_folder, own_lake, command, capsys, last_line):
    path = own_folder / "observations/simulated_02.csv"
    pd.read_csv(path)[["time", "u100", "v100", "power_mw"]].to_csv(path, index=False)
    append(path, last_line)
    assert command("forecast", "--at", "2024-02-24T06:00") == 0
    first_hour = own_lake.read("forecasts").query("farm_id == 'simulated_02' and horizon_h == 1").iloc[-1]
    assert first_hour["basis"] == "no_recent_power", "its last whole line is seven hours old"
    assert "line 1298 is cut off" in capsys.readouterr().err


def test_the_hourly_forecast_also_rides_out_a_file_that_is_cut(own_folder, own_lake, command, capsys):
    path = own_folder / "observations/simulated_04.csv"
    path.write_text(path.read_text().splitlines(keepends=True)[0])
    assert command("forecast", "--at", "2024-02-24T00:00") == 0
    assert "has shrunk" in capsys.readouterr().err
    assert set(own_lake.read("forecasts").query("farm_id == 'simulated_04'")["basis"]) == {"full"}
