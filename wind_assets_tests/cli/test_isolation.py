"""The hourly forecast goes out for every farm that can have one."""

import os
import shutil

import pandas as pd
import pytest

from wind_assets.cli import main
from wind_assets.defs.project import Project
from wind_assets.models.model import Model
from wind_assets.service import promotion
from wind_assets_tests.support import files_of

pytestmark = pytest.mark.slow

AT = "2024-02-24T06:00"
FARMS = {f"simulated_0{number}" for number in range(1, 5)}


def latest(lake):
    rows = lake.read("forecasts")
    return rows[(rows["issue_time"] == pd.Timestamp(AT, tz="UTC")) & (rows["horizon_h"] == 1)].set_index("farm_id")


def misplace_weather(folder):
    shutil.copy(folder / "nwp/simulated_01/simulated_1.csv", folder / "nwp/simulated_01.csv")


def name_a_removed_farm(folder):
    (folder / "wind.toml").write_text('sources = ["gone"]\n' + (folder / "wind.toml").read_text())


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (misplace_weather, "a weather forecast goes in nwp/<farm_id>/"),
        (name_a_removed_farm, "has no farm 'gone'"),
        (lambda folder: (folder / "wind.toml").write_text("seed = = 1"), "cannot be read as TOML"),
        (lambda folder: (folder / "wind.toml").write_text("sede = 1"), "unknown setting 'sede'"),
        (lambda folder: (folder / "farms.csv").write_text("farm_id,capacity_mw\nsimulated_01,lots\n"), "'lots'"),
        (lambda folder: (folder / "farms.csv").unlink(), "farms.csv: is missing"),
    ],
)
def test_every_farm_is_forecast_and_the_run_then_fails_with_the_cause(
    own_folder, own_lake, command, capsys, spoil, cause
):
    spoil(own_folder)
    assert command("forecast", "--at", AT) == 2
    assert set(latest(own_lake).index) == FARMS
    assert latest(own_lake).loc["simulated_04", "basis"] == "full"
    assert cause in capsys.readouterr().err


def test_a_folder_that_has_gone_is_ridden_out_and_a_mistyped_one_is_refused(own_folder, own_lake, command):
    assert command("forecast", "--at", "2024-02-24T05:00") == 0
    moved = own_folder.rename(own_folder.with_name("moved"))
    assert main(["forecast", "--at", AT, "--data", f"{moved}_typo", "--lake", str(own_lake.root)]) == 2
    assert latest(own_lake).empty
    assert command("forecast", "--at", AT) == 2
    assert set(latest(own_lake).index) == FARMS


def test_a_fleets_only_farm_is_forecast_while_its_file_is_broken(own_folder, own_lake, command):
    pd.read_csv(own_folder / "farms.csv").tail(1).to_csv(own_folder / "farms.csv", index=False)
    (own_folder / "observations/simulated_04.csv").write_text("<html>502 Bad Gateway</html>")
    assert command("forecast", "--at", AT) == 2
    assert list(latest(own_lake).index) == ["simulated_04"]


def test_a_lost_part_of_one_champion_costs_only_that_farm_its_model(own_lake, command):
    champions = own_lake.read("champions").set_index("farm_id")["model_version"]
    source_version = own_lake.read("source_models")["model_version"].iloc[0]
    others = files_of(own_lake.weights, [source_version, *champions.drop("simulated_04")])
    parts = files_of(own_lake.weights, [champions["simulated_04"]]) - others
    min(path for path in parts if path.stem != champions["simulated_04"]).unlink()
    assert command("forecast", "--at", AT) == 0
    assert latest(own_lake)["model_version"].to_dict() == champions.to_dict() | {"simulated_04": source_version}


def test_with_every_model_lost_the_farms_get_climatology_until_the_night(own_lake, command):
    shutil.rmtree(own_lake.weights)
    assert command("forecast", "--at", AT) == 0
    assert latest(own_lake)["model"].to_dict() == dict.fromkeys(FARMS, "climatology")
    assert command("nightly", "--now", "2024-02-24T07:00") == 0
    assert set(own_lake.read("forecasts").query("issue_time.dt.hour == 7")["model"]) == {"ensemble"}


