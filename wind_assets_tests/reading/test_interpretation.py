"""The reader says what it decided and why, and takes no setting that it cannot apply."""

import pandas as pd
import pytest

from wind_assets.cli import main
from wind_assets.lake.store import Lake
from wind_assets.reading.folder import read_fleet
from wind_assets.settings import Settings
from wind_assets_tests.support import materialise

TEXT = "Start (UTC+01:00),Power (kW),wind_speed\n2025-02-05 06:00,900,7\n2025-02-05 07:00,800,6\n"


@pytest.fixture
def command(tmp_path, capsys):
    def command(rule="", text=TEXT):
        (tmp_path / "export.csv").write_text(text)
        (tmp_path / "rules.toml").write_text(f"[[files]]\n{rule}\n")
        status = main(["read", str(tmp_path / "export.csv"), "--config", str(tmp_path / "rules.toml")])
        return status, capsys.readouterr().err

    return command


def test_read_says_where_each_choice_came_from(command):
    status, told = command('speed_unit = "knots"')
    assert status == 0
    for choice in (
        "UTC+01:00 (its heading)",
        "stamp start (its heading)",
        "unit kW (its heading)",
        "60 min (the data)",
    ):
        assert choice in told
    assert "unit knots (wind.toml)" in told
    assert "height 100 m (ASSUMED)" in told


@pytest.mark.parametrize(
    ("rule", "key"),
    [("height_m = 80", "height_m"), ('speed_unit = "knots"', "speed_unit"), ('sheet = "Data"', "sheet")],
)
def test_a_setting_that_cannot_apply_is_an_error(command, rule, key):
    status, told = command(rule, "time,power_mw\n2025-02-05 06:00,9\n")
    assert (status, f"`{key}` in wind.toml cannot apply" in told) == (2, True)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "fleet").mkdir()
    (tmp_path / "fleet/farms.csv").write_text("farm_id,capacity_mw\nBank 2,30\nBank 20,40\n")
    return tmp_path / "fleet"


@pytest.mark.parametrize(
    "text",
    [
        "time,Bank 2,Bank 20\n2025-02-05 06:00,11,21\n2025-02-05 07:00,12,22\n",
        "time,Bank 20 (kW),bank_2_power_mw\n2025-02-05 06:00,21000,11\n2025-02-05 07:00,22000,12\n",
        "site,time,power_mw\nBank 20,2025-02-05 06:00,21\nBank 2,2025-02-05 06:00,11\nOther,2025-02-05 06:00,5\n"
        "Bank 2,2025-02-05 07:00,12\nBank 20,2025-02-05 07:00,22\n",
    ],
)
def test_a_fleet_may_come_in_one_file(folder, text):
    (folder / "observations.csv").write_text(text)
    table = read_fleet(folder, Settings()).observations
    assert table.groupby("farm_id")["power_mw"].agg(list).to_dict() == {"Bank 2": [11, 12], "Bank 20": [21, 22]}
    assert table["time"].min() == pd.Timestamp("2025-02-05 06:00Z")


def test_the_asset_shows_how_its_files_were_read(folder, tmp_path):
    (folder / "observations.csv").write_text("time,Bank 2,Bank 20\n2025-02-05 06:00,11,21\n")
    result = materialise("farms observations", folder, Lake(tmp_path / "lake"))
    [made] = result.asset_materializations_for_node("observations")
    assert "zone UTC (ASSUMED)" in made.metadata["read_as"].value


@pytest.mark.parametrize(
    ("name", "first_time"),
    [
        ("observations/A.csv", "2025-01-01T00:00:00Z"),
        ("nwp/A/met.csv", "2025-01-01T01:00:00Z"),
        ("long_term.csv", "2025-01-01T01:00:00Z"),
        ("long_term/A.csv", "2025-01-01T01:00:00Z"),
    ],
)
def test_read_keeps_a_fleets_rule_with_no_match_to_its_observations(tmp_path, capsys, name, first_time):
    (tmp_path / "farms.csv").write_text("farm_id,capacity_mw\nA,10\n")
    (tmp_path / "wind.toml").write_text('[[files]]\ntimezone = "Europe/Brussels"\n')
    heading, issued = ("issue_time,valid_time", "2025-01-01 00:00,") if "nwp" in name else ("time", "")
    rows = [f"{issued}2025-01-01 0{hour}:00,{hour + 4}" for hour in (1, 2, 3)]
    (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / name).write_text("\n".join([f"{heading},wind_speed_ms", *rows, ""]))
    assert main(["read", str(tmp_path / name), "--config", str(tmp_path / "wind.toml")]) == 0
    assert first_time in capsys.readouterr().out.splitlines()[1].split(",")