def test_a_farm_that_cannot_be_trained_stops_no_other(own_lake, command, monkeypatch, capsys):
    adapt = Model.adapt

    def failing(model, farm, *others):
        if farm.metered.farm_id == "simulated_01":
            raise FloatingPointError("not positive definite")
        return adapt(model, farm, *others)

    monkeypatch.setattr(Model, "adapt", failing)
    assert command("nightly", "--now", AT) == 2
    assert own_lake.read("target_models").set_index("farm_id")["trained_until"].idxmax() == "simulated_04"
    assert set(latest(own_lake).index) == FARMS
    assert "simulated_01: could not be trained. FloatingPointError" in capsys.readouterr().err


def test_a_broken_file_stops_no_other_farm_in_a_fleet_with_no_weather(own_folder, own_lake, command):
    shutil.rmtree(own_folder / "nwp")
    own_lake.write("weather_forecasts", own_lake.read("weather_forecasts").head(0))
    (own_folder / "observations/simulated_02.csv").write_text("<html>502 Bad Gateway</html>")
    assert command("forecast", "--at", AT) == 2
    assert set(latest(own_lake).index) == FARMS


def test_an_empty_folder_keeps_the_last_good_settings_and_is_told(own_folder, own_lake, command, webhook_calls):
    with (own_folder / "wind.toml").open("a") as settings:
        settings.write(f'webhook_url = "{os.environ["WIND_OPERATION__WEBHOOK_URL"]}"\n')
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("WIND_OPERATION__WEBHOOK_URL")
        assert command("forecast", "--at", "2024-02-24T05:00") == 0
        kept = own_lake.state.read("settings")
        shutil.rmtree(own_folder)
        own_folder.mkdir()
        assert command("forecast", "--at", AT) == 2
    assert set(latest(own_lake).index) == FARMS
    assert own_lake.state.read("settings") == kept
    assert "farms.csv: is missing" in webhook_calls[-1]["text"]


def test_a_provider_keeps_its_delay_when_its_name_is_mistyped(own_folder, own_lake, command, capsys):
    path = own_folder / "wind.toml"
    path.write_text(f"{path.read_text()}[nwp_delay_h]\nsimulated_1 = 6\n")
    assert command("forecast", "--at", AT) == 0
    path.write_text(path.read_text().replace("simulated_1", "simulatd_1"))
    for _ in range(2):
        assert command("forecast", "--at", AT) == 2
        assert Project(own_lake, own_folder).settings.nwp_delay_h == {"simulated_1": 6}
    assert "names 'simulatd_1', which is no weather provider" in capsys.readouterr().err


def test_climatology_keeps_to_the_plan(own_folder, own_lake, command):
    shutil.rmtree(own_lake.weights)
    (own_folder / "availability").mkdir(exist_ok=True)
    (own_folder / "availability/simulated_04.csv").write_text("start,end,available_mw\n2024-02-24,2024-03-01,5\n")
    assert command("forecast", "--at", AT) == 0
    assert latest(own_lake).loc["simulated_04", ["q99_mw", "available_mw"]].tolist() == pytest.approx([5, 5])


def test_a_farm_that_cannot_be_judged_stops_no_other(own_lake, command, monkeypatch, capsys):
    is_valid = promotion._is_valid

    def failing(model, farm, fleet):
        return int("not a number") if farm.farm_id == "simulated_01" else is_valid(model, farm, fleet)

    monkeypatch.setattr(promotion, "_is_valid", failing)
    assert command("nightly", "--now", AT) == 2
    assert own_lake.read("champions")["farm_id"].value_counts()[["simulated_01", "simulated_04"]].tolist() == [1, 2]
    assert "simulated_01: could not be trained. ValueError" in capsys.readouterr().err
